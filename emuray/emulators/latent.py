"""The paper's method: a Gaussian process for each feature of the aligned plumes, and Monte Carlo back to the map."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import torch

from emuray import gp
from emuray.core.executor import Arrays, Executor
from emuray.core.footprints import blocks
from emuray.core.grid import Array
from emuray.core.network import Network
from emuray.core.receptors import Receptors
from emuray.emulators.base import Problem, stack
from emuray.encoders.plumes import typical_peak

ROUND_TRIP_SAMPLE = 4  # footprints in each block that are sent to the frame and back


@dataclass
class LatentEmulator:
    """`mean` and `sd` are (target, r + 2): the features, then the cosine and sine of the departure angle."""

    problem: Problem
    encoder: str
    scale: float
    mean: Array
    sd: Array
    notes: dict[str, Any]

    @classmethod
    def fit(cls, problem: Problem, executor: Executor, encoder: str) -> "LatentEmulator":
        known = problem.known
        parts = blocks(np.arange(len(known)), known.grid.size)
        scale = typical_peak(np.concatenate([known.read(rows).max((1, 2)) for rows in parts]))
        encoded = list(executor.map(_encode, (problem, encoder, scale), parts, "Aligning and encoding", on="data"))
        features = np.concatenate([block["features"] for block in encoded])
        lost, held = np.sum([block["round_trip"] for block in encoded], axis=0)

        mean, sd = np.zeros((2, len(problem.targets), features.shape[1]))
        layers = Network(known.receptors).layers(problem.targets)
        jobs = [(layer, feature) for layer in range(len(layers)) for feature in range(features.shape[1])]
        points = [_points(problem, receptors) for receptors in (known.receptors, problem.targets)]
        shared = (*points, features, layers, problem.kernel, problem.nugget)
        names = [*(f"u{i + 1:02d}" for i in range(features.shape[1] - 2)), "cos", "sin"]
        fitted = {}
        for (layer, feature), result in zip(
            jobs, executor.map(_regress, shared, jobs, "Fitting GPs", on="actors"), strict=True
        ):
            rows = layers[layer][0]
            mean[rows, feature], sd[rows, feature] = result.pop("mean"), result.pop("sd")
            fitted[names[feature] + (f"_{layer}" if layer else "")] = {
                key: float(value) for key, value in result.items()
            }
        notes = {"round_trip_relative_mse": float(lost / held) if held else 0.0, "gp": fitted}
        # With nothing but zeros to learn from, the mean plume of the training set would come back.
        return cls(problem, encoder, scale if held or features[:, -1].any() else 0.0, mean, sd, notes)

    @torch.no_grad()
    def predict(self, rows: Array) -> Arrays:
        problem, results = self.problem, []
        frame, network = problem.model.frame, problem.model.network(self.encoder)
        for row in rows:
            noise = problem.rng(row).standard_normal((max(problem.samples, problem.members), self.mean.shape[1]))
            draws = self.mean[row] + self.sd[row] * noise
            plumes = network.decode(torch.tensor(draws[:, :-2], dtype=torch.float32)).numpy()
            angles = np.arctan2(draws[:, -1], draws[:, -2])
            at = problem.known.grid.place(problem.targets.lat[row], problem.targets.lon[row])
            mean, sd, moles = frame.summarise(plumes[: problem.samples], angles[: problem.samples], at, problem.flux)
            result = {"footprint": mean, "footprint_sd": sd}
            if problem.flux is not None:
                result |= {"mole_fraction": moles.mean(), "mole_fraction_sd": moles.std(ddof=1)}
            if problem.members:
                result["footprint_members"] = frame.place(plumes[: problem.members], angles[: problem.members], at)
            results.append({name: value * self.scale for name, value in result.items()})
        return stack(results)


def _points(problem: Problem, receptors: Receptors) -> Array:
    return np.column_stack([receptors.lat, problem.known.grid.wrap(receptors.lon), receptors.hours])


@torch.no_grad()
def _encode(shared: tuple[Problem, str, float], rows: Array) -> Arrays:
    problem, encoder, scale = shared
    known, frame = problem.known, problem.model.frame
    values = known.read(rows) / np.float32(scale)
    places = [known.grid.place(known.receptors.lat[row], known.receptors.lon[row]) for row in rows]
    plumes, angles = (np.array(column) for column in zip(*map(frame.align, values, places), strict=True))
    features = problem.model.network(encoder).encode(torch.from_numpy(plumes)).numpy()
    some = np.argsort(values.max((1, 2)) == 0, kind="stable")[:ROUND_TRIP_SAMPLE]
    back = np.concatenate([frame.place(plumes[i : i + 1], angles[i : i + 1], places[i]) for i in some])
    return {
        "features": np.column_stack([features, np.cos(angles), np.sin(angles)]),
        "round_trip": np.array([np.square(back - values[some]).sum(), np.square(values[some]).sum()]),
    }


def _regress(shared: tuple[Array, Array, Array, list[tuple[Array, Array]], str, bool], job: tuple[int, int]) -> Arrays:
    known, targets, features, layers, kernel, nugget = shared
    wanted, rows = layers[job[0]]
    points, values = known[rows], features[rows, job[1]]
    fitted = gp.fit(points, values, kernel, nugget)
    mean, sd = gp.predict(points, values, targets[wanted], fitted, kernel)
    return {"mean": mean, "sd": sd, **asdict(fitted)}
