"""The script that makes one folder's runs of STILT. It needs PYSTILT alone, so a cluster can do without emuray."""

import json
from pathlib import Path

JOB = "stilt.json"
WEATHER_NAME = "weather"  # PYSTILT takes every file whose name begins so.
LAST_WORDS = "All the footprints are written."


def main() -> None:
    """Write a file into `output` for each receptor of the JOB in this folder."""
    import stilt

    job = json.loads(Path(JOB).read_text())
    footprint = job["footprint"] | {"grid": stilt.Grid(**job["footprint"]["grid"])}
    for number, run in enumerate(job["runs"]):
        kind = stilt.PointReceptor if "altitude" in run["receptor"] else stilt.ColumnReceptor
        receptor = kind(**run["receptor"])
        met = {"directory": Path(run["weather"]).absolute(), "file_format": WEATHER_NAME, "file_tres": "1D"}
        particles = stilt.run_trajectories(receptor, met, **job["transport"])
        stilt.calc_footprint(particles, receptor, **footprint).stilt.to_netcdf(f"output/foot-{number}.nc")
    print(LAST_WORDS)


if __name__ == "__main__":
    main()
