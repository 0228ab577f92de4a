"""Whether alignments and an annotation are of one assembly: by their chromosomes, and by their junctions."""

import logging
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from quantplug.api import (
    Exons,
    Int32s,
    Int64s,
    QuantplugError,
    Reference,
    examples,
    kernel,
    match_chromosomes,
    match_names,
    quoted,
)
from quantplug_builtin.mappers.bam import records
from quantplug_builtin.mappers.bam.entries import CIGAR, FLAG, OPERATION_COUNT, SEQUENCE, position_of
from quantplug_builtin.mappers.bam.files import AlignmentFiles
from quantplug_builtin.mappers.bam.header import Header, program_names
from quantplug_builtin.mappers.bam.regroup import Batch

log = logging.getLogger("quantplug")

SAME_ASSEMBLY = "Give --annotation one of the assembly that the reads were aligned to."
SAMPLED_JUNCTIONS, SAMPLED_BATCHES, ENOUGH_JUNCTIONS = 5000, 8, 100
# Shares of the spliced reads in genes that use an annotated splice site.
REFUSED_BELOW, WARNED_BELOW = 0.1, 0.6
UNSPLICED_ALIGNERS = {"bwa", "bowtie", "bowtie2"}


class ChromosomeMatcher:
    """Numbers a header's sequences as the annotation does. Those that it lacks share the next number."""

    def __init__(self, reference: Reference, exons: Exons, annotation: Path) -> None:
        self._reference, self._exons, self._annotation = reference, exons, annotation
        self._transcripts = np.flatnonzero(exons.chromosome[: reference.targets.transcript_count] >= 0)

    def sequences(self, header: Header, path: Path) -> Int32s:
        names, chromosomes = [name.decode(errors="replace") for name in header.names], self._exons.chromosomes
        if len(set(names)) < len(names):
            raise QuantplugError(f"{path}: its header lists a name twice. Align to a FASTA in which each is used once.")
        number_of, known = match_chromosomes(chromosomes), set(chromosomes)
        sequences = np.full(len(names), len(chromosomes), np.int32)
        taken, respelled = set(), []
        for at in sorted(range(len(names)), key=lambda at: names[at] not in known):  # exact names choose first
            if (number := number_of(names[at])) >= 0 and number not in taken:
                sequences[at] = number
                taken.add(number)
                respelled += [f"{quoted(names[at])} is {quoted(chromosomes[number])}"] * (names[at] not in known)
        if respelled:
            log.info(
                "%s spells %s of its sequences otherwise than %s, and they are matched: %s%s.",
                *(
                    path,
                    f"{len(respelled):,}",
                    self._annotation,
                    ", ".join(respelled[:3]),
                    ", …" * (len(respelled) > 3),
                ),
            )
        lengths = np.full(len(chromosomes) + 1, -1)
        lengths[sequences] = header.lengths
        self._check_presence(lengths, names, path)
        self._check_lengths(lengths, path)
        return sequences

    def _check_presence(self, lengths: Int64s, names: list[str], path: Path) -> None:
        chromosome = self._exons.chromosome[self._transcripts]
        absent = chromosome[lengths[chromosome] < 0]
        shown = examples(self._exons.chromosomes[number] for number in np.unique(absent))
        if len(absent) == len(chromosome):
            if (match_names(names, self._reference.names, ignore_versions=True).places >= 0).mean() > 0.5:
                raise QuantplugError(
                    f"{path}: these are alignments to transcripts ({examples(names)}), not to a genome. "
                    "Give -t their FASTA, in place of --annotation."
                )
            raise QuantplugError(
                f"{path}: none of its sequences ({examples(names)}) is among those of {self._annotation} ({shown}). "
                f"{SAME_ASSEMBLY}"
            )
        if len(absent):
            log.warning(
                "%s: its header lacks the sequences (%s) of %s transcripts of %s. They get no reads from it.",
                *(path, shown, f"{len(absent):,}", self._annotation),
            )

    def _check_lengths(self, lengths: Int64s, path: Path) -> None:
        exons, transcripts = self._exons, self._transcripts
        given, stated = exons.chromosome_lengths, lengths[:-1]
        if given is not None and len(differing := np.flatnonzero((given != stated) & (np.minimum(given, stated) >= 0))):
            at = differing[0]
            raise QuantplugError(
                f"{path}: {len(differing):,} of its sequences have other lengths in --genome, so that is another "
                f"assembly: {quoted(exons.chromosomes[at])} has {stated[at]:,} bases against {given[at]:,}. "
                "Give --genome the FASTA that the reads were aligned to."
            )
        ends, limits = exons.ends[exons.offsets[transcripts + 1] - 1], lengths[exons.chromosome[transcripts]]
        if beyond := np.flatnonzero((limits >= 0) & (ends > limits)).tolist():
            transcript = transcripts[beyond[0]]
            raise QuantplugError(
                f"{self._annotation}: {len(beyond):,} transcripts end beyond their sequence in {path}, so this is "
                f"another assembly: {quoted(self._reference.names[transcript])} ends at {ends[beyond[0]]:,}, and "
                f"{quoted(exons.chromosomes[exons.chromosome[transcript]])} has {limits[beyond[0]]:,} bases. "
                f"{SAME_ASSEMBLY}"
            )


