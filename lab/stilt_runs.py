"""Backward runs of STILT, which is HYSPLIT 5.1 as PYSTILT packages it, and the lab's weather in the format it reads."""

from collections.abc import Mapping
from itertools import groupby
from pathlib import Path
from typing import Any

import arlmet
import numpy as np
import stilt

from emuray.core.atmosphere.met import GRAVITY, gradient
from emuray.core.geometry.grid import Array, Grid
from emuray.simulation import grib as w
from emuray.simulation.flexpart import Output, Release
from emuray.simulation.weather import MID_HEIGHT, MID_SIGMA, STEP, SURFACE_PRESSURE
from lab import rugged
from lab.weather import World, hours_of

HPA = 100.0
DAILY = "%Y%m%d"  # PYSTILT finds a day's weather by a name that begins so.
LONGEST_SECONDS = 3600  # A run that takes longer has hung.
SEEDED = 2  # Of HYSPLIT's ways of drawing random numbers, only this one takes a seed. STILT's default reads the clock.
SIGMA_LEVELS = 26  # So many of a rugged world's are written, which reach 12 km.
SEEDS = 1_000_000


def write_weather(world: World, folder: Path) -> None:
    """One ARL file a day, on σ levels over real terrain, and else on pressure levels."""
    lat, lon = world.axes
    # On a grid of latitudes and longitudes, the "pole" is the last node and the "tangent" is the spacing.
    projection = arlmet.Projection(
        pole_lat=lat[0],
        pole_lon=lon[-1] % 360,
        tangent_lat=STEP / world.shrink,
        tangent_lon=STEP / world.shrink,
        grid_size=0.0,
        orientation=0.0,
        cone_angle=0.0,
        sync_x=1.0,
        sync_y=1.0,
        sync_lat=lat[-1],
        sync_lon=lon[0] % 360,
    )
    grid = arlmet.Grid(nx=lon.size, ny=lat.size, projection=projection)
    axis: arlmet.SigmaAxis | arlmet.PressureAxis
    if world.is_rugged:
        axis = arlmet.SigmaAxis(levels=[1.0, *np.round(rugged.MID_SIGMA.ravel()[:SIGMA_LEVELS], 5).tolist()])
    else:
        axis = arlmet.PressureAxis(levels=[0.0, *np.round(MID_SIGMA * SURFACE_PRESSURE / HPA, 1).tolist()])
    folder.mkdir(parents=True, exist_ok=True)
    for day, hours in groupby(hours_of(world), lambda hour: hour.time.date()):
        with arlmet.File(folder / f"{day:{DAILY}}.arl", mode="w", source="ELAB", grid=grid, vertical_axis=axis) as file:
            for hour in hours:
                records = file.create_recordset(hour.time, forecast=0)
                levels = _sigma_levels(hour, Grid(lat[::-1], lon)) if world.is_rugged else _levels(hour)
                for level, named in enumerate(levels):
                    for name, values in named.items():
                        from_the_south = np.broadcast_to(values, (lat.size, lon.size))[::-1].astype("f4")
                        records.create_datarecord(name, level=level, forecast=0, data=from_the_south)
                file.flush()


def _ground(hour: w.Hour) -> dict[str, Array | float]:
    """The fields of the ground, by ARL's names and in its units."""
    surface = hour.surface
    return {
        "PRSS": surface[w.PRESSURE] / HPA,
        "SHGT": surface.get(w.GEOPOTENTIAL, 0) / GRAVITY,
        "T02M": surface[w.T2],
        "U10M": surface[w.U10],
        "V10M": surface[w.V10],
        "SHTF": -surface[w.HEAT_FLUX],
        "USTR": np.sqrt(np.hypot(surface[w.STRESS_EAST], surface[w.STRESS_NORTH]) / 1.22),
    }


def _aloft(hour: w.Hour) -> dict[str, Array]:
    """Likewise those (level, lat, lon) of the levels. WWND is the air's motion across them."""
    upper = hour.upper
    interfaces = upper[w.OMEGA]
    omega = (interfaces + np.concatenate([interfaces[1:], interfaces[-1:]])) / 2
    return {
        "UWND": upper[w.U],
        "VWND": upper[w.V],
        "WWND": omega / HPA,
        "TEMP": upper[w.TEMPERATURE],
        "SPHU": upper[w.HUMIDITY],
    }


def _levels(hour: w.Hour) -> list[Mapping[str, Array | float]]:
    """The fields of flat ground, and then those of each level."""
    aloft = _aloft(hour) | {"HGTS": MID_HEIGHT}
    return [_ground(hour), *({name: aloft[name][level] for name in aloft} for level in range(MID_HEIGHT.size))]


def _sigma_levels(hour: w.Hour, nodes: Grid) -> list[Mapping[str, Array | float]]:
    """The same over terrain. As in HRRR's files, WWND is the whole change of pressure, along the slopes too."""
    ground = _ground(hour)
    aloft = _aloft(hour)
    eastward, northward = (slope[::-1] for slope in gradient(np.asarray(ground["PRSS"])[::-1], nodes))
    aloft["WWND"] += rugged.MID_SIGMA * (aloft["UWND"] * eastward + aloft["VWND"] * northward)
    return [ground, *({name: aloft[name][level] for name in aloft} for level in range(SIGMA_LEVELS))]


def run(
    weather: Path, out: Output, releases: list[Release], names: str = DAILY, tables: Path | None = None, seed: int = 0
) -> tuple[Grid, Array]:
    """The grid, and footprints (release, lat, lon) in (mol/mol)/(mol/m2/s), with STILT's defaults.

    Args:
        weather: A folder of ARL files.
        out: The grid, the hours back, the interval at which the particles are counted, and any other settings.
        releases: Each is at its start and its bottom alone.
        names: How the files' names begin, as for `strftime`.
        tables: A folder that gets each run's particles, named as STILT names them.
        seed: Fixes the random numbers, which are other ones for each release.
    """
    west = out.lon - out.cells / 2 * out.dlon
    south = out.lat - out.cells / 2 * out.dlat
    east = west + out.cells * out.dlon
    north = south + out.cells * out.dlat
    grid = stilt.Grid(xmin=west, xmax=east, ymin=south, ymax=north, xres=out.dlon, yres=out.dlat, crs="+proj=longlat")
    met = {"directory": weather.resolve(), "file_format": names, "file_tres": "1D"}
    settings: dict[str, Any] = {key.lower(): value for key, value in out.settings}
    footprints = []
    seeds = np.random.default_rng(seed).choice(SEEDS, len(releases), replace=False).tolist()
    for release, own_seed in zip(releases, seeds, strict=True):
        receptor = stilt.PointReceptor(
            time=release.start, longitude=release.lon, latitude=release.lat, altitude=release.bottom
        )
        particles = stilt.run_trajectories(
            receptor,
            met,
            n_hours=-out.back_hours,
            numpar=release.particles,
            outdt=out.step_seconds // 60,
            timeout=LONGEST_SECONDS,
            krand=SEEDED,
            seed=own_seed,
            **settings,
        )
        if tables:
            tables.mkdir(parents=True, exist_ok=True)
            particles.drop(columns="time", errors="ignore").to_parquet(tables / f"{receptor.id}_traj.parquet")
        footprint = stilt.calc_footprint(particles, receptor, grid, time_integrate=True)
        footprints.append(footprint.squeeze().transpose("lat", "lon"))
    return Grid(footprints[0].lat.values, footprints[0].lon.values), np.array(footprints, "f4")
