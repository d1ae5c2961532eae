"""The policy for odd values, and for a receptor that comes twice."""

import hashlib
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from emuray.core.grid import Array
from emuray.core.receptors import Receptors
from emuray.errors import InputError
from emuray.io.footprints.readers.source import Source

READ_CELLS = 12_000_000
FILL_VALUE = 1e30
DETACHED_CELLS = 3
LEFT_OUT = "footprints are themselves emulated, and are left out: --use-emulated takes them as known"


class Block(NamedTuple):
    """Some footprints of a source."""

    rows: Array  # of the source
    values: Array  # (row, lat, lon): finite and non-negative


def clean_blocks(
    source: Source, counts: Counter[str], part: tuple[int, int] = (0, 1), emulated: bool = True
) -> Iterator[Block]:
    """The footprints of a source (or of part i of n), a few at a time. `counts` gains whatever was odd.

    Without `emulated`, footprints that were themselves emulated are left out.
    """
    start, stop = (len(source.receptors) * i // part[1] for i in (part[0], part[0] + 1))
    size = max(READ_CELLS // source.grid.size, 1)
    unwanted = source.emulated & (not emulated)
    counts[LEFT_OUT] += int(unwanted[start:stop].sum())
    for first in range(start, stop, size):
        rows = np.arange(first, min(first + size, stop))
        values = np.array(source.read(slice(first, int(rows[-1]) + 1)), np.float32, order="C")
        kept = np.array(
            [
                not unwanted[row] and _clean(footprint, source, row, counts)
                for row, footprint in enumerate(values, first)
            ]
        )
        if kept.any():
            yield Block(rows, values) if kept.all() else Block(rows[kept], values[kept])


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
    lat, lon = source.receptors.lat[row], source.receptors.lon[row]
    i, j = (round(x) for x in source.grid.index(lat, lon))
    near = tuple(slice(max(x - DETACHED_CELLS, 0), x + DETACHED_CELLS + 1) for x in (i, j))
    if not source.grid.contains(lat, lon):
        counts["receptors lie outside the grid; they are kept, but cannot be targets"] += 1
    elif not footprint[near].any():
        counts[
            "plumes are detached from their receptor, and are kept (if they are one receptor's hours, sum them first)"
            if footprint.any()
            else "footprints are all zero, and are kept"
        ] += 1
    return True


def fingerprints(values: Array) -> Array:
    """(row,) 64-bit digests of the values."""
    return np.array([int.from_bytes(hashlib.sha1(row.data).digest()[:8], signed=True) for row in values], np.int64)


def distinct(receptors: Receptors, digests: Array, origins: Array, emulated: Array | None = None) -> Array:
    """Rows in order of time, with each receptor once. `origins` names each row's file, for the error.

    A real run replaces an `emulated` footprint of the same receptor.
    """
    emulated = np.zeros(len(receptors), bool) if emulated is None else emulated
    order = np.lexsort((emulated, receptors.series, receptors.time))
    repeat = (np.diff(receptors.time[order]).astype(np.int64) == 0) & (np.diff(receptors.series[order]) == 0)
    begins = np.maximum.accumulate(np.where(np.append(True, ~repeat), np.arange(order.size), 0))
    replaced = (emulated[order] & ~emulated[order[begins]])[1:]
    if (clash := np.flatnonzero(repeat & ~replaced & (np.diff(digests[order]) != 0))).size:
        first, second = order[clash[0] : clash[0] + 2]
        files = " and ".join(dict.fromkeys([origins[first], origins[second]]))
        raise InputError(f"{files}: two different footprints for {receptors.label(first)} at {receptors.time[first]}")
    kept = np.sort(order[np.append(True, ~repeat)])
    return kept[np.argsort(receptors.time[kept], kind="stable")]


def nothing_kept(counts: Counter[str]) -> InputError:
    """The error for a file of which `clean_blocks` kept nothing."""
    return InputError(f"all its {LEFT_OUT}" if counts[LEFT_OUT] else "none of its footprints has any values")
