"""The commands that look at footprints and rewrite them."""

from typing import Any

from emuray.cli import terminal
from emuray.cli.flags import Files, FootprintOutput, Json
from emuray.cli.running import command
from emuray.cli.tables import print_inspection
from emuray.io.storage.urls import as_path


def inspect(files: Files, json: Json = False, **flags: Any) -> None:
    """Show what is in files of footprints or of meteorology: format, grid, units, sites, times, gaps and problems."""
    with command("inspect", flags) as session:
        from emuray.workflows.inspect import inspect

        found = inspect(session, files)
        session.finish()
        (terminal.print_json if json else print_inspection)(found)


def convert(files: Files, output: FootprintOutput, **flags: Any) -> None:
    """Write footprints in the emuray layout, or in OpenGHG's."""
    with command("convert", flags) as session:
        from emuray.workflows.convert import convert

        convert(session, files, as_path(output))
