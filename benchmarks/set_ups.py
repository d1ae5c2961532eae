"""FLEXPART as people run it: over real terrain, with convection, subgrid terrain and short steps."""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import emuray
from benchmarks import sources
from benchmarks.measure import Results
from benchmarks.meteorology import mole_error, weather_of
from benchmarks.scoring import score
from benchmarks.skewed import contact_seconds

ELEVEN = ("cerrado_dry", "cerrado", "cerrado_ctl")
RUN_COUNTS = (4, 10, 20)
TARGETS = 36
LONGEST_HOURS = 72  # Fits to worlds that go further back are made once, in `rugged`.


def eleven() -> Results:
    """Runs of FLEXPART 11: from their COMMAND with no run, and fitted to one run in four with no setting stated."""
    for name in ELEVEN:
        if path := sources.series(name):
            options: dict[str, Any] = {"met": weather_of("cerrado"), "hours_back": 72, "members": 40, "storage": "."}
            like = path.with_suffix(".COMMAND")
            yield {"series": name, "runs": 0} | score(path, keep_every=0, like=like, grid=path, **options)
            yield {"series": name, "runs": 18} | score(path, keep_every=4, **options)


def lab_worlds(*patterns: str) -> Iterator[tuple[argparse.Namespace, Path, dict[str, Any]]]:
    """Those of the lab that have been made: each with its runs, and the options that emulate it."""
    from lab import __main__ as lab

    for world in lab.worlds(list(patterns), sources.LAB / "winds", Path()):
        if path := sources.find(f"{world.out}.nc"):
            met = lab.weather_of(world, sources.weather())
            yield world, path, {"met": met, "hours_back": world.back, "storage": "."}


def _worlds(*patterns: str) -> Iterator[tuple[argparse.Namespace, Path, dict[str, Any]]]:
    """The same, each from its COMMAND."""
    from lab.__main__ import command_of

    for world, path, options in lab_worlds(*patterns):
        yield world, path, options | {"like": command_of(world, Path())}


def rugged() -> Results:
    """Runs of FLEXPART 9, from their COMMAND with no run; and the longest also fitted, with no setting stated."""
    for world, path, options in _worlds("rugged/*", "gfs/*"):
        yield {"world": world.out.name, "runs": 0} | score(path, keep_every=0, grid=path, members=40, **options)
        if world.back > LONGEST_HOURS:
            del options["like"]
            yield {"world": world.out.name, "runs": 8} | score(path, keep_every=8, members=40, **options)


def few_runs() -> Results:
    """The mole error on the same targets with no run, and with random runs. Both start from the true settings."""
    for world, path, options in _worlds("rugged/*"):
        if world.back > LONGEST_HOURS:
            continue
        series = xr.load_dataset(path).drop_encoding()
        rng = np.random.default_rng(world.seed)
        order = rng.permutation(series.sizes["receptor"])
        truth = series.isel(receptor=np.sort(order[:TARGETS]))
        errors = {}
        for count in (0, *RUN_COUNTS):
            known = series.isel(receptor=np.sort(rng.choice(order[TARGETS:], count, replace=False))) if count else None
            with warnings.catch_warnings(action="ignore"):
                found = emuray.emulate(known, truth, grid=path, **options)
            errors[f"with_{count}"] = mole_error(found.footprint.values, truth.footprint.values)
        yield {"world": world.out.name} | errors


def skewed() -> Results:
    """What CBLFLAG does to the time that particles spend in the lowest 100 m of a convective layer."""
    for height in (20.0, 100.0, 300.0):
        gaussian, skew = (contact_seconds(height, skewness) for skewness in (0.0, 0.6))
        yield {"inlet_m": height, "first_hour": skew[0] / gaussian[0], "three_hours": skew[1] / gaussian[1]}
