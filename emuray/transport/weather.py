"""Meteorology laid out for particles: what one of them needs at a node lies together in memory."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.ndimage import maximum_filter

from emuray.core.executor import Executor
from emuray.core.grid import EARTH_RADIUS_KM, Array, Grid
from emuray.core.met import GRAVITY, Met, MetState
from emuray.core.rows import blocks
from emuray.transport.boundary_layer import boundary_layer

METRES_PER_DEGREE = 1e3 * EARTH_RADIUS_KM * np.pi / 180
MOST_LEVELS = 24
# Particles that leave the footprints' grid may come back, so the area is wider by this share of it, or these degrees.
MARGIN = 0.25
LEAST_MARGIN_DEGREES = 4.0
# These are the channels of `Weather.air` and of `Weather.surface`.
EAST, NORTH, UP, VOLUME = range(4)
FRICTION, CONVECTIVE, INVERSE_OBUKHOV, MIXING_HEIGHT, HIGHEST_MIXING, COLUMNS_PER_METRE, PRESSURE = range(7)
AIR_CHANNELS = 4
SURFACE_CHANNELS = 8  # One is spare, so that a node fills one vector register.


@dataclass(frozen=True, eq=False)
class Weather:
    """The part of some meteorology that a job needs. Its arrays lie in files, which each process maps.

    Attributes:
        grid: Its nodes.
        times: (time,) ascending datetime64[s].
        heights: (level,) in m above the ground, from 0.
        folder: Where the arrays are.
        digest: A hash of them.
        travels: Whether workers are sent the arrays, since they cannot see that folder.
    """

    grid: Grid
    times: Array
    heights: Array
    folder: Path
    digest: str
    travels: bool = False

    @cached_property
    def air(self) -> Array:
        """(time, lat, lon, level, channel) the three winds in m/s, and the specific volume in m³/kg."""
        shape = (self.times.size, *self.grid.shape, self.heights.size, AIR_CHANNELS)
        return np.asarray(np.memmap(self.folder / "air.f32", np.float32, "r", shape=shape))

    @cached_property
    def surface(self) -> Array:
        """(time, lat, lon, channel) the scales of the boundary layer.

        HIGHEST_MIXING is the highest mixing height of the cell whose south-western corner the node is.
        """
        shape = (self.times.size, *self.grid.shape, SURFACE_CHANNELS)
        return np.asarray(np.memmap(self.folder / "surface.f32", np.float32, "r", shape=shape))

    def node(self, time: np.datetime64, lat: float, lon: float) -> tuple[int, int, int]:
        """The indices of the nearest time, row and column."""
        row, col = self.grid.index(lat, lon)
        return int(np.abs(self.times - time).argmin()), round(float(row)), round(float(col))

    def pressure_profile(self, time: np.datetime64, lat: float, lon: float) -> tuple[Array, Array]:
        """Heights (level,) in m at the nearest node, and the pressures there over that at the ground.

        They are hydrostatic. A last level lies far above the others, so that no column ends beyond them.
        """
        node = self.node(time, lat, lon)
        density = 1 / self.air[node][:, VOLUME].astype(np.float64)
        ground = float(self.surface[node][PRESSURE])
        pressure = ground - GRAVITY * cumulative_trapezoid(density, self.heights, initial=0)
        pressure = np.maximum(pressure, 1e-3 * ground)
        scale_height = pressure[-1] / (GRAVITY * density[-1])
        heights = np.append(self.heights, self.heights[-1] + 10 * scale_height)
        return heights, np.append(pressure, pressure[-1] * np.exp(-10)) / ground

    def __getstate__(self) -> dict[str, object]:
        """Workers map the files themselves, or else get the arrays through Ray's object store."""
        state = {name: value for name, value in vars(self).items() if name not in ("air", "surface")}
        return state | {"air": self.air, "surface": self.surface} if self.travels else state


