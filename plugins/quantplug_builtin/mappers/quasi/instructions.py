"""The code of `lanes` and `hints`, which say what each does. It is imported only to compile.

It is plain LLVM, which lowers it for any CPU. Each operation returns a signature, and a function that emits the code.
"""

from functools import reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils, config
from numba.extending import models, register_model

from quantplug_builtin.mappers.quasi.lanes import BASES_IN_LANE, FULL, LANE_BITS, LANE_WORDS, LANES, LETTERS, WINDOW

LANE, INDEX, I64, WORD = ir.IntType(LANE_BITS), ir.IntType(32), ir.IntType(64), types.int64
VECTOR, TRUTH = ir.VectorType(LANE, LANES), ir.IntType(1)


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


def _address(context: Any, builder: Any, array_type: Any, array: Any, at: Any, count: int) -> Any:
    """That of `count` elements as one vector. This honours NUMBA_BOUNDSCHECK."""
    view = context.make_array(array_type)(context, builder, array)
    for index in (at, builder.add(at, I64(count - 1))) if config.BOUNDSCHECK else ():
        cgutils.do_boundscheck(context, builder, index, view.nitems)
    vector = ir.VectorType(ir.IntType(array_type.dtype.bitwidth), count)
    return builder.bitcast(builder.gep(view.data, [at]), vector.as_pointer())


def _words(context: Any, builder: Any, array_type: Any, array: Any, at: Any, count: int) -> Any:
    return builder.load(_address(context, builder, array_type, array, at, count), align=8)


def _repeated(builder: Any, value: Any, count: int) -> Any:
    first = builder.insert_element(ir.VectorType(value.type, count)([0] * count), value, INDEX(0))
    return _picked(builder, first, first, [0] * count)


def _picked(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    """The lanes of two vectors, numbered on from one to the other, in the given order."""
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(INDEX, len(order)), order))


def _lane_by_lane(name: str) -> Any:
    def operation(_: Any, first: Any, second: Any) -> Any:
        return KIND(KIND, KIND), lambda _c, builder, _s, args: _call(builder, name, VECTOR, *args)

    return operation


def _shifted(step: int) -> Any:
    def operation(_: Any, lanes: Any) -> Any:
        order = [lane + step if 0 <= lane + step < LANES else LANES for lane in range(LANES)]
        return KIND(KIND), lambda _c, builder, _s, args: _picked(builder, args[0], VECTOR([FULL] * LANES), order)

    return operation


def in_each_lane(_: Any, value: Any) -> Any:
    return KIND(WORD), lambda _c, builder, _s, args: _repeated(builder, builder.trunc(args[0], LANE), LANES)


def _loaded(count: int) -> Any:
    def operation(_: Any, words: Any, position: Any) -> Any:
        def emit(context: Any, builder: Any, _s: Any, args: Any) -> Any:
            # A word holds 32 bases of two bits, and the funnel shift takes its count of bits modulo 64.
            word = builder.lshr(args[1], I64(5))
            high, low = (_words(context, builder, words, args[0], builder.add(word, I64(at)), count) for at in (1, 0))
            bases = _call(builder, "fshr", low.type, high, low, _repeated(builder, builder.shl(args[1], I64(1)), count))
            filled = _picked(builder, bases, bases.type([0] * count), [min(at, count) for at in range(LANE_WORDS)])
            return builder.bitcast(filled, VECTOR)

        return KIND(words, WORD), emit

    return operation


