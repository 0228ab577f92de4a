"""The figures of a sample, as the reports, cohort.qc.tsv and MultiQC name them. NaN means not measured."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

SHARE, COUNT = "{:.1%}", "{:,.0f}"
BIOTYPE = "biotype_"  # and then the biotype: the name of its share of the assigned fragments

Figures = Mapping[str, float]


class Figure(NamedTuple):
    title: str
    style: str
    meaning: str

    def shown(self, value: float, missing: str = "not measured") -> str:
        return missing if np.isnan(value) else self.style.format(value)


FIGURES = {
    "duplicates": Figure("Duplicates", SHARE, "Mapped fragments that lie exactly where another does"),
    "pcr_duplicates": Figure("PCR duplicates", SHARE, "Duplicates that expression does not explain"),
    "transcripts_detected": Figure("Transcripts detected", COUNT, "Transcripts with a fragment"),
    "genes_detected": Figure("Genes detected", COUNT, "Genes with a fragment"),
    "gain_at_double_depth": Figure(
        "Gain at 2× depth", SHARE, "More genes, or else transcripts, that twice the reads would detect"
    ),
    "rrna": Figure("rRNA", SHARE, "Of all fragments, mapped or not"),
    "mitochondrial": Figure("Mitochondrial", SHARE, "Of the assigned fragments"),
    "nascent": Figure("Nascent RNA", SHARE, "Of all fragments; needs an index with the genome"),
    "dna": Figure("DNA", SHARE, "Of all fragments; needs an index with the genome"),
    "antisense": Figure("Antisense", SHARE, "Mapped fragments on the rarer strand; half if unstranded"),
    "unexplained": Figure("Unexplained", SHARE, "Fragments that fit nothing, and are not rRNA or adapters"),
    "three_prime_bias": Figure("3′ bias", "{:.2f}", "Coverage near 3′ ends over that near 5′ ends"),
    "mismatches": Figure("Mismatches", "{:.2%}", "Bases of mapped reads that differ from the transcript"),
    "adapters": Figure("Adapters", SHARE, "Fragments that were read through into an adapter"),
}
# Stored beside them: the transcripts behind the 3′ bias, or 0 if the protocol is not meant to cover them evenly.
EVEN_TRANSCRIPTS = "even_transcripts"
# And these: all fragments, those assigned, the share on the strand that the library type rules out, and 1 for pairs.
FRAGMENTS, ASSIGNED, OTHER_STRAND, IS_PAIRED = "fragments", "assigned", "other_strand", "is_paired"


def stored_figures(names: NDArray[Any], values: NDArray[Any]) -> Figures:
    return {name.decode(): value for name, value in zip(names.tolist(), values.tolist(), strict=True)}
