"""Remake a shipped fit: a model's published rules and one gain, with an sd from worlds that are left out in turn.

python -m lab.fits stilt 'stilt/*'
"""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from emuray.config.sections import Reading
from emuray.core.atmosphere.conditions import Conditions
from emuray.core.fluxes.flux import synthetic_flux
from emuray.core.geometry.grid import Array
from emuray.core.maps.prediction import Estimate
from emuray.core.measurements.receptors import Receptors
from emuray.fits.saved import FOR_SETTINGS, fit_path, write_fit
from emuray.io.footprints.loading import load, plan_reading
from emuray.io.met.finding import met_files
from emuray.io.met.loading import open_met
from emuray.io.storage.model_file import load_model
from emuray.methods.surrogate.carried import Carried
from emuray.methods.surrogate.spread import noise_of_total, raw_estimate
from emuray.methods.transport.teaching import root_error, to_units
from emuray.particle_model import ParticleModel, surrogate_of
from emuray.transport.release import Releasing
from emuray.transport.rules import Rules
from emuray.uncertainty.error_model import ErrorModel
from emuray.uncertainty.surrogate_errors import Errors, calibrate
from emuray.workflows.steps.carrying import conditions_of
from lab.__main__ import HERE, command_of, weather_of, worlds

MOST_RUNS = 72  # So many of a world are used. They are next to each other in time, to show how long errors last.
WITH_SETTINGS = "settings"  # This fit serves for any COMMAND, so each world is emulated with its own.
# These are each model's name, its parameters, its usual hours back, and the usual seconds of its releases.
USUAL = {
    WITH_SETTINGS: ("FLEXPART", Rules.of("flexpart"), 240.0, 3600.0),
    "flexpart": ("FLEXPART", Rules.of("flexpart"), 240.0, 3600.0),
    "stilt": ("STILT", Rules.of("stilt"), 24.0, 0.0),
}


class Tried(NamedTuple):
    """The runs of one world, beside the surrogate's footprints of them with raw spreads."""

    receptors: Receptors
    estimates: list[Estimate]
    truth: Array  # (run, lat, lon)
    noise: list[float]  # These are the variances of the estimates' totals.
    conditions: Conditions


def tried(world: argparse.Namespace, name: str, kept: Path | None = None) -> Tried:
    """Emulate some of a world's runs without seeing any, as the fit of this name does. Its weather may be `kept`."""
    with tempfile.TemporaryDirectory() as scratch:
        weather = weather_of(world, kept or Path(scratch))
        like = name if name == "flexpart" else str(command_of(world, Path(scratch)))
        runs = load(plan_reading([Path(f"{world.out}.nc")]), Reading(), Path(scratch, "runs")).footprints
        rows = np.lexsort((runs.receptors.time, runs.receptors.series))[: 2 * MOST_RUNS]
        runs = runs.select(np.sort(rows[np.argsort(runs.receptors.time[rows], kind="stable")][:MOST_RUNS]))
        met = open_met(met_files(weather))
        model = ParticleModel(met, like=like, grid=runs.grid, hours_back=world.back)
        column = (0.0, 2 * float(runs.receptors.height[0])) if world.soundings else None
        surrogate = replace(surrogate_of(model, runs.receptors), releasing=Releasing(column), gains=None)
        ensembles = surrogate.ensembles(runs.receptors)
        estimates = [raw_estimate(ensemble, to_units(runs)) for ensemble in ensembles]
        conditions = conditions_of(met, runs.receptors, surrogate)
        return Tried(
            runs.receptors, estimates, runs.read(), list(map(noise_of_total, ensembles, estimates)), conditions
        )


def measured(model: str, trials: list[Tried]) -> Carried:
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
    error = root_error(np.stack([estimate.mean for estimate in estimates]), truth)
    rounded = Errors(*(round(value, 3) for value in errors))
    gain = round(float(np.exp(logs.mean())), 3)
    name, rules, hours_back, seconds = USUAL[model]
    made_on = _spanned([trial.conditions for trial in trials])
    return Carried(name, len(truth), rules, (gain,) * 4, rounded, round(error, 4), hours_back, seconds, made_on, True)


def _spanned(each: list[Conditions]) -> Conditions:
    """Conditions that hold all of these."""
    spans: dict[str, Any] = {}
    for name in ("met_km", "met_hours", "cell_km", "height_m", "hours_back"):
        ends = np.round([getattr(one, name) for one in each], 2)
        spans[name] = float(ends.min()), float(ends.max())
    has_columns = any(one.has_columns for one in each)
    return Conditions("", **spans, has_columns=has_columns, has_points=any(one.has_points for one in each))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("model", choices=USUAL)
    parser.add_argument("patterns", nargs="+", help="worlds of worlds.txt, which have been made")
    parser.add_argument("--weather", type=Path, help="a folder to keep their weather in")
    given = parser.parse_args()
    found = []
    for settings in worlds(given.patterns, HERE / "winds", HERE / "data"):
        found.append(tried(settings, given.model, given.weather))
        ours = np.array([estimate.mean.sum() for estimate in found[-1].estimates])
        theirs = found[-1].truth.sum((1, 2))
        missed = np.sqrt(np.mean((ours - theirs) ** 2)) / theirs.mean()
        print(
            f"{settings.out.name}: totals are {ours.sum() / theirs.sum():.3f} of the runs', +- {missed:.3f}", flush=True
        )
    write_fit(measured(given.model, found), fit_path(FOR_SETTINGS if given.model == WITH_SETTINGS else given.model))
