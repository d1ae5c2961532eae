"""A rugged world's weather as NCEP writes GFS's, in GRIB 1 on pressure levels, for FLEXPART's build `flexpart.gfs`."""

from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path

import eccodes
import numpy as np

from emuray.core.atmosphere.met import GRAVITY, gradient
from emuray.core.geometry.grid import Array, Grid
from emuray.simulation import grib
from emuray.simulation import weather as invented
from lab.free_air import saturation
from lab.rugged import KAPPA, MID_SIGMA

PROGRAM = "flexpart.gfs"
NCEP = 7
LAT = np.arange(90.0, -91, -1)
LON = np.arange(360.0)
EVERY_HOURS = 3
HECTOPASCALS = (10, 20, 30, 50, 70, *range(100, 900, 50), 900, 925, 950, 975, 1000)
LOWEST_SIGMA = 0.995
# These are the numbers of the parameters in NCEP's table 2, and of the kinds of level.
PRESSURE, SEA_PRESSURE, HEIGHT, TEMPERATURE, U, V, OMEGA, HUMIDITY, LAND, MIXING = 1, 2, 7, 11, 33, 34, 39, 52, 81, 221
SURFACE, ISOBARIC, SEA_LEVEL, ABOVE_GROUND, SIGMA = 1, 100, 102, 105, 107


def write(region: invented.Region, hours: Iterable[grib.Hour], folder: Path) -> None:
    """A file for every third hour, and FLEXPART's list of them.

    That build reads only the whole globe, so beyond the region each node has the values of the region's nearest.
    """
    lat, lon = region.axes
    folder.mkdir(parents=True, exist_ok=True)
    message = grib.message_on(LAT, LON)
    eccodes.codes_set(message, "centre", NCEP)
    eccodes.codes_set(message, "table2Version", 2)
    rows = np.abs(LAT[:, None] - lat).argmin(1)
    cols = np.abs((LON[:, None] - lon + 180) % 360 - 180).argmin(1)

    def on_globe(hour: grib.Hour) -> Iterator[grib.Field]:
        for field in _fields(hour, Grid(lat[::-1], lon)):
            yield field._replace(values=np.broadcast_to(field.values, (lat.size, lon.size))[np.ix_(rows, cols)])

    grib.write_hours(message, ((hour.time, on_globe(hour)) for hour in islice(hours, 0, None, EVERY_HOURS)), folder)


def _fields(hour: grib.Hour, nodes: Grid) -> Iterator[grib.Field]:
    """Those of one hour. Levels under the ground have the lowest one's values, but are warmer."""
    upper, surface = hour.upper, hour.surface
    ground = np.asarray(surface[grib.PRESSURE])
    pressure = MID_SIGMA * ground
    eastward, northward = (slope[::-1] for slope in gradient(ground[::-1], nodes))
    aloft = {
        TEMPERATURE: upper[grib.TEMPERATURE],
        HUMIDITY: 100 * upper[grib.HUMIDITY] / saturation(upper[grib.TEMPERATURE], pressure),
        U: upper[grib.U],
        V: upper[grib.V],
        OMEGA: upper[grib.OMEGA] + MID_SIGMA * (upper[grib.U] * eastward + upper[grib.V] * northward),
    }
    for level in HECTOPASCALS:
        for code, values in aloft.items():
            warming = np.maximum(100 * level / pressure[0], 1) ** KAPPA if code == TEMPERATURE else 1
            yield grib.Field(code, ISOBARIC, level, warming * _at_sigma(values, 100 * level / ground))
    for code in (TEMPERATURE, U, V):
        yield grib.Field(code, SIGMA, round(1e4 * LOWEST_SIGMA), _at_sigma(aloft[code], LOWEST_SIGMA + 0 * ground))

    # The fluxes are to follow from the profile, so ground that heats the air has warmer air at 2 m.
    heating = np.maximum(-np.asarray(surface[grib.HEAT_FLUX]), 0)
    screen = surface[grib.T2] + heating / 150
    humidity = 100 * saturation(np.asarray(surface[grib.DEW_POINT]), ground) / saturation(screen, ground)
    yield grib.Field(TEMPERATURE, ABOVE_GROUND, 2, screen)
    yield grib.Field(HUMIDITY, ABOVE_GROUND, 2, humidity)
    yield grib.Field(U, ABOVE_GROUND, 10, surface[grib.U10])
    yield grib.Field(V, ABOVE_GROUND, 10, surface[grib.V10])
    yield grib.Field(PRESSURE, SURFACE, 0, ground)
    yield grib.Field(SEA_PRESSURE, SEA_LEVEL, 0, surface[grib.SEA_PRESSURE])
    yield grib.Field(HEIGHT, SURFACE, 0, surface[grib.GEOPOTENTIAL] / GRAVITY)
    yield grib.Field(LAND, SURFACE, 0, surface[grib.LAND])
    # This mixing height owes nothing to the Richardson number, so a run shows which of the two it took.
    yield grib.Field(MIXING, SURFACE, 0, 60 * np.hypot(surface[grib.U10], surface[grib.V10]) + 5 * heating)


def _at_sigma(values: Array, sigma: Array) -> Array:
    """(lat, lon) a field (level, lat, lon) at each column's own share of the ground's pressure."""
    place = np.interp(-np.log(sigma), -np.log(MID_SIGMA.ravel()), np.arange(len(values)))
    below = np.minimum(place.astype(int), len(values) - 2)
    lower, upper = (np.take_along_axis(values, level[None], 0)[0] for level in (below, below + 1))
    return lower + (place - below) * (upper - lower)
