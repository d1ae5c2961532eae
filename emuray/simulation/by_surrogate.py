"""A world's footprints, emulated by the surrogate. Its weather is never written down."""

from collections.abc import Iterator

import numpy as np

from emuray.core.grid import Array, Grid
from emuray.core.met import DRY_AIR, HEAT_CAPACITY, Met, MetState
from emuray.io.met.meshes import Mesh
from emuray.simulation import weather as w
from emuray.simulation.worlds import World
from emuray.transport import packing
from emuray.transport.release import Surrogate
from emuray.transport.setup import Setup
from emuray.transport.weather import Weather

# Every second node is used, from the south, which takes a quarter of the time.
ROWS = slice(None, None, -2)
COLUMNS = slice(None, None, 2)


class _Invented:
    """A `MetSource` over land, which has states only at all of a region's times and on its own `nodes`."""

    heights = np.append(0, w.MID_HEIGHT)

    def __init__(self, region: w.Region) -> None:
        self.region = region
        lat, lon = region.axes
        self.nodes = Grid(lat[ROWS], lon[COLUMNS])

    def states(self, times: Array, nodes: Grid, nearest: bool = False) -> Iterator[MetState]:
        """See `MetSource.states`."""
        assert nodes is self.nodes
        assert times.size == self.region.times.size
        low = w.invented_wind(self.region)
        land = np.ones(low.shape[1:])
        high = w.wind_at_850(low, land, self.region.axes[0])
        height = np.broadcast_to(self.heights[:, None, None], (self.heights.size, *nodes.shape))
        sigma = np.exp(-height / w.SCALE_HEIGHT)
        for hour in w.hours_of(self.region, low, high, land):
            wind = np.concatenate([hour.wind10[None], hour.wind])[:, ROWS, COLUMNS]
            yield MetState(
                height=height,
                east_wind=wind.real,
                north_wind=wind.imag,
                up_wind=None,
                pressure=w.SURFACE_PRESSURE * sigma,
                virtual_temperature=hour.theta[:, ROWS, COLUMNS] * sigma ** (DRY_AIR / HEAT_CAPACITY),
                heat_flux=hour.heat_flux[ROWS, COLUMNS],
                stress=np.abs(hour.stress[ROWS, COLUMNS]),
            )

    def cells_inside(self, lat: Array, lon: Array) -> Array:
        """See `MetSource.cells_inside`."""
        return Mesh(self.nodes.lat, self.nodes.lon).cells_inside(lat, lon)

    def origins(self, time: np.datetime64) -> dict[str, str]:
        """See `MetSource.origins`. It has no files."""
        return {}


def footprints(world: World, hours_back: int) -> Array:
    """(receptor, lat, lon) in (mol/mol)/(mol/m2/s), by FLEXPART's rules."""
    source = _Invented(world.region)
    met = Met(world.name, source.nodes, world.region.times.values.astype("M8[s]"), source)
    heights = packing.heights_for(met)
    values = list(packing.packed(met, met.times, met.grid, heights))
    weather = Weather(met.grid, met.times, heights, values.__getitem__, world.name)
    setup = Setup(Surrogate(weather, world.grid, hours_back), seed=world.region.seed)
    releases = (setup.release(world.receptors, row) for row in range(len(world.receptors)))
    return np.stack([setup.trace(release).maps[0].mean(0) for release in releases])