def check_junctions(
    batches: Iterable[Batch], exons: Exons, transcript_count: int, inputs: AlignmentFiles, annotation: Path
) -> None:
    """In another assembly, the reads' splice sites are not the annotation's.

    Only junctions within annotated transcripts count, so an annotation of a few genes passes.
    """
    chromosome, starts, ends = _sampled_junctions(batches).T
    offsets = exons.offsets[: transcript_count + 1]
    aligners = UNSPLICED_ALIGNERS & program_names(inputs.programs)
    if aligners and not len(starts) and np.mean(np.diff(offsets) > 1) > 0.5:
        log.warning(
            "%s: %s does not splice reads, so those across junctions are lost or go to pseudogenes. "
            "Align with STAR or HISAT2, or give quantplug the reads themselves.",
            *(inputs, max(aligners)),
        )
    chromosome_keys = np.repeat(exons.chromosome[:transcript_count].astype(np.int64) << 32, np.diff(offsets))
    exon_starts, exon_ends = (chromosome_keys + edges[: offsets[-1]] for edges in (exons.starts, exons.ends))
    starts, ends = starts + (chromosome << 32), ends + (chromosome << 32)
    has_exons = np.diff(offsets) > 0
    begun = np.searchsorted(np.sort(exon_starts[offsets[:-1][has_exons]]), starts)
    ended = np.searchsorted(np.sort(exon_ends[offsets[1:][has_exons] - 1]), starts)
    in_genes = begun > ended
    is_known = (_is_among(starts, exon_ends) | _is_among(ends, exon_starts))[in_genes]
    if len(is_known) < ENOUGH_JUNCTIONS or is_known.mean() >= WARNED_BELOW:
        return
    evidence = (
        f"{inputs}: of {len(is_known):,} spliced reads within the transcripts of {annotation}, only "
        f"{is_known.mean():.1%} use one of its splice sites"
    )
    # An annotation without introns, or a few very common junctions, are too little to refuse by.
    if is_known.mean() < REFUSED_BELOW and np.diff(offsets).max() > 1 and len(np.unique(starts[in_genes])) >= 20:
        raise QuantplugError(f"{evidence}, so the two are of different assemblies. {SAME_ASSEMBLY}")
    log.warning("%s. It may be of another assembly, or lack many exons. %s", evidence, SAME_ASSEMBLY)


def _is_among(values: Int64s, known: Int64s) -> np.ndarray:
    known = np.sort(known)
    return np.searchsorted(known, values, "right") > np.searchsorted(known, values)


def _sampled_junctions(batches: Iterable[Batch]) -> Int64s:
    """The chromosome, start and end of the first intron of some primary alignments."""
    junctions, count = np.empty((SAMPLED_JUNCTIONS, 3), np.int64), 0
    for number, batch in enumerate(batches, 1):
        count += _list_junctions(batch.entries, batch.members, junctions[count:])
        if count == SAMPLED_JUNCTIONS or number == SAMPLED_BATCHES:
            break
    return junctions[:count]


@kernel
def _list_junctions(entries: Int32s, members: Int64s, junctions: Int64s) -> int:
    count = 0
    for member in members:
        entry = entries[member:]
        if entry[SEQUENCE] < 0 or entry[FLAG] & records.SECONDARY or count == len(junctions):
            continue
        position = position_of(entry)
        for operation in entry[CIGAR : CIGAR + entry[OPERATION_COUNT]]:
            kind, length = records.operation_kind(operation), records.operation_length(operation)
            if kind == records.SKIP:
                junctions[count, 0], junctions[count, 1], junctions[count, 2] = (
                    entry[SEQUENCE],
                    position,
                    position + length,
                )
                count += 1
                break
            position += length * (records.ON_REFERENCE >> kind & 1)
    return count
