"""The kernel cache: one file for each kernel, named by all that its machine code depends on.

Files are checksummed. Every folder is read, and the first that takes a file is written. With none, kernels are
compiled and the run goes on.
"""

import hashlib
import logging
import pickle
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from typing import Any

import llvmlite
import numba
import numpy as np
from llvmlite import binding as llvm
from numba.core import compiler, serialize
from numba.core.runtime import rtsys

from quantplug.jit.fingerprint import fingerprint, source_digest
from quantplug.jit.folders import UntrustedError, cache_folders, is_usable, read_trusted, write_whole

log = logging.getLogger("quantplug")

CHECKSUM_BYTES = 32
# They hold the settings of every kernel, and the form of its file.
COMPILER_MODULES = ("quantplug.jit.decorators", "quantplug.jit.pipeline", __name__)
NUMBA_SETTINGS = ("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT")


class KernelCache:
    """Stands in for the cache of a numba dispatcher."""

    cache_path = None

    def __init__(self, function: Any) -> None:
        self._function = function

    def load_overload(self, signature: Any, context: Any) -> Any:
        name = self._file_name(signature, context)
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
                return _unpacked(payload, context)
        for folder in passed_over:
            _note_once(
                f"{folder}: another user could have written its kernels, so they are compiled anew. To share them, "
                "run `quantplug compile` as root or as the owner of the installation, into a folder of theirs alone."
            )
        _note_once(
            "Compiling kernels that no run here has needed yet, which can take a minute. "
            "`quantplug compile` does all of them at once."
        )
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:  # it holds addresses of this process
            return
        name = self._file_name(signature, compiled.target_context)
        payload = _packed(compiled)
        for folder in filter(is_usable, cache_folders()):
            with suppress(OSError):
                write_whole(folder, name, _checksum(name, payload) + payload)
                return
        _note_once("No folder takes the kernels, so every run compiles them. Set QUANTPLUG_CACHE_DIR to one of yours.")

    def flush(self) -> None:
        """Nothing is ever stale: a changed kernel has another file name."""

    def _file_name(self, signature: Any, context: Any) -> str:
        versions = sys.version_info[:2], numba.__version__, llvmlite.__version__, np.__version__
        fields = [(getattr(kind, "fields", ""), str(kind)) for kind in _with_parts(signature)]
        settings = [
            *map(source_digest, COMPILER_MODULES),
            *(repr(getattr(numba.config, name)) for name in NUMBA_SETTINGS),
        ]
        code, cpu = fingerprint(self._function), context.codegen().magic_tuple()
        key = repr((self._function.__module__, code, fields, versions, cpu, settings))
        return f"{self._function.__name__}-{hashlib.sha256(key.encode()).hexdigest()[:32]}.kernel"


def _packed(compiled: Any) -> bytes:
    """numba would parse a kernel's bitcode on loading, which takes longer than all the rest.

    So it is given a stub that only names the entry points, and the bitcode is kept beside that.
    """
    (name, kind, (machine_code, bitcode)), function, *rest = compiled._reduce()
    entry_points = function.llvm_func_name, function.llvm_cpython_wrapper_name
    stub = llvm.parse_assembly("".join(f'@"{symbol}" = global i8 0\n' for symbol in entry_points)).as_bitcode()
    return bytes(serialize.dumps((bitcode, (name, kind, (machine_code, stub)), function, *rest)))


def _unpacked(payload: bytes, context: Any) -> Any:
    bitcode, *parts = pickle.loads(payload)
    rtsys.initialize(context)  # only the runtime is started: the compiler's own tables take far longer to load
    compiled = compiler.CompileResult._rebuild(context, *parts)
    # Only the compiling of another kernel that calls this one needs the bitcode.
    compiled.library._get_module_for_linking = cache(lambda: llvm.parse_bitcode(bitcode))
    return compiled


def _checksum(name: str, payload: bytes) -> bytes:
    """With the name in it, one kernel cannot stand in for another."""
    return hashlib.sha256(name.encode() + payload).digest()


def _with_parts(kinds: Any) -> Iterator[Any]:
    """Argument types and those inside them: a named tuple's own name leaves out its field names."""
    for kind in kinds:
        yield kind
        yield from _with_parts(getattr(kind, "types", ()))


@cache
def _note_once(note: str) -> None:
    log.info("%s", note)
