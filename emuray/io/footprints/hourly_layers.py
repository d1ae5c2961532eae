"""Hourly layers, from the slices of any model's files to a sparse spool."""

from collections import Counter
from pathlib import Path

import numpy as np

from emuray.core.geometry.grid import Array
from emuray.core.work.rows import ENTRY
from emuray.io.footprints.cleaning import FILL_VALUE, fingerprints
from emuray.io.footprints.readers.source import Slices

HELD_CELLS = 3_000_000  # The layers of footprints with this many cells in all are gathered at once.
MISMATCH = 0.02  # Slices that miss a footprint's total by more than this share are not just rounded.
Part = tuple[Array, Array]  # These are flat indices into (hour, lat, lon), and their values.
_UNEQUAL = "footprints differ from the sum of their layers, which are scaled to them"


class LayerSpool:
    """Layers are kept only if every footprint has them, and as many. Otherwise `lacking` says why not."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.ends = [0]
        self.hours = 0
        self.lacking = ""
        self.name = ""
        self.digests: list[int] = []  # The layers of each row have a hash.
        path.write_bytes(b"")

    def accepts(self, slices: Slices | None, rows: int, name: str) -> bool:
        """Whether to read the layers of a file that will follow `rows` footprints. What came after those is dropped."""
        del self.ends[rows + 1 :], self.digests[rows:]
        self.name = name
        if slices is None:
            self.lacking = self.lacking or f"{name} has no hourly layers"
        elif self.hours not in (0, slices.hours) and rows:
            self.lacking = self.lacking or unlike_hours(name, slices.hours, self.hours)
        else:
            self.hours = slices.hours
        return not self.lacking

    def add(self, slices: Slices, rows: Array, footprints: Array, factor: Array, counts: Counter[str]) -> None:
        """Append the layers of some footprints.

        Args:
            slices: Their source's.
            rows: (row,) their rows in that.
            footprints: (row, lat, lon), times `factor` already.
            factor: (lat, 1) from the source's units to the spool's.
            counts: Gains whatever was odd.
        """
        size = max(HELD_CELLS // footprints[0].size, 1)
        with self.path.open("r+b") as file:
            file.seek(self.ends[-1] * ENTRY.itemsize)
            for first in range(0, 0 if self.lacking else rows.size, size):
                some = rows[first : first + size]
                wholes = footprints[first : first + size]
                parts, totals = self._gathered(slices, range(some[0], some[-1] + 1), factor, wholes[0].size)
                if wholes.any() and not totals.any():
                    self.lacking = f"the hourly layers of {self.name} are empty"
                    return
                for row, footprint in zip(some - some[0], wholes, strict=True):
                    entries = _entries(parts[row], totals[row], footprint.ravel(), counts)
                    file.write(entries.tobytes())
                    self.ends.append(self.ends[-1] + entries.size)
                    self.digests += fingerprints(entries[None]).tolist()

    def _gathered(self, slices: Slices, rows: range, factor: Array, size: int) -> tuple[list[list[Part]], Array]:
        """For each row, the parts of its layers; and (row, cell) the sum of all its slices, the older ones too."""
        parts = [list[Part]() for _ in rows]
        totals = np.zeros((len(rows), size), np.float32)
        for row, start, end, values in slices.read(slice(rows.start, rows.stop)):
            cells = np.flatnonzero((values > 0) & (values < FILL_VALUE))
            i, j = np.divmod(cells, values.shape[1])
            found = values[i, j] * factor[i, 0]
            totals[row - rows.start, cells] += found
            shares = hour_shares(start, end, self.hours)
            parts[row - rows.start] += [(hour * size + cells, shares[hour] * found) for hour in np.flatnonzero(shares)]
        return parts, totals


def unlike_hours(name: str, hours: int, others: int) -> str:
    """Why files with different numbers of layers keep none."""
    return f"{name} has {hours} hourly layers, and another file {others}"


def hour_shares(start: float, end: float, hours: int) -> Array:
    """(hours,) the share of a slice in each layer. Layer 0 also takes all that comes later, in a long release.

    The slice is from `start` to `end`, in hours after the release began.
    """
    begins = -np.arange(hours, dtype=np.float64)
    overlap = np.minimum(np.where(begins < 0, begins + 1, np.inf), end) - np.maximum(begins, start)
    return np.maximum(overlap, 0) / (end - start)


def _entries(parts: list[Part], total: Array, footprint: Array, counts: Counter[str]) -> Array:
    """One footprint's layers, which never exceed it. `total` is as `LayerSpool._gathered` gives it."""
    if not parts:
        return np.zeros(0, ENTRY)
    at, which = np.unique(np.concatenate([at for at, _ in parts]), return_inverse=True)
    values = np.bincount(which, np.concatenate([values for _, values in parts]))
    cells = at % footprint.size
    if abs(total.sum() - footprint.sum()) > MISMATCH * footprint.sum():
        counts[_UNEQUAL] += 1
        values = values * footprint[cells] / total[cells]
    else:
        values = values * np.minimum(footprint[cells] / np.bincount(cells, values)[cells], 1)
    return np.rec.fromarrays([at, values], dtype=ENTRY)
