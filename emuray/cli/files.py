"""The commands that look at footprints and rewrite them."""

from emuray.cli import options as o
from emuray.cli import terminal
from emuray.cli.running import command
from emuray.cli.tables import print_inspection
from emuray.io.storage.urls import as_path


def inspect(
    files: o.Files, json: o.Json = False, input_units: o.InputUnits = None, receptor: o.Receptor = None,
    tracer: o.Tracer = None, nest: o.Nest = False, skip_bad: o.SkipBad = False,
    release_hours: o.ReleaseHours = None,
) -> None:  # fmt: skip
    """Show what is in footprint files: format, grid, units, sites, times, gaps and problems."""
    with command("inspect", "reading", locals(), "files", "json") as session:
        from emuray.io.footprints.inspection import describe
        from emuray.io.footprints.readers.finding import expand

        reading = session.config.reading
        found = describe(session.each(expand(files, reading.nest), "Reading"), reading)
        session.finish()
        (terminal.print_json if json else print_inspection)(found)


def convert(
    files: o.Files, output: o.NetcdfOutput, format: o.Format = None, units: o.Units = None, domain: o.Domain = None,
    input_units: o.InputUnits = None, receptor: o.Receptor = None, layer_height: o.LayerHeight = None,
    species: o.Species = None, tracer: o.Tracer = None, nest: o.Nest = False, skip_bad: o.SkipBad = False,
    release_hours: o.ReleaseHours = None, layers: o.Layers = None,
) -> None:  # fmt: skip
    """Write footprints in the emuray layout, or in OpenGHG's."""
    with command("convert", "emulate", locals(), "files", "output") as session:
        from emuray.workflows.convert import convert

        convert(session, files, as_path(output))
