"""Reading the mates' files in step."""

import threading
from functools import partial
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from quantplug.reads.in_step import READ_AHEAD, InStep
from quantplug.support.threads import run_workers

PATIENCE = 30  # seconds, only so that a fault fails and does not hang


def drain(reads, threads):
    readers = [SimpleNamespace(read=read, is_ready=lambda: True, task=lambda _: None) for read in reads]
    in_step, taken = InStep(readers, threading.Condition()), []

    def step():
        if numbered := in_step.next():
            taken.append(numbered)
        return bool(numbered)

    run_workers(step, threads, lambda: None)
    return sorted(taken)


@given(st.lists(st.integers(0, 200), min_size=1, max_size=2), st.integers(1, 6))
def test_pieces_come_in_step_until_one_reader_ends(sizes, threads):
    readers = [partial(next, iter(range(size)), None) for size in sizes]
    assert drain(readers, threads) == [(number, [number] * len(sizes)) for number in range(min(sizes))]


def test_a_thread_reads_ahead_while_the_other_file_is_in_use():
    is_ahead, first, second = threading.Event(), iter(range(9)), iter(range(9))

    def slow():
        assert is_ahead.wait(PATIENCE)
        return next(first, None)

    def quick():
        if (piece := next(second, None)) == READ_AHEAD - 1:
            is_ahead.set()
        return piece

    assert len(drain([slow, quick], 2)) == 9


@pytest.mark.parametrize("threads", [1, 4])
def test_a_readers_error_is_never_taken_for_its_end(threads):
    def cut():
        yield from range(5)
        raise EOFError

    with pytest.raises(EOFError):
        drain([partial(next, iter(range(99)), None), partial(next, cut(), None)], threads)
