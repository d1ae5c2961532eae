"""Errors on the scoring series: as a whole, part by part, and with runs placed by `suggest`."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any
from unittest.mock import patch

import numpy as np
import xarray as xr
from torch import Tensor

import emuray
from benchmarks import data, sources
from benchmarks.measure import Results
from benchmarks.scoring import score
from emuray.core.geometry.grid import Array
from emuray.core.measurements.holdout import hide, thin
from emuray.core.measurements.neighbours import Neighbours, ReceptorIndex
from emuray.io.storage.model_file import load_model
from emuray.methods.mixture.mixing import candidates
from emuray.methods.problem import Problem

SERIES = ("plains", "victoria", "city", "flexpart_uk", "flexpart_volga", "name_weybourne", "name_tacolneston")
ABLATED = 200  # hidden footprints of each series, at random


def _loaded(names: Iterable[str]) -> Iterator[tuple[str, xr.Dataset]]:
    """Those of some scoring series that are there."""
    return ((name, xr.load_dataset(path).drop_encoding()) for name in names if (path := sources.series(name)))


def scores() -> Results:
    """Every published case of `auto`."""
    for name in SERIES:
        # The members of the two long series would take several GB.
        members = 0 if name.startswith("flexpart") else 40
        ways = (2, 0), (2, 1), (4, 0), (6, 0), (12, 0)
        yield from _scored(name, [{"keep_every": every, "phase": phase, "members": members} for every, phase in ways])
    yield from _scored("stilt_wisconsin", [{"keep_every": every, "members": 40} for every in (2, 4, 7)])
    yield from _scored("orbit", [{"keep_share": 0.25, "members": 40}])
    yield from _scored("flexpart_volga", [{"hide_site": f"V{number}"} for number in range(8)])


def latent() -> Results:
    """The paper's methods, with their residuals and as published."""
    for names, as_published in ((SERIES, False), (SERIES[3:], True)):
        for name in names:
            yield from _scored(name, [{"method": method, "as_published": as_published} for method in ("cvae", "eof")])


def _scored(name: str, cases: list[dict[str, Any]]) -> Results:
    """One series, with each of these keywords of `score`."""
    if path := sources.series(name):
        yield from ({"series": name} | case | score(path, **case) for case in cases)


def ablation() -> Results:
    """Each part of `auto` on its own."""
    for name, series in _loaded(SERIES):
        yield {"series": name} | _ablate(series, keep_every=2)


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
    for kind, transform in (("mse", np.asarray), ("root", np.sqrt)):
        errors = {name: float(np.square(transform(x) - transform(truth)).sum(dtype="f8")) for name, x in found.items()}
        ratios |= {f"{name}_{kind}": error / errors["linear"] for name, error in errors.items() if name != "linear"}
    return ratios


def suggest() -> Results:
    """With a budget for a third as many runs again: those suggested, beside evenly spaced or random ones."""
    for name, series in _loaded(("flexpart_uk", "name_tacolneston", "orbit")):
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
