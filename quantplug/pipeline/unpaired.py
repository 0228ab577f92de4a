"""The reads of -r where they are not simply single: mates given there by a slip, and reads that lost their mates."""

import logging
import math
from collections.abc import Callable
from functools import cache
from itertools import combinations
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from quantplug.choices.checked import CheckedMapper
from quantplug.choices.options import QuantOptions
from quantplug.contracts.mapping import Hits, Orientation, ReadBatch, Reads
from quantplug.reads import pairs
from quantplug.reads.batches import ReadSource
from quantplug.reads.files import first_names
from quantplug.reads.mate_names import are_mates, mate_numbers
from quantplug.reads.records import RecordReader
from quantplug.reads.streams import is_pipe, open_input
from quantplug.support.arrays import offsets_of

log = logging.getLogger("quantplug")

TRIED_READS = 2000  # of each file
CLEAR_DEVIATIONS = 4
CLEAR_PAIRS = 20


def open_reads(options: QuantOptions, mapper: CheckedMapper, batch_fragments: int | None, threads: int) -> ReadSource:
    if options.unpaired_files and not mapper.entry.plugin.places_fragments and not options.lib_type.endswith("U"):
        for path in options.unpaired_files:
            if is_pipe(path) or not mate_numbers(_first_reads(path)).all():
                log.warning(
                    "%s: %s takes a read as mate 1 unless its name says /2, so it loses other mates 2 of a stranded "
                    "library. Use the default index.",
                    path,
                    mapper.entry,
                )
    check_names = not options.ignore_mate_names
    return ReadSource(
        options.read_files, bool(options.interleaved), options.unpaired_files, check_names, batch_fragments, threads
    )


def pair_up_mates(options: QuantOptions, new_mapper: Callable[[], CheckedMapper]) -> QuantOptions:
    """The options as they were meant, if -r was given both mates.

    Equal names alone prove nothing, since some tools number the reads of every file alike. So the first reads are
    tried as pairs, by a mapper of their own that leaves no trace in the run.
    """
    if options.ignore_mate_names or options.interleaved is True:
        return options
    trial_mapper = cache(new_mapper)
    starts = {path: _first_reads(path) for path in options.unmated_reads if not is_pipe(path)}
    single, mates1, mates2 = list(options.unmated_reads), list(options.mates1), list(options.mates2)
    for couple in () if options.interleaved else combinations(starts, 2):
        first, second = sorted(couple, key=lambda path: 2 in mate_numbers(starts[path])[:1])
        if not ({first, second} <= set(single) and are_mates(first_names(starts[first]), first_names(starts[second]))):
            continue
        files = f"{first} and {second}"
        if _map_as_mates(starts[first], starts[second], trial_mapper(), files, "give them to -1 and -2"):
            single = [path for path in single if path not in couple]
            mates1.append(first)
            mates2.append(second)
    meant: dict[str, object] = {"mates1": tuple(mates1), "mates2": tuple(mates2)}
    if not mates1 and not options.interleaved:  # among pairs, an interleaved file is told as it is read
        interleaved = [
            path
            for path, reads in starts.items()
            if pairs.looks_interleaved(first_names(reads))
            and _map_as_mates(*pairs.split_mates(reads), trial_mapper(), str(path), "add --interleaved")
        ]
        single = [path for path in single if path not in interleaved]
        meant = {"interleaved": tuple(interleaved)}
    if len(single) == len(options.unmated_reads):
        return options
    lib_type = options.lib_type if options.paired or options.lib_type == "A" else f"I{options.lib_type}"
    return options.model_copy(update={**meant, "unmated_reads": tuple(single), "lib_type": lib_type})


def _first_reads(path: Path) -> Reads:
    with open_input(path) as source:
        return RecordReader(source).read(TRIED_READS)


def _map_as_mates(first: Reads, second: Reads, mapper: CheckedMapper, files: str, remedy: str) -> bool:
    """Whether reads map together with those of their own names far more often than with others. It warns if so."""
    size = min(len(first.start), len(second.start))
    first, second = pairs.select(first, slice(size)), pairs.select(second, slice(size))
    if pairs.is_copy(first, second):
        log.warning("%s: the same reads stand there twice, and count twice. Give each read once.", files)
        return False
    strangers = Reads(second.text, *(np.roll(column, size // 2) for column in second[1:]))
    named_hits = mapper.map(ReadBatch((first, second)))
    together, by_chance = _mapped_together(named_hits), _mapped_together(mapper.map(ReadBatch((first, strangers))))
    share = (together + by_chance) / (2 * size)
    if together - by_chance > CLEAR_DEVIATIONS * math.sqrt(2 * size * share * (1 - share)):  # as for two binomials
        log.warning("%s: the reads are mates, so they were counted as pairs. To say so yourself, %s.", files, remedy)
        return True
    if np.count_nonzero(np.diff(named_hits.offsets)) - together < CLEAR_PAIRS:  # else many show that they are no mates
        log.warning(
            "%s: the reads come in pairs by name. If they are mates, each fragment counts twice: %s.", files, remedy
        )
    return False


def _mapped_together(hits: Hits) -> int:
    """How many fragments have both mates on one transcript."""
    return len(np.unique(hits.fragments()[hits.orientation < Orientation.SF]))


def as_either_mate(hits: Hits, unknown_mates: NDArray[np.bool_] | None) -> Hits:
    """Give each read of an unknown mate its hits twice, as mate 1 and as mate 2, so that any strand allows it.

    The strand still tells sense from antisense if the file holds mostly one mate. A read from a transcript lies
    forward on it with the chance f = (F + 1) / (F + R + 2), where F reads of the batch have only forward hits and
    R only reverse ones. So forward hits are weighed by f, and reverse hits by 1 − f.
    """
    if unknown_mates is None or not unknown_mates.any():
        return hits
    fragment = hits.fragments()
    is_unknown = unknown_mates[fragment]
    is_forward = hits.orientation == Orientation.SF
    has_forward, has_reverse = (
        np.bincount(fragment[is_unknown & strand], minlength=len(hits.fate)) > 0 for strand in (is_forward, ~is_forward)
    )
    forward, reverse = np.sum(has_forward & ~has_reverse), np.sum(has_reverse & ~has_forward)
    chance = np.where(is_forward, forward + 1, reverse + 1) / (forward + reverse + 2)
    weighed = hits._replace(log_probability=hits.log_probability + (is_unknown * np.log(chance)).astype(np.float32))

    copies = 1 + is_unknown
    copy_starts = offsets_of(copies)
    doubled = Hits._make((copy_starts[hits.offsets], hits.fate, *(np.repeat(column, copies) for column in weighed[2:])))
    as_mate2 = np.where(is_forward, Orientation.MATE2_F, Orientation.MATE2_R)
    doubled.orientation[copy_starts[:-1][is_unknown] + 1] = as_mate2[is_unknown]
    return doubled
