"""Hits as SAM records. Adapter, and bases beyond a transcript's ends, are soft-clipped."""

from typing import NamedTuple

import numpy as np

from quantplug.contracts.bases import first_unknown_run
from quantplug.contracts.mapping import Hits, Orientation, ReadBatch, Reads, Scores
from quantplug.contracts.reference import UNKNOWN, PackedSequences, Reference
from quantplug.jit.decorators import inline, kernel, subroutine
from quantplug.jit.digits import put_whole
from quantplug.jit.intrinsics import widen
from quantplug.mappings.realign import BAND, CLIP, DELETION, MATCH, Aligner, align, new_aligner, ungapped_score
from quantplug.reference.fasta import BASE_CODES
from quantplug.reference.names import without_blanks
from quantplug.support.arrays import Bytes, Int64s
from quantplug.support.hdf5 import encode_names

PAIRED, PROPER, MATE_UNMAPPED, REVERSE, MATE_REVERSE, FIRST, SECOND, SECONDARY = 1, 2, 8, 16, 32, 64, 128, 256
TAB, NEWLINE, SPACE, STAR, EQUALS = b"\t\n *="
MAX_NAME_LENGTH = 254
BEST_QUALITY = 60
RECORD_ROOM = 16_384  # more than any record needs
CODES = np.frombuffer(BASE_CODES, np.uint8)
LETTERS = np.frombuffer(b"ACGTN", np.uint8)
TAGS = np.frombuffer(b"\tNH:i:\tHI:i:\tAS:i:", np.uint8)


class Context(NamedTuple):
    sequences: PackedSequences
    names: Bytes  # of the transcripts, padded to one width with NUL
    name_width: int
    scores: Scores
    with_qualities: bool


class AlignedMate(NamedTuple):
    strand: int
    start: int
    end: int
    score: int
    cigar_end: int


def mapping_qualities(hits: Hits) -> Int64s:
    """MAPQ = −10 log₁₀(1 − p), where p is a hit's share of its fragment's alignment probabilities."""
    fragment = hits.fragments()
    best = np.full(len(hits.fate), -np.inf)
    np.maximum.at(best, fragment, hits.log_probability.astype(np.float64))
    weights = np.exp(hits.log_probability - best[fragment])
    wrong = 1 - weights / np.bincount(fragment, weights)[fragment]
    return np.asarray(np.rint(-10 * np.log10(np.maximum(wrong, 10 ** (-BEST_QUALITY / 10)))), np.int64)


class SamEncoder:
    def __init__(self, reference: Reference, scores: Scores, with_qualities: bool) -> None:
        names = encode_names(map(without_blanks, reference.names))
        self._context = Context(reference.packed, names.view(np.uint8).copy(), names.itemsize, scores, with_qualities)

    def encode(self, batch: ReadBatch, hits: Hits) -> bytes:
        out, cigars = np.empty(1 << 22, np.uint8), (np.empty(RECORD_ROOM, np.uint8), np.empty(RECORD_ROOM, np.uint8))
        qualities = mapping_qualities(hits)
        reads, aligner = (batch.mates[0], batch.mates[-1]), new_aligner()
        cursor, parts = np.zeros(2, np.int64), []
        while cursor[1] < len(hits.transcript):
            size = _encode(reads, len(batch.mates), hits, qualities, self._context, aligner, cigars, cursor, out)
            parts.append(out[:size].tobytes())
        return b"".join(parts)


@subroutine
def _put_number(out: Bytes, at: int, number: int) -> int:
    if number < 0:
        out[at], at, number = ord("-"), at + 1, -number
    return put_whole(out, at, number)


@inline
def _put_field(out: Bytes, at: int, number: int) -> int:
    out[at] = TAB
    return _put_number(out, at + 1, number)


@inline
def _put_text(out: Bytes, at: int, text: Bytes, first: int, most: int) -> int:
    """Up to the first blank or NUL."""
    for source in range(first, first + most):
        if text[source] <= SPACE:
            break
        out[at], at = text[source], at + 1
    return at


@inline
def _oriented_code(reads: Reads, read: int, strand: int, at: int) -> int:
    code = CODES[reads.text[reads.start[read] + (reads.length[read] - 1 - at if strand else at)]]
    return widen(3 - code if strand and code != UNKNOWN else code)


