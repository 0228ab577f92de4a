"""Warnings about alignments that are well formed, and would still give a wrong table."""

import logging
import re
import threading
from collections.abc import Sequence

import numpy as np

from quantplug.api import Hits, Int64s, PackedSequences, Reference, bases_at, kernel, shift_right, wrapping_multiply
from quantplug_builtin.mappers.bam.header import program_names
from quantplug_builtin.mappers.bam.molecules import Census
from quantplug_builtin.mappers.bam.pairing import Findings
from quantplug_builtin.mappers.bam.records import GOLDEN_RATIO

log = logging.getLogger("quantplug")

MISSING_MATES_SHARE = 0.2
IN_PIECES_SHARE = 0.1
ENOUGH_FRAGMENTS = 50
NOTABLE_SHARE, NOTABLE_FRAGMENTS = 0.005, 10
UNRATED_SHARE = 0.9  # if so many have the mapping quality 0, the aligner gives no other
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
    "star": "STAR needs no --outSAMmultNmax, and an --outFilterMultimapNmax above 1",
}
QUALITY_FILTER = re.compile(rb"\tCL:[^\t]*samtools view[^\t]* (-[a-zA-Z]*q ?|--min-MQ[ =])[1-9]")


class Review:
    """Adds up what pairing finds, from any thread."""

    def __init__(self, inputs: str, transcript_count: int) -> None:
        self._inputs = inputs
        self._census, self._findings = Census(), Findings()
        self._hit_counts = np.zeros(transcript_count, np.int64)
        self._lock = threading.Lock()

    def add(self, census: Census, findings: Findings, hits: Hits) -> None:
        with self._lock:
            self._census = Census._make(map(sum, zip(self._census, census, strict=True)))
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
        self._report_census()

    def warn_of_missing_secondaries(self, reference: Reference, loci: Int64s | None, programs: Sequence[bytes]) -> None:
        """Transcripts with one number in `loci` share their alignments. It is None if their bases are not known."""
        if evidence := self._why_secondaries_are_missing(reference, loci, programs):
            log.warning(
                "%s: %s. With one alignment of each read, the counts of similar transcripts are wrong. Align again and "
                "keep all alignments (%s), or give quantplug the reads themselves.",
                *(self._inputs, evidence, _remedy(programs)),
            )

    def _why_secondaries_are_missing(
        self, reference: Reference, loci: Int64s | None, programs: Sequence[bytes]
    ) -> str | None:
        found = self._findings
        if self._is_notable(found.missing_places):
            share = found.missing_places / found.aligned
            return f"by their NH tags, {share:.1%} of the reads have secondary alignments that are not in the file"
        if found.aligned < ENOUGH_FRAGMENTS or found.with_several > FEW_WITH_SEVERAL * found.aligned:
            return None
        lacking = f"{'almost no' if found.with_several else 'no'} reads have a secondary alignment"
        if loci is not None and (shared := _shared_share(reference, loci, self._hit_counts)) >= MUCH_SHARED:
            return f"{lacking}, though about {shared:.0%} of the sequence of their transcripts is in others too"
        if self._is_notable(found.ambiguous) and found.ambiguous < UNRATED_SHARE * found.aligned:
            return f"{lacking}, though {found.ambiguous / found.aligned:.1%} have the mapping quality 0"
        if any(map(QUALITY_FILTER.search, programs)):
            return f"{lacking}, and the header says that they were filtered by mapping quality"
        return None

    def _is_notable(self, fragments: int) -> bool:
        return fragments >= max(NOTABLE_FRAGMENTS, NOTABLE_SHARE * self._findings.aligned)

    def _report_census(self) -> None:
        census, aligned = self._census, self._findings.aligned
        if census.without_primary:
            log.log(
                logging.WARNING if self._is_notable(census.without_primary) else logging.INFO,
                "%s: %s read names have secondary records but no primary one, and were not counted. The file was "
                "filtered, or the records of a read were given different names, as by CRAM's lossy_names. If you can, "
                "give the aligner's own file.",
                *(self._inputs, f"{census.without_primary:,}"),
            )
        if census.fused:
            log.info("%s reads hold several molecules, which were counted one by one.", f"{census.fused:,}")
        if aligned >= ENOUGH_FRAGMENTS and census.in_pieces > IN_PIECES_SHARE * aligned:
            log.warning(
                "%s: %s of the reads have supplementary alignments that were not counted, since no adapter marks them "
                "as molecules of their own. If these are fused reads, split them and align again.",
                *(self._inputs, f"{census.in_pieces / aligned:.0%}"),
            )


def _remedy(programs: Sequence[bytes]) -> str:
    named = program_names(programs)
    fitting = [flag for aligner, flag in FLAGS_FOR_ALL_ALIGNMENTS.items() if aligner in named]
    return "; ".join(fitting or FLAGS_FOR_ALL_ALIGNMENTS.values())


def _shared_share(reference: Reference, loci: Int64s, hit_counts: Int64s) -> float:
    """Of probes spread evenly over transcripts drawn by their hits, the share that another locus has too.

    The reads' own positions would not do: a file that was filtered by mapping quality has none in shared sequence.
    """
    weights = (hit_counts * (reference.lengths >= PROBE_BASES))[: len(loci)]
    if not weights.any():
        return 0.0
    random = np.random.default_rng(0)
    sources = random.choice(len(weights), PROBES, p=weights / weights.sum())
    positions = reference.packed.starts[sources] + random.integers(reference.lengths[sources] - PROBE_BASES + 1)
    probes, holders = np.zeros(1 << SLOT_BITS, np.int64), np.zeros((1 << SLOT_BITS, 2), np.int64)
    slots = np.empty(PROBES, np.int64)
    _find_holders(reference.packed, loci, positions, slots, probes, holders)
    return float(np.mean(holders[slots, 0] > 1))


@kernel
def _count_hits(hits: Hits, counts: Int64s) -> None:
    for transcript in hits.transcript:
        counts[transcript] += 1


@kernel
def _find_holders(
    packed: PackedSequences, loci: Int64s, positions: Int64s, slots: Int64s, probes: Int64s, holders: Int64s
) -> None:
    """For each probe's slot: how often the locus that holds its bases changes, and the last of them, from 1.

    The few probes that meet in a slot all get the answer of the last.
    """
    for probe, position in enumerate(positions):
        bases = bases_at(packed.words, position)
        slots[probe] = shift_right(wrapping_multiply(bases, GOLDEN_RATIO), 64 - SLOT_BITS)
        probes[slots[probe]] = bases
    for transcript, locus in enumerate(loci):
        for position in range(packed.starts[transcript], packed.starts[transcript + 1] - PROBE_BASES + 1):
            bases = bases_at(packed.words, position)
            slot = shift_right(wrapping_multiply(bases, GOLDEN_RATIO), 64 - SLOT_BITS)
            if probes[slot] == bases and bases and holders[slot, 1] != locus + 1:  # 0 is poly-A, or unknown bases
                holders[slot, 0] += 1
                holders[slot, 1] = locus + 1
