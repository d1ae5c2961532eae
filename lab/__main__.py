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
