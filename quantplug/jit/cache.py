"""The kernel cache: one file for each kernel, named by all that its machine code depends on.

Files are checksummed and renamed into place, so jobs may start together. Every folder is read, and the
first that takes a file is written. With none, kernels are compiled and the run goes on.
"""

import hashlib
import logging
import os
import pickle
import sys
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import compiler, serialize
from numba.core.runtime import rtsys

from quantplug.jit.fingerprint import fingerprint

log = logging.getLogger("quantplug")

CHECKSUM_BYTES = 32


def cache_folders() -> Iterator[Path]:
    if chosen := os.environ.get("QUANTPLUG_CACHE_DIR"):
        yield Path(chosen)
        if os.access(chosen, os.W_OK) or not Path(chosen).exists():
            with suppress(OSError):
                Path(chosen).mkdir(parents=True, exist_ok=True)
                return
    with suppress(RuntimeError):  # a user id with no home
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "quantplug"
    with suppress(OSError):
        # Cached files are code, so a shared temporary folder serves only if no one else can write to it.
        private = Path(tempfile.gettempdir()) / f"quantplug-{os.getuid()}"
        private.mkdir(mode=0o700, exist_ok=True)
        status = private.lstat()
        if status.st_uid == os.getuid() and not status.st_mode & 0o022:
            yield private


class KernelCache:
    """Stands in for the cache of a numba dispatcher."""

    cache_path = None

    def __init__(self, function: Any) -> None:
        self._function = function

    def load_overload(self, signature: Any, context: Any) -> Any:
        name = self._file_name(signature, context)
        for folder in cache_folders():
            try:
                stored = (folder / name).read_bytes()
            except OSError:
                continue
            checksum, payload = stored[:CHECKSUM_BYTES], stored[CHECKSUM_BYTES:]
            if hashlib.sha256(payload).digest() == checksum:
                # Only the runtime is started: the compiler's own tables take far longer to load.
                rtsys.initialize(context)
                return compiler.CompileResult._rebuild(context, *pickle.loads(payload))
        _announce_compiling()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:  # it holds addresses of this process
            return
        name = self._file_name(signature, compiled.target_context)
        payload = serialize.dumps(compiled._reduce())
        for folder in cache_folders():
            partial = folder / f"{name}.{uuid.uuid4().hex}"
            try:
                folder.mkdir(parents=True, exist_ok=True)
                partial.write_bytes(hashlib.sha256(payload).digest() + payload)
                partial.replace(folder / name)
                return
            except OSError:
                with suppress(OSError):
                    partial.unlink()

    def flush(self) -> None:
        """Nothing is ever stale: a changed kernel has another file name."""

    def _file_name(self, signature: Any, context: Any) -> str:
        versions = sys.version_info[:2], numba.__version__, llvmlite.__version__, np.__version__
        fields = [(getattr(kind, "fields", ""), str(kind)) for kind in _with_parts(signature)]
        target = context.codegen().magic_tuple(), numba.config.BOUNDSCHECK, int(numba.config.OPT)
        key = repr((self._function.__module__, fingerprint(self._function), fields, versions, target))
        return f"{self._function.__name__}-{hashlib.sha256(key.encode()).hexdigest()[:32]}.kernel"


def _with_parts(kinds: Any) -> Iterator[Any]:
    """Argument types and those inside them: a named tuple's own name leaves out its field names."""
    for kind in kinds:
        yield kind
        yield from _with_parts(getattr(kind, "types", ()))


@cache
def _announce_compiling() -> None:
    log.info("Compiling kernels for this machine. It takes under a minute, and later runs skip it.")
