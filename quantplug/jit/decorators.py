"""The only place that calls `numba.njit`.

Kernels run without the GIL and without numba's runtime. So they count no references when arrays are
passed or sliced, and they cannot allocate: the Python function that calls one hands it its arrays. A
variable index must not be negative. `widen` makes an int64 of a smaller integer, so that a variable keeps one type
and a helper is compiled once.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from quantplug.jit.cache import KernelCache
from quantplug.jit.cpu import choose_cpu
from quantplug.jit.pipeline import KernelCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

SETTINGS = {
    "nogil": True,
    "error_model": "numpy",
    "_nrt": False,
    "no_cfunc_wrapper": True,
    "pipeline_class": KernelCompiler,
}

choose_cpu()


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep the machine code in the kernel cache."""
    compiled = numba.njit(**SETTINGS)(function)
    compiled._cache = KernelCache(function)
    return cast(Function, compiled)


def inline(function: Function) -> Function:
    """Compile a function that only kernels call, into each of its callers."""
    return cast(Function, numba.njit(**SETTINGS, forceinline=True, no_cpython_wrapper=True)(function))


def subroutine(function: Function) -> Function:
    """As `inline`, for a large function that is called from several places or seldom."""
    return cast(Function, numba.njit(**SETTINGS, no_cpython_wrapper=True)(function))
