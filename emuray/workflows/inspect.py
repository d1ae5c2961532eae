"""`emuray inspect`: what is in files of footprints, or of meteorology."""

from contextlib import suppress

from emuray.errors import InputError
from emuray.io.footprints.inspection import describe
from emuray.io.footprints.readers.finding import Files, expand
from emuray.io.met.fields import Field
from emuray.io.met.finding import MetFiles, format_of, index, met_files
from emuray.io.met.in_memory import on_disk
from emuray.io.met.inspection import summarise
from emuray.io.met.loading import open_met
from emuray.io.storage.finding import listed
from emuray.io.storage.urls import AnyPath
from emuray.results import Inspection
from emuray.runtime.session import Session
from emuray.workflows.steps.reading import with_grid_read


def inspect(session: Session, files: Files) -> Inspection:
    """Files that are no footprints are tried as meteorology."""
    reading = with_grid_read(session.config.reading)
    try:
        return describe(session.progress.each(expand(files, reading.nest), "Reading"), reading)
    except InputError:
        if not (weather_files := _as_meteorology(files)):
            raise
    met = open_met(weather_files, session.progress.each)
    problems = [f"{met.name} has only one time, and particles need two"] if met.times.size < 2 else []
    try:
        for one in (met, *met.nests):
            next(one.source.states(one.times[:1], one.grid.thinned(64)))
            one.source.origins(one.times[-1])
    except InputError as error:
        problems.append(str(error))
    return Inspection(footprints=0, files=[], series=[], problems=problems, skipped=[], meteorology=summarise(met))


def _as_meteorology(files: Files) -> MetFiles | None:
    """None unless the first file is GRIB or ARL, or has a field of meteorology other than the ground's height."""
    with suppress(InputError):
        if all(isinstance(item, AnyPath) for item in listed(files)):
            found = met_files(files)
            first = on_disk(next(iter(found)))
            if format_of(first) != "netcdf" or any({*x.holdings} - {Field.OROGRAPHY} for x in index([(first, True)])):
                return found
    return None
