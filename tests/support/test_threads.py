"""Sharing work between threads."""

import threading

from quantplug.support.threads import parallel_each

PATIENCE = 30  # seconds, only so that a fault fails and does not hang


def test_a_slow_item_holds_up_no_other():
    last_is_done = threading.Event()

    def act(item):
        if item == 99:
            last_is_done.set()
        assert item or last_is_done.wait(PATIENCE)

    parallel_each(act, range(100), 2)
