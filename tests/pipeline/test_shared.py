"""Runs that share a reference give what each would give alone."""

import quantplug
from quantplug.choices.options import QuantOptions
from quantplug.choices.request import Request
from quantplug.pipeline.run import run_quant
from quantplug.pipeline.shared import SharedReference


def test_the_second_run_reads_no_reference_and_has_the_same_table_and_warnings(example, tmp_path):
    genes = tmp_path / "genes.tsv"
    genes.write_text("".join(f"{name}\tgene{at // 3}\n" for at, name in enumerate(list(example.truth)[2:])))
    given = {"transcripts": example.fasta, "gene_map": genes, "kmer_len": 25, "unmated_reads": example.mates[0]}
    alone = quantplug.quantify(**given, output=tmp_path / "alone")
    assert len(alone.info["warnings"]) == 1  # of the two transcripts without a gene, and not of an idle --kmerLen

    shared = SharedReference()
    for name in ("first", "second"):
        folder = run_quant(Request(QuantOptions, {**given, "output": tmp_path / name}), shared)
        assert quantplug.open(folder).info["warnings"] == alone.info["warnings"]
        for table in ("quant.sf", "quant.genes.sf"):
            assert (folder / table).read_bytes() == (tmp_path / "alone" / table).read_bytes()
        genes.write_text("no longer a table of genes\n")
