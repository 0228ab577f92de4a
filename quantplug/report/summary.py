"""What became of the fragments, in plain words: the closing summary, and warnings with their likely cause."""

import logging
from collections.abc import Mapping, Sequence

log = logging.getLogger("quantplug")

FATE_WORDS = {
    "assigned": "assigned to transcripts",
    "too_short": "too short, or too many N",
    "no_match": "no match in the transcripts",
    "too_repetitive": "only in repeats",
    "low_score": "aligned too poorly",
    "orphan": "one mate only, discarded",
    "decoy": "fit a decoy better",
    "wrong_strand": "wrong strand or orientation",
    "too_many_hits": "too many hits",
}
LOW_MAPPING_RATE = 0.5
# A share of the fragments above which a fate deserves a warning, and its likely cause.
ALARMS = {
    "too_short": (0.1, "Reads must have k bases in a row without N. Trim less, or index with a smaller -k."),
    "wrong_strand": (0.2, "The library type may be wrong, or -1 and -2 swapped. Try -l A."),
    "decoy": (0.3, "The sample may be rich in unspliced RNA or genomic DNA."),
    "too_repetitive": (0.1, "Poly-A or poly-G reads, from degraded RNA or a failed run, cause this."),
}


def fate_words(fate: str) -> str:
    """A plugin's own reason, or the kind of its targets, is shown as it is spelled."""
    return FATE_WORDS.get(fate, fate.replace("_", " "))


def report_caps(caps: Mapping[str, int]) -> None:
    if hit := [f"{cap}: {count:,}" for cap, count in caps.items() if count]:
        log.info("Fragments that met a limit of the mapper: %s.", "; ".join(hit))


def report_other_targets(fates: Mapping[str, int], kinds: Sequence[str]) -> None:
    total = max(sum(fates.values()), 1)
    shares = [f"{fates[fate] / total:.1%} {fate_words(fate)}" for fate in ("assigned", *kinds[1:]) if fate in fates]
    log.info("Of all fragments, after estimation: %s.", ", ".join(shares))


def report_fates(fates: Mapping[str, int], has_added_targets: bool = False, detected_type: str = "") -> None:
    total = sum(fates.values())
    if not total:
        log.warning("The input holds no fragments. Check the step that made it.")
        return
    log.info("%s fragments:", f"{total:,}")
    for fate, count in fates.items():
        if count or fate == "assigned":
            words = (
                "assigned to transcripts or other targets"
                if has_added_targets and fate == "assigned"
                else fate_words(fate)
            )
            log.info("%s", f"  {count:>{len(f'{total:,}')},} {count / total:6.1%}  {words}")
    explained = sum(count for fate, count in fates.items() if fate not in FATE_WORDS)  # dropped on purpose
    for fate, (share, cause) in ALARMS.items():
        if fates[fate] > share * total:
            explained += fates[fate]
            log.warning(
                "%s of the fragments were not assigned: %s. %s",
                f"{fates[fate] / total:.0%}",
                FATE_WORDS[fate],
                _despite_detection(detected_type) if fate == "wrong_strand" and detected_type else cause,
            )
    if fates["assigned"] + explained < LOW_MAPPING_RATE * total:
        log.warning(
            "The mapping rate is low: %s. Likely causes are another species or a partial reference, rRNA, "
            "intronic RNA or genomic DNA, and untrimmed barcodes or adapters.",
            f"{fates['assigned'] / total:.1%}",
        )


def _despite_detection(library_type: str) -> str:
    """The cause and the remedy of fragments that do not fit a detected library type."""
    found = f"The type {library_type} was detected, so the sample may be a mix of libraries"
    if library_type.endswith("U"):
        return f"{found}. To count pairs of every orientation, give --incompatPrior 1."
    return f"{found}, or hold DNA or antisense RNA. To count both strands, give -l {library_type[:-2]}U."
