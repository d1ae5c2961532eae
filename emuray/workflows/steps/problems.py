"""From footprints that have been read to the `Problem` that a method sees."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from emuray.config.sections import Emulating
from emuray.core.maps.footprints import Footprints
from emuray.core.maps.quantity import Quantity
from emuray.core.maps.units import MOLAR, Units
from emuray.core.measurements.gases import parent_gas
from emuray.core.measurements.receptors import Receptors
from emuray.core.measurements.samples import Samples
from emuray.errors import InputError, warn
from emuray.io.flux.loading import FluxFiles, FluxRequest
from emuray.io.targets.reading import every
from emuray.io.targets.samples import Wanted, read_samples
from emuray.methods.problem import Problem
from emuray.methods.surrogate.job import MetJob
from emuray.runtime.session import Session
from emuray.runtime.workspace import Workspace
from emuray.workflows.steps.reading import is_given


def open_flux(session: Session, settings: Emulating, flux: Any) -> FluxFiles | None:
    """The inventories, if any were given."""
    if is_given(flux):
        files = FluxFiles(flux, settings, session.config.reading.species)
        for description in files.descriptions:
            session.say(str(description))
        return files
    if settings.flux_variable or settings.flux_units or settings.repeat_flux:
        raise InputError("--flux-variable, --flux-units and --repeat-flux need a --flux")
    return None


def with_flux(problem: Problem, files: FluxFiles, space: Workspace) -> Problem:
    """The flux is folded together with the footprints' units, so that its product with them is in mol/mol."""
    runs = problem.runs
    _warn_of_other_gas(runs.quantity, files)
    factor = runs.units.factor_to(Units(MOLAR), runs.grid)
    need = FluxRequest(runs.grid, factor, problem.targets.time, runs.receptors.time, problem.layer_hours)
    return replace(problem, flux=files.read(need, space.input))


def _warn_of_other_gas(quantity: Quantity, files: FluxFiles) -> None:
    """The footprints of a gas that is lost on its way are that gas's alone."""
    for flux in files.descriptions:
        if quantity.decays and flux.gas and parent_gas(quantity.species) not in (None, flux.gas):
            warn(f"{flux.name} is a flux of {flux.gas.upper()}, but the footprints are of {quantity.gas}")


def make_problem(
    session: Session,
    settings: Emulating,
    known: Footprints,
    targets: Receptors,
    guides: Footprints | None = None,
    transport: MetJob | None = None,
) -> Problem:
    """With no flux yet, since the problem decides which times of that are needed."""
    options = settings.model_dump(include={"samples", "members", "kernel", "nugget", "as_published"})
    options |= {"seed": session.config.seed, "guides": guides, "transport": transport}
    return Problem(known, targets, session.model(settings.model), **options)


def wanted_gases(session: Session, known: Footprints, files: FluxFiles | None = None) -> Wanted:
    """Measurements must have the gas of --species. Without one, any flux's is taken, or the footprints'."""
    of_fluxes = [one.gas for one in files.descriptions] if files else []
    species = parent_gas(session.config.reading.species)
    return Wanted(tuple(filter(None, [species, *map(parent_gas, [*of_fluxes, known.quantity.species])])), species)


def wanted_targets(
    at: Any, step: str | None, known: Footprints, check_count: Callable[[int], None], wanted: Wanted
) -> Samples:
    """The targets of `--every` if it was given, or else of `--at`. `check_count` may refuse as many as they are."""
    if step is not None:
        return Samples.of(every(step, known, check_count))
    samples = read_samples(at, known, wanted)
    check_count(len(samples.receptors))
    return samples
