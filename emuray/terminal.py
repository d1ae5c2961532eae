"""What the user sees: results on stdout; progress, warnings and one-line errors on stderr."""

import json
import signal
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from emuray.errors import EmurayWarning, InputError

console = Console(stderr=True)
SERIES_SHOWN = FILES_SHOWN = 20


def say(message: str, style: str = "") -> None:
    console.print(Text(message, style), soft_wrap=True)


@contextmanager
def guarded(verbose: bool) -> Iterator[None]:
    """Exit 2 for a user's mistake, 1 for a failure of the machine, and 130 for an interruption."""
    said = set()

    def show(message: Warning | str, category: type[Warning], *_: Any) -> None:
        if (verbose or issubclass(category, EmurayWarning)) and str(message) not in said:
            said.add(str(message))
            say(f"warning: {message}", "yellow")

    def interrupt(*_: Any) -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # a second Ctrl-C must not cut the cleaning up short
        raise KeyboardInterrupt

    handlers = {number: signal.signal(number, interrupt) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", EmurayWarning)
            warnings.showwarning = show  # type: ignore[assignment]
            yield
    except KeyboardInterrupt:
        say("interrupted: earlier outputs are intact, and the same command resumes the work", "yellow")
        sys.exit(130)
    except BrokenPipeError:
        raise
    except Exception as error:
        from_ray = type(error).__module__.startswith("ray")
        if verbose or not (from_ray or isinstance(error, InputError | OSError | MemoryError)):
            raise
        say(f"error: {_describe(error, from_ray)}", "red")
        sys.exit(2 if isinstance(error, InputError | PermissionError) else 1)
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)


def _describe(error: Exception, from_ray: bool) -> str:
    if from_ray:
        last = str(error).strip().splitlines()[-1:]
        return (
            f"the work failed on Ray ({type(error).__name__}: {''.join(last)[:300]}); "
            "the same command resumes it, and --verbose shows more"
        )
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return str(error) or type(error).__name__


def print_json(value: Any) -> None:
    print(json.dumps(value, indent=1))


def print_table(title: str, headings: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    table = Table(
        title=Text(title),
        title_justify="left",
        box=box.SIMPLE_HEAD,
        pad_edge=False,
        show_edge=False,
        collapse_padding=True,
    )
    for number, heading in enumerate(headings):
        table.add_column(Text(heading), justify="right" if number else "left", overflow="fold")
    for row in rows:
        table.add_row(*(Text(str(cell)) for cell in row))
    Console(width=None if sys.stdout.isatty() else 160).print(table, "")


def print_inspection(found: dict[str, Any]) -> None:
    for file in found["files"][:FILES_SHOWN]:
        grid = file["grid"]
        print("{file}\n  {format}: {footprints} footprints in {units}, {} to {}".format(*file["times"], **file))
        print(
            "  {} x {} cells of {:.4g}° x {:.4g}°, lat {:.6g} to {:.6g}, lon {:.6g} to {:.6g}".format(
                *grid["shape"], *grid["step"], *grid["lat"], *grid["lon"]
            )
        )
        print(
            f"  sum {file['sum']:.7g}, peak {file['peak']:.4g}",
            *(f"  problem: {problem}" for problem in file["problems"]),
            sep="\n",
        )
    rows = [
        [
            one["site"] or "-",
            *(f"{one[key]:.6g}" if one[key] is not None else "-" for key in ("lat", "lon", "height")),
            one["footprints"],
            *(time[:16] for time in one["times"]),
            f"{one['step_hours']:g}" if one["step_hours"] else "-",
            len(one["gaps"]),
        ]
        for one in found["series"][:SERIES_SHOWN]
    ]
    title = f"\n{found['footprints']} footprints in {len(found['series'])} series"
    print_table(title, ["site", "lat", "lon", "m", "count", "first", "last", "step (h)", "gaps"], rows)
    if len(found["files"]) > FILES_SHOWN or len(found["series"]) > SERIES_SHOWN:
        print(f"Only the first {FILES_SHOWN} files and series are shown: --json has them all.")
    for kind, key in (("problem", "problems"), ("skipped", "skipped")):
        for line in found[key]:
            print(f"{kind}: {line}")
