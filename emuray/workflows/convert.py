"""`emuray convert`: any input, in the emuray layout or as PARIS files."""

from dataclasses import dataclass, replace
from typing import Any

from emuray.core.geometry.grid import Array
from emuray.core.maps.footprints import Footprints
from emuray.core.maps.prediction import Prediction
from emuray.core.maps.schema import LABELS, VARIABLES
from emuray.core.work.rows import block_size
from emuray.errors import warn
from emuray.io.footprints.loading import plan_reading
from emuray.io.footprints.readers.finding import Files
from emuray.io.storage.urls import AnyPath
from emuray.runtime.session import Session
from emuray.workflows.steps.reading import gather, read_known
from emuray.workflows.steps.safeguard import Safeguard
from emuray.workflows.steps.writing import Writer, check_footprint_output


@dataclass(frozen=True, eq=False)
class _Stored:
    """Footprints as an `Output`, with all that came with them."""

    known: Footprints
    batch: int

    def predict(self, rows: Array) -> Prediction:
        """See `Output.predict`."""
        return self.known.stored(rows)


def convert(session: Session, files: Files, output: AnyPath) -> int:
    """Returns the number of footprints."""
    as_paris = session.config.emulate.format == "paris"
    inputs, _ = gather(session, files)
    safeguard = Safeguard(session, files=files)
    check_footprint_output(session, output, safeguard, "convert")
    with session.workspace(output) as space:
        loaded = read_known(session, plan_reading(inputs), space, ancillary=as_paris, as_stored=True, layers="meant")
        known = loaded.footprints
        if as_paris and "footprint_members" in known.results:
            warn("PARIS files have no place for footprint_members, which are left out")
        known = _without_unlabelled(known, loaded.provenance)
        writer = Writer(session, loaded, known.receptors, output, safeguard, bool(known.hours_back))
        stored = _Stored(known, block_size(known.grid.size * (1 + known.hours_back)))
        writer.write(stored, session.progress, "Writing", loaded.provenance, particles=known.particles)
    return len(known)


def _without_unlabelled(known: Footprints, provenance: dict[str, Any]) -> Footprints:
    """Files that were not made alike may have other regions, periods or members, so what lies along those goes."""
    unlabelled = {dim for dim in ("region", "met_member") if LABELS[dim] not in provenance}
    lost = [name for name in known.results if unlabelled & set(VARIABLES[name].dims)]
    if lost:
        warn(f"the files were not all made alike, so {', '.join(lost)} are left out")
    return replace(known, results={name: store for name, store in known.results.items() if name not in lost})
