"""Errors on the scoring series: from outside, part by part, and with runs placed by `suggest`."""

import json
import subprocess
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
import xarray as xr
from torch import Tensor

import emuray
from benchmarks import data
from benchmarks.measure import Results
from emuray.core.grid import Array
from emuray.core.holdout import hide, thin
from emuray.core.neighbours import Neighbours, ReceptorIndex
from emuray.io.storage.model_file import load_model
from emuray.methods.mixture.mixing import candidates
from emuray.methods.problem import Problem

SERIES = ("plains", "victoria", "city", "flexpart_uk", "flexpart_volga", "name_weybourne", "name_tacolneston")
ABLATED = 200  # hidden footprints of each series, at random


def _load(name: str) -> xr.Dataset:
    """One of the scoring series."""
    return xr.load_dataset(data.SHARED / "data" / "series" / f"{name}.nc").drop_encoding()


def scores() -> Results:
    """Every published case, through the outside scorer."""
    if not data.has_shared():
        return
    hidings = ("--keep-every 2", "--keep-every 2 --phase 1", "--keep-every 4", "--keep-every 6", "--keep-every 12")
    cases = [(name, hiding, "auto") for name in SERIES for hiding in hidings]
    cases += [
        ("orbit", "--keep-share 0.25", "auto"),
        *(("flexpart_volga", f"--hide-site V{n}", "auto") for n in range(8)),
    ]
    yield from _scored(cases)


def latent() -> Results:
    """The paper's methods, with their residuals and as published."""
    if data.has_shared():
        ways = [(name, "") for name in SERIES] + [(name, " --as-published") for name in SERIES[3:]]
        yield from _scored([(name, "--keep-every 2", method + way) for name, way in ways for method in ("cvae", "eof")])


def _scored(cases: list[tuple[str, str, str]]) -> Results:
    """Each is a series, the scorer's flags, and a method with its own."""
    for name, hiding, method in cases:
        line: list[str | Path] = [
            data.SHARED / "bin" / "score",
            data.SHARED / "data" / "series" / f"{name}.nc",
            *hiding.split(),
        ]
        members = ["--members", "40"] * (
            method == "auto" and not name.startswith("flexpart")
        )  # Theirs take several GB.
        done = subprocess.run(
            [*line, "--", "--method", *method.split(), *members, "--local", "--no-track"],
            capture_output=True,
            check=True,
        )
        yield {"series": name, "case": hiding, "method": method} | json.loads(done.stdout)


def ablation() -> Results:
    """Each part of `auto` on its own."""
    if not data.has_shared():
        return
    for name in SERIES:
        for keep_every in (2, 6):
            yield {"series": name, "keep_every": keep_every} | _ablate(_load(name), keep_every)


def _ablate(series: xr.Dataset, keep_every: int) -> dict[str, float]:
    """Squared errors, and those of square roots, over linear's."""
    everything = data.footprints(series)
    model = load_model()
    holdout = thin(everything.receptors, keep_every)
    hidden = everything.select(np.sort(np.random.default_rng(0).permutation(holdout.hidden)[:ABLATED]))
    problem = Problem(everything.select(holdout.known), hidden.receptors, model)
    near = ReceptorIndex(problem.known.receptors).neighbours(problem.targets)

    def raw(name: str, neighbours: Neighbours = near) -> Array:
        return np.stack([found[name].mean for found in candidates([name], problem, problem.targets, neighbours)])

    def no_flow(images: Tensor, weight: Tensor) -> Tensor:
        return images.new_zeros(*images.shape[:2], 2, *images.shape[2:])

    found = {name: raw(name) for name in ("linear", "kriging", "blend")}
    found["two_neighbours"] = raw("blend", replace(near, used=near.weight > 0))
    with patch("emuray.methods.blend.carrying.register", no_flow):
        found["no_flow"] = raw("blend")
    ratios: dict[str, float] = {}
    truth = hidden.read()
    for score, transform in (("mse", np.asarray), ("root", np.sqrt)):
        errors = {name: float(np.square(transform(x) - transform(truth)).sum(dtype="f8")) for name, x in found.items()}
        ratios |= {f"{name}_{score}": error / errors["linear"] for name, error in errors.items() if name != "linear"}
    return ratios


def suggest() -> Results:
    """With a budget for a third as many runs again: those suggested, beside evenly spaced or random ones."""
    if not data.has_shared():
        return
    for name in ("flexpart_uk", "name_tacolneston", "orbit"):
        series = _load(name)
        receptors = data.footprints(series).receptors
        if receptors.scattered:
            ranks = np.random.default_rng(0).permutation(len(receptors)) / len(receptors)
            holdout = hide(ranks >= 1 / 6)
            plain = np.flatnonzero((ranks >= 1 / 6) & (ranks < 2 / 9))
        else:
            holdout = thin(receptors, 6)
            plain = np.intersect1d(thin(receptors, 18, 9).known, holdout.hidden)
        errors = []
        truth = series.isel(receptor=holdout.hidden)
        chosen = emuray.suggest(series.isel(receptor=holdout.known), truth, n=plain.size)
        suggested = ReceptorIndex(receptors).row_of(receptors.of(chosen.time, chosen.lat, chosen.lon, site=chosen.site))
        for extra in (plain, suggested):
            found = emuray.emulate(series.isel(receptor=np.union1d(holdout.known, extra)), truth)
            errors.append(float(np.square(found.footprint.values - truth.footprint.values).sum(dtype="f8")))
        yield {"series": name, "extra_runs": plain.size, "error_over_plain_choice": errors[1] / errors[0]}
