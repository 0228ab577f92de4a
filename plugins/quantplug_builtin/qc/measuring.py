"""From a result, and what the hit model left in it, to a sample's figures."""

import numpy as np

from quantplug.api import Result
from quantplug_builtin.qc import NAME
from quantplug_builtin.qc.composition import composition_of
from quantplug_builtin.qc.coverage import coverage_of
from quantplug_builtin.qc.detection import Detection
from quantplug_builtin.qc.duplication import all_duplicates, pcr_duplicates
from quantplug_builtin.qc.figures import (
    ASSIGNED,
    BIOTYPE,
    EVEN_TRANSCRIPTS,
    FIGURES,
    FRAGMENTS,
    IS_PAIRED,
    OTHER_STRAND,
)
from quantplug_builtin.qc.inspection import inspection_of

GENOME_OUTPUT = "rna-tables"
UNMAPPED = ("no_match", "low_score", "too_repetitive")
WITHOUT_HITS = (*UNMAPPED, "too_short", "orphan", "decoy")


class Measured:
    def __init__(self, result: Result) -> None:
        info, counts, genes = result.info, result.counts, result.gene_map
        self.seen = result.learned[NAME].arrays if NAME in result.learned else {}
        self.coverage, self.composition = coverage_of(self.seen, counts), composition_of(result)
        self.detection = transcripts = Detection(counts)
        if genes:
            self.detection = Detection(np.bincount(genes.of_transcript[: len(counts)], counts).astype(float))
        self._inspection = inspection_of(self.seen.get("inspected"))
        self._fates: dict[str, int] = info["fates"]
        self._total, assigned = sum(self._fates.values()) or np.nan, float(counts.sum()) or np.nan
        # Long reads and 3′ tags start at the same few places, and do not cover a transcript evenly.
        is_even = "length correction" in info.get("has", ())
        strands = info["library"]["forward"], info["library"]["reverse"]
        library_type = info["library"]["type"]
        ruled_out = {"SF": strands[1], "SR": strands[0]}.get(library_type[-2:], 0)

        self.figures = dict.fromkeys(FIGURES, np.nan) | {
            "transcripts_detected": transcripts.detected,
            "genes_detected": self.detection.detected if genes else np.nan,
            "gain_at_double_depth": self.detection.gain_at_double_depth,
            "rrna": self._rrna(),
            "mitochondrial": self.composition.mitochondrial / assigned,
            "antisense": min(strands) / (sum(strands) or np.nan),
            "three_prime_bias": self.coverage.three_prime_bias,
            "mismatches": self._inspection.mismatches,
            "adapters": self._inspection.adapters,
            EVEN_TRANSCRIPTS: self.coverage.transcripts * is_even,
            FRAGMENTS: sum(self._fates.values()),
            ASSIGNED: float(counts.sum()),
            OTHER_STRAND: ruled_out / (sum(strands) or np.nan),
            IS_PAIRED: float(library_type[0] in "IOM"),
        }
        if "duplicates" in self.seen:
            self.figures["duplicates"] = all_duplicates(self.seen["duplicates"])
            self.figures["pcr_duplicates"] = pcr_duplicates(self.seen["duplicates"]) if is_even else np.nan
        _, self.figures["nascent"], self.figures["dna"], other = _shares_of_genome(result)
        if info["mapping_type"] != "alignment":  # an aligner may have left out the reads that it could not place
            self.figures["unexplained"] = self._unexplained(other)
        self.figures |= {BIOTYPE + word: count / assigned for word, count in self.composition.biotypes.items()}

    def _rrna(self) -> float:
        """Probes find nuclear rRNA among all reads. Labels count the mapped part better, if it is all labelled."""
        without_hits = sum(self._fates.get(fate, 0) for fate in WITHOUT_HITS)
        with_hits = sum(self._fates.get(fate, 0) for fate in ("assigned", "wrong_strand", "unspliced"))
        unmapped, mapped = self._inspection.rrna_among * (without_hits, with_hits)
        parts = np.array(
            [unmapped, np.fmax(mapped, self.composition.nuclear_rrna), self.composition.mitochondrial_rrna]
        )
        return np.nan if np.isnan(parts).all() else min(float(np.nansum(parts) / self._total), 1.0)

    def _unexplained(self, other: float) -> float:
        """`other` is what nascent RNA and DNA leave over, if they are known. Most of their fragments are unmapped."""
        unmapped = sum(self._fates.get(fate, 0) for fate in UNMAPPED) / self._total
        known = unmapped * np.nansum([self._inspection.rrna_among[0], self._inspection.adapters_among[0]])
        return float(np.maximum(np.fmin(unmapped, other) - known, 0))


def _shares_of_genome(result: Result) -> list[float]:
    """Mature RNA, nascent RNA, DNA and the rest."""
    arrays = result.outputs[GENOME_OUTPUT].arrays if GENOME_OUTPUT in result.outputs else {}
    shares: list[float] = np.where(arrays.get("measured", True), arrays.get("shares", [np.nan] * 4), np.nan).tolist()
    return shares