def lanes_from_each_base(_: Any, words: Any, position: Any) -> Any:
    def emit(context: Any, builder: Any, _s: Any, args: Any) -> Any:
        word = builder.lshr(args[1], I64(5))
        high, low = (_words(context, builder, words, args[0], builder.add(word, I64(step)), 2) for step in (1, 0))
        bases = _call(builder, "fshr", low.type, high, low, _repeated(builder, builder.shl(args[1], I64(1)), 2))
        eighths = builder.bitcast(bases, ir.VectorType(LANE, 128 // LANE_BITS))
        halves = (
            _picked(builder, eighths, eighths, [lane // BASES_IN_LANE + step for lane in range(LANES)])
            for step in (1, 0)
        )
        return _call(builder, "fshr", VECTOR, *halves, VECTOR([2 * (lane % BASES_IN_LANE) for lane in range(LANES)]))

    return KIND(words, WORD), emit


def differing_bases(_: Any, first: Any, second: Any) -> Any:
    def emit(_c: Any, builder: Any, _s: Any, args: Any) -> Any:
        bits = builder.xor(*args)
        either = builder.or_(bits, builder.lshr(bits, VECTOR([1] * LANES)))
        return _call(builder, "ctpop", VECTOR, builder.and_(either, VECTOR([FULL // 3] * LANES)))

    return KIND(KIND, KIND), emit


def word_with_top(_: Any, words: Any, at: Any, top: Any, low_bits: Any) -> Any:
    def emit(context: Any, builder: Any, _s: Any, args: Any) -> Any:
        window = _words(context, builder, words, args[0], args[1], WINDOW)
        tops = builder.lshr(window, _repeated(builder, args[3], WINDOW))
        is_wanted = builder.icmp_unsigned("==", tops, _repeated(builder, args[2], WINDOW))
        return _call(builder, "vector.reduce.or", I64, builder.select(is_wanted, window, window.type([0] * WINDOW)))

    return WORD(words, WORD, WORD, WORD), emit


def lane_numbers(_: Any) -> Any:
    return KIND(), lambda *_: VECTOR(list(range(LANES)))


def times(_: Any, first: Any, second: Any) -> Any:
    return KIND(KIND, KIND), lambda _c, builder, _s, args: builder.mul(*args)


def where_bases(_: Any, word: Any, values: Any) -> Any:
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

    return operation


def _over_all_lanes(name: str) -> Any:
    def operation(_: Any, lanes: Any) -> Any:
        return WORD(KIND), lambda _c, builder, _s, args: builder.zext(_call(builder, name, LANE, args[0]), I64)

    return operation


def store_letters(_: Any, words: Any, at: Any, text: Any, start: Any) -> Any:
    def emit(context: Any, builder: Any, _s: Any, args: Any) -> Any:
        letters = builder.load(_address(context, builder, text, args[2], args[3], LETTERS), align=1)
        fours = builder.bitcast(letters, ir.VectorType(INDEX, LETTERS // 4))

        def each(value: int, like: Any = fours) -> Any:
            return like.type([value] * like.type.count)

        # In ASCII, bits 1 to 3 of A, C, G, T and U give the base code by two XORs, in either case.
        codes = builder.and_(builder.xor(builder.lshr(fours, each(1)), builder.lshr(fours, each(2))), each(0x03030303))
        gathered = builder.lshr(builder.mul(codes, each(0x01041040)), each(24))  # four codes meet in the top byte
        packed = builder.trunc(gathered, ir.VectorType(letters.type.element, LETTERS // 4))
        address = _address(context, builder, words, args[0], args[1], LETTERS // 32)
        builder.store(builder.bitcast(packed, ir.VectorType(I64, LETTERS // 32)), address, align=8)
        lower = builder.or_(letters, each(ord("a") - ord("A"), letters))
        unlike = (builder.icmp_unsigned("!=", lower, each(letter, letters)) for letter in b"acgtu")
        return builder.bitcast(reduce(builder.and_, unlike), I64)

    return WORD(words, WORD, text, WORD), emit


def store_other_strand(_: Any, words: Any, at: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, _s: Any, args: Any) -> Any:
        backward = _picked(builder, args[2], args[2], list(reversed(range(LANES))))
        mirrored, low_bits = _call(builder, "bitreverse", VECTOR, builder.not_(backward)), VECTOR([FULL // 3] * LANES)
        ones = VECTOR([1] * LANES)
        bases = builder.or_(
            builder.shl(builder.and_(mirrored, low_bits), ones), builder.and_(builder.lshr(mirrored, ones), low_bits)
        )
        address = _address(context, builder, words, args[0], args[1], LANE_WORDS)
        builder.store(builder.bitcast(bases, ir.VectorType(I64, LANE_WORDS)), address, align=8)
        return context.get_dummy_value()

    return types.none(words, WORD, KIND), emit


def _expecting(usual: bool) -> Any:
    def emit(_c: Any, builder: Any, _s: Any, args: Any) -> Any:
        expect = cgutils.get_or_insert_function(builder.module, ir.FunctionType(TRUTH, [TRUTH] * 2), "llvm.expect.i1")
        return builder.call(expect, [args[0], TRUTH(int(usual))])

    def operation(_: Any, truth: Any) -> Any:
        return types.boolean(types.boolean), emit

    return operation


likely, unlikely = _expecting(True), _expecting(False)
plus = _lane_by_lane("uadd.sat")
minus = _lane_by_lane("usub.sat")
least = _lane_by_lane("umin")
from_next_lane = _shifted(1)
from_previous_lane = _shifted(-1)
at_most = _compared("<=")
equal = _compared("==")
smallest = _over_all_lanes("vector.reduce.umin")
summed = _over_all_lanes("vector.reduce.add")
lanes_at = _loaded(LANE_WORDS)
half_lanes_at = _loaded(LANE_WORDS // 2)
