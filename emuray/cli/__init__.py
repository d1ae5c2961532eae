"""The command line. Commands import what they need when they run, which keeps `--help` quick."""

import gc
from typing import Annotated

import typer

from emuray.cli.emulation import emulate, evaluate, plan, suggest
from emuray.cli.files import convert, inspect
from emuray.cli.models import train, tune
from emuray.cli.runs import demo, run, ui
from emuray.version import __version__

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    help="Emulate atmospheric footprints from a fraction of the dispersion-model runs. Start with `emuray demo`.",
)
for function in (demo, run, inspect, convert, plan, emulate, evaluate, suggest, train, tune, ui):
    app.command()(function)


def _version(wanted: bool) -> None:
    """Print the version and stop, if it was asked for."""
    if wanted:
        print(f"emuray {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Holds the flags that come before a command."""


def main() -> None:
    """The entry point of `emuray`."""
    try:
        app(prog_name="emuray")
    finally:
        gc.freeze()  # a last search of the libraries' objects would only delay the exit
