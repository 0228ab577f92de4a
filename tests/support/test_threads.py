"""Sharing work between threads."""

import threading
from functools import partial

import pytest
from hypothesis import given
from hypothesis import strategies as st

from quantplug.reads.in_step import READ_AHEAD, InStep
from quantplug.support.threads import parallel_each, run_workers

PATIENCE = 30  # seconds, only so that a fault fails and does not hang


def drain(readers, threads):
    in_step, taken = InStep(readers), []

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


def test_a_slow_item_holds_up_no_other():
    last_is_done = threading.Event()

    def act(item):
        if item == 99:
            last_is_done.set()
        assert item or last_is_done.wait(PATIENCE)

    parallel_each(act, range(100), 2)
