"""From particles in contact with the surface to a footprint's cells."""

from typing import NamedTuple

import numpy as np

from emuray.core.compiled import compiled
from emuray.core.grid import Array, Grid
from emuray.transport import swarm as s
from emuray.transport.vectors import f32

BORDER = 1  # Maps are made with this many spare cells on every side, so that no particle's square is cut.


class Mapping(NamedTuple):
    """The fractional column of a bordered map is `x_offset` + `x_scale` × the weather's, and likewise the row."""

    x_offset: float
    x_scale: float
    y_offset: float
    y_scale: float

    @classmethod
    def between(cls, weather: Grid, footprints: Grid) -> "Mapping":
        """From the nodes of the weather to the centres of the footprints' cells."""
        turns = 360 * round((footprints.lon.mean() - weather.lon.mean()) / 360)
        return cls(
            float((weather.lon[0] + turns - footprints.lon[0]) / footprints.dlon + BORDER),
            float(weather.dlon / footprints.dlon),
            float((weather.lat[0] - footprints.lat[0]) / footprints.dlat + BORDER),
            float(weather.dlat / footprints.dlat),
        )


@compiled(error_model="numpy")
def deposit(
    swarm: Array, first: int, stop: int, volume: Array, mapping: Mapping, is_sharp: bool, factor: float, cells: Array
) -> None:
    """Add some particles' weight × contact × specific volume × `factor` to a bordered map `cells` (lat, lon).

    A particle that `is_sharp` counts in its own cell, and any other as a square of a cell's size about it.
    """
    last_y = f32(cells.shape[0] - 1)
    last_x = f32(cells.shape[1] - 1)
    one = np.uint64(1)
    for i in range(np.uint64(first), np.uint64(stop)):
        amount = swarm[s.CONTACT, i] * swarm[s.WEIGHT, i]
        if amount <= 0:
            continue
        x = f32(mapping.x_offset) + f32(mapping.x_scale) * swarm[s.X, i]
        y = f32(mapping.y_offset) + f32(mapping.y_scale) * swarm[s.Y, i]
        if not (0 <= x < last_x and 0 <= y < last_y):
            continue
        amount *= volume[i] * f32(factor)
        if is_sharp:
            cells[np.uint64(y + f32(0.5)), np.uint64(x + f32(0.5))] += amount
            continue
        col = np.uint64(x)
        row = np.uint64(y)
        east = x - f32(col)
        north = amount * (y - f32(row))
        south = amount - north
        cells[row, col] += south - south * east
        cells[row, col + one] += south * east
        cells[row + one, col] += north - north * east
        cells[row + one, col + one] += north * east
