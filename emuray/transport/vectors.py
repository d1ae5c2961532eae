"""Arithmetic that the compiler can do eight numbers at a time, which it cannot for numpy's exp and log."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, register_jitable

f32 = np.float32
LANES = 8
in_llvm: Any = intrinsic  # What it decorates is called without its first argument, which a type checker cannot know.
inlined = register_jitable(fastmath=True, forceinline=True, error_model="numpy")


@in_llvm
def _bits(typing: Any, value: Any) -> Any:
    """The 32 bits of a float, as an integer."""
    return types.int32(types.float32), lambda _, builder, __, args: builder.bitcast(args[0], ir.IntType(32))


@in_llvm
def _from_bits(typing: Any, value: Any) -> Any:
    """The float that has an integer's 32 bits."""
    return types.float32(types.int32), lambda _, builder, __, args: builder.bitcast(args[0], ir.FloatType())


@inlined
def exp(x: Any) -> Any:
    """e to the power of a float32 below 80, to a relative 3e-4."""
    octaves = max(x, f32(-80)) * f32(1.442695)
    whole = np.floor(octaves)
    rest = octaves - whole
    mantissa = f32(1) + rest * (f32(0.695502) + rest * (f32(0.226270) + rest * f32(0.078024)))
    return mantissa * _from_bits(np.int32((np.int32(whole) + np.int32(127)) << np.int32(23)))


@inlined
def log(x: Any) -> Any:
    """The natural logarithm of a positive float32, to 0.0012."""
    bits = _bits(x)
    octaves = f32(np.int32((bits >> np.int32(23)) - np.int32(127)))
    rest = _from_bits(np.int32((bits & np.int32(0x7FFFFF)) | np.int32(0x3F800000))) - f32(1)
    return f32(0.693147) * octaves + rest * (f32(0.98622) + rest * (f32(-0.40789) + rest * f32(0.11482)))


@inlined
def normal_below(x: Any) -> Any:
    """The share of a standard normal distribution below a float32, to 0.017: that of the triweight of its variance."""
    t = min(max(x * f32(1 / 3), f32(-1)), f32(1))
    square = t * t
    return f32(0.5) + f32(35 / 32) * t * (f32(1) - square * (f32(1) - square * (f32(0.6) - square * f32(1 / 7))))


@in_llvm
def about_a_cell(typing: Any, values: Any, first: Any, strides: Any, shares: Any) -> Any:
    """Interpolate eight adjacent float32 values between the eight corners of a cell, in compiled code.

    Args:
        typing: Numba supplies this.
        values: A flat array. Its bounds are not checked.
        first: The index of the first value at the first corner.
        strides: How much further on the next corner is, along each of three axes.
        shares: How far across the cell the point is, along each.

    Returns:
        Sixteen float32: the eight values at the point, and then their variances over the corners.
    """
    result = types.UniTuple(types.float32, 2 * LANES)
    signature = result(values, types.int64, types.UniTuple(types.int64, 3), types.UniTuple(types.float32, 3))

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        vector = ir.VectorType(ir.FloatType(), LANES)
        index = ir.IntType(32)
        fast = ("fast",)
        data = context.make_array(values)(context, builder, args[0]).data

        offsets = [args[1]]
        for axis in range(3):
            offsets += [builder.add(offset, builder.extract_value(args[2], axis)) for offset in offsets]
        pointers = (builder.bitcast(builder.gep(data, [offset]), vector.as_pointer()) for offset in offsets)
        corners = [builder.load(pointer, align=4) for pointer in pointers]

        def mean(terms: list[Any]) -> Any:
            while len(terms) > 1:
                terms = [builder.fadd(a, b, flags=fast) for a, b in zip(terms[::2], terms[1::2], strict=True)]
            return builder.fmul(terms[0], vector([1 / len(corners)] * LANES), flags=fast)

        average = mean(corners)
        mean_square = mean([builder.fmul(corner, corner, flags=fast) for corner in corners])
        variance = builder.fsub(mean_square, builder.fmul(average, average, flags=fast), flags=fast)

        # Each axis in turn halves the corners.
        remaining = corners
        for axis in range(3):
            share = builder.insert_element(vector(ir.Undefined), builder.extract_value(args[3], axis), index(0))
            share = builder.shuffle_vector(share, share, ir.VectorType(index, LANES)([0] * LANES))
            remaining = [
                builder.fadd(a, builder.fmul(share, builder.fsub(b, a, flags=fast), flags=fast), flags=fast)
                for a, b in zip(remaining[::2], remaining[1::2], strict=True)
            ]
        lanes = [builder.extract_element(one, index(lane)) for one in (*remaining, variance) for lane in range(LANES)]
        return context.make_tuple(builder, result, lanes)

    return signature, generate
