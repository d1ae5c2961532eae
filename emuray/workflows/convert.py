"""`emuray convert`: any input, in the emuray layout or as PARIS files."""

from pathlib import Path

import numpy as np

from emuray.core.footprints import blocks
from emuray.errors import warn
from emuray.io.readers.registry import Files
from emuray.runtime.session import Session
from emuray.workflows.inputs import gather, read_known
from emuray.workflows.outputs import prepare_output


def convert(session: Session, files: Files, output: Path) -> int:
    """Returns the number of footprints."""
    as_paris = session.config.emulate.format == "paris"
    inputs, _, read = gather(session, files, output, folder=as_paris)
    with session.workspace(output) as space:
        loaded = read_known(session, inputs, space, companions=as_paris, as_stored=True, layers="meant")
        known = loaded.footprints
        if as_paris and "footprint_members" in known.results:
            warn("PARIS files have no place for footprint_members, which are left out")
        write = prepare_output(session, loaded, known.receptors, output, read, known.particles, bool(known.hours_back))
        parts = session.each(blocks(np.arange(len(known)), known.grid.size * (1 + known.hours_back)), "Writing")
        write(((rows, known.stored(rows)) for rows in parts), loaded.made_by)
    return len(known)
