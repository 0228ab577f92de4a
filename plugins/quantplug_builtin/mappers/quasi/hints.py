"""What the compiler cannot know of a kernel's branches."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

TRUTH = ir.IntType(1)


def _expecting(usual: bool) -> Any:
    def emit(_c: Any, builder: Any, _s: Any, args: Any) -> Any:
        expect = cgutils.get_or_insert_function(builder.module, ir.FunctionType(TRUTH, [TRUTH] * 2), "llvm.expect.i1")
        return builder.call(expect, [args[0], TRUTH(int(usual))])

    def typed(_: Any, truth: Any) -> Any:
        return types.boolean(types.boolean), emit

    return intrinsic(typed)


# Both return the truth itself. The compiler then lays out the code and gives out the registers for the usual case.
likely: Callable[[Any], bool] = _expecting(True)
unlikely: Callable[[Any], bool] = _expecting(False)
