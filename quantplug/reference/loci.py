"""From the lines of one identifier to the exons of each transcript that has it."""

from collections import defaultdict
from collections.abc import Callable, Hashable
from itertools import pairwise, starmap
from typing import NamedTuple

from quantplug.reference.attributes import number_in
from quantplug.reference.features import NO_STRAND, PIECE, REVERSE, Group, Piece, role_of, unpack

LONGEST_UNDECLARED_INTRON = 2_000_000  # twice the longest in mammals


class Locus(NamedTuple):
    exons: bytes  # packed pieces: by position if they are collinear, and otherwise from 5′ to 3′
    line: int  # the first of theirs
    is_collinear: bool  # on one strand of one sequence, and in its order
    attributes: str


def find_loci(group: Group, circular: dict[int, int]) -> list[Locus]:
    """One locus for nearly every identifier, but UCSC and others use a name again for each copy of a gene."""
    if group.strands == REVERSE | NO_STRAND:  # the lines without a strand were read as forward
        group.spans = tuple((span._replace(is_reverse=1), attributes) for span, attributes in group.spans)
        group.exons, group.parts = _reversed(group.exons), _reversed(group.parts)
    loci = _loci(group, circular)
    if group.exons and group.parts and len(loci) == 1 and loci[0].is_collinear:
        return [_with_outer_parts(loci[0], group.parts, circular)]
    return loci


def _reversed(pieces: bytearray) -> bytearray:
    return bytearray(b"".join(PIECE.pack(*piece._replace(is_reverse=1)) for piece in unpack(pieces)))


def _with_outer_parts(locus: Locus, parts: bytearray, circular: dict[int, int]) -> Locus:
    """Some files have exon lines only for the coding part. UTRs and CDS beyond the first or last exon are exons too."""
    sequence, is_reverse, low, *_ = PIECE.unpack_from(locus.exons)
    high = PIECE.unpack_from(locus.exons, -PIECE.size)[3]
    outer = [
        Piece(sequence, is_reverse, first, last, 0, locus.line)
        for on, strand, start, end, _, _ in PIECE.iter_unpack(parts)
        if (start < low or end > high) and (on, strand) == (sequence, is_reverse)
        for first, last in ((start, min(end, low)), (max(start, high), end))
        if first < last
    ]
    if not outer or sequence in circular:
        return locus
    return locus._replace(exons=b"".join(starmap(PIECE.pack, _merged(sorted(unpack(locus.exons) + outer)))))


def _loci(group: Group, circular: dict[int, int]) -> list[Locus]:
    spans = [span for span, _ in group.spans]
    is_ordered = _is_ordered(group.attributes) or (not group.exons and _is_ordered(group.part_attributes))
    if len(spans) == 1 and not is_ordered and spans[0].sequence not in circular and (plain := _plain_locus(group)):
        return [plain]
    pieces = sorted(unpack(group.exons or group.parts) or spans)
    if is_ordered:
        return [_locus(pieces, group.attributes, circular, follow_file=True)]
    if len(spans) > 1 and role_of(group.kind) == "transcript":
        copies = _split(pieces, lambda piece: _owner(piece, spans))
    elif spans and all(_holds(spans[0], piece) for piece in pieces):
        copies = [pieces]
    else:
        copies = _undeclared_copies(pieces, group, circular)
    loci = []
    for copy in copies:
        span, attributes = group.spans[_owner(copy[0], spans)] if spans else (None, group.attributes)
        if span and group.introns and not group.exons and not group.parts:
            copy = _without_introns(span, unpack(group.introns))
        loci.append(_locus(copy, attributes, circular, follow_file=False))
    return loci


def _is_ordered(attributes: str) -> bool:
    """Whether the file sets the pieces' order, as NCBI does for trans-splicing and across the origin."""
    return "trans-splic" in attributes or "trans_splic" in attributes or bool(number_in(attributes, "part"))


def _plain_locus(group: Group) -> Locus | None:
    """A short cut for the usual transcript, whose exons lie apart, on one strand and within its own line."""
    span, attributes = group.spans[0]
    exons = sorted(PIECE.iter_unpack(group.exons))
    reached = span.start - 1
    for sequence, is_reverse, start, end, _, _ in exons:
        if sequence != span.sequence or is_reverse != span.is_reverse or start <= reached:
            return None
        reached = end
    if not exons or reached > span.end:
        return None
    first_line = PIECE.unpack_from(group.exons)[-1]
    return Locus(b"".join(starmap(PIECE.pack, exons)), first_line, True, attributes)


def _holds(span: Piece, piece: Piece) -> bool:
    return span.sequence == piece.sequence and span.start <= piece.start and piece.end <= span.end


