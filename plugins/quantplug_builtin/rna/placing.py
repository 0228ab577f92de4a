"""What is done to each batch of hits: they get zones, and fragments beyond a transcript's annotated end get a hit."""

from typing import NamedTuple

import numpy as np

from quantplug.api import Fate, Hits, Int32s, Int64s, Orientation, inline, kernel
from quantplug_builtin.rna.layout import NO_PLACE, Layout, coordinate_of, exon_at, last_not_above, place_of
from quantplug_builtin.rna.zones import PARTS, Bins, bin_at, transcript_zone


class Rules(NamedTuple):
    starts: Bins
    ends: Bins
    paired: bool
    mean_length: int  # that a lone read's fragment is taken to have


class Work(NamedTuple):
    zones: Int32s
    loci: Int64s  # those of the fragment in hand
    # For each locus.
    best_hit: Int64s  # its best hit; one from before the fragment's first is an earlier fragment's
    part: Int64s


def place_hits(hits: Hits, layout: Layout, rules: Rules) -> tuple[Hits, Int32s]:
    """The hits that the model works with, and their zones."""
    room, loci = 2 * len(hits.transcript) + 64, len(layout.unspliced)
    while True:
        columns = (np.empty(room, column.dtype) for column in hits[2:])
        out = Hits._make((np.zeros(len(hits.offsets), np.int64), hits.fate.copy(), *columns))
        work = Work(np.empty(room, np.int32), np.empty(loci, np.int64), np.full(loci, -1), np.empty(loci, np.int64))
        if (size := _place(hits, layout, rules, work, out)) >= 0:
            return Hits._make((*out[:2], *(column[:size] for column in out[2:]))), work.zones[:size]
        room *= 4


@inline
def _is_lone(hits: Hits, hit: int) -> bool:
    return bool(hits.orientation[hit] >= Orientation.SF.value)


@inline
def _is_unspliced(layout: Layout, target: int) -> bool:
    return bool(target >= layout.transcript_count and layout.locus[target] >= 0)


@inline
def _has_unspliced_mate(hits: Hits, first: int, last: int, layout: Layout) -> bool:
    """Whether an orphan's other mate fits unspliced sequence alone, as when a molecule is partly spliced."""
    on_transcript = on_unspliced = 0  # sets of mates, as bits
    for hit in range(first, last):
        mate = 2 if hits.orientation[hit] >= Orientation.MATE2_F.value else 1
        if _is_unspliced(layout, hits.transcript[hit]):
            on_unspliced |= mate
        else:
            on_transcript |= mate
    return on_unspliced & ~on_transcript != 0


@inline
def _best_unspliced(hits: Hits, first: int, last: int, layout: Layout) -> float:
    """Its log probability. Like a decoy, it takes the place of the hits that fit worse."""
    best, hit = -np.inf, last - 1
    while hit >= first and hits.transcript[hit] >= layout.transcript_count:  # hits are in the order of their targets
        if layout.locus[hits.transcript[hit]] >= 0:
            best = max(best, hits.log_probability[hit])
        hit -= 1
    return best


@inline
def _is_in_one_window(hits: Hits, hit: int, layout: Layout, rules: Rules) -> bool:
    """Windows are joined end to end, and a hit across a joint is none. A lone read needs room for a fragment."""
    end = hits.start[hit] + hits.length[hit]
    window = exon_at(layout, hits.transcript[hit], end - 1)
    needed = max(hits.length[hit], rules.mean_length) if _is_lone(hits, hit) else hits.length[hit]
    return bool(end - needed >= layout.exon_places[window] and end <= layout.length[hits.transcript[hit]])


@inline
def _transcript_zone(out: Hits, at: int, part: int, layout: Layout, rules: Rules) -> int:
    transcript = out.transcript[at]
    before, beyond = -out.start[at], out.start[at] + out.length[at] - layout.length[transcript]
    if _is_lone(out, at):
        # The unseen edge is put where it usually is, but only a read's own bases can show an extension.
        unseen = max(rules.mean_length - out.length[at], 0)
        if out.orientation[at] % 2:
            before = before + unseen if before > 0 else min(before + unseen, 0)
        else:
            beyond = beyond + unseen if beyond > 0 else min(beyond + unseen, 0)
    return transcript_zone(bin_at(rules.starts, transcript, before), bin_at(rules.ends, transcript, beyond), part)


