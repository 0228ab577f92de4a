"""qc.tsv with a row for each sample, and the flags and the figures in the cohort's report."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from quantplug.api import Cohort, Curve, Floats, Output, Published, QuantplugError, Section, examples, text_cell
from quantplug_builtin.qc import NAME
from quantplug_builtin.qc.coverage import coverage_curve
from quantplug_builtin.qc.figures import BIOTYPE, FIGURES, IS_PAIRED, Figures, stored_figures
from quantplug_builtin.qc.flags import DEGRADATION, WRONG_STRAND, Flags, flags_of
from quantplug_builtin.qc.identity import abundant_counts, distances_of, repeats, swaps

log = logging.getLogger("quantplug")

CONDITION_TITLES = ("condition", "group", "treatment")  # the first of these columns is the condition
MOST_LINES = 7  # of a chart, as it has colours


class CohortOutput(Output):
    def publish(self, cohort: Cohort) -> Published:
        samples, conditions = cohort.samples, _conditions(cohort)
        figures = list(map(stored_figures, _stored(cohort, "names"), _stored(cohort, "figures")))
        flags = flags_of(figures, conditions)
        _flag_identities(cohort, conditions, [bool(own.get(IS_PAIRED, 1)) for own in figures], flags)
        if flagged := [sample for sample, own in zip(samples, flags, strict=True) if own]:
            log.info("Quality control flags %s of the samples: %s.", f"{len(flagged):,}", examples(flagged))
        unmapped = [b"".join(sequences.tolist()).decode() for sequences in _stored(cohort, "unmapped")]
        sections = [_flags_section(samples, flags)]
        if any(figures):
            sections.append(_figures_section(samples, figures, _coverage(samples, _stored(cohort, "coverage"), flags)))
        return Published(files={"qc.tsv": _table(samples, flags, figures, unmapped)}, sections=sections)


def _stored(cohort: Cohort, name: str) -> list[NDArray[Any]]:
    """Empty for a sample without quality control, such as one of salmon's."""
    try:
        return [np.zeros(0) if array is None else array for array in cohort.arrays(NAME, name)]
    except QuantplugError:  # none has it
        return [np.zeros(0)] * len(cohort.samples)


def _conditions(cohort: Cohort) -> list[str]:
    columns = {title.lower(): values for title, values in cohort.columns.items()}
    values = next((columns[title] for title in CONDITION_TITLES if title in columns), [""] * len(cohort.samples))
    return ["" if value == "NA" else value for value in values]


def _flag_identities(
    cohort: Cohort, conditions: Sequence[str], is_paired: Sequence[bool], flags: Sequence[Flags]
) -> None:
    counts, samples = abundant_counts(cohort, _stored(cohort, "rows")), cohort.samples
    distances, has_fault, is_repeat = distances_of(counts), [bool(own) for own in flags], set[int]()
    for earlier, later in sorted(
        repeats(counts, distances), key=lambda pair: has_fault[pair[0]] and has_fault[pair[1]]
    ):
        # Of the two, the one to leave out is the worse, or else the later.
        kept, repeat = (later, earlier) if has_fault[earlier] > has_fault[later] else (earlier, later)
        if repeat not in is_repeat:
            is_repeat.add(repeat)
            flags[repeat][f"repeat of {samples[kept]}"] = "Their counts are closer than separate reads can be"
    is_sound = np.array([not own for own in flags])
    has_right_strand = np.array([WRONG_STRAND not in own for own in flags])
    for layout in set(is_paired):  # single reads differ from pairs of the same library, as if by a condition
        labels = np.where((np.array(is_paired) == layout) & has_right_strand, conditions, "").tolist()
        for sample, other in swaps(counts, distances, labels, is_sound).items():
            evidence = f"Its expression is nearer to {other} than to its own condition, {conditions[sample]}"
            flags[sample][f"likely swap of conditions (looks like {other})"] = evidence


def _table(samples: Sequence[str], flags: Sequence[Flags], figures: Sequence[Figures], unmapped: list[str]) -> bytes:
    biotypes = sorted({name for own in figures for name in own if name.startswith(BIOTYPE)})
    rows = [["sample", "flags", *FIGURES, "commonest_unmapped", *biotypes]]
    for sample, own_flags, own, sequence in zip(samples, flags, figures, unmapped, strict=True):
        cells = {name: f"{value:.6g}" for name, value in own.items() if not np.isnan(value)}
        cells["commonest_unmapped"] = sequence or "NA"
        rows.append([sample, "; ".join(own_flags), *(cells.get(name, "NA") for name in rows[0][2:])])
    return "".join("\t".join(map(text_cell, row)) + "\n" for row in rows).encode()


def _flags_section(samples: Sequence[str], flags: Sequence[Flags]) -> Section:
    rows = [(sample, *flag) for sample, own in zip(samples, flags, strict=True) for flag in own.items()]
    if not rows:
        return Section("Flags", "None.")
    title = f"Flags: {sum(map(bool, flags)):,} of {len(samples):,} samples"
    return Section(title, table=[("Sample", "Flag", "Evidence"), *rows])


def _figures_section(samples: Sequence[str], figures: Sequence[Figures], curves: Sequence[Curve]) -> Section:
    shown = {name: one for name, one in FIGURES.items() if not all(np.isnan(own.get(name, np.nan)) for own in figures)}
    rows = [
        (sample, *(figure.shown(own.get(name, np.nan), "NA") for name, figure in shown.items()))
        for sample, own in zip(samples, figures, strict=True)
    ]
    absent = ", ".join(figure.title for name, figure in FIGURES.items() if name not in shown)
    text = "Each sample's report says what these mean." + f" Not measured: {absent}." * bool(absent)
    header = "Sample", *(figure.title for figure in shown.values())
    return Section("Quality", text, curves=curves, table=[header, *rows])


def _coverage(samples: Sequence[str], profiles: Sequence[Floats], flags: Sequence[Flags]) -> list[Curve]:
    """A line for each of a few samples. Of many, their median and the degraded ones."""
    lines = {sample: profile for sample, profile in zip(samples, profiles, strict=True) if len(profile)}
    if len(lines) > MOST_LINES:
        degraded = [sample for sample, own in zip(samples, flags, strict=True) if DEGRADATION in own]
        median = np.median(list(lines.values()), axis=0)
        lines = {"median of the samples": median} | {sample: lines[sample] for sample in degraded[: MOST_LINES - 1]}
    return [coverage_curve(lines)] if lines else []
