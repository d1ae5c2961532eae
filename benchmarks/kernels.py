"""The two costly steps of the paper's method against their dense forms, on one core."""

from dataclasses import replace
from functools import partial

import numpy as np
import torch

from benchmarks import data, dense
from benchmarks.measure import Results, timed
from emuray.core.geometry.grid import Array
from emuray.core.measurements.neighbours import ReceptorIndex
from emuray.core.work.executor import InProcess, perform
from emuray.io.storage.model_file import load_model
from emuray.methods.interpolation.kriging import kriging_weights
from emuray.methods.latent import gp as windowed
from emuray.methods.latent.as_published import LatentEmulator, encode
from emuray.methods.latent.encoders import encoder_of, frame_of
from emuray.methods.latent.local_gp import Kernel
from emuray.methods.latent.monte_carlo import SAMPLES
from emuray.methods.latent.plumes import typical_peak
from emuray.methods.problem import Problem
from emuray.runtime.workers import one_thread

DENSE_FEATURES = (0, 5, -2)  # The dense time of these three stands for all; the last is the angle's cosine.
LATER = np.array([0, 0, 1.0])


def regrid() -> Results:
    """The Monte Carlo step, and how far four-node weighting lies from weighting all nodes."""
    known = data.towers(200)
    model = load_model()
    problem = Problem(known.select(np.arange(len(known)) // 4 % 2 == 0), known.receptors[4::8], model)
    with one_thread():
        emulator = LatentEmulator.fit(problem, InProcess(), "cvae")
        ours = timed(lambda: perform(type(emulator).predict, emulator, np.arange(20)), repeats=5)[0] / 20
        plume = encoder_of(model, "cvae").decode(torch.tensor(emulator.mean[:1, :-2], dtype=torch.float32)).numpy()
        at = known.grid.place(problem.targets.lat[0], problem.targets.lon[0])
        expected = dense.place(frame_of(model), plume[0], 0.7, at)
        drawing = timed(lambda: encoder_of(model, "cvae").decode(torch.zeros(SAMPLES, emulator.mean.shape[1] - 2)), 5)[
            0
        ]
    difference = frame_of(model).place(plume, np.array([0.7]), at)[0] - expected
    yield {
        "ms_a_target": 1e3 * ours,
        "ratio_to_decoding_alone": ours / drawing,
        "largest_difference_of_peak": float(np.abs(difference).max() / expected.max()),
    }


def gp() -> Results:
    """Windowed Gaussian processes beside exact ones."""
    points, features = _features(data.PAPER)
    with one_thread():
        ours, means = timed(lambda: [perform(_regress, points, values) for values in features.T])
        plain, exact = timed(
            lambda: [dense.gaussian_process(points, features[:, i], points + LATER) for i in DENSE_FEATURES]
        )
    plain *= features.shape[1] / len(DENSE_FEATURES)
    misses = [np.abs(means[i] - mean) / prior_sd for i, (mean, _, prior_sd) in zip(DENSE_FEATURES, exact, strict=True)]
    yield {
        "seconds": ours,
        "dense_seconds": plain,
        "speed_up": plain / ours,
        "rms_miss_in_prior_sd": float(np.sqrt(np.square(misses).mean())),
        "largest_miss_in_prior_sd": float(np.max(misses)),
    }


def gp_local() -> Results:
    """The Gaussian processes of some targets on their neighbours alone: a batch in gpytorch, beside one in NumPy."""
    known = data.towers(data.PAPER).receptors
    near = ReceptorIndex(known).neighbours(replace(known, time=known.time + np.timedelta64(1, "h"))[:216])
    with one_thread():
        ours, _ = timed(partial(Kernel("matern").kriging, near), repeats=20)
        plain, _ = timed(partial(kriging_weights, near), repeats=20)
    yield {"microseconds_a_target": 1e6 * ours / len(near.gap), "ratio_to_numpy": ours / plain}


def gp_growth() -> Results:
    """How the time of one Gaussian process grows with its points."""
    points, features = _features(10 * data.PAPER)
    anywhere = points + np.random.default_rng(0).uniform(-1, 1, points.shape)
    with one_thread():
        for name, where in (("towers", points), ("scattered", anywhere)):
            sizes = data.PAPER, 10 * data.PAPER
            short, long = (timed(partial(perform, _regress, where[:n], features[:n, 0]), repeats=2)[0] for n in sizes)
            yield {"receptors": name, "seconds_a_gp": short, "ratio_at_ten_times": long / short}


def _regress(points: Array, values: Array) -> Array:
    """Fit, and predict an hour after each point."""
    return windowed.predict(points, values, points + LATER, windowed.fit(points, values))[0]


def _features(count: int) -> tuple[Array, Array]:
    """Points (count, 3), and the CVAE's features with the angle's cosine and sine (count, feature)."""
    known = data.towers(count)
    model = load_model()
    _, first, repeat = np.unique(known.index, return_index=True, return_inverse=True)
    encoding = Problem(known, known.receptors, model), "cvae", [typical_peak(known.read(first).max((1, 2)))]
    features = encode(encoding, first).features[:, 0]
    points = np.column_stack([known.receptors.lat, known.receptors.lon, known.receptors.hours])
    return points, features[repeat]
