"""`python -m lab [PATTERN ...]` makes the worlds of worlds.txt that match, or all, and skips those that exist."""

import argparse
import shlex
from fnmatch import fnmatch
from pathlib import Path

from lab.simulate import parse, simulate

HERE = Path(__file__).parent


def worlds(patterns: list[str], winds: Path, data: Path) -> list[argparse.Namespace]:
    """The settings of the matching worlds, with their paths in these folders. Absent winds are invented."""
    listed = [
        parse(words) for line in (HERE / "worlds.txt").read_text().splitlines() if (words := shlex.split(line, True))
    ]
    chosen = [world for world in listed if any(fnmatch(world.out.as_posix(), pattern) for pattern in patterns)]
    for world in chosen:
        world.out = data / world.out
        world.winds = winds / world.winds if (winds / world.winds).exists() else None
    return chosen


def weather_of(world: argparse.Namespace, parent: Path) -> Path:
    """The folder of a world's weather below another, which is made unless it is there already."""
    folder = parent / world.out.name
    if not any(folder.glob("AVAILABLE" if world.model == "flexpart" else "*.arl")):
        simulate(argparse.Namespace(**vars(world) | {"out": folder, "weather_only": True}))
    return folder


def command_of(world: argparse.Namespace, folder: Path) -> Path:
    """A file in a folder with the settings that a world's model ran with: FLEXPART's COMMAND, or STILT's SETUP."""
    if world.model == "flexpart":
        group, settings = "COMMAND", {"LSYNCTIME": world.step, "CTL": -5, "LSUBGRID": 0, "LCONVECTION": 0}
    else:
        group, settings = "SETUP", {"OUTDT": world.step // 60}
    lines = [f" {key}={value},\n" for key, value in (settings | dict(world.set)).items()]
    path = folder / f"{world.out.name}.{group}"
    path.write_text("".join([f"&{group}\n", *lines, "/\n"]))
    return path


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("patterns", nargs="*", default=["*"], help="such as 'training/*'")
    parser.add_argument("--winds", type=Path, default=HERE / "winds")
    parser.add_argument("--data", type=Path, default=HERE / "data")
    given = parser.parse_args()
    wanted = worlds(given.patterns, given.winds, given.data)
    if not wanted:
        parser.error("no world of worlds.txt matches")
    for settings in wanted:
        if not Path(f"{settings.out}.nc").exists():
            if settings.winds is None:
                print(f"{settings.out.name}: its winds are not in {given.winds}, so they are invented")
            print(*simulate(settings), sep="\n", flush=True)
