"""The unspliced target of each gene: its exons with some of the sequence around them.

Whole introns would make a human index four times as large, and half of that repeats. Only fragments near an exon can
be mistaken for a transcript's, and those in the flanks are enough to tell how many such fragments there are.
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from quantplug.api import Int64s, NewTarget, TargetSetup

KIND = "unspliced"
FLANK = 450  # bases on each side of an exon
TAIL = 1200  # bases after a transcript's last
GENOME_BASES = "genome_bases"  # a setting of the reference: those that are not N
UNKNOWN = 4
COMPLEMENT = np.array([3, 2, 1, 0, UNKNOWN], np.uint8)


def unspliced_targets(setup: TargetSetup) -> Iterator[NewTarget]:
    """One for each locus: the transcripts of a gene that are on one strand of one chromosome."""
    reference = setup.reference
    genes, exons = reference.genes, reference.exons
    assert genes and exons
    loci: dict[str, dict[tuple[int, bool], list[int]]] = defaultdict(lambda: defaultdict(list))
    for transcript in np.flatnonzero(exons.chromosome[: reference.targets.transcript_count] >= 0).tolist():
        locus = int(genes.of_transcript[transcript]), bool(exons.is_reverse[transcript])
        loci[exons.chromosomes[exons.chromosome[transcript]]][locus].append(transcript)

    numbers = {name: number for number, name in enumerate(exons.chromosomes)}
    setup.settings[GENOME_BASES] = known_bases = 0
    for chromosome, codes in setup.genome():
        setup.settings[GENOME_BASES] = known_bases = known_bases + int(np.count_nonzero(codes < UNKNOWN))
        for (gene, is_reverse), transcripts in loci.pop(chromosome, {}).items():
            rows = [slice(exons.offsets[transcript], exons.offsets[transcript + 1]) for transcript in transcripts]
            starts = [exons.starts[row] - FLANK for row in rows]
            ends = [exons.ends[row] + FLANK for row in rows]
            for transcript_starts, transcript_ends in zip(starts, ends, strict=True):
                if is_reverse:
                    transcript_starts[0] -= TAIL - FLANK
                else:
                    transcript_ends[-1] += TAIL - FLANK
            windows = merged(np.concatenate(starts).clip(0, len(codes)), np.concatenate(ends).clip(0, len(codes)))
            if not windows:
                continue
            bases = np.concatenate([codes[start:end] for start, end in windows])
            yield NewTarget(
                name=f"{genes.names[gene]}:{KIND}:{chromosome}{'-' if is_reverse else '+'}",
                kind=KIND,
                codes=COMPLEMENT[bases[::-1]] if is_reverse else bases,
                either_strand=True,
                gene=gene,
                chromosome=numbers[chromosome],
                is_reverse=is_reverse,
                exons=windows,
            )


def merged(starts: Int64s, ends: Int64s) -> list[tuple[int, int]]:
    """The union of intervals, as intervals in order that neither touch nor are empty."""
    starts, ends = np.sort(starts), np.sort(ends)
    gaps = np.flatnonzero(starts[1:] > ends[:-1])
    union = zip(starts[np.append(0, gaps + 1)].tolist(), ends[np.append(gaps, -1)].tolist(), strict=True)
    return [(start, end) for start, end in union if end > start]
