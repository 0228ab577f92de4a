"""The code of `intrinsics` and `moves`, which say what each does. It is imported only to compile.

The vector code is plain LLVM, which lowers it for any CPU. Each public function returns a signature, and a function
that emits the code. That one is given numba's context, an LLVM builder, the signature and the arguments.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils, config

from quantplug.jit.moves import MOVED

I1, I8, I32, I64 = (ir.IntType(bits) for bits in (1, 8, 32, 64))
WORD = types.int64
LOWER_CASE_BIT = 0x20  # of an ASCII letter


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _load(context: Any, builder: Any, array_type: Any, array: Any, at: Any, kind: Any, size: int) -> Any:
    """An unaligned load of `size` elements of an array."""
    view = context.make_array(array_type)(context, builder, array)
    if config.BOUNDSCHECK:
        for index in (at, builder.add(at, I64(size - 1))):
            cgutils.do_boundscheck(context, builder, index, view.nitems)
    return builder.load(builder.bitcast(builder.gep(view.data, [at]), kind.as_pointer()), align=1)


def _splat(value: int, lanes: int) -> Any:
    return ir.Constant(ir.VectorType(I8, lanes), [value] * lanes)


def _lanes(order: list[int]) -> Any:
    return ir.Constant(ir.VectorType(I32, len(order)), order)


def widen(_: Any, number: Any) -> Any:
    return WORD(WORD), lambda _c, _b, _s, args: args[0]  # numba converts the argument to fit the signature


def popcount(_: Any, word: Any) -> Any:
    return WORD(WORD), lambda _c, builder, _s, args: builder.ctpop(args[0])


def trailing_zeros(_: Any, word: Any) -> Any:
    return WORD(WORD), lambda _c, builder, _s, args: builder.cttz(args[0], I1(0))


def leading_zeros(_: Any, word: Any) -> Any:
    return WORD(WORD), lambda _c, builder, _s, args: builder.ctlz(args[0], I1(0))


def reverse_bits(_: Any, word: Any) -> Any:
    return WORD(WORD), lambda _c, builder, _s, args: builder.bitreverse(args[0])


def shift_right(_: Any, word: Any, bits: Any) -> Any:
    return WORD(WORD, WORD), lambda _c, builder, _s, args: builder.lshr(*args)


def wrapping_multiply(_: Any, word: Any, factor: Any) -> Any:
    return WORD(WORD, WORD), lambda _c, builder, _s, args: builder.mul(*args)


def funnel_right(_: Any, high: Any, low: Any, bits: Any) -> Any:
    return WORD(WORD, WORD, WORD), lambda _c, builder, _s, args: _call(builder, "llvm.fshr.i64", I64, *args)


def prefetch(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, _s: Any, args: Any) -> Any:
        data = context.make_array(array)(context, builder, args[0]).data
        address = builder.bitcast(builder.gep(data, [args[1]]), I8.as_pointer())
        # To the second cache: the first has few places for loads under way, and drops a burst's surplus.
        read, second_cache, is_data = I32(0), I32(2), I32(1)
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, read, second_cache, is_data)
        return context.get_dummy_value()

    return types.none(array, WORD), emit


def load_word(_: Any, text: Any, at: Any) -> Any:
    return WORD(text, WORD), lambda context, builder, _s, args: _load(context, builder, text, args[0], args[1], I64, 8)


def find_byte(_: Any, text: Any, at: Any, byte: Any) -> Any:
    def emit(context: Any, builder: Any, _s: Any, args: Any) -> Any:
        block = _load(context, builder, text, args[0], args[1], ir.VectorType(I8, 64), 64)
        first = builder.insert_element(_splat(0, 64), builder.trunc(args[2], I8), I32(0))
        wanted = builder.shuffle_vector(first, first, _lanes([0] * 64))
        return builder.bitcast(builder.icmp_unsigned("==", block, wanted), I64)

    return WORD(text, WORD, WORD), emit


def find_parting(_: Any, text: Any, at: Any, other: Any, other_at: Any) -> Any:
    def emit(context: Any, builder: Any, _s: Any, args: Any) -> Any:
        block = _load(context, builder, text, args[0], args[1], ir.VectorType(I8, 64), 64)
        other_block = _load(context, builder, other, args[2], args[3], ir.VectorType(I8, 64), 64)
        is_blank = builder.icmp_unsigned("<=", block, _splat(ord(" "), 64))
        return builder.bitcast(builder.or_(is_blank, builder.icmp_unsigned("!=", block, other_block)), I64)

    return WORD(text, WORD, other, WORD), emit


def mismatches_in_128(_: Any, words: Any, position: Any, bases: Any, known: Any, at: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        four = ir.VectorType(I64, 4)

        def load(argument: int, index: Any) -> Any:
            return _load(context, builder, signature.args[argument], args[argument], index, four, 4)

        # A word holds 32 bases of two bits, and the funnel shift takes its count of bits modulo 64.
        word = builder.lshr(args[1], I64(5))
        shift = builder.insert_element(four([0] * 4), builder.shl(args[1], I64(1)), I32(0))
        halves = load(0, builder.add(word, I64(1))), load(0, word)
        stored = _call(builder, "llvm.fshr.v4i64", four, *halves, builder.shuffle_vector(shift, shift, _lanes([0] * 4)))
        differing = builder.xor(stored, load(2, args[4]))
        # A base differs if either of its bits does. That is folded into its low bit, and kept where it is known.
        counted = builder.and_(builder.or_(differing, builder.lshr(differing, four([1] * 4))), load(3, args[4]))
        return _call(builder, "llvm.vector.reduce.add.v4i64", I64, _call(builder, "llvm.ctpop.v4i64", four, counted))

    return WORD(words, WORD, bases, known, WORD), emit


def pack_letters(_: Any, text: Any, at: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        letters = _load(context, builder, text, args[0], args[1], ir.VectorType(I8, 32), 32)
        zero = _splat(0, 32)

        def is_set(vector: Any, bit: int) -> Any:
            return builder.icmp_unsigned("!=", builder.and_(vector, _splat(bit, 32)), zero)

        def weave(even: Any, odd: Any) -> Any:
            """Two vectors of 32 truths as the even and the odd bits of one word."""
            halves = [builder.sext(half, zero.type) for half in (even, odd)]
            woven = builder.shuffle_vector(*halves, _lanes([i // 2 + 32 * (i % 2) for i in range(64)]))
            return builder.bitcast(builder.icmp_signed("<", woven, _splat(0, 64)), I64)

        # In ASCII, bits 1 to 3 of A, C, G, T and U give the base code by two XORs, in either case.
        code = builder.xor(letters, builder.lshr(letters, _splat(1, 32)))
        upper = builder.and_(letters, _splat(0xFF ^ LOWER_CASE_BIT, 32))
        unknown = builder.icmp_unsigned("!=", upper, _splat(ord("A"), 32))
        for letter in b"CGTU":
            unknown = builder.and_(unknown, builder.icmp_unsigned("!=", upper, _splat(letter, 32)))
        words = weave(is_set(code, 2), is_set(code, 4)), weave(unknown, is_set(zero, 1))
        return context.make_tuple(builder, signature.return_type, words)

    return types.UniTuple(WORD, 2)(text, WORD), emit


def _address(context: Any, builder: Any, array_type: Any, array: Any, at: Any, count: int) -> Any:
    """That of `count` elements of an array, as one vector."""
    view = context.make_array(array_type)(context, builder, array)
    if config.BOUNDSCHECK:
        for index in (at, builder.add(at, I64(count - 1))):
            cgutils.do_boundscheck(context, builder, index, view.nitems)
    vector = ir.VectorType(ir.IntType(array_type.dtype.bitwidth), count)
    return builder.bitcast(builder.gep(view.data, [at]), vector.as_pointer())


def move_block(_: Any, array: Any, source: Any, target: Any) -> Any:
    def emit(context: Any, builder: Any, _s: Any, args: Any) -> Any:
        block = builder.load(_address(context, builder, array, args[0], args[1], MOVED), align=1)
        builder.store(block, _address(context, builder, array, args[0], args[2], MOVED), align=1)
        return context.get_dummy_value()

    return types.none(array, WORD, WORD), emit


def store_four(_: Any, array: Any, at: Any, word: Any) -> Any:
    def emit(context: Any, builder: Any, _s: Any, args: Any) -> Any:
        four = builder.bitcast(builder.trunc(args[2], I32), ir.VectorType(I8, 4))
        if array.dtype.bitwidth > 8:
            four = builder.zext(four, ir.VectorType(ir.IntType(array.dtype.bitwidth), 4))
        builder.store(four, _address(context, builder, array, args[0], args[1], 4), align=1)
        return context.get_dummy_value()

    return types.none(array, WORD, WORD), emit