@subroutine
def _load(
    work: Aligner,
    reads: Reads,
    read: int,
    strand: int,
    used: int,
    start: int,
    transcript: int,
    sequences: PackedSequences,
) -> None:
    """The first `used` bases of a read, and the transcript around `start`."""
    for at in range(used):
        work.read[at] = _oriented_code(reads, read, strand, at + strand * (reads.length[read] - used))
    low, high = sequences.starts[transcript], sequences.starts[transcript + 1]
    first = low + start - BAND
    run = first_unknown_run(sequences, first)
    for position in range(first, first + used + 2 * BAND):
        while run < len(sequences.unknown_ends) and sequences.unknown_ends[run] <= position:
            run += 1
        known = low <= position < high and not (
            run < len(sequences.unknown_starts) and sequences.unknown_starts[run] <= position
        )
        work.window[position - first] = sequences.words[position >> 5] >> 2 * (position & 31) & 3 if known else UNKNOWN


@subroutine
def _align_mate(
    work: Aligner,
    reads: Reads,
    read: int,
    strand: int,
    used: int,
    start: int,
    transcript: int,
    context: Context,
    cigar: Bytes,
) -> AlignedMate:
    """Align one mate, and write its CIGAR. All before its first and after its last match is clipped."""
    _load(work, reads, read, strand, used, start, transcript, context.sequences)
    score, count, shift = align(work, used, context.scores)
    limit = context.sequences.starts[transcript + 1] - context.sequences.starts[transcript]
    position, consumed = start + shift, strand * (reads.length[read] - used)
    first = last = begin = end = before = through = -1
    for step in range(count - 1, -1, -1):
        letter = work.steps[step]
        if letter == MATCH and 0 <= position < limit:
            if first < 0:
                first, begin, before = step, position, consumed
            last, end, through = step, position + 1, consumed + 1
        position += letter == MATCH or letter == DELETION
        consumed += letter != DELETION
    if first < 0:  # the mapper's hit is off its transcript
        cigar[0] = STAR
        return AlignedMate(strand, 0, 0, score, 1)
    at, run, kind = 0, before, CLIP
    for step in range(first, last - 2, -1):
        letter = widen(work.steps[step]) if step >= last else CLIP
        if letter != kind and run:
            at = _put_number(cigar, at, run) + 1
            cigar[at - 1], run = kind, 0
        kind, run = letter, run + 1
    if through < reads.length[read]:
        at = _put_number(cigar, at, reads.length[read] - through) + 1
        cigar[at - 1] = CLIP
    return AlignedMate(strand, begin, end, score, at)


@inline
def _left_mate(work: Aligner, reads: tuple[Reads, Reads], read: int, hits: Hits, hit: int, context: Context) -> int:
    layout, strand = hits.orientation[hit] & ~1, hits.orientation[hit] & 1
    if layout != Orientation.MSF.value:
        return int(strand if layout == Orientation.ISF.value else 1 - strand)
    lead = 0  # a hit does not say which of two mates on one strand comes first, so both are tried
    for mate in range(2):
        length = widen(reads[mate].length[read])
        _load(
            work,
            reads[mate],
            read,
            strand,
            length,
            widen(hits.start[hit]),
            widen(hits.transcript[hit]),
            context.sequences,
        )
        lead += (1 - 2 * mate) * (ungapped_score(work, length, context.scores) - context.scores.match * length)
    return int(lead < 0)


@subroutine
def _put_name(out: Bytes, at: int, reads: tuple[Reads, Reads], read: int, mates: int) -> int:
    """Mate 1's, without a last mark that mate 2 does not share."""
    start, other = widen(reads[0].name_start[read]), widen(reads[1].name_start[read])
    end = _put_text(out, at, reads[0].text, start, min(reads[0].name_length[read], MAX_NAME_LENGTH))
    size = end - at
    if (
        mates == 2
        and size > 2
        and (size > reads[1].name_length[read] or reads[1].text[other + size - 1] != out[end - 1])
    ):
        return end - 2
    if size == 0:
        out[at] = STAR
    return max(end, at + 1)


