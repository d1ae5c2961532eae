"""Errors on the scoring series: from outside, part by part, and with runs placed by `suggest`."""

import json
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

import emuray
from benchmarks import data
from benchmarks.measure import Results
from emuray.core.executor import InProcess
from emuray.core.grid import Array
from emuray.core.holdout import thin
from emuray.core.model import Model
from emuray.core.neighbours import Neighbours, ReceptorIndex
from emuray.io.model_file import load_model
from emuray.methods import emulation
from emuray.methods.blend.inference import on_rings
from emuray.methods.mixture import candidates, styles_among
from emuray.methods.problem import Problem

SERIES = ("flexpart_uk", "flexpart_volga", "name_weybourne", "name_tacolneston")
ABLATED = 200  # hidden footprints of each series, at random


def _load(name: str) -> xr.Dataset:
    """One of the scoring series."""
    return xr.load_dataset(data.SHARED / "data" / "series" / f"{name}.nc").drop_encoding()


def scores() -> Results:
    """Every published case, through the outside scorer."""
    if not data.has_shared():
        return
    cases = [(name, f"--keep-every {n}", "auto") for name in SERIES for n in (2, 4, 6, 12)]
    cases += [("flexpart_volga", f"--hide-site V{n}", "auto") for n in range(8)]
    cases += [(name, "--keep-every 2", method) for name in SERIES for method in ("blend", "cvae", "eof", "nearest")]
    for name, hiding, method in cases:
        line: list[str | Path] = [
            data.SHARED / "bin" / "score",
            data.SHARED / "data" / "series" / f"{name}.nc",
            *hiding.split(),
        ]
        done = subprocess.run(
            [*line, "--", "--method", method, "--local", "--no-track"], capture_output=True, check=True
        )
        yield {"series": name, "case": hiding, "method": method} | json.loads(done.stdout)


def ablation() -> Results:
    """Each part of `auto` on its own."""
    if not data.has_shared():
        return
    for name in SERIES:
        for keep_every, first in ((2, 0), (2, 1), (12, 0)):
            yield {"series": name, "keep_every": keep_every, "first": first} | _ablate(_load(name), keep_every, first)


def _ablate(series: xr.Dataset, keep_every: int, first: int) -> dict[str, float]:
    """Squared errors over linear's, when every nth footprint from the `first` is known."""
    everything, model = data.footprints(series), load_model()
    holdout = thin(everything.receptors, keep_every, first)
    hidden = everything.select(np.sort(np.random.default_rng(0).permutation(holdout.hidden)[:ABLATED]))
    problem = Problem(everything.select(holdout.known), hidden.receptors, model)
    near = ReceptorIndex(problem.known.receptors).neighbours(problem.targets)

    def raw(name: str, neighbours: Neighbours = near, model: Model = model) -> Array:
        given = problem.known, problem.targets, neighbours
        rings = on_rings([name], *given, model) if styles_among([name]) else None
        return np.stack([found[name].mean for found in candidates([name], *given, rings)])

    def fitted(method: str) -> Array:
        return emulation.fit(problem, method, InProcess()).predict(np.arange(len(hidden))).footprint

    # These layers start at zero, which leaves the built-in turning and mixing.
    last = ("blend.moves.", "blend.leave.", "blend.near_field.leave.")
    untrained = Model({name: value * (not name.startswith(last)) for name, value in model.weights.items()}, model.card)
    found = {
        "linear": raw("linear"),
        "kriging": raw("kriging"),
        "untrained": raw("blend", model=untrained),
        "two_neighbours": raw("blend", replace(near, used=near.weight > 0)),
        **{style: raw(style) for style in ("blend", "blend_gusty", "blend_sunless")},
        "auto": fitted("auto"),
    }
    # The weight is fitted to the truth, so this bounds what the CVAE could add to the mixture.
    truth, towards = hidden.read(), fitted("cvae") - found["auto"]
    weight = np.clip(((truth - found["auto"]) * towards).sum(dtype="f8") / np.square(towards).sum(dtype="f8"), 0, 1)
    found["auto_and_cvae"] = found["auto"] + weight * towards
    errors = {name: float(np.square(mean - truth).sum(dtype="f8")) for name, mean in found.items()}
    return {name: error / errors["linear"] for name, error in errors.items() if name != "linear"}


def suggest() -> Results:
    """Every sixth footprint is known, and there is a budget for a third as many again."""
    if not data.has_shared():
        return
    for name in ("flexpart_uk", "name_tacolneston"):
        series = _load(name)
        receptors = data.footprints(series).receptors
        holdout = thin(receptors, 6)
        even = np.intersect1d(thin(receptors, 18, 9).known, holdout.hidden)
        chosen = emuray.suggest(series.isel(receptor=holdout.known), series.isel(receptor=holdout.hidden), n=even.size)
        suggested = ReceptorIndex(receptors).row_of(receptors.of(chosen.time, chosen.lat, chosen.lon, site=chosen.site))
        errors, truth = [], series.isel(receptor=holdout.hidden)
        for extra in (even, suggested):
            found = emuray.emulate(series.isel(receptor=np.union1d(holdout.known, extra)), truth)
            errors.append(float(np.square(found.footprint.values - truth.footprint.values).sum(dtype="f8")))
        yield {"series": name, "extra_runs": even.size, "error_over_even_spacing": errors[1] / errors[0]}
