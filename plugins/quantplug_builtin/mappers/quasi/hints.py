"""What the compiler cannot know of a kernel's branches."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

TRUTH = ir.IntType(1)


def _likely(_: Any, truth: Any) -> Any:
    def emit(_c: Any, builder: Any, _s: Any, args: Any) -> Any:
        expect = cgutils.get_or_insert_function(builder.module, ir.FunctionType(TRUTH, [TRUTH] * 2), "llvm.expect.i1")
        return builder.call(expect, [args[0], TRUTH(1)])

    return types.boolean(types.boolean), emit


# The truth itself. The compiler then lays out the code and gives out the registers for the case that it holds.
likely: Callable[[Any], bool] = intrinsic(_likely)
