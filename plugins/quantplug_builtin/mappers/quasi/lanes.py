"""Vectors of 32 penalties that kernels keep in registers: one lane for each base of a packed word.

A lane holds 0 to FULL, and sums stop at FULL. The code is plain LLVM, which lowers it for any CPU. Each function
returns a signature, and a function that emits the code. The public names at the end say what each does.
"""

from collections.abc import Callable
from typing import Any, NewType

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

LANES, LANE_BITS = 32, 16
FULL = (1 << LANE_BITS) - 1
BASES_IN_LANE = LANE_BITS // 2

Lanes = NewType("Lanes", object)

LANE, INDEX, WORD = ir.IntType(LANE_BITS), ir.IntType(32), types.int64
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
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}i{LANE_BITS}")
    return builder.call(function, arguments)


def _picked(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    """The lanes of two vectors, numbered on from one to the other, in the given order."""
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(INDEX, LANES), order))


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
    def emit(_c: Any, builder: Any, _s: Any, args: Any) -> Any:
        first = builder.insert_element(VECTOR([0] * LANES), builder.trunc(args[0], LANE), INDEX(0))
        return _picked(builder, first, first, [0] * LANES)

    return KIND(WORD), emit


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


def _any_at_most(_: Any, first: Any, second: Any) -> Any:
    def emit(_c: Any, builder: Any, _s: Any, args: Any) -> Any:
        truths = builder.bitcast(builder.icmp_unsigned("<=", *args), ir.IntType(LANES))
        return builder.icmp_unsigned("!=", truths, truths.type(0))

    return types.boolean(KIND, KIND), emit


def _smallest(_: Any, lanes: Any) -> Any:
    def emit(_c: Any, builder: Any, _s: Any, args: Any) -> Any:
        return builder.zext(_call(builder, "vector.reduce.umin", LANE, args[0]), ir.IntType(64))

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
any_at_most: Callable[[Lanes, Lanes], bool] = intrinsic(_any_at_most)  # whether first ≤ second in some lane
smallest: Callable[[Lanes], int] = intrinsic(_smallest)
