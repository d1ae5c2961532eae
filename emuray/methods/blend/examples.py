"""Training examples for the blend network: lifted footprints, and seeded ways of hiding some of them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from emuray.core.grid import Array, Grid
from emuray.core.holdout import Holdout, hide, thin
from emuray.core.neighbours import ReceptorIndex
from emuray.core.receptors import Receptors
from emuray.core.records import Record
from emuray.methods.blend import context as ctx
from emuray.methods.blend.near_field import WINDOW, geometry, window_cells
from emuray.methods.blend.rings import MIN_RINGS, rings_at

# Short gaps are the commonest use, and have the smallest errors to learn from.
KEEP_EVERY = (2, 2, 2, 2, 2, 3, 4, 4, 6, 8, 12)
COARSENINGS = ((2, 0, 0), (2, 1, 1), (2, 0, 1), (3, 1, 2))  # factor, first row, first column
SMALL_DOMAIN = 8  # cells a side: no coarser view is made
CLOCK_BLUR_SECONDS = 1500
# A uniform draw below each of these picks that kind of holdout; above them all, even gaps.
THINNED_PLACES, NEW_PLACES, IRREGULAR, IN_TURNS = 0.04, 0.22, 0.32, 0.40
HIDDEN_PLACES = 0.15  # their share


@dataclass(frozen=True, eq=False)
class Lifted(Record):
    """Footprints as the network meets them, one a row."""

    field: Array  # (n, ring, sector)
    seen: Array  # (n, ring, sector) bins on the grid
    near: Array  # (n, WINDOW * WINDOW) cells about the receptor; NaN off the grid or beyond the near field
    geometry: Array  # (n, 5) `near_field.geometry`, and the cell unit in km


def lift(grid: Grid, receptors: Receptors, values: Array) -> Lifted:
    """`values` is (receptor, lat, lon)."""
    rows = []
    for lat, lon, footprint in zip(receptors.lat, receptors.lon, values, strict=True):
        at = grid.place(lat, lon)
        field, seen = rings_at(at, MIN_RINGS + 1).lift(footprint)
        near, (inside, cells) = np.full(WINDOW**2, np.nan, np.float32), window_cells(at)
        near[inside] = footprint.ravel()[cells]
        rows.append((field[:-1], seen[:-1], near, np.append(geometry(at), np.float32(at.unit_km))))
    return Lifted(*(np.stack(column) for column in zip(*rows, strict=True)))


def views(grid: Grid, receptors: Receptors, values: Array) -> Iterator[tuple[Grid, Array]]:
    """The same footprints on other grids: exact, and new to the network in domain size, wind speed and cell edges."""
    yield grid, values
    north, east = (slice(max(int(x.min()) - 3, 0), int(x.max()) + 5) for x in grid.index(receptors.lat, receptors.lon))
    yield Grid(grid.lat[north], grid.lon[east]), values[:, north, east]
    for factor, row, col in COARSENINGS:
        rows, cols = (grid.shape[0] - row) // factor, (grid.shape[1] - col) // factor
        if min(rows, cols) >= SMALL_DOMAIN:
            keep = slice(row, row + rows * factor), slice(col, col + cols * factor)
            coarse = Grid(grid.lat[keep[0]].reshape(rows, -1).mean(1), grid.lon[keep[1]].reshape(cols, -1).mean(1))
            yield coarse, values[:, keep[0], keep[1]].reshape(-1, rows, factor, cols, factor).sum((2, 4)) / factor


def draw(receptors: Receptors, unit_km: Array, count: int, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """Up to `count` targets of one random holdout: their rows, their neighbours' rows, and the context."""
    holdout = _random_holdout(receptors, rng)
    hidden = rng.permutation(holdout.hidden)[:count]
    if not hidden.size or not holdout.known.size:
        return hidden[:0], np.zeros((0, ctx.SLOTS), int), np.zeros((0, ctx.SLOTS, ctx.WIDTH), np.float32)
    neighbours = ReceptorIndex(receptors[holdout.known]).neighbours(receptors[hidden], ctx.SLOTS)
    # A series meets the sun at a few fixed hours. Blurring the clock keeps the network from learning those by heart.
    targets = replace(
        receptors[hidden],
        time=receptors.time[hidden] + rng.normal(0, CLOCK_BLUR_SECONDS, hidden.size).astype("timedelta64[s]"),
    )
    return hidden, holdout.known[neighbours.rows], ctx.context(targets, neighbours, unit_km[hidden])


def _random_holdout(receptors: Receptors, rng: np.random.Generator) -> Holdout:
    """One of the ways in which users leave runs out."""
    series, places = receptors.series, receptors.place
    count, kind, every = series.max() + 1, rng.random(), int(rng.choice(KEEP_EVERY))
    if count > len(receptors) / 3 or (kind < NEW_PLACES and places.max() > 0):  # places that were never simulated
        chosen = (rng.random(places.max() + 1) < HIDDEN_PLACES)[places] | (places == rng.choice(places))
        holdout = hide(chosen)
        if kind < THINNED_PLACES:
            return Holdout(np.intersect1d(holdout.known, thin(receptors, every).known), holdout.hidden)
        return holdout
    if kind < IRREGULAR:  # irregular gaps, open ends included
        holdout = hide(rng.random(len(receptors)) > 1 / every)
    elif kind < IN_TURNS:  # sites that take turns
        holdout = thin(receptors, every, rng.integers(every, size=count))
    else:
        holdout = thin(receptors, every, int(rng.integers(every)))
    # Every series keeps a footprint, so that no hidden inlet is left with only another height at its place.
    firsts = np.array([rows[0] for rows in receptors.series_rows()])
    present = (rng.random(places.max() + 1) < rng.choice([0, 0.3, 1]))[places] | (places == rng.choice(places))
    known, hidden = np.union1d(holdout.known, firsts), np.setdiff1d(holdout.hidden, firsts)
    return Holdout(known[present[known]], hidden[present[hidden]])