def prepare(met: Met, times: Array, around: Grid, folder: Path, executor: Executor) -> Weather:
    """Read some meteorology, and write it as `Weather`.

    Args:
        met: The source.
        times: The indices of its times that are needed.
        around: The footprints' grid.
        folder: Gets the arrays.
        executor: Spreads the reading.
    """
    rows, cols = _area(met, around)
    grid = Grid(met.grid.lat[rows], met.grid.lon[0] + met.grid.dlon * cols)
    cols = cols % round(360 / met.grid.dlon) if met.is_global else cols
    own = met.read(int(times[0]), rows, cols).height.mean((1, 2), dtype=np.float64)
    heights = own[np.unique(np.linspace(0, own.size - 1, MOST_LEVELS).round().astype(int))]

    folder.mkdir(parents=True, exist_ok=True)
    digest = hashlib.sha256(met.times[times].tobytes())
    shared = (met, rows, cols, grid, heights)
    with (folder / "air.f32").open("wb") as air_file, (folder / "surface.f32").open("wb") as surface_file:
        for air, surface in executor.map(_packed, shared, blocks(times, 1, 4), "Reading the meteorology"):
            for file, values in ((air_file, air), (surface_file, surface)):
                file.write(values.data)
                digest.update(values.data)
    return Weather(grid, met.times[times], heights, folder, digest.hexdigest())


def _area(met: Met, around: Grid) -> tuple[Array, Array]:
    """The rows and the columns that lie about a grid. On a global grid, columns count on beyond either end."""
    spans = []
    middle = met.grid.index(around.lat.mean(), around.lon.mean())
    for centre, axis, step in zip(middle, (around.lat, around.lon), (met.grid.dlat, met.grid.dlon), strict=True):
        reach = np.ptp(axis) / 2 + max(MARGIN * np.ptp(axis), LEAST_MARGIN_DEGREES)
        reach = min(reach, 179 - step) / step
        spans.append(np.arange(np.floor(centre - reach), np.ceil(centre + reach) + 1).astype(int))
    rows, cols = spans
    rows = rows[(rows >= 0) & (rows < met.grid.shape[0])]
    return rows, cols if met.is_global else cols[(cols >= 0) & (cols < met.grid.shape[1])]


def _packed(shared: tuple[Met, Array, Array, Grid, Array], times: Array) -> tuple[Array, Array]:
    """`Weather.air` and `Weather.surface` at some indices of time."""
    met, rows, cols, grid, heights = shared
    states = [met.read(int(index), rows, cols) for index in times]
    return np.stack([_air(state, heights) for state in states]), np.stack([_surface(state, grid) for state in states])


def _air(state: MetState, heights: Array) -> Array:
    """(lat, lon, level, channel) at the same heights in every column."""
    fields = np.stack([state.east_wind, state.north_wind, state.up_wind, 1 / state.density], -1)
    row, col = np.indices(state.stress.shape)
    air = np.empty((*state.stress.shape, heights.size, AIR_CHANNELS), np.float32)
    for level, height in enumerate(heights.tolist()):
        below = ((state.height <= height).sum(0) - 1).clip(0, len(fields) - 2)
        lower = state.height[below, row, col]
        share = ((height - lower) / (state.height[below + 1, row, col] - lower)).clip(0, 1)[..., None]
        air[:, :, level] = (1 - share) * fields[below, row, col] + share * fields[below + 1, row, col]
    return air


def _surface(state: MetState, grid: Grid) -> Array:
    """(lat, lon, channel)."""
    layer = boundary_layer(state)
    surface = np.zeros((*grid.shape, SURFACE_CHANNELS), np.float32)
    surface[..., FRICTION] = layer.friction_velocity
    surface[..., CONVECTIVE] = layer.convective_velocity
    surface[..., INVERSE_OBUKHOV] = layer.inverse_obukhov.clip(-1, 1)
    surface[..., MIXING_HEIGHT] = layer.mixing_height
    surface[..., HIGHEST_MIXING] = maximum_filter(layer.mixing_height, 2, mode="nearest", origin=-1)
    surface[..., PRESSURE] = state.pressure[0]
    # At a pole a column has no width.
    cosine = np.cos(np.radians(grid.lat)).clip(0.01)[:, None]
    surface[..., COLUMNS_PER_METRE] = 1 / (METRES_PER_DEGREE * grid.dlon * cosine)
    return surface
