"""The fitted surrogate beside a full run."""

from emuray.core.maps.footprints import Footprints
from emuray.core.maps.units import MOLAR, Units
from emuray.methods.surrogate.surrogate import Surrogate
from emuray.report import maps
from emuray.report.style import png, title_of


def beside_run(surrogate: Surrogate, known: Footprints, row: int) -> bytes:
    """A PNG of one known run, and of the surrogate's footprint at its receptor."""
    at = known.receptors[[row]]
    run = known.read([row])[0] * known.units.factor_to(Units(MOLAR), known.grid)
    shown = {"full run": run, "emulated from meteorology": surrogate.ensembles(at)[0].parts[0]}
    title = title_of(at, 0)
    view = maps.extent(known.grid, list(shown.values()), at.lat[0], at.lon[0])
    return png(maps.side_by_side(known.grid, shown, at.lat[0], at.lon[0], MOLAR, title, run.max(), view))
