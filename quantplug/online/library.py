"""Library types: which orientations each allows, and which one a sample shows."""

import logging
import math
from dataclasses import dataclass

import numpy as np

from quantplug.contracts.mapping import Orientation
from quantplug.support.arrays import Floats, Int64s
from quantplug.support.errors import QuantplugError

log = logging.getLogger("quantplug")

LAYOUTS = "IOM"
STRANDED_SHARE = 0.7
CLEAR_FRAGMENTS = 100
FEWEST_FRAGMENTS = 10  # below this a run fails by default, and its error is all that needs saying


def compatible(library_type: str) -> list[Orientation]:
    layout = library_type[0] if library_type[0] in LAYOUTS else ""
    allowed = []
    for strand in "FR" if library_type.endswith("U") else library_type[-1]:
        allowed.append(Orientation[f"S{strand}"])
        if layout:
            mate2_strand = strand if layout == "M" else "FR"[strand == "F"]
            allowed += [Orientation[f"{layout}S{strand}"], Orientation[f"MATE2_{mate2_strand}"]]
    return allowed


def orientation_weights(library_type: str, incompatible: float) -> Floats:
    weights = np.full(len(Orientation), incompatible)
    weights[compatible(library_type)] = 1
    return weights


@dataclass(frozen=True)
class StrandEvidence:
    """Counts of fragments by the set of their hits' orientations."""

    sets: Int64s

    def with_any(self, orientations: list[Orientation]) -> int:
        wanted = sum(1 << orientation for orientation in set(orientations))
        return int(self.sets[np.arange(len(self.sets)) & wanted > 0].sum())

    def only(self, *orientations: Orientation) -> int:
        """Fragments that have hits, and all of them among these orientations."""
        others = [orientation for orientation in Orientation if orientation not in orientations]
        return self.with_any(list(Orientation)) - self.with_any(others)

    @property
    def has_pairs(self) -> bool:
        return self.only(Orientation.SF, Orientation.SR) < self.with_any(list(Orientation))

    def layout(self) -> str:
        return max(LAYOUTS, key=lambda name: self.only(Orientation[f"{name}SF"], Orientation[f"{name}SR"]))

    def strands(self, layout: str) -> tuple[int, int]:
        """Fragments whose mate 1 can only be on the transcript's strand, and only on the other."""
        return self.only(*compatible(f"{layout}SF")), self.only(*compatible(f"{layout}SR"))

    def library_type(self, paired: bool) -> str:
        layout = self.layout() if paired else ""
        forward, reverse = self.strands(layout)
        total = forward + reverse
        # Three standard deviations from even, so that a handful of reads does not make a strand.
        if max(forward, reverse) >= STRANDED_SHARE * total and abs(forward - reverse) > 3 * math.sqrt(total):
            return f"{layout}S{'F' if forward > reverse else 'R'}"
        return f"{layout}U"

    def format_counts(self, library_type: str) -> dict[str, int]:
        """salmon's twelve counts. A fragment with hits on both strands counts under the U of its layout."""
        counts: dict[str, int] = {}
        for layout in LAYOUTS:
            both = Orientation[f"{layout}SF"], Orientation[f"{layout}SR"]
            counts |= {orientation.name: self.only(orientation) for orientation in both}
            counts[f"{layout}U"] = self.only(*both) - self.only(both[0]) - self.only(both[1])
        layout = library_type[0] if library_type[0] in LAYOUTS else "I"
        lone = [[kind for kind in compatible(f"{layout}S{strand}") if kind >= Orientation.SF] for strand in "FR"]
        counts["SF"], counts["SR"] = self.only(*lone[0]), self.only(*lone[1])
        return counts | {"U": self.only(*lone[0], *lone[1]) - counts["SF"] - counts["SR"]}


def settle_type(given: str, paired: bool | None, evidence: StrandEvidence) -> str:
    """The type to use. `paired` is None for alignments, which have to show it."""
    if paired is None and given != "A":
        if evidence.has_pairs and given[0] not in LAYOUTS:
            log.warning("-l %s is a type for single reads, but the alignments are paired. Using I%s.", given, given)
            return f"I{given}"
        if given[0] in LAYOUTS and not evidence.has_pairs and evidence.sets[1:].sum() >= CLEAR_FRAGMENTS:
            raise QuantplugError(
                f"-l {given} is a type for pairs, but the alignments are of single reads. Use {given[1:]} or A."
            )
    if given != "A":
        return given
    detected = evidence.library_type(evidence.has_pairs if paired is None else paired)
    if evidence.with_any(list(Orientation)) >= FEWEST_FRAGMENTS:
        log.info("Library type: %s (detected).", detected)
    return detected


def review_type(used: str, was_detected: bool, evidence: StrandEvidence) -> None:
    """Warn if the whole sample leaves the type in doubt, or contradicts it."""
    paired = used[0] in LAYOUTS
    shown = evidence.library_type(paired)
    forward, reverse = evidence.strands(shown[0] if paired else "")
    total = forward + reverse
    seen = f"{forward:,} fragments have read 1 on the transcript's strand and {reverse:,} on the other"
    if shown != used and total >= CLEAR_FRAGMENTS:
        cause = "The first fragments differed from the rest" if was_detected else "The strand is likely wrong"
        log.warning(
            "The library type used is %s, but the sample looks like %s: %s. %s; try -l %s.",
            used,
            shown,
            seen,
            cause,
            shown,
        )
    elif (
        was_detected
        and total >= FEWEST_FRAGMENTS
        and (total < CLEAR_FRAGMENTS or 0.6 < max(forward, reverse) / total < 0.8)
    ):
        log.warning(
            "The library type is unclear: %s, and %s was used. Few reads, genomic DNA or mixed libraries "
            "cause this; give -l if you know the type.",
            seen,
            used,
        )
