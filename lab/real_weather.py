"""Run STILT at one inlet through real analysed weather, over real terrain.

    python -m lab.real_weather OUT --met ngm_1995-10.arl --at=-105.5,40 --first 1995-10-16T13 --last 1995-10-18T21

The files are named as those of `lab.simulate` are.
"""

import argparse
import tempfile
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from emuray.simulation.flexpart import Output, Release
from lab import stilt_runs
from lab.simulate import numbers
from lab.writing import write_runs


def parse(words: Sequence[str] | None = None) -> argparse.Namespace:
    """A series' settings, from these words or the command line."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    add = parser.add_argument
    add("out", type=Path)
    add("--met", type=Path, required=True, help="one ARL file that covers every run")
    add("--at", type=numbers, required=True, help="LON,LAT of the inlet; write --at=-70,35 if negative")
    add("--first", type=pd.Timestamp, required=True, help="the time of the first release")
    add("--last", type=pd.Timestamp, required=True, help="that of the last")
    add("--every", type=int, default=1, help="hours between releases")
    add("--height", type=float, default=30, help="m above the ground")
    add("--particles", type=numbers, default=[500])
    add("--back", type=int, default=12, help="hours")
    add("--zoom", type=float, default=1, help="cells are 0.125 x 0.1 degrees over this")
    add("--tables", type=Path, help="a folder that gets the particles of each run")
    return parser.parse_args(words)


def simulate(settings: argparse.Namespace) -> list[Path]:
    """Run STILT, and return the files written."""
    lon, lat = settings.at
    height = settings.height
    times = pd.date_range(settings.first, settings.last, freq=f"{settings.every}h")
    counts = [int(count) for count in settings.particles]
    output = Output(round(lon), round(lat), 128, 0.125 / settings.zoom, 0.1 / settings.zoom, settings.back, 300)
    releases = [Release(lon, lat, height, height, time, time, count) for time in times for count in counts]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "weather.arl").symlink_to(settings.met.resolve())
        grid, values = stilt_runs.run(Path(folder), output, releases, "weather", settings.tables)
    site = settings.out.name[:3].upper()
    table = pd.DataFrame({"time": times, "lon": lon, "lat": lat, "bottom": height, "top": height, "site": site})
    attributes: dict[str, object] = {"source": f"STILT (HYSPLIT 5.1) on {settings.met.name}", "release_seconds": 0}
    return write_runs(settings.out, grid, table, values.reshape(len(times), -1, *grid.shape), counts, attributes)


if __name__ == "__main__":
    print(*simulate(parse()), sep="\n")
