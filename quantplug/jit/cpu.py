"""Which CPU the kernels are compiled for: this one, unless QUANTPLUG_CPU names a portable level."""

import os
import sys
from functools import cache

from llvmlite import binding

from quantplug.support.errors import QuantplugError

# The x86-64 levels, each with what it needs beyond the one before.
LEVELS = {
    "x86-64": (),
    "x86-64-v2": ("cx16", "popcnt", "sahf", "sse4.2", "ssse3"),
    "x86-64-v3": ("avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe"),
    "x86-64-v4": ("avx512bw", "avx512cd", "avx512dq", "avx512f", "avx512vl"),
}


def supported_levels() -> list[str]:
    if not binding.get_process_triple().startswith("x86_64"):
        return ["generic"]
    features = binding.get_host_cpu_features()
    levels = []
    for level, needed in LEVELS.items():
        if not all(features.get(feature) for feature in needed):
            break
        levels.append(level)
    return levels


def choose_cpu() -> None:
    """Apply QUANTPLUG_CPU: `portable` for this CPU's highest level, or a level as the highest to use."""
    wanted = os.environ.get("QUANTPLUG_CPU")
    if not wanted:
        return
    if wanted != "portable" and wanted not in LEVELS:
        raise QuantplugError(f"QUANTPLUG_CPU is {wanted!r}. Set it to portable, {', '.join(LEVELS)} or nothing.")
    levels = supported_levels()
    # numba rereads its environment before each compile, so setting its config would not last.
    os.environ["NUMBA_CPU_NAME"] = wanted if wanted in levels else levels[-1]
    os.environ["NUMBA_CPU_FEATURES"] = ""
    if numba := sys.modules.get("numba"):
        numba.core.config.reload_config()


@cache
def host_cpu() -> tuple[str, str]:
    """Its name and its features, which numba compiles for unless it is told otherwise."""
    try:
        return binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot tell the features on every system
        return binding.get_host_cpu_name(), ""
