"""From what a file says of each transcript to the genes of a reference."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from quantplug.support.arrays import Int64s
from quantplug.support.errors import QuantplugError, examples, quoted

log = logging.getLogger("quantplug")

Duplicates = Iterable[Sequence[str]]  # pairs of names: the transcript that an index kept, and an identical one


class Labels(NamedTuple):
    """What a file says of one transcript. Each may be empty."""

    gene: str = ""
    symbol: str = ""
    gene_biotype: str = ""
    biotype: str = ""


@dataclass(frozen=True)
class GeneMap:
    names: list[str]  # in the order of their first transcripts
    of_transcript: Int64s
    unlisted: Int64s  # transcripts that the file does not have; each is a gene of its own
    labels: Sequence[Labels] = ()  # for each transcript, if the file is an annotation


def number_genes(names: Sequence[str], genes: Sequence[str]) -> GeneMap:
    """`genes` has each transcript's gene, or an empty string."""
    numbers: dict[str, int] = {}
    of_transcript = [numbers.setdefault(gene or name, len(numbers)) for name, gene in zip(names, genes, strict=True)]
    unlisted = [at for at, gene in enumerate(genes) if not gene]
    return GeneMap(list(numbers), np.array(of_transcript, np.int64), np.array(unlisted, np.int64))


class Twins:
    """A reference's transcripts, and after them the identical ones that its index dropped.

    A kept transcript has the reads of its twins. So where a file lists only a twin, as when the copy on an
    alternate haplotype came first in the FASTA, the twin's entry is the kept transcript's.
    """

    def __init__(self, names: Sequence[str], duplicates: Duplicates) -> None:
        self._kept = len(names)
        self.names = list(names)
        self._twins: dict[int, list[int]] = defaultdict(list)
        places = {name: at for at, name in enumerate(names)}
        for kept, dropped in duplicates:
            if kept in places and dropped not in places:
                self._twins[places[kept]].append(len(self.names))
                self.names.append(dropped)

    def choose_entries(self, path: Path, genes: Sequence[str]) -> list[int]:
        """Given the gene of each of `names`, whose entry each kept transcript takes."""
        entries = list(range(self._kept))
        borrowed, shared = [], []
        for kept, twins in self._twins.items():
            listed = [at for at in (kept, *twins) if genes[at]]
            if listed and listed[0] != kept:
                entries[kept] = listed[0]
                borrowed.append(f"{quoted(self.names[kept])} takes that of {quoted(self.names[listed[0]])}")
            shared += [(at, listed[0]) for at in listed if genes[at] != genes[listed[0]]]
        if borrowed:
            log.info(
                "%s: %s transcripts that it lacks take the gene of an identical one that the index left out (%s).",
                path,
                f"{len(borrowed):,}",
                borrowed[0],
            )
        if shared:
            dropped, kept = shared[0]
            log.info(
                "%s: %s duplicates that the index left out are of another gene than the copy that has their reads "
                "(%s of %s counts for %s). With --keepDuplicates in the index, such genes share the reads.",
                path,
                f"{len(shared):,}",
                *map(quoted, (self.names[dropped], genes[dropped], genes[kept])),
            )
        return entries


def check_coverage(path: Path, names: Sequence[str], genes: GeneMap, listed: Iterable[str]) -> None:
    """Refuse a file that has none of the reference's transcripts, and warn of one that lacks some."""
    if len(genes.unlisted) == len(names):
        raise QuantplugError(
            f"{path}: none of its transcripts ({examples(listed) or 'it has none'}) is in the reference "
            f"({examples(names)}) and has a gene. Give the annotation that belongs to these transcripts."
        )
    if len(genes.unlisted):
        log.warning(
            "%s has no gene for %s of %s transcripts (%s). Each counts as a gene of its own, and is listed in "
            "transcripts_without_gene.txt. The annotation may be of another release than the FASTA.",
            path,
            f"{len(genes.unlisted):,}",
            f"{len(names):,}",
            examples(names[at] for at in genes.unlisted),
        )
