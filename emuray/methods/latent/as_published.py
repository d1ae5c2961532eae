"""The paper's steps as published, in order: align, encode, a Gaussian process for each feature, and Monte Carlo."""

from dataclasses import asdict, astuple, dataclass

import numpy as np
import torch

from emuray.core.geometry.grid import Array
from emuray.core.maps.prediction import Prediction
from emuray.core.measurements.neighbours import ReceptorIndex
from emuray.core.measurements.receptors import Receptors
from emuray.core.work.executor import Executor
from emuray.core.work.records import Record
from emuray.core.work.rows import blocks
from emuray.methods.latent import gp, monte_carlo
from emuray.methods.latent.encoders import encoder_of, feature_names, frame_of
from emuray.methods.latent.plumes import typical_peak
from emuray.methods.problem import Problem
from emuray.results import Fit

ROUND_TRIP_SAMPLE = 4  # This many footprints of each block are sent to the frame and back.


@dataclass(frozen=True, eq=False)
class Encoded(Record):
    """A block of known footprints as features."""

    features: Array  # (row, group, r + 2): the encoder's, then the cosine and sine of the departure angle
    round_trip: Array  # (1, 2) the squared error of a sample sent to the frame and back, and its own square


@dataclass(frozen=True, eq=False)
class Regressed(Record):
    """One feature's Gaussian process."""

    mean: Array  # (target,)
    sd: Array  # (target,)
    hyperparameters: Array  # These are the fields of `gp.Hyperparameters`.


@dataclass
class LatentEmulator:
    """The Gaussian processes' forecast of each target's features.

    Attributes:
        problem: What it was fitted to.
        encoder: `cvae` or `eof`.
        unit: (target,) the value of a decoded 1, in the known footprints' units.
        mean: (target, r + 2) of the encoder's features, and then of the cosine and sine of the departure angle.
        sd: (target, r + 2) of the same.
        notes: What was fitted, for the output.
    """

    problem: Problem
    encoder: str
    unit: Array  # (target,) of the plumes
    mean: Array
    sd: Array
    notes: Fit

    @classmethod
    def fit(cls, problem: Problem, executor: Executor, encoder: str) -> "LatentEmulator":
        """Fit each group of targets to its own donors, so that the inlets of one site are never mixed."""
        known = problem.known
        groups = ReceptorIndex(known.receptors).donor_groups(problem.targets)
        used = np.unique(np.concatenate([donors for _, donors in groups]))
        parts = blocks(used, known.grid.size)
        peaks = np.zeros(len(known), np.float32)
        peaks[used] = np.concatenate([known.read(part).max((1, 2)) for part in parts])
        units = [typical_peak(peaks[donors]) for _, donors in groups]
        encoded = Encoded.concat(list(executor.map(encode, (problem, encoder, units), parts, "Aligning and encoding")))

        names = feature_names(problem.model)
        unit = np.zeros(len(problem.targets))
        mean = np.zeros((unit.size, len(names)))
        sd = np.zeros_like(mean)
        fitted = {}
        for group, (wanted, donors) in enumerate(groups):
            # With nothing but zeros to learn from, the mean plume of the training set must not come back.
            unit[wanted] = units[group] * peaks[donors].any()
            points = _points(problem, known.receptors[donors]), _points(problem, problem.targets[wanted])
            features = list(encoded.features[np.searchsorted(used, donors), group].T)
            shared = *points, problem.kernel or "squared_exponential", bool(problem.nugget)
            for i, result in enumerate(executor.map(_regress, shared, features, "Fitting GPs", on="actors")):
                mean[wanted, i] = result.mean
                sd[wanted, i] = result.sd
                name = names[i] + (f"_{group}" if group else "")
                fitted[name] = asdict(gp.Hyperparameters(*result.hyperparameters.tolist()))
        lost, held = encoded.round_trip.sum(0).tolist()
        return cls(problem, encoder, unit, mean, sd, {"round_trip_relative_mse": lost / (held or 1), "gp": fitted})

    def predict(self, rows: Array) -> Prediction:
        """See `Emulator.predict`."""
        problem = self.problem
        frame = frame_of(problem.model)
        decoder = encoder_of(problem.model, self.encoder)
        return Prediction.stack(
            [
                monte_carlo.sample(problem, row, self.mean[row], self.sd[row], float(self.unit[row]), frame, decoder)
                for row in rows
            ]
        )


def _points(problem: Problem, receptors: Receptors) -> Array:
    """(receptor, 3) coordinates for the Gaussian processes: lat, lon and hours."""
    return np.column_stack([receptors.lat, problem.known.grid.wrap(receptors.lon), receptors.hours])


@torch.no_grad()
def encode(shared: tuple[Problem, str, list[float]], rows: Array) -> Encoded:
    """Read and align known rows once. Only the encoder runs for each group, as each has its own unit."""
    problem, name, units = shared
    known = problem.known
    frame = frame_of(problem.model)
    encoder = encoder_of(problem.model, name)
    values = known.read(rows) / np.float32(units[0])
    places = [known.grid.place(known.receptors.lat[row], known.receptors.lon[row]) for row in rows]
    plumes, angles = (np.array(column) for column in zip(*map(frame.align, values, places), strict=True))
    codes = {unit: encoder.encode(torch.from_numpy(plumes) * (units[0] / unit)).numpy() for unit in set(units)}
    features = np.stack([np.column_stack([codes[unit], np.cos(angles), np.sin(angles)]) for unit in units], 1)
    some = np.argsort(values.max((1, 2)) == 0, kind="stable")[:ROUND_TRIP_SAMPLE]
    back = np.concatenate([frame.place(plumes[i : i + 1], angles[i : i + 1], places[i]) for i in some])
    return Encoded(features, np.array([[np.square(back - values[some]).sum(), np.square(values[some]).sum()]]))


def _regress(shared: tuple[Array, Array, str, bool], values: Array) -> Regressed:
    """Fit a Gaussian process to one feature's known values, and predict it at the targets."""
    known, targets, kernel, nugget = shared
    fitted = gp.fit(known, values, kernel, nugget)
    return Regressed(*gp.predict(known, values, targets, fitted, kernel), np.array(astuple(fitted)))
