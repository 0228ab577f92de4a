"""The entry point: every failure becomes one line and an exit status.

It imports little before it has taken over the signals, since Ctrl-C gives a traceback until then.
"""

import atexit
import gc
import os
import signal
import sys
from collections.abc import Sequence
from contextlib import suppress
from itertools import takewhile
from typing import NoReturn

from quantplug.cli.process import Stops, fit_address_limit, reopen_closed_streams
from quantplug.support.version import __version__

# salmon takes these before the command. There is no version check to turn off: quantplug never uses the network.
LEADING_FLAGS = ("--no-version-check", "-q", "--quiet")


def main(arguments: Sequence[str]) -> int:
    from quantplug.cli.failures import explain
    from quantplug.support.journal import Console

    try:
        _dispatch(list(arguments))
        sys.stdout.flush()
    except BrokenPipeError:
        return 128 + signal.SIGPIPE
    except Exception as error:
        if os.environ.get("QUANTPLUG_DEBUG") or Stops.received:
            raise
        Console.say(f"quantplug: error: {explain(error)}")
        return 1
    return 0


def _dispatch(words: list[str]) -> None:
    leading = list(takewhile(LEADING_FLAGS.__contains__, words))
    words = words[len(leading) :]
    if words[:1] in (["--version"], ["-v"], ["-V"]):
        print(f"quantplug {__version__}")
        return
    from quantplug.cli.commands import COMMANDS, run_command
    from quantplug.cli.help import overview

    if words[:1] == ["help"]:
        words = [*words[1:2], "--help"]
    if not words or words[0] in ("--help", "-h", "--help-all"):
        print(overview((name, command.summary) for name, command in COMMANDS.items()))
    else:
        run_command(words[0], words[1:], quiet="-q" in leading or "--quiet" in leading)


def run_and_exit() -> NoReturn:
    try:
        Stops.catch()
        reopen_closed_streams()
        fit_address_limit()
        # -p is the whole budget, so numpy's libraries get no threads of their own.
        for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
            os.environ.setdefault(variable, "1")
        gc.set_threshold(200_000)  # the default scans the imports' objects again and again
        status = main(sys.argv[1:])
        Stops.ignore()
    except BaseException:
        # Any error may stand for a signal: a module that is interrupted as it loads raises one of its own.
        Stops.ignore()
        if not Stops.received:
            raise
        with suppress(OSError):
            os.write(2, b"\r\033[K" * os.isatty(2) + b"quantplug: stopped before the work was done.\n")
        status = 128 + Stops.received
    # Python's own teardown is slow, and would unmap the index under any thread that a failure left running.
    if status == 0:
        atexit._run_exitfuncs()
    with suppress(OSError):
        sys.stdout.flush()
    os._exit(status)
