"""The entry point: every failure becomes one line and an exit status."""

import atexit
import gc
import os
import signal
import sys
from collections.abc import Sequence
from contextlib import suppress
from itertools import takewhile
from typing import NoReturn

from quantplug.support.errors import QuantplugError
from quantplug.support.journal import Console
from quantplug.support.version import __version__

# salmon takes these before the command. There is no version check to turn off: quantplug never uses the network.
LEADING_FLAGS = ("--no-version-check", "-q", "--quiet")


class _Terminated(BaseException):
    """A scheduler's SIGTERM, which should clean up as Ctrl-C does."""


def main(arguments: Sequence[str]) -> int:
    try:
        _dispatch(list(arguments))
        sys.stdout.flush()
    except (KeyboardInterrupt, _Terminated) as stop:
        Console.say("quantplug: stopped before the work was done.")
        return 128 + (signal.SIGINT if isinstance(stop, KeyboardInterrupt) else signal.SIGTERM)
    except BrokenPipeError:
        return 128 + signal.SIGPIPE
    except Exception as error:
        if os.environ.get("QUANTPLUG_DEBUG"):
            raise
        Console.say(f"quantplug: error: {_explain(error)}")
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


def _explain(error: Exception) -> str:
    if isinstance(error, QuantplugError):
        return str(error)
    if isinstance(error, MemoryError):
        return "out of memory. Give the job more, or use fewer threads."
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename or 'a file'}: {error.strerror}. Check the path and its disk."
    return f"a fault in quantplug itself ({error!r}). Run again with QUANTPLUG_DEBUG=1, and report what it prints."


def run_and_exit() -> NoReturn:
    def terminate(*_: object) -> None:
        raise _Terminated

    signal.signal(signal.SIGTERM, terminate)
    # -p is the whole budget, so numpy's libraries get no threads of their own.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    gc.set_threshold(200_000)  # the default scans the imports' objects again and again
    status = main(sys.argv[1:])
    # Python's own teardown is slow, and would unmap the index under any thread that a failure left running.
    if status == 0:
        atexit._run_exitfuncs()
    with suppress(OSError):
        sys.stdout.flush()
    os._exit(status)
