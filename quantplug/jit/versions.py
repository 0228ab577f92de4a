"""Which numba is installed, found without importing it."""

import importlib.util
import re
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path

# The kernel cache and the pipeline use numba's internals. Any other version runs without those two.
OLDEST_TESTED, NEWEST_TESTED = (0, 61), (0, 68)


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
    return OLDEST_TESTED <= tuple(map(int, re.findall(r"\d+", numba_version())[:2])) <= NEWEST_TESTED
