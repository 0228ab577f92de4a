"""What is done to each batch of hits: they get zones, and fragments beyond a transcript's annotated end get a hit."""

from typing import NamedTuple

import numpy as np

from quantplug.api import Fate, Hits, Int32s, Int64s, Orientation, inline, kernel, prefetch, widen
from quantplug_builtin.rna.constants import CELL, END_WIDTH, START_REACH, START_WIDTH, TAIL
from quantplug_builtin.rna.layout import last_not_above, on_genome
from quantplug_builtin.rna.records import Edges, Records
from quantplug_builtin.rna.zones import SEGMENTS, bin_at, transcript_zone

LOOK_AHEAD = 3  # fragments, for each step of prefetching
# The columns of the table of coverage. The first two are the strands of the transcript that mate 1 may be on.
COLUMNS, SHARED = 3, 2


class Rules(NamedTuple):
    paired: bool
    mean_length: int  # that a lone read's fragment is taken to have
    mates_are_opposite: bool  # False in the rare libraries whose mates are on one strand


class Work(NamedTuple):
    zones: Int32s
    cells: Int64s  # cell × COLUMNS + column, for each locus that a fragment lies inside a transcript of
    positions: Int64s  # of the unspliced hits of the fragment in hand
    loci: Int32s  # those of the fragment in hand
    best_hit: Int32s  # of each locus; one from before the fragment's first is an earlier fragment's


def place_hits(hits: Hits, records: Records, rules: Rules) -> tuple[Hits, Int32s, Int64s]:
    """The hits that the model works with, their zones, and what to add 1 to in the table of coverage."""
    room = 2 * len(hits.transcript) + 64
    while True:
        columns = (np.empty(room, column.dtype) for column in hits[2:])
        out = Hits._make((np.zeros(len(hits.offsets), np.int64), hits.fate.copy(), *columns))
        cells, positions = np.empty((2, len(hits.transcript)), np.int64)
        work = Work(np.empty(room, np.int32), cells, positions, *np.full((2, len(records.loci)), -1, np.int32))
        size, counted = _place(hits, records, rules, work, out)
        if size >= 0:
            return Hits._make((*out[:2], *(column[:size] for column in out[2:]))), work.zones[:size], cells[:counted]
        room *= 4


@inline
def _exon_at(records: Records, target: int, place: int) -> int:
    record = records.targets[target]
    return last_not_above(records.exon_places, widen(record["first_exon"]), widen(record["last_exon"]), place)


@inline
def _coordinate_of(records: Records, target: int, place: int) -> int:
    """Of one base. Beyond the target's ends, its outer exons go on."""
    exon = _exon_at(records, target, place)
    return int(records.exon_starts[exon] + place - records.exon_places[exon])


@inline
def _is_lone(hits: Hits, hit: int) -> bool:
    return bool(hits.orientation[hit] >= Orientation.SF.value)


@inline
def _first_mate_is_reverse(hits: Hits, hit: int, rules: Rules) -> int:
    is_second = hits.orientation[hit] >= Orientation.MATE2_F.value
    return int(hits.orientation[hit] % 2 ^ (is_second & rules.mates_are_opposite))


@inline
def _is_unspliced(records: Records, target: int) -> bool:
    return bool(target >= records.transcript_count and records.targets[target]["is_unspliced"])


@inline
def _has_unspliced_mate(hits: Hits, first: int, last: int, records: Records) -> bool:
    """Whether an orphan's other mate fits unspliced sequence alone, as when a molecule is partly spliced."""
    on_transcript = on_unspliced = 0  # sets of mates, as bits
    for hit in range(first, last):
        mate = 2 if hits.orientation[hit] >= Orientation.MATE2_F.value else 1
        if _is_unspliced(records, hits.transcript[hit]):
            on_unspliced |= mate
        else:
            on_transcript |= mate
    return on_unspliced & ~on_transcript != 0


@inline
def _best_unspliced(hits: Hits, first: int, last: int, records: Records) -> float:
    """Its log probability. Like a decoy, it takes the place of the hits that fit worse."""
    best, hit = -np.inf, last - 1
    while hit >= first and hits.transcript[hit] >= records.transcript_count:  # hits are in the order of their targets
        if records.targets[hits.transcript[hit]]["is_unspliced"]:
            best = max(best, hits.log_probability[hit])
        hit -= 1
    return best


@inline
def _is_in_one_window(hits: Hits, hit: int, records: Records, rules: Rules) -> bool:
    """Windows are joined end to end, and a hit across a joint is none.

    An orphan needs room for its mate too, or it may be one only because the index ends there.
    """
    target, start, end = hits.transcript[hit], widen(hits.start[hit]), hits.start[hit] + hits.length[hit]
    if rules.paired and _is_lone(hits, hit):
        unseen = max(rules.mean_length - hits.length[hit], 0)
        start, end = (start - unseen, end) if hits.orientation[hit] % 2 else (start, end + unseen)
    window_start = records.exon_places[_exon_at(records, target, end - 1)]
    return bool(start >= window_start and end <= records.targets[target]["length"])


