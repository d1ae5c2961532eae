"""Make one world's footprints with FLEXPART or STILT, in the emuray layout.

    python -m lab.simulate OUT --winds gfs.nc --start 2026-04-20 --at 5,50 --sites 2 --particles 1000,125

OUT.nc has the first particle count. OUT.K_N.nc has the Kth further one, N: an independent run of the same receptors.
"""

import argparse
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from emuray.errors import InputError
from emuray.simulation import flexpart
from lab import as_gfs, imitation
from lab.weather import World, write_weather
from lab.writing import write_runs

MOST_PARTICLES = 1_400_000  # alive at once in one run
KM_PER_DEGREE = 111.2
# A satellite passes at this local time, and its columns are this deep.
OVERPASS_HOUR = 13.5
COLUMN_M = 3000.0
SOUNDING = pd.Timedelta(minutes=15)
MODELS = {"flexpart": "FLEXPART 9.02", "stilt": "STILT (HYSPLIT 5.1)", "imitation": "emuray's imitation of STILT"}
SOURCE = "{} on archived large-scale winds, with invented small scales and {} terrain. Not for inversions."


def numbers(text: str) -> list[float]:
    """Those of a list with commas."""
    return [float(x) for x in text.split(",")]


def assignments(text: str) -> tuple[tuple[str, float], ...]:
    """Those of KEY=VALUE,KEY=VALUE. Of FLEXPART's keys, only CTL is not a whole number."""
    pairs = (part.split("=") for part in text.split(","))
    return tuple((key, float(value) if key == "CTL" else int(value)) for key, value in pairs)


