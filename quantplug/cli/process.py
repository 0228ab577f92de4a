"""What a shell or a scheduler may do to the process: send signals, close its streams, and limit its address space."""

import os
import resource
import signal
import sys
from contextlib import suppress
from typing import Any

STOP_SIGNALS = signal.SIGINT, signal.SIGTERM
RETRY_SECONDS = 0.01
M_ARENA_MAX = -8  # of glibc's mallopt


class Stops:
    """Ctrl-C and a scheduler's SIGTERM both raise KeyboardInterrupt, so that the run cleans up."""

    received = 0  # the signal

    @classmethod
    def catch(cls) -> None:
        for number in STOP_SIGNALS:
            if signal.getsignal(number) != signal.SIG_IGN:  # a shell shields its background jobs from Ctrl-C
                signal.signal(number, cls._stop)
        sys.unraisablehook = cls._raise_later

    @classmethod
    def ignore(cls) -> None:
        for number in (*STOP_SIGNALS, signal.SIGALRM):
            signal.signal(number, signal.SIG_IGN)

    @classmethod
    def _stop(cls, number: int, _: object) -> None:
        cls.received = cls.received or number
        raise KeyboardInterrupt

    @classmethod
    def _raise_later(cls, lost: Any) -> None:
        """Python prints and forgets what is raised in a destructor or a callback, as imports and numba have them."""
        if isinstance(lost.exc_value, KeyboardInterrupt):
            signal.signal(signal.SIGALRM, cls._stop)
            signal.setitimer(signal.ITIMER_REAL, RETRY_SECONDS)
        elif not cls.received:
            sys.__unraisablehook__(lost)


def reopen_closed_streams() -> None:
    """Otherwise the next file to be opened would take such a stream's number, and get what is printed.

    Messages go nowhere. Standard output is opened only for reading, so that a result sent there is not lost quietly.
    """
    for number, (name, flags) in enumerate(
        {"stdin": os.O_RDONLY, "stdout": os.O_RDONLY, "stderr": os.O_WRONLY}.items()
    ):
        if getattr(sys, name) is None:
            os.dup2(os.open(os.devnull, flags), number)
            os.set_inheritable(number, True)
            setattr(sys, name, open(number, "w" if number else "r", errors="replace", closefd=False))  # noqa: SIM115


def address_limit() -> int | None:
    """In bytes, as `ulimit -v` or `ulimit -d` sets it."""
    limits = [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    return min((limit for limit in limits if limit != resource.RLIM_INFINITY), default=None)


def fit_address_limit() -> None:
    """glibc reserves 64 MB of addresses for each thread. They stay mostly unused, but a limit counts them."""
    if address_limit():
        with suppress(AttributeError, ImportError, OSError):
            import ctypes

            ctypes.CDLL(None).mallopt(M_ARENA_MAX, 2)