@subroutine
def _put_read(out: Bytes, at: int, reads: Reads, read: int, strand: int, with_qualities: bool) -> int:
    length = reads.length[read]
    out[at] = out[at + 1 + length] = TAB
    for base in range(length):
        out[at + 1 + base] = LETTERS[_oriented_code(reads, read, strand, base)]
    at += length + 2
    if not with_qualities or reads.quality_start[read] < 0:
        out[at] = STAR
        return int(at + 1)
    for base in range(length):
        quality = reads.text[reads.quality_start[read] + (length - 1 - base if strand else base)]
        out[at + base] = min(max(quality, ord("!")), ord("~"))
    return int(at + length)


@inline
def _primary(hits: Hits, fragment: int, hit: int) -> int:
    """The fragment's likeliest hit that has the same mates as `hit`."""
    best = -1
    for other in range(hits.offsets[fragment], hits.offsets[fragment + 1]):
        alike = max(hits.orientation[other] >> 1, 2) == max(hits.orientation[hit] >> 1, 2)
        if alike and (best < 0 or hits.log_probability[other] > hits.log_probability[best]):
            best = other
    return best


@kernel
def _encode(
    reads: tuple[Reads, Reads],
    mates: int,
    hits: Hits,
    qualities: Int64s,
    context: Context,
    work: Aligner,
    cigars: tuple[Bytes, Bytes],
    cursor: Int64s,
    out: Bytes,
) -> int:
    """Write hits from `cursor`, a fragment and a hit, until `out` is nearly full. Returns the bytes written."""
    at, fragment, hit = 0, cursor[0], cursor[1]
    while hit < len(hits.transcript) and at + 2 * RECORD_ROOM < len(out):
        while hit >= hits.offsets[fragment + 1]:
            fragment += 1
        orientation, transcript = widen(hits.orientation[hit]), widen(hits.transcript[hit])
        is_pair = orientation < Orientation.SF.value
        first = int(orientation >= Orientation.MATE2_F.value)
        left = _left_mate(work, reads, fragment, hits, hit, context) if is_pair else first
        own = other = AlignedMate(0, 0, 0, 0, 0)
        for mate in range(first + is_pair, first - 1, -1):
            strand = orientation & 1 ^ (mate == 1 and orientation < Orientation.MSF.value)
            used = widen(min(reads[mate].length[fragment], hits.length[hit]))
            start = hits.start[hit] + (0 if mate == left else hits.length[hit] - used)
            own, other = (
                _align_mate(work, reads[mate], fragment, strand, used, start, transcript, context, cigars[mate]),
                own,
            )
        flag = SECONDARY * (_primary(hits, fragment, hit) != hit)
        for mate in range(first, first + is_pair + 1):
            pairing = (
                PAIRED + (FIRST, SECOND)[mate] + (PROPER + MATE_REVERSE * other.strand if is_pair else MATE_UNMAPPED)
            )
            at = _put_name(out, at, reads, fragment, mates)
            at = _put_field(out, at, flag + REVERSE * own.strand + pairing * (mates == 2))
            out[at] = TAB
            at = _put_text(out, at + 1, context.names, transcript * context.name_width, context.name_width)
            at = _put_field(out, _put_field(out, at, own.start + 1), qualities[hit])
            out[at] = TAB
            at = _put_text(out, at + 1, cigars[mate], 0, own.cigar_end)
            out[at], out[at + 1] = TAB, EQUALS if is_pair else STAR
            span = (max(own.end, other.end) - min(own.start, other.start)) * (1 if mate == left else -1)
            at = _put_field(out, _put_field(out, at + 2, (other.start + 1) * is_pair), span * is_pair)
            at = _put_read(out, at, reads[mate], fragment, own.strand, context.with_qualities)
            values = hits.offsets[fragment + 1] - hits.offsets[fragment], hit - hits.offsets[fragment] + 1, own.score
            for tag in range(3):
                out[at] = TAB
                at = _put_number(out, _put_text(out, at + 1, TAGS, 6 * tag + 1, 5), values[tag])
            out[at], at = NEWLINE, at + 1
            own, other = other, own
        hit += 1
    cursor[0], cursor[1] = fragment, hit
    return at
