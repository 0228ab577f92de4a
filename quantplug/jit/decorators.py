"""The marks for functions that numba compiles.

Kernels run without the GIL and without numba's runtime. So they count no references when arrays are
passed or sliced, and they cannot allocate: the Python function that calls one hands it its arrays. A
variable index must not be negative. `widen` makes an int64 of a smaller integer, so that a variable keeps one type
and a helper is compiled once.
"""

import sys
from collections.abc import Callable
from types import FunctionType
from typing import Any, TypeVar, cast

from quantplug.jit.cache import Kernel
from quantplug.jit.cpu import choose_cpu
from quantplug.jit.deferred import Compilable, Intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])

choose_cpu()


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep the machine code in the kernel cache."""
    return cast(Function, Kernel(cast(FunctionType, function)))


def inline(function: Function) -> Function:
    """Compile a function that only kernels call, into each of its callers."""
    return cast(Function, Compilable(cast(FunctionType, function), forceinline=True, no_cpython_wrapper=True))


def subroutine(function: Function) -> Function:
    """As `inline`, for a large function that is called from several places or seldom."""
    return cast(Function, Compilable(cast(FunctionType, function), no_cpython_wrapper=True))


def intrinsic(module: str, name: str) -> Callable[..., Any]:
    """As `numba.extending.intrinsic` of the function `name` in a `module`, which is imported only to compile.

    Kernels are compiled anew when that module changes, or the one that calls this, whose constants it may use.
    """
    return Intrinsic(module, name, sys._getframe(1).f_globals["__name__"])
