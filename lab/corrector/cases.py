"""What the corrector learns from: the fitted surrogate's footprints of runs that its fit did not see."""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from emuray.config.sections import Reading
from emuray.core.executor import InProcess
from emuray.core.footprints import Footprints
from emuray.core.grid import Array
from emuray.core.met import Met
from emuray.core.rows import spread_over
from emuray.io.footprints.loading import load, plan_reading
from emuray.io.met.cache import Cache
from emuray.io.met.finding import met_files
from emuray.io.met.loading import open_met
from emuray.io.storage.model_file import load_model
from emuray.methods.problem import Problem
from emuray.methods.transport.emulator import TransportEmulator, raw_estimate
from emuray.methods.transport.ensemble import run_ensemble
from emuray.transport import weather as w
from emuray.transport.packing import nodes_for
from emuray.transport.release import Surrogate
from emuray.transport.setup import Setup
from lab.simulate import simulate

SIDE = 48  # A case has this many cells a side about its receptor, which hold nearly all of the cells' error.
FITTED_RUNS = 12
MOST_CASES = 160
VARIANTS = {"own": (1, 1), "coarse": (3, 2)}  # One time in so many is kept, and one node in so many.


def make_cases(world: argparse.Namespace, folder: Path) -> None:
    """A file in a `folder` for each of the VARIANTS of a world's weather."""
    with tempfile.TemporaryDirectory() as scratch:
        weather = Path(scratch, "weather")
        simulate(argparse.Namespace(**vars(world) | {"out": weather, "weather_only": True}))
        met = open_met(met_files(str(weather)))
        runs = load(plan_reading([Path(f"{world.out}.nc")]), Reading(), Path(scratch, "runs")).footprints
        for name, (hours, nodes) in VARIANTS.items():
            times = np.union1d(np.arange(0, met.times.size, hours), [met.times.size - 1])
            surrogate = _surrogate(met, times, nodes, runs, world, Path(scratch))
            np.savez_compressed(folder / f"{world.out.name}.{name}.npz", **_cases(runs, Setup(surrogate)))  # type: ignore[arg-type]


def _surrogate(
    met: Met, times: Array, every: int, runs: Footprints, world: argparse.Namespace, home: Path
) -> Surrogate:
    """On some indices of the times, and one node in `every`."""
    cache = Cache.of(met, times, nodes_for(met, runs.grid, every), home, world.model != "flexpart")
    return Surrogate(cache.filled(InProcess()), runs.grid, world.back)


def _cases(runs: Footprints, setup: Setup) -> dict[str, Array]:
    """The `maps` (case, channel, SIDE, SIDE) and the fit's `error`.

    The channels are the truth, the four classes of age, the sd, and the mixing height and w* along the path.
    """
    known = spread_over(len(runs), min(FITTED_RUNS, len(runs) // 3))
    hidden = np.setdiff1d(np.arange(len(runs)), known)
    targets = runs.select(hidden[spread_over(hidden.size, MOST_CASES)])
    problem = Problem(runs.select(known), targets.receptors, load_model(), transport=setup)
    emulator = TransportEmulator.fit(problem, InProcess(), "transport")
    fitted = emulator.problem.transport
    assert fitted is not None
    maps = []
    for row, gains in enumerate(emulator.corrector.at(targets.receptors)):
        ensemble = run_ensemble(replace(fitted, gains=gains), targets.receptors, row, setup.surrogate.age_edges)
        sd = raw_estimate(runs, ensemble, np.ones(gains.size)).sd * emulator.errors.cell_factor
        along = _along_path(setup.surrogate, targets.receptors.time[row], ensemble.parts)
        whole = np.pad([targets.read([row])[0], *ensemble.parts, sd, *along], [(0, 0), *[(SIDE // 2, SIDE // 2)] * 2])
        down, across = np.round(runs.grid.index(targets.receptors.lat[row], targets.receptors.lon[row])).astype(int)
        maps.append(whole[:, down : down + SIDE, across : across + SIDE])
    return {"maps": np.array(maps, np.float32), "error": np.array(emulator.notes["transport"]["error"])}


def _along_path(surrogate: Surrogate, start: np.datetime64, parts: Array) -> Array:
    """(2, lat, lon) the mixing height in km and w* in m/s, when each cell's particles passed it."""
    weather = surrogate.weather
    rows, cols = (np.round(axis).astype(int) for axis in weather.grid.index(surrogate.grid.lat, surrogate.grid.lon))
    nodes = np.ix_(rows.clip(0, weather.grid.shape[0] - 1), cols.clip(0, weather.grid.shape[1] - 1))
    edges = np.concatenate([[0], surrogate.age_edges, [surrogate.hours_back]])
    found = np.zeros((2, *parts.shape[1:]))
    for part, hours in zip(parts, (edges[1:] + edges[:-1]) / 2, strict=True):
        index = int(np.abs(weather.times - (start - np.timedelta64(round(3600 * hours), "s"))).argmin())
        surface = weather.surface(index)[nodes]
        found += part * np.array([1e-3 * surface[..., w.MIXING_HEIGHT], surface[..., w.CONVECTIVE]])
    return found / parts.sum(0).clip(1e-30)
