"""Whether guides are runs of the same thing as the full runs beside them."""

from dataclasses import replace

import numpy as np

from emuray.core.maps.footprints import Footprints
from emuray.core.measurements.neighbours import ReceptorIndex
from emuray.core.measurements.receptors import same_length
from emuray.errors import InputError, warn
from emuray.io.footprints.loading import Loaded

LEAST_OTHER_PAIRS = 6  # So many full runs with a guide are needed to fit the difference between two models.
MIDPOINT_PARTICLES = 100
MIDPOINT = "FLEXPART 10 puts a release of 100 particles or fewer at the middle of its period"


def check_guides(guides: Loaded, full: Loaded | None, are_corrected: bool = True) -> Loaded:
    """The guides, on the full runs' own coordinates. Each must have its count, and match them in all else.

    Those that `are_corrected` by enough full runs of their own may be of another model.
    """
    runs = guides.footprints
    receptors = guides.footprints.receptors
    for row in np.flatnonzero(np.isnan(runs.particles))[:1]:
        raise InputError(f"{guides.origins[row]}: it does not state its count of particles: give --guide-particles")
    for row in np.flatnonzero(~runs.grid.contains(receptors.lat, receptors.lon))[:1]:
        raise InputError(
            f"{guides.origins[row]}: the guide of {receptors.label(row)} is outside the grid ({runs.grid})"
        )
    is_flexpart = "flexpart" in (runs.quantity.model or "").lower()
    for row in np.flatnonzero((runs.particles <= MIDPOINT_PARTICLES) & (receptors.duration == 0) & is_flexpart)[:1]:
        warn(f"{guides.origins[row]}: its releases have no length, and may not be those you asked for: {MIDPOINT}")
    if full is None:
        return guides
    known = full.footprints
    where = full.origins[0]
    index = ReceptorIndex(known.receptors)
    try:
        if not known.grid.matches(runs.grid):
            raise InputError(f"its grid ({runs.grid}) is not that of {where} ({known.grid})")
        if runs.units.name != known.units.name or not np.allclose(runs.units.factor_to(known.units, known.grid), 1):
            raise InputError(
                f"its units ({_units(runs)}) are not those of {where} ({_units(known)}): "
                "`emuray convert --units` changes them"
            )
        models = known.quantity.model or "", runs.quantity.model or ""
        is_other = all(models) and models[0].lower() != models[1].lower()
        if is_other:
            _check_pairs(runs, known, index, where, are_corrected)
        stated = replace(runs.quantity, model=models[0]) if is_other else runs.quantity
        quantity, remarks = known.quantity.merged(stated, where)
        remarks += [f"its runs of {models[1]} are fitted to the full runs of {models[0]}"] * is_other
    except InputError as error:
        raise InputError(f"{guides.origins[0]}: {error}") from None
    for remark in remarks:
        warn(f"{guides.origins[0]}: {remark}")
    _check_receptors(guides, known, index, where)
    return replace(guides, footprints=replace(runs, grid=known.grid, units=known.units, quantity=quantity))


def _check_pairs(guides: Footprints, known: Footprints, index: ReceptorIndex, where: str, are_corrected: bool) -> None:
    """Guides of another model need full runs of their own receptors."""
    pairs = int((index.row_of(guides.receptors) >= 0).sum())
    if pairs < LEAST_OTHER_PAIRS or not are_corrected:
        lacking = f"there are {pairs}" if are_corrected else "--method guided uses none"
        raise InputError(
            f"its model is {guides.quantity.model}, but that of {where} is {known.quantity.model}. The difference is "
            f"fitted to at least {LEAST_OTHER_PAIRS} full runs that have a guide, and {lacking}"
        )


def _units(runs: Footprints) -> str:
    """For people, with what else decides their size."""
    units = runs.units
    return units.name + (f" in a layer of {units.layer_height:g} m" if units.layer_height else "")


def _check_receptors(guides: Loaded, known: Footprints, index: ReceptorIndex, where: str) -> None:
    """A guide at a site of the full runs must be at its place, at one of its inlets, and as long."""
    receptors = guides.footprints.receptors
    fixed = index.inlets.names[~index.inlets.moving & (index.inlets.site != "")]
    for rows in receptors.series_rows():
        guide = receptors[rows[:1]]
        file = guides.origins[rows[0]]
        start = f"{file}: the guide of {guide.label(0)}"
        if index.at_other_inlet(guide)[0]:
            raise InputError(f"{start} is at a site of {where}, but not at the height of any of its inlets")
        (series,) = index.series_of(guide)
        if series < 0 and guide.names[0] in fixed and not known.receptors.scattered:
            raise InputError(f"{start} is at {guide.lat[0]:.3f}N {guide.lon[0]:.3f}E, but that site of {where} is not")
        if series >= 0 and not same_length(guide.duration[0], length := index.inlets.duration[series]):
            hint = f" ({MIDPOINT})" if guide.duration[0] == 0 else ""
            raise InputError(
                f"{start} lasts {guide.duration[0] / 3600:.3g} h, but its releases in {where} "
                f"last {length / 3600:.3g} h{hint}"
            )
