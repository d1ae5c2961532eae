"""How the heights of columns count, in a job's known runs and in its targets."""

from typing import NamedTuple

from emuray.config.sections import Emulating
from emuray.core.maps.footprints import Footprints
from emuray.core.maps.quantity import Weights
from emuray.core.measurements.receptors import Receptors
from emuray.errors import InputError
from emuray.runtime.session import Session
from emuray.transport.columns import BY_PRESSURE, OF_ATMOSPHERE, Kernels
from emuray.transport.release import ColumnWeights
from emuray.workflows.steps.carrying import model_of


class Weightings(NamedTuple):
    """The names of both."""

    of_targets: Weights
    of_runs: Weights


def weightings_of(settings: Emulating, known: Footprints, kernels: Kernels | None) -> Weightings:
    """As the user says; or else as the runs' files show, and as any soundings among the targets need."""
    of_runs = settings.run_weights or known.quantity.weights
    if of_runs is None and len(known) and known.quantity.kind == "column" and model_of(known) == "stilt":
        raise InputError(
            "STILT's columns may be weighted already, and these files do not show how: give --run-weights kernel "
            "if they are weighted by pressure and averaging kernel, atmosphere if by pressure alone, or else height"
        )
    if of_runs == "kernel" and not (kernels or settings.run_weights):
        of_runs = "atmosphere"
    of_runs = of_runs or "height"
    return Weightings(getattr(settings, "column_weights", None) or ("kernel" if kernels else of_runs), of_runs)


def column_weights(
    session: Session, settings: Emulating, known: Footprints, receptors: Receptors, kernels: Kernels | None
) -> tuple[ColumnWeights, ColumnWeights]:
    """Those of the targets, and those of the known runs. `receptors` are the two together."""
    names = weightings_of(settings, known, kernels)
    if "kernel" in names and not kernels:
        raise InputError("weighting by kernel needs soundings in --at that have pressure weights and averaging kernels")
    if set(names) != {"height"} and not (settings.column or (receptors.depths > 0).any()):
        raise InputError("only columns have weights: give their bottom and top in m, as --column 0,3000")
    if known.quantity.weights and not settings.run_weights:
        lacking = "; --at has no averaging kernels, so those are taken as 1" * (names.of_runs != known.quantity.weights)
        session.say(f"the known runs' files show that their columns are weighted by {known.quantity.weights}{lacking}")
    if len(known) and names.of_targets != names.of_runs:
        session.say(
            f"the targets' columns are weighted by {names.of_targets} and the known runs' by {names.of_runs}, "
            "so every target is emulated by the surrogate alone"
        )
    choices: dict[Weights, ColumnWeights] = {
        "height": None,
        "pressure": BY_PRESSURE,
        "atmosphere": OF_ATMOSPHERE,
        "kernel": kernels,
    }
    return choices[names.of_targets], choices[names.of_runs]
