"""A sample's quality: sections of its report, and arrays for MultiQC and for its cohort."""

import logging
import re

import numpy as np

from quantplug.api import Output, Published, Result, Section
from quantplug_builtin.qc.coverage import coverage_curve
from quantplug_builtin.qc.duplication import duplication_curves
from quantplug_builtin.qc.figures import BIOTYPE, FIGURES, IS_PAIRED, Figures
from quantplug_builtin.qc.flags import DEGRADATION, Flags, flags_of
from quantplug_builtin.qc.lanes import warn_of_different_lanes
from quantplug_builtin.qc.measuring import Measured
from quantplug_builtin.qc.probes import ADAPTERS

log = logging.getLogger("quantplug")

BIAS_OF_TAGS = 10  # a 3′ bias that degradation seldom reaches
LEAST_LISTED = 0.0005  # of the assigned fragments, for a biotype to have a row
ONE_BASE = re.compile(r"(.)\1{19}")


class SampleOutput(Output):
    def publish(self, result: Result) -> Published:
        measured = Measured(result)
        figures, seen = measured.figures, measured.seen
        if "lanes" in seen:
            files = [result.info["inputs"][lane] for lane in seen["lanes"]]
            warn_of_different_lanes(files, seen["lane_rows"], seen["lane_lengths"], bool(result.gene_map))
        (flags,) = flags_of([figures], [""])
        if DEGRADATION in flags and figures["three_prime_bias"] > BIAS_OF_TAGS:
            log.warning(
                "Nearly all reads lie near 3′ ends. If they are 3′ tags, as of QuantSeq, give --noLengthCorrection, "
                "or long transcripts get far too low a TPM. If not, the RNA is badly degraded."
            )
        arrays = {
            "names": np.array(list(figures)),
            "figures": np.array(list(figures.values()), float),
            "coverage": measured.coverage.profile,
            "rows": seen.get("rows", np.zeros(0)),
            "unmapped": seen.get("sequences", np.zeros(0, "S1"))[:1],
        }
        return Published(
            arrays=arrays,
            sections=[_quality(result, measured, flags), *_biotypes(figures), *_unmapped(measured)],
        )


def _quality(result: Result, measured: Measured, flags: Flags) -> Section:
    curves = [measured.detection.curve("genes" if result.gene_map else "transcripts")]
    text = " ".join(f"{evidence}." for evidence in flags.values())
    text = text or "No figure is beyond its limit. A cohort's report also compares the samples."
    if count := measured.coverage.transcripts:
        curves.insert(0, coverage_curve({"": measured.coverage.profile}))
        text += f" Coverage is the mean of {count:,} long transcript{'s' * (count > 1)}."
    if not np.isnan(measured.figures["pcr_duplicates"]):
        is_paired = bool(measured.figures[IS_PAIRED])
        curves += duplication_curves(measured.seen["duplicates"], result.fragment_lengths, is_paired)
    rows = [(figure.title, figure.shown(measured.figures[name]), figure.meaning) for name, figure in FIGURES.items()]
    title = f"Quality: flagged for {', '.join(flags)}" if flags else "Quality"
    return Section(title, text, curves=curves, table=[("Figure", "Value", "Meaning"), *rows])


def _biotypes(figures: Figures) -> list[Section]:
    rows = [
        (name.removeprefix(BIOTYPE), f"{share:.1%}")
        for name, share in figures.items()
        if name.startswith(BIOTYPE) and share >= LEAST_LISTED
    ]
    return [Section("Biotypes", table=[("Biotype of the gene", "Assigned fragments"), *rows])] if rows else []


def _unmapped(measured: Measured) -> list[Section]:
    sequences = [sequence.decode() for sequence in measured.seen.get("sequences", ())]
    rows = [
        (sequence, f"{share:.2%}", _kind_of(sequence))
        for sequence, share in zip(sequences, measured.seen.get("sequence_shares", ()), strict=True)
    ]
    text = "These are the first bases of read 1. Look up an unknown one with BLAST."
    header = "Sequence", "Unmapped reads", "What it is"
    return [Section("The commonest unmapped sequences", text, table=[header, *rows])] if rows else []


def _kind_of(sequence: str) -> str:
    if any(adapter in sequence or sequence.startswith(adapter[1:]) for adapter in ADAPTERS):
        return "adapter"
    return f"poly-{run[1]}" if (run := ONE_BASE.search(sequence)) else ""
