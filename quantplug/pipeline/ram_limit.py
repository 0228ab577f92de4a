"""--ramLimit: a build that would take more memory is refused, as soon as its index type can tell."""

import logging
import math
import re
import resource
import sys
from pathlib import Path

from quantplug.support.errors import QuantplugError

log = logging.getLogger("quantplug")

GIB = 1 << 30
COMPILING_BYTES = 150 << 20  # for kernels that are yet to be loaded or compiled
MARGIN = 1.03


def memory_in_use() -> tuple[int, int]:
    """The bytes that this process holds, and the most that it has held."""
    try:
        sizes = dict(re.findall(r"(VmRSS|VmHWM):\s*(\d+) kB", Path("/proc/self/status").read_text()))
        return 1024 * int(sizes["VmRSS"]), 1024 * int(sizes["VmHWM"])
    except (OSError, KeyError):
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        return peak, peak


class RamLimit:
    def __init__(self, gibibytes: float | None, index_type: str | None, is_default_type: bool) -> None:
        self._limit, self._index_type, self._is_default_type = gibibytes, index_type, is_default_type
        self._peak_before = memory_in_use()[1]  # a program that calls quantplug may have needed more, earlier
        self._was_asked = False

    def check(self, more: int) -> None:
        self._was_asked = True
        needed = max(self._peak(), MARGIN * (memory_in_use()[0] + more) + COMPILING_BYTES)
        if self._limit is not None and needed > self._limit * GIB:
            other = "index fewer sequences" if self._is_default_type else "use the default type of index"
            raise QuantplugError(
                f"building this {self._index_type} index takes about {_rounded_up(needed)} GiB of memory, but "
                f"--ramLimit is {self._limit:g}. Raise --ramLimit, or {other}."
            )

    def report(self) -> None:
        """After the build, say if the limit was not kept."""
        if self._limit is None:
            return
        if self._peak() > self._limit * GIB:
            cause = "its estimate was too low" if self._was_asked else "this type of index gives no estimate"
            log.warning(
                "Indexing took %s GiB of memory, more than --ramLimit, since %s. Allow that much next time.",
                _rounded_up(self._peak()),
                cause,
            )
        elif not self._was_asked:
            log.info("This type of index does not estimate its memory, but it stayed within --ramLimit.")

    def _peak(self) -> int:
        now, peak = memory_in_use()
        return peak if peak > self._peak_before else now


def _rounded_up(size: float) -> float:
    return math.ceil(10 * size / GIB) / 10