def parse(words: Sequence[str] | None = None) -> argparse.Namespace:
    """A world's settings, from these words or the command line."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    add = parser.add_argument
    add("out", type=Path)
    add("--winds", type=Path, help="a file of large-scale winds; without one they are invented")
    add("--start", type=pd.Timestamp, required=True, help="of the weather; releases begin --back + 12 hours later")
    add("--at", type=numbers, required=True, help="LON,LAT of the centre; write --at=-70,-35 if negative")
    add("--days", type=int, default=7)
    add("--every", type=int, default=1, help="hours between releases, and the length of each")
    add("--sites", type=int, default=2)
    add("--releases", type=int, help="each tower has only so many, and theirs are spread over the days")
    add("--soundings", type=int, help="instead of towers, N x N columns of 0-3000 m each day")
    add("--receptors", type=Path, help="instead of towers, a CSV of time, lon, lat and height")
    add("--spread", type=float, default=150, help="km from the centre")
    add("--heights", type=numbers, default=[30.0, 100.0])
    add("--particles", type=numbers, default=[1000])
    add("--zoom", type=float, default=1, help="cells are 0.352 x 0.234 degrees over this")
    add("--back", type=int, default=72, help="hours")
    add("--step", type=int, default=900, help="seconds; shorten it with --zoom")
    add("--shift-days", type=int, default=0, help="added to every date, which changes the season of the sun")
    add("--eddies", type=float, default=0.7, help="m/s; about 0.3 with the HRRR winds, which have their own")
    add("--cloud", type=float, default=0.5, help="mean cover, 0 to 1")
    add("--seed", type=int, default=0)
    add("--model", choices=MODELS, default="flexpart", help="STILT's releases are instants, at towers only")
    add("--rugged", action="store_true", help="real terrain and moist air")
    add("--shrink", type=float, default=1, help="for STILT in such a world, its nodes are 0.5 degrees over this apart")
    add("--gfs", action="store_true", help="the same on pressure levels as GFS's, for flexpart.gfs")
    add("--set", type=assignments, default=(), help="keys of COMMAND or SETUP.CFG, such as LCONVECTION=1,CTL=5")
    add("--tables", type=Path, help="a folder that gets the particles of each of STILT's runs")
    add("--weather-only", action="store_true", help="write the meteorology into the folder OUT, and run nothing")
    return parser.parse_args(words)


def receptors(settings: argparse.Namespace, first: pd.Timestamp) -> pd.DataFrame:
    """Towers in series, or with --soundings a patch of satellite columns a day."""
    if settings.receptors:
        listed = pd.read_csv(settings.receptors, parse_dates=["time"])
        return listed.assign(bottom=listed.height, top=listed.height, site="")
    rng = np.random.default_rng(settings.seed)
    lon, lat = settings.at
    rows: list[tuple[object, ...]] = []
    reach = settings.spread * np.array([1 / np.cos(np.radians(lat)), 1]) / KM_PER_DEGREE
    if settings.soundings:
        side = np.linspace(-1, 1, settings.soundings)
        for day in range(settings.days):
            when = first.ceil("D") + pd.Timedelta(days=day, hours=round(OVERPASS_HOUR - lon / 15) % 24)
            for x, y in np.array(np.meshgrid(side, side)).reshape(2, -1).T * reach + (lon, lat):
                rows.append((when, x, y, 0.0, COLUMN_M, f"S{len(rows)}"))
    else:
        times = pd.date_range(first, periods=24 * settings.days // settings.every, freq=f"{settings.every}h")
        for n in range(settings.sites):
            x, y = np.round((lon, lat) + reach * rng.uniform(-1, 1, 2), 3)
            height = settings.heights[n % len(settings.heights)]
            own = times
            if settings.releases:
                turns = np.arange(n, settings.releases * settings.sites, settings.sites)
                own = times[turns * len(times) // (settings.releases * settings.sites + 1)]
            rows += [(when, x, y, height, height, f"{settings.out.name[0].upper()}{n}") for when in own]
    return pd.DataFrame(rows, columns=["time", "lon", "lat", "bottom", "top", "site"]).round({"lon": 4, "lat": 4})


def simulate(settings: argparse.Namespace) -> list[Path]:
    """Make the weather, run the model, and return the files written. The first is written last."""
    lead = settings.back + 12
    counts = [int(n) for n in settings.particles]
    lon, lat = settings.at
    hours = lead + 24 * settings.days + (48 if settings.soundings else 0)
    world = World(
        settings.winds,
        lon,
        lat,
        settings.start,
        hours,
        settings.shift_days,
        settings.eddies,
        settings.cloud,
        settings.seed,
        settings.rugged or settings.gfs,
        settings.gfs,
        settings.shrink,
    )
    with_stilt = settings.model != "flexpart"
    if with_stilt and (settings.gfs or (settings.set and settings.model != "stilt")):
        raise InputError("--gfs is for FLEXPART, and --set for FLEXPART and STILT themselves")
    if settings.shrink != 1 and not (with_stilt and settings.rugged):
        raise InputError("--shrink is for STILT with --rugged")
    if with_stilt:
        from lab import stilt_runs  # Only STILT's worlds need its packages.
    write = stilt_runs.write_weather if with_stilt else write_weather
    if settings.weather_only:
        write(world, settings.out)
        return [settings.out]
    table = receptors(settings, world.times[lead])
    usual = flexpart.Output(lon, lat)
    cells = usual.cells, usual.dlon / settings.zoom, usual.dlat / settings.zoom
    program = as_gfs.PROGRAM if settings.gfs else flexpart.PROGRAM
    output = flexpart.Output(lon, lat, *cells, settings.back, settings.step, settings=settings.set, program=program)
    length = SOUNDING if settings.soundings else pd.Timedelta(hours=0 if with_stilt else settings.every)
    alive = sum(counts) * (table.time < table.time.min() + pd.Timedelta(hours=settings.back + 2)).sum()
    parts = []
    with tempfile.TemporaryDirectory() as scratch:
        write(world, weather := Path(scratch, "weather"))
        for n, rows in enumerate(np.array_split(np.arange(len(table)), -(-alive // MOST_PARTICLES))):
            releases = [
                flexpart.Release(r.lon, r.lat, r.bottom, r.top, r.time, r.time + length, count)
                for r in table.iloc[rows].itertuples()
                for count in counts
            ]
            if settings.model == "imitation":
                grid, values = imitation.run(weather, output, releases, settings.seed + n)
            elif with_stilt:
                grid, values = stilt_runs.run(weather, output, releases, tables=settings.tables, seed=settings.seed + n)
            else:
                grid, values = flexpart.read(flexpart.run(Path(scratch, str(n)), weather, output, releases))
            parts.append(values.reshape(len(rows), len(counts), *grid.shape))
    attributes: dict[str, object] = {
        "source": SOURCE.format(MODELS[settings.model], "real" if world.is_rugged else "flat")
    }
    attributes["release_seconds"] = int(length.total_seconds())
    return write_runs(settings.out, grid, table, np.concatenate(parts), counts, attributes)


if __name__ == "__main__":
    print(*simulate(parse()), sep="\n")
