"""Arithmetic that the compiler can do eight numbers at a time, which it cannot for numpy's exp and log."""

from functools import partial, reduce
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from emuray.transport.loops import inlined

f32 = np.float32
LANES = 8

_SINGLE = ir.FloatType()
_HALF = ir.HalfType()
_VECTOR = ir.VectorType(_SINGLE, LANES)
_INDEX = ir.IntType(32)
_EIGHT = types.UniTuple(types.float32, LANES)
_FAST = ("fast",)

in_llvm: Any = intrinsic  # What it decorates is called without its first argument, which a type checker cannot know.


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
    """The share of a standard normal distribution below a float32, to 2e-4: a polynomial from least squares."""
    t = min(max(x * f32(1 / 3.6), f32(-1)), f32(1))
    square = t * t
    high = f32(-7.79203) + square * (f32(7.049035) + square * (f32(-3.747839) + square * f32(0.871711)))
    return f32(0.5) + t * (f32(1.43569) + square * (f32(-3.080841) + square * (f32(5.764274) + square * high)))


@inlined
def cosine(degrees: Any) -> Any:
    """That of a float32 latitude, to 3e-5, by Taylor's series."""
    square = degrees * degrees * f32((np.pi / 180) ** 2)
    high = f32(1 / 24) + square * (f32(-1 / 720) + square * f32(1 / 40320))
    return f32(1) + square * (f32(-1 / 2) + square * high)


@inlined
def wrapped(degrees: Any) -> Any:
    """A float32 difference of longitudes, moved by whole turns to lie within ±180°."""
    return degrees - f32(360) * np.rint(degrees * f32(1 / 360))


@inlined
def fraction(x: Any) -> Any:
    """What a float32 has over a whole number. The operator % would call a slow function."""
    return x - np.floor(x)


@inlined
def index_within(position: Any, last: Any) -> Any:
    """The whole part of a float32, from 0 to `last`. The integer is bounded, so that not even a NaN can leave those."""
    return min(max(np.int32(position), np.int32(0)), np.int32(last))


def _loaded(builder: Any, address: Any, stored: Any, wanted: Any) -> Any:
    """The value of some type at an address in memory, as a `wanted` type that is at least as wide."""
    value = builder.load(builder.inttoptr(address, stored.as_pointer()), align=2)
    return value if stored == wanted else builder.fpext(value, wanted)


@in_llvm
def single_at(typing: Any, address: Any) -> Any:
    """The float32 at an address in memory."""
    return types.float32(types.int64), lambda _, builder, __, args: _loaded(builder, args[0], _SINGLE, _SINGLE)


@in_llvm
def half_at(typing: Any, address: Any) -> Any:
    """The float16 at an address in memory, as a float32. Numba itself cannot read one."""
    return types.float32(types.int64), lambda _, builder, __, args: _loaded(builder, args[0], _HALF, _SINGLE)


@in_llvm
def integer_at(typing: Any, address: Any) -> Any:
    """The int32 at an address in memory."""
    return types.int32(types.int64), lambda _, builder, __, args: _loaded(builder, args[0], _INDEX, _INDEX)


def _corners(builder: Any, first: Any, strides: Any, stored: Any) -> list[Any]:
    """The vectors at the eight corners of a cell, whose lanes are `stored` as some type."""
    addresses = [first]
    for axis in range(3):
        addresses += [builder.add(address, builder.extract_value(strides, axis)) for address in addresses]
    return [_loaded(builder, address, ir.VectorType(stored, LANES), _VECTOR) for address in addresses]


def _as_tuple(context: Any, builder: Any, vector: Any) -> Any:
    """The lanes of a vector."""
    return context.make_tuple(builder, _EIGHT, [builder.extract_element(vector, _INDEX(lane)) for lane in range(LANES)])


def _interpolation(stored: Any) -> Any:
    """A compiled function that interpolates eight adjacent values of a `stored` type between the corners of a cell.

    Its arguments are the address of the first value at the first corner, which nothing checks; how many bytes further
    on the next corner is, along each of three axes; and how far across the cell the point is, along each.
    """

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        remaining = _corners(builder, args[0], args[1], stored)
        for axis in range(3):  # Each axis in turn halves the corners.
            share = builder.insert_element(_VECTOR(ir.Undefined), builder.extract_value(args[2], axis), _INDEX(0))
            share = builder.shuffle_vector(share, share, ir.VectorType(_INDEX, LANES)([0] * LANES))
            remaining = [
                builder.fadd(a, builder.fmul(share, builder.fsub(b, a, flags=_FAST), flags=_FAST), flags=_FAST)
                for a, b in zip(remaining[::2], remaining[1::2], strict=True)
            ]
        return _as_tuple(context, builder, remaining[0])

    def within_cell(typing: Any, first: Any, strides: Any, shares: Any) -> Any:
        return _EIGHT(types.int64, types.UniTuple(types.int64, 3), types.UniTuple(types.float32, 3)), generate

    return in_llvm(within_cell)


singles_within_cell = _interpolation(_SINGLE)
halves_within_cell = _interpolation(_HALF)


@in_llvm
def variance_over_cell(typing: Any, first: Any, strides: Any) -> Any:
    """The variances of eight adjacent float16 values over a cell's corners. See `_interpolation` for the arguments."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        def mean(terms: list[Any]) -> Any:
            total = reduce(partial(builder.fadd, flags=_FAST), terms)
            return builder.fmul(total, _VECTOR([1 / len(terms)] * LANES), flags=_FAST)

        corners = _corners(builder, args[0], args[1], _HALF)
        average = mean(corners)
        mean_square = mean([builder.fmul(corner, corner, flags=_FAST) for corner in corners])
        variance = builder.fsub(mean_square, builder.fmul(average, average, flags=_FAST), flags=_FAST)
        return _as_tuple(context, builder, variance)

    return _EIGHT(types.int64, types.UniTuple(types.int64, 3)), generate
