"""From chains to hits: a fragment's best placement on each strand of each transcript, and of those the best covered."""

from math import log
from typing import Any, NamedTuple

from quantplug.api import Fate, Hits, Orientation, inline, subroutine
from quantplug_builtin.mappers.smem.chaining import find_chains, rank_of
from quantplug_builtin.mappers.smem.index import FmdIndex
from quantplug_builtin.mappers.smem.workspace import Settings, Workspace

PAIRED = 1 << 30  # added to the rank of a pair, so that any pair beats any lone mate
MAX_PAIRINGS = 20_000  # tried for one fragment
RUNNER_UP = -20.0  # the log weight of the best hits on the strand that fits less well
ROUNDING = 1e-9  # so that 70 of 100 bases reach a coverage of 0.7


class Placement(NamedTuple):
    rank: int  # 0 if it is none
    start: int
    length: int
    orientation: int
    coverage: float


@inline
def _nowhere() -> Placement:
    return Placement(0, 0, 0, 0, 0.0)


@inline
def _better(held: Placement, new: Placement, settings: Settings) -> Placement:
    """Among equals, inward and then shorter wins."""
    wins = (-new.rank, new.orientation >> 1, new.length) < (-held.rank, held.orientation >> 1, held.length)
    return new if wins and new.coverage + ROUNDING >= settings.coverage else held


@inline
def _alone(chain: Any, mate: int, length: int) -> Placement:
    orientation = Orientation.SF.value + 2 * mate + chain["strand"]
    rank = rank_of(chain["covered"], chain["drift"])
    return Placement(rank, chain["start"], length, orientation, chain["covered"] / length)


@inline
def _together(first: Any, second: Any, lengths: tuple[int, int], settings: Settings) -> Placement:
    start, end = min(first["start"], second["start"]), max(first["end"], second["end"])
    forward, reverse = (second, first) if first["strand"] else (first, second)
    inner = reverse["end"] - forward["start"]
    if first["strand"] == second["strand"]:
        layout = Orientation.MSF.value
    elif inner < settings.min_length or (settings.faces_outward and reverse["start"] < forward["start"]):
        layout = Orientation.OSF.value
    else:
        # What a mate holds beyond the other's start is adapter, and needs no cover.
        layout, start, end = Orientation.ISF.value, forward["start"], reverse["end"]
    if end - start > settings.max_fragment:
        return _nowhere()
    usable = min(lengths[0], end - start), min(lengths[1], end - start)
    covered = min(first["covered"], usable[0]) + min(second["covered"], usable[1])
    rank = PAIRED + rank_of(covered, first["drift"] + second["drift"])
    return Placement(rank, start, end - start, layout + first["strand"], covered / (usable[0] + usable[1]))


@inline
def _best_placement(firsts: Any, seconds: Any, strand: int, lengths: tuple[int, int], settings: Settings) -> Placement:
    """Given each mate's chains on one transcript, and the strand of mate 1. A lone mate 2 lies on the other."""
    best = _nowhere()
    for first in firsts:
        for second in seconds if first["strand"] == strand else seconds[:0]:
            best = _better(best, _together(first, second, lengths, settings), settings)
    if best.rank == 0:
        for first in firsts:
            if first["strand"] == strand:
                best = _better(best, _alone(first, 0, lengths[0]), settings)
        for second in seconds:
            if second["strand"] != strand:
                best = _better(best, _alone(second, 1, lengths[1]), settings)
    return best


@inline
def _keep_best(work: Workspace, count: int, hits: Hits, first_hit: int) -> tuple[int, int]:
    """Keep the best covered of `count` hits on each strand. Returns where they end, and the best rank of all.

    The library type is not known here. So the poorer strand's stay, with a weight that counts only if it rules out
    the better strand's.
    """
    forward = reverse = 0
    for at in range(count):
        forward = max(forward, work.ranks[at] * (work.strands[at] == 0))
        reverse = max(reverse, work.ranks[at] * (work.strands[at] == 1))
    best, end = max(forward, reverse), first_hit
    for at in range(count):
        rank, hit = work.ranks[at], first_hit + at
        if rank == (reverse if work.strands[at] else forward) and (rank > PAIRED) == (best > PAIRED):
            hits.transcript[end], hits.orientation[end] = hits.transcript[hit], hits.orientation[hit]
            hits.start[end], hits.length[end] = hits.start[hit], hits.length[hit]
            hits.log_probability[end] = hits.log_probability[hit] + RUNNER_UP * (rank < best)
            end += 1
    return end, best


@inline
def _leading(chains: Any, transcript: int) -> int:
    count = 0
    while count < len(chains) and chains[count]["transcript"] == transcript:
        count += 1
    return count


@subroutine
def place_fragment(
    read: int, mates: int, work: Workspace, index: FmdIndex, settings: Settings, hits: Hits, first_hit: int
) -> tuple[int, int]:
    """Returns its fate, and where its hits end. A pair with hits for only one mate is an ORPHAN."""
    first_count, skipped = find_chains(read, 0, work, index, settings)
    second_count, second_skipped = find_chains(read + 1, 1, work, index, settings) if mates == 2 else (0, False)
    firsts, seconds = work.chains[0, :first_count], work.chains[1, :second_count]
    own = work.reads[read], work.reads[read + mates - 1]
    lengths, placed, pairings = (own[0]["length"], own[1]["length"]), 0, 0
    while len(firsts) or len(seconds):
        transcript = min(
            firsts[0]["transcript"] if len(firsts) else len(index.starts),
            seconds[0]["transcript"] if len(seconds) else len(index.starts),
        )
        counts = _leading(firsts, transcript), _leading(seconds, transcript)
        pairings += counts[0] * counts[1]
        if pairings > max(MAX_PAIRINGS, len(work.matches)):
            return Fate.TOO_REPETITIVE.value, first_hit
        for strand in range(2):
            best = _best_placement(firsts[: counts[0]], seconds[: counts[1]], strand, lengths, settings)
            if best.rank:
                hit, work.ranks[placed], work.strands[placed] = first_hit + placed, best.rank, strand
                hits.transcript[hit], hits.start[hit], hits.length[hit] = transcript, best.start, best.length
                hits.orientation[hit], hits.log_probability[hit] = best.orientation, log(best.coverage)
                placed += 1
        firsts, seconds = firsts[counts[0] :], seconds[counts[1] :]

    hit, best_rank = _keep_best(work, placed, hits, first_hit)
    if best_rank:
        return Fate.ASSIGNED.value if mates == 1 or best_rank > PAIRED else Fate.ORPHAN.value, hit
    if skipped or second_skipped:
        return Fate.TOO_REPETITIVE.value, hit
    if first_count or second_count:
        return Fate.LOW_SCORE.value, hit
    is_short = max(own[0]["known_run"], own[1]["known_run"]) < settings.min_length
    return Fate.TOO_SHORT.value if is_short else Fate.NO_MATCH.value, hit