@inline
def _transcript_zone(out: Hits, at: int, records: Records, rules: Rules) -> int:
    record = records.targets[out.transcript[at]]
    before, beyond = -widen(out.start[at]), out.start[at] + out.length[at] - record["length"]
    if _is_lone(out, at):
        # The unseen edge is put where it usually is, but only a read's own bases can show an extension.
        unseen = max(rules.mean_length - out.length[at], 0)
        if out.orientation[at] % 2:
            before = before + unseen if before > 0 else min(before + unseen, 0)
        else:
            beyond = beyond + unseen if beyond > 0 else min(beyond + unseen, 0)
    start_bin = bin_at(before, record["start_origin"], record["start_last"], START_WIDTH)
    return transcript_zone(start_bin, bin_at(beyond, record["end_origin"], record["end_last"], END_WIDTH))


@inline
def _segment_of(low: int, high: int, locus: np.void, records: Records) -> int:
    """Of those that the positions [low, high) overlap, the one with the fewest isoforms, and the last of such."""
    first = widen(locus["first_segment"])
    segment = chosen = last_not_above(records.segment_edges, first, widen(locus["last_segment"]), high - 1)
    while segment > first and records.segment_edges[segment] > low:
        segment -= 1
        chosen = segment if records.segment_isoforms[segment] < records.segment_isoforms[chosen] else chosen
    return min(chosen - first, SEGMENTS - 1)


@inline
def _copy_hit(source: Hits, hit: int, out: Hits, at: int) -> None:
    out.transcript[at], out.start[at], out.length[at] = source.transcript[hit], source.start[hit], source.length[hit]
    out.orientation[at], out.log_probability[at] = source.orientation[hit], source.log_probability[hit]


@inline
def _add_hit(hits: Hits, best: int, transcript: int, start: int, out: Hits, first: int, size: int) -> int:
    """A copy of the best hit on another transcript, in order and in place of a worse one. Returns the new size."""
    at = size
    while at > first and out.transcript[at - 1] >= transcript:
        at -= 1
    if at == size or out.transcript[at] != transcript:
        for later in range(size, at, -1):
            _copy_hit(out, later - 1, out, later)
        size += 1
    elif out.log_probability[at] >= hits.log_probability[best]:
        return size
    _copy_hit(hits, best, out, at)
    out.transcript[at], out.start[at] = transcript, start
    return size


@inline
def _passed_edges(edges: Edges, locus: np.void, outward: int, most: int) -> range:
    """The edges that a fragment's own is past by 1 to `most` bases."""
    first = widen(locus["first_member"])
    last = last_not_above(edges.outward, first, widen(locus["last_member"]), outward - 1)
    passed = last = last + (edges.outward[last] < outward)
    while passed > first and edges.outward[passed - 1] >= outward - most:
        passed -= 1
    return range(passed, last)


@inline
def _is_in_reach(records: Records, transcript: int, start: int, length: int) -> bool:
    record = records.targets[transcript]
    return bool((-start <= record["start_reach"]) & (start + length - record["length"] <= record["end_reach"]))


@inline
def _extend(
    hits: Hits, best: int, low: int, high: int, locus: np.void, records: Records, out: Hits, first: int, size: int
) -> int:
    """Add a hit on each isoform that would hold the fragment [low, high) if its outer exons were longer."""
    starts, ends, length = records.starts, records.ends, widen(hits.length[best])
    for edge in _passed_edges(ends, locus, high, TAIL):
        transcript = ends.targets[edge]
        start = records.targets[transcript]["length"] + high - ends.outward[edge] - length
        if _is_in_reach(records, transcript, start, length) and _coordinate_of(records, transcript, start) == low:
            size = _add_hit(hits, best, transcript, start, out, first, size)
    for edge in _passed_edges(starts, locus, -low, START_REACH):
        transcript, start = starts.targets[edge], low + starts.outward[edge]
        last_base = start + length - 1
        if (
            _is_in_reach(records, transcript, start, length)
            and _coordinate_of(records, transcript, last_base) == high - 1
        ):
            size = _add_hit(hits, best, transcript, start, out, first, size)
    return size


@inline
def _is_better(hits: Hits, hit: int, other: int) -> bool:
    if hits.log_probability[hit] != hits.log_probability[other]:
        return bool(hits.log_probability[hit] > hits.log_probability[other])
    return bool(hits.length[hit] < hits.length[other])


