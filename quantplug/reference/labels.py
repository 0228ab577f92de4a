"""Genes' symbols and biotypes, from an annotation's attributes or a FASTA's headers."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from statistics import mode
from sys import intern

from quantplug.contracts.annotation import Genes
from quantplug.reference.assignment import GeneMap, Labels, number_genes
from quantplug.reference.attributes import text_in
from quantplug.reference.features import role_of

CODING = "protein_coding"
# Ensembl's words for what others take from the Sequence Ontology. A bare "transcript" says nothing.
_BIOTYPES = {
    "mRNA": CODING,
    "protein_coding_gene": CODING,
    "lnc_RNA": "lncRNA",
    "pseudogenic_transcript": "pseudogene",
    "transcript": "",
    "gene": "",
}
_GENCODE_HEADER = re.compile(r"[^|]+\|(ENS[A-Z]*G[^|]+)\|(?:[^|]*\|){3}([^|]*)\|\d+\|(\S*)")
_ENSEMBL_FIELD = re.compile(r" (gene|gene_symbol|gene_biotype|transcript_biotype):(\S+)")


def transcript_biotype(attributes: str, kind: str, has_cds: bool) -> str:
    """What its attributes say, or else the type of its own line, or else its CDS."""
    stated = text_in(attributes, "transcript_type", "transcript_biotype", "biotype", "ncrna_class")
    word = stated or (kind if role_of(kind) == "transcript" else "")
    return intern(_BIOTYPES.get(word, word)) or (CODING if has_cds else "")


def gene_biotype(attributes: str, own_line: str) -> str:
    """From a transcript's attributes, or from those of the gene's own line."""
    word = text_in(attributes, "gene_type", "gene_biotype")
    word = word or text_in(own_line, "gene_type", "gene_biotype", "biotype", "locus_type")
    return intern(_BIOTYPES.get(word, word))


def labelled_genes(genes: GeneMap, labels: Sequence[Labels]) -> Genes:
    """`labels` has those of each transcript. A gene without a biotype of its own takes one from its transcripts."""
    symbols, biotypes = [""] * len(genes.names), [""] * len(genes.names)
    of_isoforms = defaultdict(list)
    for gene, label in zip(genes.of_transcript.tolist(), labels, strict=True):
        symbols[gene] = symbols[gene] or label.symbol
        biotypes[gene] = biotypes[gene] or label.gene_biotype
        if label.biotype and not biotypes[gene]:
            of_isoforms[gene].append(label.biotype)
    for gene, words in of_isoforms.items():
        biotypes[gene] = biotypes[gene] or (CODING if CODING in words else mode(sorted(words)))
    return Genes(genes.names, genes.of_transcript, symbols, biotypes, [label.biotype for label in labels])


def header_labels(header: str) -> Labels | None:
    """Those of a FASTA header as GENCODE or Ensembl writes it."""
    if found := _GENCODE_HEADER.match(header):
        gene, symbol, rest = found.groups()
        # The file of coding transcripts has the positions of UTRs and CDS where the whole file has the biotype.
        return Labels(gene, symbol, "", CODING if "CDS:" in rest else intern(rest.partition("|")[0]))
    fields = dict(_ENSEMBL_FIELD.findall(header.partition(" description:")[0]))
    if "gene" not in fields or "gene_biotype" not in fields:
        return None
    biotypes = intern(fields["gene_biotype"]), intern(fields.get("transcript_biotype", ""))
    return Labels(fields["gene"], fields.get("gene_symbol", ""), *biotypes)


def genes_in_headers(names: Sequence[str], headers: Mapping[str, Labels]) -> Genes | None:
    """None unless most transcripts' headers name a gene. The rest, such as spike-ins, are genes of their own."""
    labels = [headers.get(name, Labels()) for name in names]
    genes = number_genes(names, [label.gene for label in labels])
    return labelled_genes(genes, labels) if 2 * len(genes.unlisted) < len(names) else None
