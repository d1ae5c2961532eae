"""A world's footprints, emulated by the surrogate. Its weather is never written down."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from emuray.core.atmosphere.met import DRY_AIR, HEAT_CAPACITY, Met, MetState, Needs
from emuray.core.geometry.grid import Array, Grid
from emuray.io.met.meshes import Mesh
from emuray.particle_model import ParticleModel, surrogate_of
from emuray.simulation import weather as w
from emuray.simulation.worlds import World

# Every second node is used, from the south, which takes a quarter of the time.
ROWS = slice(None, None, -2)
COLUMNS = slice(None, None, 2)


class _Invented:
    """A `MetSource` over land, which has states only on its own `nodes`, or on some of them."""

    heights = np.append(0, w.MID_HEIGHT)

    def __init__(self, region: w.Region) -> None:
        lat, lon = region.axes
        self.nodes = Grid(lat[ROWS], lon[COLUMNS])
        low = w.invented_wind(region)
        land = np.ones(low.shape[1:])
        hours = w.hours_of(region, low, w.wind_at_850(low, land, lat), land)
        self.hours = {hour.time: [values[..., ROWS, COLUMNS].copy() for values in hour[1:]] for hour in hours}

    def meeting(self, needs: Needs) -> "_Invented":
        """See `MetSource.meeting`. It has no optional field."""
        return self

    def states(self, times: Array, nodes: Grid, nearest: bool = False) -> Iterator[MetState]:
        """See `MetSource.states`."""
        rows, cols = (index.round().astype(int) for index in self.nodes.index(nodes.lat[:, None], nodes.lon))
        height = np.broadcast_to(self.heights[:, None, None], (self.heights.size, *nodes.shape))
        sigma = np.exp(-height / w.SCALE_HEIGHT)
        for time in pd.DatetimeIndex(times):
            hour = w.Hour(time, *(values[..., rows, cols] for values in self.hours[time]))
            wind = np.concatenate([hour.wind10[None], hour.wind])
            yield MetState(
                height=height,
                east_wind=wind.real,
                north_wind=wind.imag,
                up_wind=None,
                pressure=w.SURFACE_PRESSURE * sigma,
                virtual_temperature=hour.theta * sigma ** (DRY_AIR / HEAT_CAPACITY),
                heat_flux=hour.heat_flux,
                stress=np.abs(hour.stress),
            )

    def cells_inside(self, lat: Array, lon: Array) -> Array:
        """See `MetSource.cells_inside`."""
        return Mesh(self.nodes.lat, self.nodes.lon).cells_inside(lat, lon)

    def projected_nodes(self, within: Grid) -> None:
        """See `MetSource.projected_nodes`. It is on no projection."""

    def origins(self, time: np.datetime64) -> dict[str, str]:
        """See `MetSource.origins`. It has no files."""
        return {}


def footprints(world: World, hours_back: int) -> Array:
    """(receptor, lat, lon) in (mol/mol)/(mol/m2/s), by FLEXPART's rules."""
    source = _Invented(world.region)
    met = Met(world.name, source.nodes, world.region.times.values.astype("M8[s]"), source)
    model = ParticleModel(met, grid=world.grid, hours_back=hours_back, seed=world.region.seed)
    return np.stack([one.parts[0] for one in surrogate_of(model, world.receptors).ensembles(world.receptors)])
