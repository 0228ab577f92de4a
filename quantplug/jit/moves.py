"""Vector stores into arrays of any unsigned type, written as `intrinsics` is. They honour NUMBA_BOUNDSCHECK."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils, config
from numba.extending import intrinsic

from quantplug.jit.intrinsics import I8, I32, I64, WORD

MOVED = 32  # elements, by one `move_block`


def _address(context: Any, builder: Any, array_type: Any, array: Any, at: Any, count: int) -> Any:
    """That of `count` elements of an array, as one vector."""
    view = context.make_array(array_type)(context, builder, array)
    if config.BOUNDSCHECK:
        for index in (at, builder.add(at, I64(count - 1))):
            cgutils.do_boundscheck(context, builder, index, view.nitems)
    vector = ir.VectorType(ir.IntType(array_type.dtype.bitwidth), count)
    return builder.bitcast(builder.gep(view.data, [at]), vector.as_pointer())


def _move_block(_: Any, array: Any, source: Any, target: Any) -> Any:
    def emit(context: Any, builder: Any, _s: Any, args: Any) -> Any:
        block = builder.load(_address(context, builder, array, args[0], args[1], MOVED), align=1)
        builder.store(block, _address(context, builder, array, args[0], args[2], MOVED), align=1)
        return context.get_dummy_value()

    return types.none(array, WORD, WORD), emit


def _store_four(_: Any, array: Any, at: Any, word: Any) -> Any:
    def emit(context: Any, builder: Any, _s: Any, args: Any) -> Any:
        four = builder.bitcast(builder.trunc(args[2], I32), ir.VectorType(I8, 4))
        if array.dtype.bitwidth > 8:
            four = builder.zext(four, ir.VectorType(ir.IntType(array.dtype.bitwidth), 4))
        builder.store(four, _address(context, builder, array, args[0], args[1], 4), align=1)
        return context.get_dummy_value()

    return types.none(array, WORD, WORD), emit


move_block: Callable[[Any, int, int], None] = intrinsic(_move_block)  # all are loaded before any is stored
store_four: Callable[[Any, int, int], None] = intrinsic(_store_four)  # a word's four low bytes, one to an element
