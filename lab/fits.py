"""Remake a shipped fit: a model's published rules and one gain, with an sd from worlds that are left out in turn.

python -m lab.fits stilt 'stilt/*'
"""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from emuray.config.sections import Reading
from emuray.core.flux import synthetic_flux
from emuray.core.grid import Array
from emuray.core.prediction import Estimate
from emuray.core.receptors import Receptors
from emuray.io.footprints.loading import load, plan_reading
from emuray.io.met.finding import met_files
from emuray.io.met.loading import open_met
from emuray.io.storage.fit_file import SHIPPED, fit_path, write_fit
from emuray.io.storage.model_file import load_model
from emuray.methods.carried import Carried, Conditions
from emuray.methods.transport.emulator import noise_of_total, raw_estimate, root_error
from emuray.methods.transport.ensemble import run_ensemble
from emuray.transport.parameters import LIKE_STILT, Parameters
from emuray.transport.setup import Setup
from emuray.uncertainty.error_model import ErrorModel
from emuray.uncertainty.surrogate_errors import Errors, calibrate
from emuray.workflows.steps.carrying import conditions_of
from lab.__main__ import HERE, worlds
from lab.imitation import surrogate_on
from lab.simulate import simulate

MOST_RUNS = 72  # So many of a world are used. They are next to each other in time, to show how long errors last.
_UNMEASURED = {
    "runs": 0,
    "gains": (1.0,) * 4,
    "errors": Errors(1, 1, 0, 1),
    "error": 0.0,
    "made_on": Conditions("", *[(0.0, 0.0)] * 5, False, False),
    "is_general": True,
}
USUAL = {
    "flexpart": Carried("FLEXPART", parameters=Parameters(), hours_back=240, release_seconds=3600, **_UNMEASURED),  # type: ignore[arg-type]
    "stilt": Carried("STILT", parameters=LIKE_STILT, hours_back=24, release_seconds=0, **_UNMEASURED),  # type: ignore[arg-type]
}


class Tried(NamedTuple):
    """The runs of one world, beside the surrogate's footprints of them with raw spreads."""

    receptors: Receptors
    estimates: list[Estimate]
    truth: Array  # (run, lat, lon)
    noise: list[float]  # These are the variances of the estimates' totals.
    conditions: Conditions


def tried(world: argparse.Namespace, like: Carried) -> Tried:
    """Remake a world's weather, and emulate some of its runs without seeing any."""
    with tempfile.TemporaryDirectory() as scratch:
        weather = Path(scratch, "weather")
        simulate(argparse.Namespace(**vars(world) | {"out": weather, "weather_only": True}))
        runs = load(plan_reading([Path(f"{world.out}.nc")]), Reading(), Path(scratch, "runs")).footprints
        rows = np.lexsort((runs.receptors.time, runs.receptors.series))[: 2 * MOST_RUNS]
        runs = runs.select(np.sort(rows[np.argsort(runs.receptors.time[rows], kind="stable")][:MOST_RUNS]))
        surrogate = surrogate_on(weather, runs.grid, world.back, like.parameters.layered)
        column = (0.0, 2 * float(runs.receptors.height[0])) if world.soundings else None
        setup = Setup(surrogate, column, rules=like.for_job(runs.grid, world.back).parameters)
        ensembles = [run_ensemble(setup, runs.receptors, row) for row in range(len(runs))]
        estimates = [raw_estimate(runs, ensemble, np.ones(1)) for ensemble in ensembles]
        conditions = conditions_of(open_met(met_files(str(weather))), runs.grid, runs.receptors, setup)
        return Tried(
            runs.receptors, estimates, runs.read(), list(map(noise_of_total, ensembles, estimates)), conditions
        )


def measured(like: Carried, trials: list[Tried]) -> Carried:
    """With the gain of all the worlds, and the errors that each has with the gain of the others."""
    logs = np.log([trial.truth.sum() / sum(one.mean.sum() for one in trial.estimates) for trial in trials])
    gains = np.exp((logs.sum() - logs) / (logs.size - 1)).tolist()
    estimates = [
        Estimate(gain * one.mean, gain * one.sd, gain * one.total_sd)
        for trial, gain in zip(trials, gains, strict=True)
        for one in trial.estimates
    ]
    truth = np.concatenate([trial.truth for trial in trials])
    fluxes = [synthetic_flux(truth.shape[1:])] * len(truth)
    shares = ErrorModel.of(load_model(), "guided_errors").shares
    noise = float(np.concatenate([trial.noise for trial in trials]).mean())
    errors = calibrate(Receptors.concat([trial.receptors for trial in trials]), estimates, truth, fluxes, shares, noise)
    spans = np.array([trial.conditions[1:6] for trial in trials]).round(2)
    kinds = np.any([trial.conditions[6:] for trial in trials], axis=0).tolist()
    made_on = Conditions("", *zip(spans.min((0, 2)).tolist(), spans.max((0, 2)).tolist(), strict=True), *kinds)
    error = root_error(np.stack([estimate.mean for estimate in estimates]), truth)
    rounded = Errors(*(round(value, 3) for value in errors))
    gain = round(float(np.exp(logs.mean())), 3)
    return replace(
        like, runs=len(truth), gains=(gain,) * len(like.gains), errors=rounded, error=round(error, 4), made_on=made_on
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("model", choices=SHIPPED)
    parser.add_argument("patterns", nargs="+", help="worlds of worlds.txt, which have been made")
    given = parser.parse_args()
    found = []
    for settings in worlds(given.patterns, HERE / "winds", HERE / "data"):
        found.append(tried(settings, USUAL[given.model]))
        ours = np.array([estimate.mean.sum() for estimate in found[-1].estimates])
        theirs = found[-1].truth.sum((1, 2))
        missed = np.sqrt(np.mean((ours - theirs) ** 2)) / theirs.mean()
        print(
            f"{settings.out.name}: totals are {ours.sum() / theirs.sum():.3f} of the runs', +- {missed:.3f}", flush=True
        )
    write_fit(measured(USUAL[given.model], found), fit_path(given.model))
