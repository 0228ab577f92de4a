"""The kernel cache: one file for each kernel and its kinds of arguments, named by all that its code depends on.

Files are checksummed. Every folder is read, and the first that takes a file is written. With none, kernels are
compiled and the run goes on. What this cache cannot hold goes to numba's own, in a folder that is named alike.
"""

import hashlib
import inspect
import logging
import os
import pickle
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib import import_module
from types import FunctionType, NoneType
from typing import Any

import llvmlite
import numpy as np
from llvmlite import binding as llvm

from quantplug.jit.cpu import host_cpu
from quantplug.jit.deferred import COMPILER, Compilable
from quantplug.jit.fingerprint import fingerprint, source_digest
from quantplug.jit.folders import UntrustedError, cache_folders, is_usable, private_folder, read_trusted, write_whole
from quantplug.jit.linking import MachineCode, link
from quantplug.jit.versions import is_tested_numba, numba_version

log = logging.getLogger("quantplug")

CHECKSUM_BYTES = 32
COMPILER_MODULES = (COMPILER, "quantplug.jit.pipeline")  # they hold the settings of every kernel, and fill its file
NUMBA_SETTINGS = ("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO", "ENABLE_AVX")
PLAIN_KINDS = {bool, float, bytes, NoneType, *np.sctypeDict.values()} - {np.void, np.datetime64, np.timedelta64}
C_ORDER, FORTRAN_ORDER, ALIGNED, WRITEABLE = 0x1, 0x2, 0x100, 0x400  # numpy's flags of an array
TYPED_FLAGS = C_ORDER | FORTRAN_ORDER | ALIGNED | WRITEABLE

Entry = Callable[[tuple[Any, ...]], Any]

_loading = threading.RLock()


class UnusualArgumentError(Exception):
    """Only numba can tell its type."""


class Kernel(Compilable):
    def __init__(self, function: FunctionType) -> None:
        super().__init__(function)
        self.entries: dict[object, Entry] = {}  # by the kinds of arguments that it was called with
        self._argument_count = function.__code__.co_argcount
        self._is_left_to_numba = False

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        if keywords or len(arguments) != self._argument_count:
            bound = inspect.signature(self.py_func).bind(*arguments, **keywords)
            bound.apply_defaults()
            arguments = tuple(bound.arguments.values())
        try:
            kinds = _kind_of(arguments)
        except UnusualArgumentError:
            kinds = None
        if kinds not in self.entries:
            with _loading:
                if kinds not in self.entries:
                    self.entries[kinds] = self._entry(kinds, arguments)
        return self.entries[kinds](arguments)

    def _entry(self, kinds: object, arguments: tuple[Any, ...]) -> Entry:
        if kinds is None or not is_tested_numba():
            return self._plain_entry()
        name = f"{self._name(kinds)}.kernel"
        stored = _read(name)
        if stored and (entry := link(stored)):
            return entry
        if not stored:
            _note_once(
                "Compiling kernels that no run here has needed yet, which can take a minute. "
                "`quantplug compile` does all of them at once."
            )
            if code := import_module(COMPILER).machine_code(self.dispatcher, arguments):
                _write(name, code)
                return lambda arguments: self.dispatcher(*arguments)
        return self._plain_entry()

    def _plain_entry(self) -> Entry:
        """numba's own cache misses changes in other files, so each state of the code gets another folder."""
        if not is_tested_numba():
            _note_once(
                f"numba {numba_version()} is not among the versions that quantplug knows. Runs start more slowly, "
                "and the first ones compile kernels for a minute."
            )
        if not self._is_left_to_numba and (folder := private_folder(self._name(None))):
            with suppress(RuntimeError):  # numba caches only functions that have a file
                import_module(COMPILER).use_own_cache(self.dispatcher, folder)
        self._is_left_to_numba = True
        return lambda arguments: self.dispatcher(*arguments)

    def _name(self, kinds: object) -> str:
        versions = sys.version_info[:2], numba_version(), llvmlite.__version__, np.__version__
        settings = [*map(source_digest, COMPILER_MODULES), *(os.environ.get(f"NUMBA_{key}") for key in NUMBA_SETTINGS)]
        cpu = os.environ.get("NUMBA_CPU_NAME", host_cpu()[0]), os.environ.get("NUMBA_CPU_FEATURES", host_cpu()[1])
        code = self.py_func.__module__, fingerprint(self.py_func)
        key = repr((code, _described(kinds), versions, llvm.get_process_triple(), cpu, settings))
        return f"{self.py_func.__name__}-{hashlib.sha256(key.encode()).hexdigest()[:32]}"


def _kind_of(value: Any) -> object:
    """It differs wherever numba's type for the value does."""
    kind = type(value)
    if kind is np.ndarray or kind is np.memmap:
        flags = value.flags.num & TYPED_FLAGS
        # numba takes an array that is in both orders, as one with a single row is, for one in C's order.
        return value.dtype, value.ndim, flags | FORTRAN_ORDER if flags & C_ORDER else flags
    if kind is int and value.bit_length() < 64:
        return int
    if kind in PLAIN_KINDS:
        return kind
    if isinstance(value, tuple):
        return kind, *map(_kind_of, value)
    raise UnusualArgumentError


def _described(kind: object) -> object:
    """A named tuple's own name leaves out its fields."""
    return tuple(map(_described, kind)) if isinstance(kind, tuple) else (kind, getattr(kind, "_fields", ""))


def _read(name: str) -> MachineCode | None:
    passed_over = []
    for folder in cache_folders():
        try:
            stored = read_trusted(folder, name)
        except UntrustedError:
            passed_over.append(folder)
            continue
        except OSError:
            continue
        checksum, payload = stored[:CHECKSUM_BYTES], stored[CHECKSUM_BYTES:]
        if _checksum(name, payload) == checksum:
            return MachineCode(*pickle.loads(payload))
    for folder in passed_over:
        _note_once(
            f"{folder}: another user could have written its kernels, so they are compiled anew. To share them, "
            "run `quantplug compile` as root or as the owner of the installation, into a folder of theirs alone."
        )
    return None


def _write(name: str, code: MachineCode) -> None:
    payload = pickle.dumps(tuple(code))
    for folder in filter(is_usable, cache_folders()):
        with suppress(OSError):
            write_whole(folder, name, _checksum(name, payload) + payload)
            return
    _note_once("No folder takes the kernels, so every run compiles them. Set QUANTPLUG_CACHE_DIR to one of yours.")


def _checksum(name: str, payload: bytes) -> bytes:
    """With the name in it, one kernel cannot stand in for another."""
    return hashlib.sha256(name.encode() + payload).digest()


@cache
def _note_once(note: str) -> None:
    log.info("%s", note)
