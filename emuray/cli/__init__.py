"""The command line. Commands import what they need when they run, which keeps `--help` quick."""

import gc
import sys
from collections.abc import Callable, Collection
from typing import Annotated

import typer

from emuray.cli.emulation import emulate, evaluate, plan, simulate, suggest
from emuray.cli.files import convert, inspect
from emuray.cli.flags import with_flags, without_flags
from emuray.cli.models import train, tune
from emuray.cli.runs import demo, run, ui
from emuray.version import __version__

YOUNG_OBJECTS = 50_000
COMMANDS: list[Callable[..., None]] = [
    demo,
    run,
    inspect,
    convert,
    plan,
    simulate,
    emulate,
    evaluate,
    suggest,
    train,
    tune,
    ui,
]


def make_app(words: Collection[str] | None = None) -> typer.Typer:
    """The command line. Given the `words` that were typed, only a command among them gets its settings' flags."""
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        help="Emulate atmospheric footprints from a fraction of the dispersion-model runs. Start with `emuray demo`.",
    )
    app.callback()(_root)
    for command in COMMANDS:
        wanted = words is None or command.__name__ in words
        app.command()(with_flags(command) if wanted else without_flags(command))
    return app


def _version(wanted: bool) -> None:
    """Print the version and stop, if it was asked for."""
    if wanted:
        print(f"emuray {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Holds the flags that come before a command."""


def main() -> None:
    """The entry point of `emuray`."""
    # Libraries that are imported late make a million objects that last, which the collector would search too often.
    gc.set_threshold(YOUNG_OBJECTS)
    try:
        make_app(sys.argv[1:])(prog_name="emuray")
    finally:
        gc.freeze()  # A last search of the libraries' objects would only delay the exit.
