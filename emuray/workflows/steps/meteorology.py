"""From the meteorology that a user names to the surrogate of a job."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from emuray.config.sections import Emulate
from emuray.core.receptors import Receptors
from emuray.core.units import MOLAR, Units
from emuray.errors import InputError, warn
from emuray.io.met.loading import open_met
from emuray.io.storage.urls import AnyPath
from emuray.methods.problem import Problem
from emuray.methods.transport.emulator import teaching_rows
from emuray.results import TransportSummary
from emuray.runtime.session import Session
from emuray.runtime.workspace import Workspace
from emuray.transport.release import Surrogate
from emuray.transport.setup import Setup
from emuray.transport.weather import prepare

POOR_ERROR = 0.3  # Footprints from unrelated weather have an error of about 1, and well imitated ones of under 0.1.


def with_met(session: Session, problem: Problem, files: list[AnyPath], space: Workspace) -> Problem:
    """The problem with a surrogate. Whatever the meteorology or the receptors lack is refused before it is read."""
    settings = session.config.emulate
    known = problem.known
    assert settings.hours_back is not None
    if not isinstance(space.input, Path):
        raise InputError("--met needs its scratch on a disk that the workers share: give --storage such a folder")
    known.units.factor_to(Units(MOLAR), known.grid)  # This refuses units that the surrogate's cannot be turned into.
    receptors = Receptors.concat([known.receptors[teaching_rows(known)], problem.targets])
    _check_releases(receptors, known.quantity.kind == "column", settings)
    if known.quantity.decays:
        raise InputError(f"--met follows gases that are not lost, but the footprints are of {known.quantity.gas}")

    met = open_met(files)
    times = met.needed_times(receptors, settings.hours_back)
    weather = prepare(met, times, known.grid, space.input / "weather", session.progress)
    column = (settings.column[0], settings.column[1]) if settings.column else None
    return replace(problem, transport=Setup(Surrogate(weather, known.grid, settings.hours_back), column))


def _check_releases(receptors: Receptors, are_columns: bool, settings: Emulate) -> None:
    """Particles need a height and a period to be released in."""
    if are_columns and not settings.column:
        raise InputError("the footprints are of columns: give their bottom and top in m, as --column 0,3000")
    if settings.column and not (len(settings.column) == 2 and 0 <= settings.column[0] < settings.column[1]):
        raise InputError("expected --column to be a bottom and a higher top, in m above the ground")
    for row in np.flatnonzero(~(receptors.height >= 0) & (not settings.column))[:1]:
        raise InputError(f"--met needs each receptor's height above the ground, and {receptors.label(row)} has none")
    if np.isnan(receptors.duration).any():
        raise InputError("--met needs the length of the releases, which the files do not say: give --release-hours")


def tell_of_surrogate(session: Session, fit: TransportSummary) -> None:
    """Say how well the surrogate imitates the known runs, and warn if it does not."""
    rules = fit["parameters"]
    scheme = "a well-mixed boundary layer" if rules["well_mixed"] else "Hanna's turbulence"
    compared = f", and interpolation {fit['interpolation_error']:.3f}" if "interpolation_error" in fit else ""
    session.say(
        f"the surrogate, fitted to {fit['runs']} runs, has {scheme} in steps of {rules['step_seconds']:g} s and mixing "
        f"heights times {rules['mixing']:.2f}; on runs left out it has an error of {fit['error']:.3f}{compared}"
    )
    if not fit["used"] or fit["error"] > POOR_ERROR:
        outcome = "its footprints are poor" if fit["used"] else "it is NOT USED, and the targets are interpolated"
        warn(
            f"the surrogate does not imitate the known runs well, so {outcome}. Check that --met is the weather that "
            "they ran on, that their times are in UTC, and that --hours-back is theirs"
        )
