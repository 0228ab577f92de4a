"""Which groups of an annotation's lines are transcripts, what they are called, and which genes they belong to."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass
from itertools import count

from quantplug.reference.attributes import decode_value, first_of, gff3_value, parents_in, read_attributes, text_in
from quantplug.reference.features import NO_STRAND, PIECE, Features, Flaw, Group, role_of, unpack
from quantplug.reference.labels import gene_biotype, transcript_biotype
from quantplug.reference.loci import Locus, find_loci
from quantplug.reference.strays import Occupied, adopt_exons, lone_transcripts, may_be_transcribed

SYMBOL_KEYS = ("gene_name", "gene_symbol", "gene", "ref_gene_name")
GENE_LINE_SYMBOL_KEYS = (*SYMBOL_KEYS, "symbol", "locus", "Name")
_PLACEHOLDER = re.compile(r"(unknown|unassigned)_transcript_\d+")  # NCBI's


@dataclass(slots=True)
class Transcript:
    name: str
    identifier: str  # GTF's transcript_id or GFF3's ID
    gene: str  # empty if the file does not say
    line: int  # of its first exon
    attributes: tuple[str, ...]  # its own, its CDS's and its gene's, in which a FASTA's name for it may stand
    exons: bytes = b""  # packed pieces, in the order of `Locus.exons`
    is_collinear: bool = False
    flaw: Flaw | None = None
    biotype: str = ""
    is_unstranded: bool = False  # its strand is unknown, and its exons are given as forward
    first_cds: tuple[int, int] | None = None  # the start and end of one of its CDS lines
    other_gene: str = ""  # that of a second transcript which the file gives this name


class GeneModels:
    """The transcripts of a file, in the order of their first exons."""

    def __init__(self, features: Features) -> None:
        self.transcripts: list[Transcript] = []
        self.others: list[Transcript] = []  # features that are not transcripts, but that a FASTA might name
        self.symbols: dict[str, str] = {}
        self.biotypes: dict[str, str] = {}  # of the genes
        self.without_exons: Counter[str] = Counter()  # transcripts that were made from other lines, by their type
        self.left_out: Counter[str] = Counter()  # genes without a transcript, by their type
        self.renamed: list[str] = []
        self._features = features
        self._gene_lines: dict[str, tuple[str, str]] = {}
        self._bare_genes: list[tuple[Group, str, str]] = []  # with the name of a transcript, and of its gene
        adopt_exons(features)
        self._add_gtf()
        self._add_gff3()
        self._add_strays()
        features.flaws.sort(key=lambda flaw: flaw.line)
        self.transcripts.sort(key=lambda transcript: transcript.line)
        self._name_copies()

    def _add_gtf(self) -> None:
        groups = self._features.gtf.values()
        with_named_exons = {group.gene for group in groups if group.exons and not group.is_nameless}
        for group in groups:
            self._label(group.gene, group.attributes)
            if group.is_nameless and group.gene in with_named_exons:  # JGI names a transcript only on its exon lines
                self._leave_out(group)
            elif group.exons or group.parts or group.spans:
                for locus in self._loci(group):
                    self._add(group, locus, group.identifier, group.gene)
            else:
                name = group.identifier
                self.others.append(Transcript(name, name, group.gene, group.line, (group.attributes,)))
        transcribed = {transcript.gene for transcript in self.transcripts}
        for name, gene in self._features.gtf_genes.items():
            if name not in transcribed:
                self._bare_genes.append((gene, gene.identifier, name))

    def _label(self, gene: str, attributes: str) -> None:
        if gene not in self.symbols:
            own_line = self._features.gtf_genes[gene].attributes if gene in self._features.gtf_genes else ""
            self.symbols[gene] = text_in(attributes, *SYMBOL_KEYS) or text_in(own_line, *SYMBOL_KEYS)
            self.biotypes[gene] = gene_biotype(attributes, own_line)

    def _leave_out(self, group: Group) -> None:
        """Exons that name only their gene, which has transcripts. Which of those they belong to is not known."""
        if group.exons:
            sequences, problem = list(self._features.sequences), "the exon has no transcript_id"
            for exon in unpack(group.exons):
                self._features.flaws.append(Flaw(exon.line, sequences[exon.sequence], problem, is_stray=True))

    def _add_strays(self) -> None:
        """Stray exons and bare genes are transcripts where they lie apart from all others, as a transgene does."""
        if any(flaw.exon for flaw in self._features.flaws):
            for group in lone_transcripts(self._features, self._occupied()):
                self._label(group.gene, group.attributes)
                for locus in self._loci(group):
                    self._add(group, locus, group.identifier, group.gene)
        candidates = [may_be_transcribed(group) for group, _, _ in self._bare_genes]
        occupied = self._occupied() if self.transcripts and any(candidates) else None
        for (group, name, gene), is_candidate in zip(self._bare_genes, candidates, strict=True):
            if occupied and is_candidate and not occupied.overlaps(group.spans[0][0], group.strands == NO_STRAND):
                self._label(gene, group.attributes)
                self._add(group, self._loci(group)[0], name, gene)
            else:
                self.left_out[group.kind] += 1

    def _occupied(self) -> Occupied:
        whole = [one.exons for one in self.transcripts if one.is_collinear]
        scattered = [exon for one in self.transcripts if not one.is_collinear for exon in unpack(one.exons)]
        return Occupied(whole + [PIECE.pack(*exon) for exon in scattered])

    def _add_gff3(self) -> None:
        groups = self._features.gff3
        children = defaultdict(list)
        for group in groups.values():
            if group.spans and (group.exons or group.parts or role_of(group.kind) == "transcript"):
                for parent in self._parents(group, group.attributes):
                    children[parent].append(group)
        # SGD once hung the CDS on the gene, beside an mRNA without pieces. Prokka hangs it on both.
        for parent, transcripts in children.items():
            gene = groups.get(parent)
            if gene and gene.parts and role_of(gene.kind) == "gene":
                for transcript in transcripts:
                    if transcript.kind == "mRNA" and not transcript.exons and not transcript.parts:
                        transcript.parts, transcript.introns = gene.parts, gene.introns
                        transcript.first_cds = gene.first_cds
                if any(transcript.kind == "mRNA" for transcript in transcripts):
                    gene.parts = bytearray()
        for group in groups.values():
            role = role_of(group.kind)
            if group.exons or (group.parts and role != "protein") or role == "transcript":
                for locus in self._loci(group):
                    self._add(group, locus, *self._gff3_names(group, locus.attributes))
            elif group.spans and group.identifier not in children:
                name, gene_name, gene_attributes = self._gff3_names(group, group.attributes)
                attributes = (group.attributes, gene_attributes)
                if role != "protein":
                    self.others.append(Transcript(name, group.identifier, gene_name, group.line, attributes))
                if role == "gene":
                    self._bare_genes.append((group, name, gene_name))

    def _parents(self, group: Group, attributes: str) -> list[str]:
        """Prokka's mRNA has no Parent, but its CDS names the gene as a second one."""
        if (parents := parents_in(attributes)) or group.kind != "mRNA":
            return parents
        groups = self._features.gff3
        return [name for name in parents_in(group.part_attributes) if role_of(groups[name].kind) == "gene"]

    def _gff3_names(self, group: Group, attributes: str) -> tuple[str, str, str]:
        """A transcript's name, its gene's, and the attributes of the gene's line."""
        # FASTA files use the transcript_id, unless the ID has more to it, such as _PAR_Y.
        name = decode_value(gff3_value(attributes, "transcript_id"))
        if not name or group.identifier.startswith(name):
            name = group.identifier
        parents = self._parents(group, attributes) if group.spans else []
        gene, gene_attributes = self._gene_line(parents[0]) if parents else (group.identifier, "")
        gene = _gene_id(attributes) or gene
        if not group.spans and parents_in(attributes) and gene == group.identifier:
            gene = ""  # the exons name a transcript that has no line, so its gene is not known
        if gene not in self.symbols:
            is_gene = role_of(group.kind) == "gene"
            symbol = first_of(read_attributes(attributes), GENE_LINE_SYMBOL_KEYS if is_gene else SYMBOL_KEYS)
            self.symbols[gene] = symbol or first_of(read_attributes(gene_attributes), GENE_LINE_SYMBOL_KEYS)
            self.biotypes[gene] = gene_biotype(attributes, attributes if is_gene else gene_attributes)
        return name, gene, gene_attributes

    def _gene_line(self, parent: str) -> tuple[str, str]:
        """The name and attributes of the gene above a transcript. A mature miRNA has a precursor in between."""
        if parent not in self._gene_lines:
            identifier, visited = parent, set()
            attributes = ""
            while identifier not in visited and (group := self._features.gff3.get(identifier)) and group.spans:
                visited.add(identifier)
                attributes = group.attributes
                if role_of(group.kind) != "transcript" or not (parents := parents_in(attributes)):
                    break
                identifier = parents[0]
            self._gene_lines[parent] = _gene_id(attributes) or identifier, attributes
        return self._gene_lines[parent]

    def _loci(self, group: Group) -> list[Locus]:
        loci = find_loci(group, self._features.circular)
        if not group.exons:
            self.without_exons["CDS" if group.parts else group.kind] += len(loci)
        return loci

    def _add(self, group: Group, locus: Locus, name: str, gene: str, gene_attributes: str = "") -> None:
        needed = ("exon",) if group.exons else ("part", "intron", "transcript")
        self.transcripts.append(
            Transcript(
                name,
                group.identifier,
                gene,
                locus.line,
                (locus.attributes, group.part_attributes, gene_attributes),
                locus.exons,
                locus.is_collinear,
                next((flaw for role, flaw in group.flaws if role in needed), None) if group.flaws else None,
                transcript_biotype(locus.attributes, group.kind, bool(group.part_attributes)),
                group.strands == NO_STRAND,
                group.first_cds,
            )
        )

    def _name_copies(self) -> None:
        """Of the transcripts that share a name, one keeps it, and which one does not depend on the lines' order."""
        sequences = list(self._features.sequences)
        taken = Counter(transcript.name for transcript in self.transcripts)
        sharing = defaultdict(list)
        for transcript in self.transcripts:
            if taken[transcript.name] > 1:
                sharing[transcript.name].append(transcript)

        def precedence(copy: Transcript) -> tuple[object, ...]:
            sequence, _, start, *_ = PIECE.unpack_from(copy.exons)
            is_alternate = "_" in sequences[sequence]  # as chr6_GL000250v2_alt is
            return len(copy.identifier), copy.identifier, is_alternate, sequences[sequence], start, copy.gene

        same_gene: dict[str, str] = {}
        for name, copies in sorted(sharing.items()):
            copies.sort(key=precedence)
            first = copies[0]
            is_placeholder = bool(_PLACEHOLDER.fullmatch(name))
            numbered = (f"{name}_dup{number}" for number in count(1))
            for copy in copies if is_placeholder else copies[1:]:
                own = copy.gene if is_placeholder else copy.identifier
                copy.name = own if own and own not in taken else next(new for new in numbered if new not in taken)
                taken[copy.name] = 1
                self.renamed.append(copy.name)
                if copy.gene != first.gene and not is_placeholder:
                    if self.symbols[copy.gene] and self.symbols[copy.gene] == self.symbols[first.gene]:
                        same_gene[copy.gene] = first.gene  # RefSeq's gene-X-2 is gene-X, placed again
                    else:
                        first.other_gene = copy.gene
        for transcript in self.transcripts if same_gene else ():
            transcript.gene = same_gene.get(transcript.gene, transcript.gene)


def _gene_id(attributes: str) -> str:
    return decode_value(gff3_value(attributes, "gene_id") or gff3_value(attributes, "geneID"))  # gffread's