def _owner(piece: Piece, spans: list[Piece]) -> int:
    """Which of a name's transcript lines a piece belongs to: one around it, and of those the last before it."""
    if len(spans) == 1:
        return 0

    def fit(span: Piece) -> tuple[bool, ...]:
        is_on_sequence = span.sequence == piece.sequence
        return _holds(span, piece), is_on_sequence, span.is_reverse == piece.is_reverse, span.line <= piece.line

    best = max(reversed(spans), key=fit)
    return next(at for at, span in enumerate(spans) if span[:4] == best[:4])  # a repeated line is no second copy


def _split(pieces: list[Piece], key: Callable[[Piece], Hashable]) -> list[list[Piece]]:
    parts = defaultdict(list)
    for piece in pieces:
        parts[key(piece)].append(piece)
    return list(parts.values())


def _undeclared_copies(pieces: list[Piece], group: Group, circular: dict[int, int]) -> list[list[Piece]]:
    """Where no transcript line holds the pieces together, their numbers and places must tell."""
    numbers = {piece.number for piece in pieces}
    if 0 not in numbers and len(numbers) == len(pieces):
        return [pieces]
    copies: list[list[Piece]] = []
    for strand in _split(pieces, lambda piece: (piece.sequence, piece.is_reverse)):
        copies.append(strand[:1])
        seen = {strand[0].number}
        for before, piece in pairwise(strand):
            is_renumbered = piece.number > 0 and piece.number in seen and piece.start >= before.end
            is_far = piece.start - before.end > LONGEST_UNDECLARED_INTRON and piece.sequence not in circular
            if is_renumbered or (is_far and not piece.number):
                copies.append([])
                seen.clear()
            copies[-1].append(piece)
            seen.add(piece.number)
    if group.gene == group.identifier and numbers == {0}:  # UCSC's Table Browser gives nothing else to go by
        return [repeat for copy in copies for repeat in _repeats(copy)]
    return copies


def _repeats(pieces: list[Piece]) -> list[list[Piece]]:
    """Exons cut into runs, if the same two or more exons and their introns recur, further apart than they are long."""
    for size in range(2, len(pieces) // 2 + 1):
        span = pieces[size - 1].end - pieces[0].start
        if len(pieces) % size == 0 and pieces[size].start - pieces[size - 1].end > span:
            runs = [pieces[at : at + size] for at in range(0, len(pieces), size)]
            shapes = {tuple((exon.start - run[0].start, exon.end - exon.start) for exon in run) for run in runs}
            if len(shapes) == 1:
                return runs
    return [pieces]


def _without_introns(span: Piece, introns: list[Piece]) -> list[Piece]:
    exons, start = [], span.start
    gaps = sorted((intron.start, intron.end) for intron in introns if _holds(span, intron))
    for gap_start, gap_end in [*gaps, (span.end, span.end)]:
        if gap_start > start:
            exons.append(span._replace(start=start, end=gap_start))
        start = max(start, gap_end)
    return exons or [span]


def _merged(pieces: list[Piece]) -> list[Piece]:
    """Sorted pieces, with those that overlap or touch made one."""
    merged = pieces[:1]
    for piece in pieces[1:]:
        last = merged[-1]
        if piece.start <= last.end and piece[:2] == last[:2]:
            number = min(last.number, piece.number) or max(last.number, piece.number)
            merged[-1] = last._replace(end=max(last.end, piece.end), number=number, line=min(last.line, piece.line))
        else:
            merged.append(piece)
    return merged


def _locus(pieces: list[Piece], attributes: str, circular: dict[int, int], follow_file: bool) -> Locus:
    exons, is_collinear = _in_order(_merged(pieces), circular, follow_file)
    return Locus(b"".join(starmap(PIECE.pack, exons)), min(exon.line for exon in exons), is_collinear, attributes)


def _in_order(exons: list[Piece], circular: dict[int, int], follow_file: bool) -> tuple[list[Piece], bool]:
    """Sorted exons in the order of `Locus.exons`, and whether they are collinear."""
    first, last = exons[0], exons[-1]
    is_on_one_strand = first[:2] == last[:2]
    length = circular.get(first.sequence)
    if follow_file or not is_on_one_strand:  # trans-spliced: only the file knows the order
        is_numbered = all(exon.number for exon in exons)
        ordered = sorted(exons, key=lambda exon: (exon.number if is_numbered else 0, exon.line))
        if not is_on_one_strand or ordered != (exons[::-1] if first.is_reverse else exons):
            return ordered, False
    elif length and len(exons) > 1 and first.start == 0 and last.end == length:  # cut in two at the origin
        begin = max(range(1, len(exons)), key=lambda at: exons[at].start - exons[at - 1].end)
        rotated = exons[begin:] + exons[:begin]
        return rotated[::-1] if first.is_reverse else rotated, False
    if length and last.end > length:
        return exons[::-1] if first.is_reverse else exons, False
    return exons, True
