"""The cells that particles are counted in."""

from typing import Any, NamedTuple

from emuray.core.geometry.grid import Grid
from emuray.transport.loops import inlined
from emuray.transport.step import Step
from emuray.transport.swarm import Swarm
from emuray.transport.vectors import f32, wrapped


class Cells(NamedTuple):
    """A map, as compiled code takes it. Angles are in degrees.

    Attributes:
        south: The latitude of the centres of its first row.
        middle: The longitude midway between its first and last columns.
        dlat: The height of a cell.
        dlon: Its width.
        rows: Their number, with the border.
        cols: The same.
        border: The spare cells on every side.
        turn: The columns in a turn of the globe if it goes all the way round, and else 0.
    """

    south: float
    middle: float
    dlat: float
    dlon: float
    rows: int
    cols: int
    border: int = 0
    turn: int = 0

    @classmethod
    def of(cls, grid: Grid, border: int = 0) -> "Cells":
        """Those of a grid with so many more on every side."""
        rows, cols = grid.shape
        south = float(grid.lat[0] - border * grid.dlat)
        middle = float(grid.lon[0] + grid.lon[-1]) / 2
        turn = cols * grid.is_periodic
        return cls(south, middle, grid.dlat, grid.dlon, rows + 2 * border, cols + 2 * border, border, turn)


@inlined
def place_on(cells: Cells, swarm: Swarm, step: Step, i: Any) -> tuple[Any, Any]:
    """A particle's fractional row and column. Whole numbers are the centres of cells."""
    row = (swarm.y[i] + f32(step.lat - cells.south)) * f32(1 / cells.dlat)
    east = wrapped(swarm.x[i] + f32(step.lon - cells.middle))
    return row, f32((cells.cols - 1) / 2) + east * f32(1 / cells.dlon)