@inline
def _prefetch_ahead(hits: Hits, fragment: int, records: Records) -> None:
    """In three steps, since a target's record says where its exons and its locus are, and that where its edges are."""
    if fragment + 3 * LOOK_AHEAD >= len(hits.fate):
        return
    for hit in range(hits.offsets[fragment + 3 * LOOK_AHEAD], hits.offsets[fragment + 3 * LOOK_AHEAD + 1]):
        prefetch(records.targets, hits.transcript[hit])
    first, last = hits.offsets[fragment + 2 * LOOK_AHEAD], hits.offsets[fragment + 2 * LOOK_AHEAD + 1]
    for hit in (first, last - 1):  # a transcript, and mostly the unspliced target
        if first < last:
            record = records.targets[hits.transcript[hit]]
            prefetch(records.loci, record["locus"])
            for exon in (record["first_exon"], record["last_exon"]):
                prefetch(records.exon_places, exon)
                prefetch(records.exon_starts, exon)
    first = hits.offsets[fragment + LOOK_AHEAD]
    if first < len(hits.transcript):
        locus = records.loci[max(records.targets[hits.transcript[first]]["locus"], 0)]
        for edges in (records.starts, records.ends):
            prefetch(edges.outward, locus["first_member"])
            prefetch(edges.targets, locus["first_member"])
        prefetch(records.segment_edges, (locus["first_segment"] + locus["last_segment"]) // 2)


@inline
def _cell_of(hits: Hits, hit: int, records: Records) -> int:
    """That of its 3′ edge, or −1 unless it lies inside a transcript."""
    target, last_base = hits.transcript[hit], hits.start[hit] + hits.length[hit] - 1
    if _is_unspliced(records, target) or hits.start[hit] < 0 or last_base >= records.targets[target]["length"]:
        return -1
    exon = _exon_at(records, target, last_base)
    return int((records.on_windows[exon] + last_base - records.exon_places[exon]) // CELL)


@inline
def _give_zones(out: Hits, first: int, last: int, records: Records, rules: Rules, work: Work) -> int:
    """Genes that overlap have the same unspliced sequence, so one hit stays for each position. Returns the new end."""
    size, positions = first, 0
    for at in range(first, last):
        target = out.transcript[at]
        if _is_unspliced(records, target):
            start = _coordinate_of(records, target, widen(out.start[at]))
            low, high = on_genome(start, start + out.length[at])
            strand = _first_mate_is_reverse(out, at, rules) ^ (start < 0)
            is_new = True
            for earlier in work.positions[:positions]:
                is_new &= earlier != 2 * low + strand
            if not is_new:
                continue
            work.positions[positions] = 2 * low + strand
            positions += 1
            work.zones[size] = (
                2 * _segment_of(low, high, records.loci[records.targets[target]["locus"]], records) + strand
            )
        else:
            work.zones[size] = _transcript_zone(out, at, records, rules)
        if size < at:
            _copy_hit(out, at, out, size)
        size += 1
    return size


@kernel
def _place(hits: Hits, records: Records, rules: Rules, work: Work, out: Hits) -> tuple[int, int]:
    """Returns the number of hits, or −1 if `out` is too small, and the number of cells."""
    size = counted = 0
    for fragment in range(len(hits.fate)):
        _prefetch_ahead(hits, fragment, records)
        first, last, written, first_cell = hits.offsets[fragment], hits.offsets[fragment + 1], size, counted
        if size + last - first > len(work.zones):
            return -1, 0
        is_orphan = first < last and rules.paired and _is_lone(hits, first)
        if is_orphan and _has_unspliced_mate(hits, first, last, records):
            last = first

        loci, least = 0, _best_unspliced(hits, first, last, records)
        for hit in range(first, last):
            target = hits.transcript[hit]
            if hits.log_probability[hit] < least:
                continue
            if _is_unspliced(records, target) and not _is_in_one_window(hits, hit, records, rules):
                continue
            _copy_hit(hits, hit, out, size)
            size += 1
            number = records.targets[target]["locus"]
            if number >= 0 and work.best_hit[number] < first:
                work.loci[loci], work.best_hit[number] = number, hit
                loci += 1
            elif number >= 0 and _is_better(hits, hit, work.best_hit[number]):
                work.best_hit[number] = hit

        for number in work.loci[:loci]:
            locus, best = records.loci[number], widen(work.best_hit[number])
            if size + locus["last_member"] - locus["first_member"] > len(work.zones):
                return -1, 0
            cell = _cell_of(hits, best, records)
            if cell >= 0:
                work.cells[counted] = cell * COLUMNS + _first_mate_is_reverse(hits, best, rules)
                counted += 1
            if not is_orphan and locus["first_member"] < locus["last_member"]:
                low = _coordinate_of(records, hits.transcript[best], widen(hits.start[best]))
                high = _coordinate_of(records, hits.transcript[best], hits.start[best] + hits.length[best] - 1) + 1
                size = _extend(hits, best, low, high, locus, records, out, written, size)
        for at in range(first_cell, counted if counted - first_cell > 1 else first_cell):
            work.cells[at] = work.cells[at] // COLUMNS * COLUMNS + SHARED

        size = _give_zones(out, written, size, records, rules, work)
        if size == written and hits.fate[fragment] == Fate.ASSIGNED.value:
            out.fate[fragment] = Fate.DECOY.value
        out.offsets[fragment + 1] = size
    return size, counted
