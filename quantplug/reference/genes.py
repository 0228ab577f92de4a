"""The gene of each transcript, from a GTF, a GFF3 or a table."""

from collections.abc import Sequence
from pathlib import Path

from quantplug.reference.annotation import Annotation
from quantplug.reference.assignment import Duplicates, GeneMap, Twins, check_coverage, number_genes
from quantplug.reference.features import is_annotation
from quantplug.reference.gene_tables import read_gene_table
from quantplug.reference.tables import Lines

__all__ = ["GeneMap", "read_gene_map"]


def read_gene_map(path: Path, names: Sequence[str], duplicates: Duplicates = ()) -> GeneMap:
    """`duplicates` are the pairs of names of an index: a transcript that it kept, and an identical one."""
    lines = Lines(path)
    if is_annotation(lines.peek(50)):
        return Annotation(lines).gene_map(names, duplicates)
    twins = Twins(names, duplicates)
    listed, in_table = read_gene_table(path, list(lines), twins.names)
    genes = number_genes(names, [listed[at] for at in twins.choose_entries(path, listed)])
    check_coverage(path, names, genes, in_table)
    return genes
