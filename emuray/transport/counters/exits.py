"""Where particles first leave the footprints' grid, which gives an inversion its baseline."""

from typing import NamedTuple

import numpy as np

from emuray.core.fluxes.boundary import SIDES, Places
from emuray.core.geometry.grid import Array, Grid
from emuray.transport.counters.cells import Cells, place_on
from emuray.transport.counters.end_points import (
    cells_to_sides,
    degrees_per_second,
    outward_speeds,
    record,
    seconds_to_sides,
)
from emuray.transport.loops import particle_loop
from emuray.transport.step import Step
from emuray.transport.swarm import Swarm
from emuray.transport.vectors import f32

ROUNDING = 1e-3  # A particle is outside only by more than this share of a cell, so that none leaves at a pole.


@particle_loop
def record_exits(exits: Array, cells: Cells, swarm: Swarm, step: Step) -> None:
    """Keep those of the particles that are outside the cells for the first time, as POINTs (particle,)."""
    half_height = f32(cells.rows / 2 - cells.border + ROUNDING)
    half_width = f32(cells.cols / 2 - cells.border + ROUNDING + cells.turn)
    leaving = f32(0)
    for i in range(step.first, step.stop):
        row, col = place_on(cells, swarm, step, i)
        is_outside = abs(row - f32((cells.rows - 1) / 2)) > half_height
        is_outside |= abs(col - f32((cells.cols - 1) / 2)) > half_width
        swarm.amount[i] = f32(is_outside) * swarm.is_alive[i] * (f32(1) - swarm.has_left[i])
        leaving += swarm.amount[i]
    if not leaving:
        return
    for i in range(step.first, step.stop):
        if swarm.amount[i]:
            record(exits, swarm, step, i)
            swarm.has_left[i] = 1


class Leaving(NamedTuple):
    """Where each particle of a release first left a grid, or else ended. Every array is (particle,).

    Attributes:
        points: As POINTs.
        has_left: Whether it left.
        shares: Its share of the release, before any loss. They add up to 1.
    """

    points: Array
    has_left: Array
    shares: Array

    @classmethod
    def of(cls, exits: Array, ends: Array, weights: Array, grid: Grid, step_seconds: float) -> "Leaving":
        """From the fields of `Traced`. Exits are seen at the end of a step, so each is taken back to the edge."""
        # A particle that was thinned out before it left has neither, and others stand for it.
        rows = np.flatnonzero(exits["stands_for"] + ends["stands_for"])
        has_left = exits["time"][rows] != 0
        points = ends[rows]
        points[has_left] = exits[rows[has_left]]
        weights = weights[rows] * points["stands_for"]
        beyond, speeds = -cells_to_sides(grid, points), outward_speeds(grid, points)
        outside = np.where(beyond > 0, beyond / speeds.clip(1e-18), 0).max(0)
        seconds = has_left * np.minimum(outside, np.minimum(points["age"], step_seconds))
        northward, eastward = degrees_per_second(points)
        points["lat"] += seconds * northward
        points["lon"] += seconds * eastward
        points["time"] += seconds
        points["age"] -= seconds
        return cls(points, has_left, weights / (weights.sum() or 1))

    def places(self, grid: Grid) -> Places:
        """Where they are. One that stayed inside has the side that its last wind comes from."""
        points = self.points
        side = np.where(self.has_left, cells_to_sides(grid, points).argmin(0), seconds_to_sides(grid, points).argmin(0))
        return Places(points["time"].round().astype("M8[s]"), points["lat"], points["lon"], points["height"], side)

    def on_edge(self, grid: Grid) -> Places:
        """The same, with those that stayed inside taken on to their side against their last wind."""
        places = self.places(grid)
        seconds = np.where(self.has_left, 0, seconds_to_sides(grid, self.points).min(0))
        northward, eastward = degrees_per_second(self.points)
        lat = np.clip(places.lat - seconds * northward, *grid.lat[[0, -1]])
        lon = grid.wrap(places.lon) - seconds * eastward
        return places._replace(lat=lat, lon=grid.wrap(lon) if grid.is_periodic else lon.clip(*grid.lon[[0, -1]]))

    def on_sides(self, grid: Grid, levels: Array) -> tuple[Array, Array]:
        """(side, level, cell) the share of the release that is `on_edge` at each place, and its mean age in hours.

        The `levels` (level,) are the middles of the boundary's, in m above the ground. The shorter sides end in zeros.
        """
        places = self.on_edge(grid)
        row, col = np.round(grid.index(places.lat, places.lon)).astype(int)
        along = np.where(places.side % 2, row, col.clip(0, grid.lon.size - 1))
        level = np.searchsorted((levels[1:] + levels[:-1]) / 2, places.height, "right")
        shares, hours = np.zeros((2, len(SIDES), levels.size, max(grid.shape)))
        np.add.at(shares, (places.side, level, along), self.shares)
        np.add.at(hours, (places.side, level, along), self.shares * self.points["age"] / 3600)
        return shares.astype(np.float32), np.divide(hours, shares, out=hours, where=shares != 0).astype(np.float32)
