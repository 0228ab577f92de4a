"""Warnings about alignments that are well formed, and would still give a wrong table."""

import logging
import re
import threading
from collections.abc import Sequence

import numpy as np

from quantplug.api import Hits, Int64s, PackedSequences, Reference, bases_at, kernel, shift_right, wrapping_multiply
from quantplug_builtin.mappers.bam.pairing import Findings
from quantplug_builtin.mappers.bam.records import GOLDEN_RATIO

log = logging.getLogger("quantplug")

MISSING_MATES_SHARE = 0.2
ENOUGH_FRAGMENTS = 50
# Aligners that report all alignments give several to about as many reads as lie in shared sequence.
FEW_WITH_SEVERAL = 0.005
MUCH_SHARED = 0.05
PROBES, PROBE_BASES, SLOT_BITS = 1000, 32, 16
FLAGS_FOR_ALL_ALIGNMENTS = {
    "bowtie2": "Bowtie 2 needs -k 200",
    "bowtie": "Bowtie needs -k 200",
    "bwa": "bwa mem needs -a",
    "minimap2": "minimap2 needs --secondary=yes -N 100",
    "hisat2": "HISAT2 needs -k 200",
}


class Review:
    """Adds up what pairing finds, from any thread."""

    def __init__(self, inputs: str, transcript_count: int) -> None:
        self._inputs = inputs
        self._findings = Findings()
        self._hit_counts = np.zeros(transcript_count, np.int64)
        self._lock = threading.Lock()

    def add(self, findings: Findings, hits: Hits) -> None:
        with self._lock:
            self._findings = Findings._make(map(sum, zip(self._findings, findings, strict=True)))
            _count_hits(hits, self._hit_counts)

    def warn_of_names(self) -> None:
        found = self._findings
        if found.mixed_names:
            log.warning(
                "%s read names are each used for several different reads, which were counted as one fragment. "
                "If samples or lanes were joined, give their files to -a one by one.",
                f"{found.mixed_names:,}",
            )
        if found.aligned >= ENOUGH_FRAGMENTS and found.missing_mates > MISSING_MATES_SHARE * found.aligned:
            log.warning(
                "%s: %s of the reads point at an aligned mate, and no record has that mate under their name. If the "
                "mates have different names or are in different files, each pair was counted twice. Give both mates "
                "one name, in one file.",
                *(self._inputs, f"{found.missing_mates / found.aligned:.0%}"),
            )

    def warn_of_missing_secondaries(self, reference: Reference, programs: Sequence[bytes]) -> None:
        found = self._findings
        if found.aligned < ENOUGH_FRAGMENTS or found.with_several > FEW_WITH_SEVERAL * found.aligned:
            return
        shared = _shared_share(reference, self._hit_counts)
        if shared >= MUCH_SHARED:
            log.warning(
                "%s: %s reads have a secondary alignment, though about %s of the sequence of their transcripts is in "
                "others too. With one alignment of each read, the counts of isoforms and paralogues are wrong. Align "
                "again and keep all alignments (%s), or give quantplug the reads themselves.",
                *(self._inputs, "almost no" if found.with_several else "no", f"{shared:.0%}", _remedy(programs)),
            )


def _remedy(programs: Sequence[bytes]) -> str:
    named = {name.decode().lower() for line in programs for name in re.findall(rb"\t(?:ID|PN):(\w+)", line)}
    fitting = [flag for aligner, flag in FLAGS_FOR_ALL_ALIGNMENTS.items() if aligner in named]
    return "; ".join(fitting or FLAGS_FOR_ALL_ALIGNMENTS.values())


def _shared_share(reference: Reference, hit_counts: Int64s) -> float:
    """Of probes spread evenly over transcripts drawn by their hits, the share that another transcript has too.

    The reads' own positions would not do: a file that was filtered by mapping quality has none in shared sequence.
    """
    weights = hit_counts * (reference.lengths >= PROBE_BASES)
    if not weights.any():
        return 0.0
    random = np.random.default_rng(0)
    sources = random.choice(len(weights), PROBES, p=weights / weights.sum())
    positions = reference.packed.starts[sources] + random.integers(reference.lengths[sources] - PROBE_BASES + 1)
    probes, holders = np.zeros(1 << SLOT_BITS, np.int64), np.zeros((1 << SLOT_BITS, 2), np.int64)
    slots = np.empty(PROBES, np.int64)
    _find_holders(reference.packed, positions, slots, probes, holders)
    return float(np.mean(holders[slots, 0] > 1))


@kernel
def _count_hits(hits: Hits, counts: Int64s) -> None:
    for transcript in hits.transcript:
        counts[transcript] += 1


@kernel
def _find_holders(packed: PackedSequences, positions: Int64s, slots: Int64s, probes: Int64s, holders: Int64s) -> None:
    """For each probe's slot: how many transcripts hold its bases, and the last of them, from 1.

    The few probes that meet in a slot all get the answer of the last.
    """
    for probe, position in enumerate(positions):
        bases = bases_at(packed.words, position)
        slots[probe] = shift_right(wrapping_multiply(bases, GOLDEN_RATIO), 64 - SLOT_BITS)
        probes[slots[probe]] = bases
    for transcript in range(1, len(packed.starts)):
        for position in range(packed.starts[transcript - 1], packed.starts[transcript] - PROBE_BASES + 1):
            bases = bases_at(packed.words, position)
            slot = shift_right(wrapping_multiply(bases, GOLDEN_RATIO), 64 - SLOT_BITS)
            if probes[slot] == bases and bases and holders[slot, 1] != transcript:  # 0 is poly-A, or unknown bases
                holders[slot, 0] += 1
                holders[slot, 1] = transcript
