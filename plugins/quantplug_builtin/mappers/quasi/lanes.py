"""Vectors of 32 small numbers that kernels keep in registers, such as a penalty for each base of a packed word.

A lane holds 0 to FULL, and sums stop at FULL. The code is plain LLVM, which lowers it for any CPU. Each function
returns a signature, and a function that emits the code. The public names at the end say what each does.
"""

from collections.abc import Callable
from typing import Any, NewType

from llvmlite import ir
from numba import types
from numba.core import cgutils, config
from numba.extending import intrinsic, models, register_model

from quantplug.api import Int64s

LANES, LANE_BITS = 32, 16
FULL = (1 << LANE_BITS) - 1
BASES_IN_LANE = LANE_BITS // 2
WINDOW = 16  # words that `word_with_top` searches

Lanes = NewType("Lanes", object)

LANE, INDEX, I64, WORD = ir.IntType(LANE_BITS), ir.IntType(32), ir.IntType(64), types.int64
VECTOR = ir.VectorType(LANE, LANES)


class _LanesType(types.Type):  # type: ignore[misc]
    pass


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, VECTOR)


KIND = _LanesType("lanes")


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    full_name = f"llvm.{name}.v{arguments[0].type.count}i{arguments[0].type.element.width}"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, full_name), arguments)


def _words(context: Any, builder: Any, array_type: Any, array: Any, at: Any, count: int) -> Any:
    """Load `count` words as one vector. This honours NUMBA_BOUNDSCHECK."""
    view = context.make_array(array_type)(context, builder, array)
    for index in (at, builder.add(at, I64(count - 1))) if config.BOUNDSCHECK else ():
        cgutils.do_boundscheck(context, builder, index, view.nitems)
    return builder.load(builder.bitcast(builder.gep(view.data, [at]), ir.VectorType(I64, count).as_pointer()), align=8)


def _repeated(builder: Any, value: Any, count: int) -> Any:
    first = builder.insert_element(ir.VectorType(value.type, count)([0] * count), value, INDEX(0))
    return _picked(builder, first, first, [0] * count)


def _picked(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    """The lanes of two vectors, numbered on from one to the other, in the given order."""
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(INDEX, len(order)), order))


def _lane_by_lane(name: str) -> Any:
    def operation(_: Any, first: Any, second: Any) -> Any:
        return KIND(KIND, KIND), lambda _c, builder, _s, args: _call(builder, name, VECTOR, *args)

    return intrinsic(operation)


def _shifted(step: int) -> Any:
    def operation(_: Any, lanes: Any) -> Any:
        order = [lane + step if 0 <= lane + step < LANES else LANES for lane in range(LANES)]
        return KIND(KIND), lambda _c, builder, _s, args: _picked(builder, args[0], VECTOR([FULL] * LANES), order)

    return intrinsic(operation)


def _in_each_lane(_: Any, value: Any) -> Any:
    return KIND(WORD), lambda _c, builder, _s, args: _repeated(builder, builder.trunc(args[0], LANE), LANES)


def _lanes_at(_: Any, words: Any, position: Any) -> Any:
    def emit(context: Any, builder: Any, _s: Any, args: Any) -> Any:
        # A word holds 32 bases of two bits, and the funnel shift takes its count of bits modulo 64.
        count, word = LANES * LANE_BITS // 64, builder.lshr(args[1], I64(5))
        high, low = (_words(context, builder, words, args[0], builder.add(word, I64(step)), count) for step in (1, 0))
        shift = _repeated(builder, builder.shl(args[1], I64(1)), count)
        return builder.bitcast(_call(builder, "fshr", low.type, high, low, shift), VECTOR)

    return KIND(words, WORD), emit


def _word_with_top(_: Any, words: Any, at: Any, top: Any, low_bits: Any) -> Any:
    def emit(context: Any, builder: Any, _s: Any, args: Any) -> Any:
        window = _words(context, builder, words, args[0], args[1], WINDOW)
        tops = builder.lshr(window, _repeated(builder, args[3], WINDOW))
        is_wanted = builder.icmp_unsigned("==", tops, _repeated(builder, args[2], WINDOW))
        return _call(builder, "vector.reduce.or", I64, builder.select(is_wanted, window, window.type([0] * WINDOW)))

    return WORD(words, WORD, WORD, WORD), emit


def _lane_numbers(_: Any) -> Any:
    return KIND(), lambda *_: VECTOR(list(range(LANES)))


def _times(_: Any, first: Any, second: Any) -> Any:
    return KIND(KIND, KIND), lambda _c, builder, _s, args: builder.mul(*args)


def _where_bases(_: Any, word: Any, values: Any) -> Any:
    def emit(_c: Any, builder: Any, _s: Any, args: Any) -> Any:
        quarters = builder.bitcast(args[0], ir.VectorType(LANE, LANES // BASES_IN_LANE))
        spread = _picked(builder, quarters, quarters, [lane // BASES_IN_LANE for lane in range(LANES)])
        own_bits = VECTOR([3 << 2 * (lane % BASES_IN_LANE) for lane in range(LANES)])
        zero = VECTOR([0] * LANES)
        return builder.select(builder.icmp_unsigned("!=", builder.and_(spread, own_bits), zero), args[1], zero)

    return KIND(WORD, KIND), emit


def _compared(relation: str) -> Any:
    def operation(_: Any, first: Any, second: Any) -> Any:
        def emit(_c: Any, builder: Any, _s: Any, args: Any) -> Any:
            return builder.zext(builder.bitcast(builder.icmp_unsigned(relation, *args), ir.IntType(LANES)), I64)

        return WORD(KIND, KIND), emit

    return intrinsic(operation)


def _smallest(_: Any, lanes: Any) -> Any:
    def emit(_c: Any, builder: Any, _s: Any, args: Any) -> Any:
        return builder.zext(_call(builder, "vector.reduce.umin", LANE, args[0]), I64)

    return WORD(KIND), emit


in_each_lane: Callable[[int], Lanes] = intrinsic(_in_each_lane)
lane_numbers: Callable[[], Lanes] = intrinsic(_lane_numbers)  # 0, 1, 2, …
plus: Callable[[Lanes, Lanes], Lanes] = _lane_by_lane("uadd.sat")  # at most FULL
minus: Callable[[Lanes, Lanes], Lanes] = _lane_by_lane("usub.sat")  # at least 0
least: Callable[[Lanes, Lanes], Lanes] = _lane_by_lane("umin")
times: Callable[[Lanes, Lanes], Lanes] = intrinsic(_times)  # the products must not pass FULL
from_next_lane: Callable[[Lanes], Lanes] = _shifted(1)  # FULL comes in at the edge
from_previous_lane: Callable[[Lanes], Lanes] = _shifted(-1)
# The values in the lanes whose base of a packed word has a bit set, and 0 in the others.
where_bases: Callable[[int, Lanes], Lanes] = intrinsic(_where_bases)
at_most: Callable[[Lanes, Lanes], int] = _compared("<=")  # a bit for each lane in which it holds
equal: Callable[[Lanes, Lanes], int] = _compared("==")
smallest: Callable[[Lanes], int] = intrinsic(_smallest)
lanes_at: Callable[[Int64s, int], Lanes] = intrinsic(_lanes_at)  # the packed bases from a position on, eight to a lane
# Of the WINDOW words from an index on, the one that is `top` above its `low_bits`, or 0. There must not be two.
word_with_top: Callable[[Int64s, int, int, int], int] = intrinsic(_word_with_top)
