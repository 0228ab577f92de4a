"""Which numba is installed, found without importing it."""

import importlib.util
import re
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path

from quantplug.support.errors import QuantplugError

OLDEST = (0, 62)  # before it came LLVM 15, which gets a vector shift of the mapper wrong
NEWEST_TESTED = (0, 68)  # the kernel cache and the pipeline use numba's internals, so a newer one runs without those


@cache
def numba_folder() -> Path:
    spec = importlib.util.find_spec("numba")
    return Path(spec.origin if spec and spec.origin else str(import_module("numba").__file__)).parent


@cache
def numba_version() -> str:
    with suppress(OSError):
        if found := re.search(r'"version": "(\d.*)"', (numba_folder() / "_version.py").read_text()):
            return found[1]
    return str(import_module("numba").__version__)


def is_tested_numba() -> bool:
    version = tuple(map(int, re.findall(r"\d+", numba_version())[:2]))
    if version < OLDEST:
        oldest = ".".join(map(str, OLDEST))
        raise QuantplugError(f"numba {numba_version()} would compile wrong code. Install numba {oldest} or newer.")
    return version <= NEWEST_TESTED
