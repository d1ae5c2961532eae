"""The policy for odd values, and for a receptor that comes twice."""

import hashlib
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from emuray.core.geometry.grid import Array
from emuray.core.measurements.receptors import Receptors
from emuray.errors import InputError
from emuray.io.footprints.readers.source import Source

READ_CELLS = 12_000_000  # This many cells are held at once.
FILL_VALUE = 1e30
DETACHED_CELLS = 3
LEFT_OUT = "footprints are themselves emulated, and are left out: --use-emulated takes them as known"
DETACHED = "plumes are detached from their receptor, and are kept (if they are one receptor's hours, sum them first)"


class Block(NamedTuple):
    """Some footprints of a source."""

    rows: Array  # (row,) their rows in the source
    values: Array  # (row, lat, lon): finite and non-negative


def clean_blocks(
    source: Source, counts: Counter[str], part: tuple[int, int] = (0, 1), emulated: bool = True
) -> Iterator[Block]:
    """The footprints of a source, a few at a time.

    Args:
        source: The open file.
        counts: Gains whatever was odd.
        part: (i, n), to read only part i of n.
        emulated: Whether to keep footprints that were themselves emulated.
    """
    number, parts = part
    start = len(source.receptors) * number // parts
    stop = len(source.receptors) * (number + 1) // parts
    size = max(READ_CELLS // source.grid.size, 1)
    unwanted = source.emulated & (not emulated)
    counts[LEFT_OUT] += int(unwanted[start:stop].sum())
    unwanted[list(source.unusable)] = True
    for first in range(start, stop, size):
        rows = np.arange(first, min(first + size, stop))
        values = np.array(source.read(slice(first, first + rows.size)), np.float32, order="C")
        kept = np.array(
            [not unwanted[row] and _clean(one, source, row, counts) for row, one in enumerate(values, first)]
        )
        if kept.all():
            yield Block(rows, values)
        elif kept.any():
            yield Block(rows[kept], values[kept])


def _clean(footprint: Array, source: Source, row: int, counts: Counter[str]) -> bool:
    """Mend one footprint in place; false if there is nothing of it to keep."""
    if not (footprint.min() >= 0 and footprint.max() < FILL_VALUE):
        missing = ~(np.abs(footprint) < FILL_VALUE)
        if missing.all():
            counts["footprints with no values at all were left out"] += 1
            return False
        footprint[missing] = 0
        if -footprint.min() > 0.5 * footprint.max() > 0:
            raise InputError(f"footprint {row + 1} goes down to {footprint.min():g}: is that an undeclared fill value?")
        counts["missing cells (NaN or fill values) were set to zero"] += int(missing.sum())
        counts["negative cells were set to zero"] += int((footprint < 0).sum())
        np.maximum(footprint, 0, out=footprint)
    lat = source.receptors.lat[row]
    lon = source.receptors.lon[row]
    i, j = (round(x) for x in source.grid.index(lat, lon))
    near = tuple(slice(max(x - DETACHED_CELLS, 0), x + DETACHED_CELLS + 1) for x in (i, j))
    if not source.grid.contains(lat, lon):
        counts["receptors lie outside the grid; they are kept, but cannot be targets"] += 1
    elif not footprint[near].any():
        counts[DETACHED if footprint.any() else "footprints are all zero, and are kept"] += 1
    return True


def fingerprints(values: Array) -> Array:
    """(row,) 64-bit digests of the values."""
    return np.array([int.from_bytes(hashlib.sha1(row.data).digest()[:8], signed=True) for row in values], np.int64)


def distinct(receptors: Receptors, digests: Array, origins: Array, emulated: Array | None = None) -> Array:
    """The rows in order of time, with each receptor once. Two different footprints of one receptor are an error.

    Args:
        receptors: Those of all the rows.
        digests: (row,) hashes of their values.
        origins: (row,) their files' names, for the error.
        emulated: (row,) whether each was emulated. A real run replaces an emulated footprint of its receptor.
    """
    emulated = np.zeros(len(receptors), bool) if emulated is None else emulated
    order = np.lexsort((emulated, receptors.series, receptors.time))
    repeat = (np.diff(receptors.time[order]).astype(np.int64) == 0) & (np.diff(receptors.series[order]) == 0)
    is_first = np.append(True, ~repeat)
    first_of_receptor = order[np.maximum.accumulate(np.where(is_first, np.arange(order.size), 0))]
    replaced = (emulated[order] & ~emulated[first_of_receptor])[1:]
    clashes = np.flatnonzero(repeat & ~replaced & (np.diff(digests[order]) != 0))
    if clashes.size:
        first, second = order[clashes[0] : clashes[0] + 2]
        files = " and ".join(dict.fromkeys([origins[first], origins[second]]))
        raise InputError(f"{files}: two different footprints for {receptors.label(first)} at {receptors.time[first]}")
    kept = np.sort(order[is_first])
    return kept[np.argsort(receptors.time[kept], kind="stable")]


def nothing_kept(counts: Counter[str]) -> InputError:
    """The error for a file of which `clean_blocks` kept nothing."""
    return InputError(f"all its {LEFT_OUT}" if counts[LEFT_OUT] else "none of its footprints has any values")
