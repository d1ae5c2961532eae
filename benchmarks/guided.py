"""Guided emulation: its speed, its skill, and what few particles really save."""

import resource
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import emuray
from benchmarks import data, sources
from benchmarks.measure import Results, timed
from benchmarks.scoring import score
from emuray.config.kinds import PACKAGED
from emuray.core.maps.footprints import Footprints
from emuray.core.maps.prediction import PLUME, Z90
from emuray.core.work.executor import InProcess, perform
from emuray.io.storage.model_file import load_model
from emuray.methods import registry
from emuray.methods.guided.denoiser import Denoiser
from emuray.methods.problem import Problem
from emuray.runtime.workers import one_thread

FULL = 8000
FEW = 125
SHARING = 48  # releases in one run


def denoise() -> Results:
    """One core on 128 x 128 cells, beside `blend` on the same: as the sample is, and with no cell empty."""
    sample = data.footprints(emuray.read(PACKAGED / "sample_plains_guide.nc"))
    rows = np.arange(len(sample))
    for name, background in (("sample", 0), ("dense", 1e-6 * sample.read().max())):
        runs = Footprints.of(sample.grid, sample.receptors, sample.units, sample.read() + background, FEW)
        between = rows // 2 % 2 == 1
        problems = {
            "guided": Problem(runs.select(rows[:0]), runs.receptors, load_model(), guides=runs),
            "blend": Problem(runs.select(rows[~between]), runs.receptors[between], load_model()),
        }
        with one_thread():
            emulators = {method: registry.fit(problem, method, InProcess()) for method, problem in problems.items()}
            guided, blend = (
                timed(partial(perform, type(one).predict, one, rows[:48]), 4)[0] / 48 for one in emulators.values()
            )
        yield {"footprints": name, "milliseconds": 1e3 * guided, "ratio_to_blend": guided / blend}


def guided_scores() -> Results:
    """Every published case."""
    cases = dict.fromkeys(("plains", "victoria", "city", "orbit"), (("2_125", 0), ("1_500", 0), ("2_125", 13)))
    for name, ways in (cases | {"stilt_wisconsin": (("1_100", 0),)}).items():
        if path := sources.series(name):
            for guide, every in ways:
                found = score(path, every, guide=path.with_suffix(f".{guide}.nc"), members=40)
                yield {"series": name, "guide": guide, "keep_every": every} | found


def guided_coverage() -> Results:
    """The share of a plume's true cells in the 90 % interval, without and with the true run's own noise in the sd."""
    for name, guide in (("plains", "2_125"), ("stilt_wisconsin", "1_100")):
        if not (path := sources.series(name)):
            continue
        truth = data.footprints(emuray.read(path))
        guides = data.footprints(emuray.read(path.with_suffix(f".{guide}.nc")))
        rows = np.arange(len(guides))
        problem = Problem(truth.select(rows[:0]), guides.receptors, load_model(), guides=guides)
        denoised = Denoiser.fit(problem, InProcess())[0].denoised_guides(rows)
        coverages = {}
        for key, shares in (("alone", 0 * rows), ("with_noise", guides.particles / truth.particles)):
            estimates = [one.against_run(float(share)) for one, share in zip(denoised, shares, strict=True)]
            mean = np.stack([one.mean for one in estimates])
            is_covered = np.abs(mean - truth.read()) <= Z90 * np.stack([one.sd for one in estimates])
            coverages[key] = float(is_covered[mean > PLUME * mean.max((1, 2), keepdims=True)].mean())
        yield {"series": name} | coverages


def saving() -> Results:
    """FLEXPART's processor time for few particles beside many: with releases that share a run, and with a run each."""
    from emuray.simulation import flexpart
    from lab import weather

    grid = flexpart.Output(-97, 38)
    world = weather.World(sources.winds(), -97, 38, pd.Timestamp("2026-04-10"), 156, 0, 0.7, 0.5, 0)
    weather.write_weather(world, folder := Path("weather").resolve())

    def seconds(count: int, particles: int) -> float:
        releases = [
            flexpart.Release(-97, 38, 50, 50, t, t + flexpart.HOUR, particles) for t in world.times[96:][:count]
        ]
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        flexpart.run(Path(f"{count}-{particles}"), folder, grid, releases)
        return (sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before) / count

    for count in (SHARING, 1):
        full = seconds(count, FULL)
        few = seconds(count, FEW)
        yield {"releases_a_run": count, "full_seconds": full, "guide_seconds": few, "saving": full / few}
