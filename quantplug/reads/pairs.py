"""Making pairs of reads: from two files, from one interleaved file, and from reads that have lost their mates."""

import numpy as np
from numpy.typing import NDArray

from quantplug.contracts.mapping import ReadBatch, Reads
from quantplug.reads.files import Piece
from quantplug.reads.mate_names import Names, are_mates, first_stray_mate, learn_style, mate_numbers
from quantplug.support.errors import QuantplugError, quoted

ENOUGH_TO_JUDGE = 50  # records that show a file to be a copy of its mate
MOST_COMPARED = 1000
UNCHECKED = "If they are mates all the same, add --ignoreMateNames."


def from_two_files(first: Piece, second: Piece, check_names: bool) -> ReadBatch:
    remedy = "Give the two files of one run, trimmed together, or pair them again with `seqkit pair`."
    before = first.records_before_in_file
    if check_names and (stray := _stray(first.reads, second.reads, first.first_names, second.first_names)):
        pair, fault = stray
        raise QuantplugError(
            f"{first.path} and {second.path}, record {before + pair + 1:,}: {fault}. {remedy} {UNCHECKED}"
        )
    sizes = len(first.reads.start), len(second.reads.start)
    if sizes[0] != sizes[1]:
        shorter, longer = (first.path, second.path) if sizes[0] < sizes[1] else (second.path, first.path)
        raise QuantplugError(f"{shorter} ends after record {before + min(sizes):,}, but {longer} goes on. {remedy}")
    if before == 0 and is_copy(first.reads, second.reads):
        raise QuantplugError(f"{first.path} and {second.path} start with the same reads. Give mate 2's own file to -2.")
    return ReadBatch((first.reads, second.reads))


def from_interleaved(piece: Piece, check_names: bool) -> ReadBatch:
    remedy = "Each read must be followed by its mate; for single reads leave out --interleaved."
    path, before, names = piece.path, piece.records_before_in_file, piece.first_names
    first, second = split_mates(piece.reads)
    if check_names and (stray := _stray(first, second, names[0::2], names[1::2])):
        pair, fault = stray
        raise QuantplugError(f"{path}, record {before + 2 * pair + 1:,}: {fault}. {remedy} {UNCHECKED}")
    if len(first.start) != len(second.start):
        raise QuantplugError(f"{path}, record {before + 2 * len(first.start) - 1:,}: it has no mate. {remedy}")
    return ReadBatch((first, second))


def from_unpaired(reads: Reads) -> tuple[ReadBatch, NDArray[np.bool_]]:
    """Each read with an empty mate, and the reads that do not say which mate they are. Those stand as mate 1."""
    numbers = mate_numbers(reads)
    first = reads._replace(length=np.where(numbers == 2, 0, reads.length).astype(np.int32))
    second = reads._replace(length=reads.length - first.length)
    return ReadBatch((first, second)), numbers == 0


def split_mates(reads: Reads) -> tuple[Reads, Reads]:
    return select(reads, slice(0, None, 2)), select(reads, slice(1, None, 2))


def select(reads: Reads, records: slice) -> Reads:
    return Reads(reads.text, *(column[records].copy() for column in reads[1:]))


def looks_interleaved(names: Names) -> bool:
    return are_mates(names[0::2], names[1::2])


def is_copy(first: Reads, second: Reads) -> bool:
    """Whether varied reads are all equal to their mates."""
    some = range(min(len(first.start), MOST_COMPARED))
    return (
        len(some) >= ENOUGH_TO_JUDGE
        and np.array_equal(first.length, second.length)
        and all(first.sequence(read) == second.sequence(read) for read in some)
        and len({first.sequence(read) for read in some}) > len(some) // 2
    )


def _stray(first: Reads, second: Reads, first_names: Names, second_names: Names) -> tuple[int, str] | None:
    """The first pair whose names do not agree as those at the start of the files do, and the words for that."""
    pair = first_stray_mate(first, second, learn_style(first_names, second_names))
    if pair < 0:
        return None
    return pair, f"the mates are out of step ({quoted(first.name(pair))} against {quoted(second.name(pair))})"