@inline
def _unspliced_zone(out: Hits, at: int, layout: Layout) -> int:
    locus = layout.locus[out.transcript[at]]
    last_base = coordinate_of(layout, out.transcript[at], out.start[at] + out.length[at] - 1)
    first = layout.piece_offsets[locus]
    piece = last_not_above(layout.piece_starts, first, layout.piece_offsets[locus + 1], last_base) - first
    return int(2 * piece + out.orientation[at] % 2)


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
def _extend(
    hits: Hits, best: int, low: int, high: int, layout: Layout, rules: Rules, out: Hits, first: int, size: int
) -> int:
    """Add a hit on each isoform that would hold the fragment [low, high) if its outer exons were longer."""
    locus = layout.locus[hits.transcript[best]]
    for transcript in layout.members[layout.member_offsets[locus] : layout.member_offsets[locus + 1]]:
        before, beyond = layout.start[transcript] - low, high - layout.end[transcript]
        in_reach = (before <= rules.starts.reach[transcript]) & (beyond <= rules.ends.reach[transcript])
        if in_reach & ((before > 0) | (beyond > 0)):
            start = place_of(layout, transcript, low)
            if start != NO_PLACE and place_of(layout, transcript, high - 1) - start == hits.length[best] - 1:
                size = _add_hit(hits, best, transcript, start, out, first, size)
    return size


@inline
def _is_better(hits: Hits, hit: int, other: int) -> bool:
    if hits.log_probability[hit] != hits.log_probability[other]:
        return bool(hits.log_probability[hit] > hits.log_probability[other])
    return bool(hits.length[hit] < hits.length[other])


@kernel
def _place(hits: Hits, layout: Layout, rules: Rules, work: Work, out: Hits) -> int:
    """Returns the number of hits, or −1 if `out` is too small."""
    size = 0
    for fragment in range(len(hits.fate)):
        first, last, written = hits.offsets[fragment], hits.offsets[fragment + 1], size
        if size + last - first > len(work.zones):
            return -1
        is_orphan = first < last and rules.paired and _is_lone(hits, first)
        if is_orphan and _has_unspliced_mate(hits, first, last, layout):
            last = first

        loci, least = 0, _best_unspliced(hits, first, last, layout)
        for hit in range(first, last):
            target = hits.transcript[hit]
            if hits.log_probability[hit] < least:
                continue
            if _is_unspliced(layout, target) and (is_orphan or not _is_in_one_window(hits, hit, layout, rules)):
                continue
            _copy_hit(hits, hit, out, size)
            size += 1
            locus = layout.locus[target]
            if locus >= 0 and work.best_hit[locus] < first:
                work.loci[loci], work.best_hit[locus] = locus, hit
                loci += 1
            elif locus >= 0 and _is_better(hits, hit, work.best_hit[locus]):
                work.best_hit[locus] = hit

        for locus in work.loci[:loci]:
            if size + layout.member_offsets[locus + 1] - layout.member_offsets[locus] > len(work.zones):
                return -1
            best, unspliced = work.best_hit[locus], layout.unspliced[locus]
            low = coordinate_of(layout, hits.transcript[best], hits.start[best])
            high = coordinate_of(layout, hits.transcript[best], hits.start[best] + hits.length[best] - 1) + 1
            share = (high - layout.start[unspliced]) / (layout.end[unspliced] - layout.start[unspliced])
            work.part[locus] = min(max(int(share * PARTS), 0), PARTS - 1)
            if not is_orphan:
                size = _extend(hits, best, low, high, layout, rules, out, written, size)

        for at in range(written, size):
            target = out.transcript[at]
            locus = layout.locus[target]
            if target < layout.transcript_count:
                work.zones[at] = _transcript_zone(out, at, work.part[locus] if locus >= 0 else 0, layout, rules)
            else:
                work.zones[at] = _unspliced_zone(out, at, layout) if locus >= 0 else 0
        if size == written and hits.fate[fragment] == Fate.ASSIGNED.value:
            out.fate[fragment] = Fate.DECOY.value
        out.offsets[fragment + 1] = size
    return size
