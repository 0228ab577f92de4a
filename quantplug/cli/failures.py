"""The one line that a failure becomes."""

import errno
import re

from quantplug.cli.process import address_limit
from quantplug.support.errors import QuantplugError

# How Python, the loader, LLVM, HDF5 and the C library each say that they got no memory.
NO_MEMORY = re.compile(
    r"MemoryError|can't start new thread|failed to map segment|cannot map zero-fill|load shared object|bad_alloc"
    r"|(cannot|can't|unable to|failed to) allocate|allocation failed|out of memory",
    re.IGNORECASE,
)


def explain(error: Exception) -> str:
    limit = address_limit()
    # Under a limit, a lack of memory comes in many forms, and may have been blamed on a file or a plugin.
    if limit and any(NO_MEMORY.search(f"{type(cause).__name__} {cause}") for cause in _causes(error)):
        return (
            f"out of memory, under a limit of {limit / 2**20:,.0f} MB of address space (ulimit -v, or h_vmem in SGE). "
            "Raise the limit, or use fewer threads."
        )
    if isinstance(error, QuantplugError):
        return str(error)
    if isinstance(error, MemoryError) or (isinstance(error, OSError) and error.errno == errno.ENOMEM):
        return "out of memory. Give the job more, or use fewer threads."
    if isinstance(error, RuntimeError) and "can't start new thread" in str(error):
        return "a thread could not start. Use fewer threads, or allow the job more memory or processes (ulimit -u)."
    if isinstance(error, OSError) and error.errno == errno.EBADF and not error.filename:
        return "standard output is closed, and this command writes to it. Send it to a file."
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename or 'a file'}: {error.strerror}. Check the path and its disk."
    return f"a fault in quantplug itself ({error!r}). Run again with QUANTPLUG_DEBUG=1, and report what it prints."


def _causes(error: BaseException | None) -> list[BaseException]:
    found = []
    while error is not None and error not in found:
        found.append(error)
        error = error.__cause__ or error.__context__
    return found
