"""What a run has, against what its parts declare that they need. This finds conflicts and idle flags."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import NamedTuple

from quantplug.support.errors import QuantplugError


class Need(NamedTuple):
    words: str
    remedy: str = "Leave out one of them."


NEEDS = {
    "reads": Need("reads", "Give reads in place of alignments, or leave it out."),
    "unaligned reads": Need("reads that are not yet aligned", "Give reads in place of alignments, or leave it out."),
    "pairs": Need("pairs of reads"),
    "qualities": Need("base qualities", "Give FASTQ, SAM or BAM files that have them, or leave it out."),
    "genes": Need("each transcript's gene", "Give -g, or build the index with --gtf."),
    "exons": Need("each transcript's exons", "Build the index with --gtf."),
    "genome": Need("the genome's sequence", "Give --genome."),
    "bases": Need("the transcripts' sequence", "Give --genome."),
    "places": Need("the places of fragments", "Leave that out, or use another index."),
    "fragment lengths": Need("a model of fragment lengths"),
    "length weights": Need("hits that are weighed by their length"),
    "length correction": Need("effective lengths"),
    "estimates": Need("estimates"),
    "prior": Need("an optimizer or a sampler that has a prior", "Use the vbem optimizer, or --numGibbsSamples."),
}


class Provisions:
    def __init__(self, *given: str) -> None:
        self._given = set(given)
        self._removed: list[tuple[str, str, str]] = []  # the need, the cause, and the option that is the cause

    def give(self, needs: Iterable[str]) -> None:
        self._given.update(needs)

    def remove(self, needs: Iterable[str], cause: str, by_option: str = "") -> None:
        """`cause` is a clause, in which `{}` stands for the need."""
        self._removed += [(need, cause.replace("{}", need), by_option) for need in needs]

    def all(self) -> frozenset[str]:
        return frozenset(need for need in self._given if self.meet([need]))

    def meet(self, needs: Iterable[str], but_for_option: str | None = None) -> bool:
        return not any(self._why_lacking(need, but_for_option) for need in needs)

    def require(self, who: object, needs: Iterable[str]) -> None:
        for need in needs:
            if cause := self._why_lacking(need, None):
                raise lack(who, need, cause)

    def _why_lacking(self, need: str, but_for_option: str | None) -> str | None:
        causes = (cause for removed, cause, option in self._removed if removed == need and option != but_for_option)
        return next(causes, None if need in self._given else "this run has none")


def lack(who: object, need: str, cause: str) -> QuantplugError:
    hint = "".join(f" Or did the plugin mean {word!r}?" for word in get_close_matches(need, NEEDS, 1, 0.7))
    words, remedy = NEEDS.get(need, Need(f"the {need}", f"Add the plugin that gives that, or leave it out.{hint}"))
    return QuantplugError(f"{who} needs {words}, but {cause}. {remedy}")
