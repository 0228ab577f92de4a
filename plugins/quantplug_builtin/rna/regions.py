"""The unspliced target of each gene: its exons with some of the sequence around them.

Whole introns would make a human index four times as large, and half of that repeats. Only fragments near an exon can
be mistaken for a transcript's, and those in the flanks are enough to tell how many such fragments there are.
"""

import logging
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from quantplug.api import Bytes, Exons, Int64s, NewTarget, Reference, TargetSetup, examples
from quantplug_builtin.rna.constants import FLANK, TAIL

log = logging.getLogger("quantplug")

KIND = "unspliced"
GENOME_BASES = "genome_bases"  # a setting of the reference: those that are not N
UNKNOWN = 4
COMPLEMENT = np.array([3, 2, 1, 0, UNKNOWN], np.uint8)
COMPARED_BASES, LEAST_IDENTITY = 100, 0.8
NOTABLE_SHARE = 0.2  # of the genes; a primary assembly lacks fewer of a full annotation's


def unspliced_targets(setup: TargetSetup) -> Iterator[NewTarget]:
    """One for each locus: the transcripts of a gene that are on one strand of one chromosome."""
    reference = setup.reference
    genes, exons = reference.genes, reference.exons
    assert genes and exons
    loci: dict[str, dict[tuple[int, bool], list[int]]] = defaultdict(lambda: defaultdict(list))
    for transcript in np.flatnonzero(exons.chromosome[: reference.targets.transcript_count] >= 0).tolist():
        locus = int(genes.of_transcript[transcript]), bool(exons.is_reverse[transcript])
        loci[exons.chromosomes[exons.chromosome[transcript]]][locus].append(transcript)
    locus_count = sum(map(len, loci.values()))

    numbers = {name: number for number, name in enumerate(exons.chromosomes)}
    known_bases, misfits = 0, []
    for chromosome, codes in setup.genome():
        known_bases += int(np.count_nonzero(codes < UNKNOWN))
        for (gene, is_reverse), transcripts in loci.pop(chromosome, {}).items():
            if not any(_starts_as_annotated(reference, exons, transcript, codes) for transcript in transcripts):
                misfits.append(genes.names[gene])
                continue
            windows = _windows(exons, transcripts, is_reverse, len(codes))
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
    setup.settings[GENOME_BASES] = known_bases
    absent = sum(map(len, loci.values()))
    _report(absent, locus_count, f"are on sequences that the genome lacks ({examples(list(loci))})")
    _report(len(misfits), locus_count, f"have other bases than the genome has at their place ({examples(misfits)})")


def _report(count: int, total: int, cause: str) -> None:
    if count:
        log.log(
            logging.WARNING if count > NOTABLE_SHARE * total else logging.INFO,
            "%s of %s genes %s, so their nascent RNA, DNA and ends are not modelled. Give the transcripts, annotation "
            "and genome of one release.",
            f"{count:,}",
            f"{total:,}",
            cause,
        )


def _starts_as_annotated(reference: Reference, exons: Exons, transcript: int, chromosome: Bytes) -> bool:
    """Whether its first bases are the genome's. With -t, the annotation may be of another assembly."""
    is_reverse = exons.is_reverse[transcript]
    first = exons.offsets[transcript + 1] - 1 if is_reverse else exons.offsets[transcript]
    exon = chromosome[exons.starts[first] : exons.ends[first]]
    expected = COMPLEMENT[exon[::-1][:COMPARED_BASES]] if is_reverse else exon[:COMPARED_BASES]
    own = reference.codes(transcript)[: len(expected)]
    return len(own) > 0 and bool(np.count_nonzero(own == expected[: len(own)]) >= LEAST_IDENTITY * len(own))


def _windows(exons: Exons, transcripts: list[int], is_reverse: bool, limit: int) -> list[tuple[int, int]]:
    rows = [slice(exons.offsets[transcript], exons.offsets[transcript + 1]) for transcript in transcripts]
    starts, ends = [exons.starts[row] - FLANK for row in rows], [exons.ends[row] + FLANK for row in rows]
    for transcript_starts, transcript_ends in zip(starts, ends, strict=True):
        if is_reverse:
            transcript_starts[0] -= TAIL - FLANK
        else:
            transcript_ends[-1] += TAIL - FLANK
    return merged(np.concatenate(starts).clip(0, limit), np.concatenate(ends).clip(0, limit))


def merged(starts: Int64s, ends: Int64s) -> list[tuple[int, int]]:
    """The union of intervals, as intervals in order that neither touch nor are empty."""
    starts, ends = np.sort(starts), np.sort(ends)
    gaps = np.flatnonzero(starts[1:] > ends[:-1])
    union = zip(starts[np.append(0, gaps + 1)].tolist(), ends[np.append(gaps, -1)].tolist(), strict=True)
    return [(start, end) for start, end in union if end > start]
