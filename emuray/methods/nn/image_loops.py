"""Compiled twins of operations in `images`, for maps on a CPU that need no gradient. They are several times quicker.

All arrays are contiguous float32, and images are (image, lat, lon).
"""

import numpy as np

from emuray.core.geometry.grid import Array
from emuray.core.work.compiled import compiled

QUARTER = np.float32(0.25)
ONE = np.float32(1)


@compiled()
def enlarge(images: Array) -> Array:
    """Images (image, lat, lon) interpolated bilinearly to twice their size."""
    count, rows, cols = images.shape
    doubled = np.empty((count, 2 * rows, 2 * cols), np.float32)
    wide = np.empty((rows, 2 * cols), np.float32)
    for n in range(count):
        for i in range(rows):
            row = images[n, i]
            out = wide[i]
            out[0] = row[0]
            out[-1] = row[-1]
            for j in range(cols - 1):
                step = QUARTER * (row[j + 1] - row[j])
                out[2 * j + 1] = row[j] + step
                out[2 * j + 2] = row[j + 1] - step
        for i in range(2 * rows):
            near = wide[i // 2]
            far = wide[min(max(i // 2 + 2 * (i % 2) - 1, 0), rows - 1)]
            out = doubled[n, i]
            for j in range(2 * cols):
                out[j] = near[j] + QUARTER * (far[j] - near[j])
    return doubled


@compiled()
def blur(images: Array, taps: Array, scale: Array) -> Array:
    """Convolve both axes of each image with a symmetric kernel.

    With zeros between its rows an image is one long line, which makes for long loops.

    Args:
        images: (image, lat, lon).
        taps: (reach + 1,) the kernel, from its middle outwards.
        scale: (lat, lon) what the result is multiplied by.
    """
    count, rows, cols = images.shape
    reach = taps.size - 1
    width = cols + reach
    size = rows * width
    start = reach * width
    line = np.zeros(size + 2 * reach, np.float32)
    across = np.zeros(size + 2 * start, np.float32)
    both = np.empty(size, np.float32)
    blurred = np.empty_like(images)
    for n in range(count):
        for i in range(rows):
            row = images[n, i]
            out = line[reach + i * width :]
            for j in range(cols):
                out[j] = row[j]
        _convolve(line, taps, 1, across[start : start + size])
        _convolve(across, taps, width, both)
        for i in range(rows):
            row = both[i * width :]
            factor = scale[i]
            out = blurred[n, i]
            for j in range(cols):
                out[j] = row[j] * factor[j]
    return blurred


@compiled()
def _convolve(padded: Array, taps: Array, stride: int, out: Array) -> None:
    """Taps that are `stride` apart, along a line that is padded by their reach at both ends."""
    middle = (taps.size - 1) * stride
    here = padded[middle:]
    tap = taps[0]
    for j in range(out.size):
        out[j] = tap * here[j]
    for k in range(1, taps.size):
        before = padded[middle - k * stride :]
        after = padded[middle + k * stride :]
        tap = taps[k]
        for j in range(out.size):
            out[j] += tap * (before[j] + after[j])


@compiled(fastmath=False)  # Without fast maths, not even a NaN leads outside the image.
def warp(images: Array, flow: Array) -> Array:
    """Bilinear values at cells moved by `flow` (image, 2, lat, lon), east and north. Sides are at least 2 cells."""
    count, rows, cols = images.shape
    moved = np.empty_like(images)
    corner = np.empty(cols, np.uint32)
    width = np.uint32(cols)
    right = np.empty(cols, np.float32)
    up = np.empty(cols, np.float32)
    one = np.uint32(1)
    for n in range(count):
        image = images[n].ravel()
        for i in range(rows):
            east = flow[n, 0, i]
            north = flow[n, 1, i]
            out = moved[n, i]
            for j in range(cols):
                col, right[j] = _between(np.float32(j) + east[j], cols)
                row, up[j] = _between(np.float32(i) + north[j], rows)
                corner[j] = row * width + col
            for j in range(cols):
                at = corner[j]
                x = right[j]
                low = (ONE - x) * image[at] + x * image[at + one]
                high = (ONE - x) * image[at + width] + x * image[at + width + one]
                out[j] = (ONE - up[j]) * low + up[j] * high
    return moved


@compiled(fastmath=False, inline="always")
def _between(place: np.float32, cells: int) -> tuple[np.int32, np.float32]:
    """The cell before a place on an axis, and the share of the way to the next."""
    first = np.float32(0)
    last = np.float32(cells - 1)
    place = place if place > first else first
    place = place if place < last else last
    cell = np.int32(place if place < last - ONE else last - ONE)
    return cell, place - np.float32(cell)
