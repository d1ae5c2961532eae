"""The paper's method: a Gaussian process for each feature of the aligned plumes, and Monte Carlo back to the map."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import torch

from emuray import gp
from emuray.core.executor import Arrays, Executor
from emuray.core.footprints import Footprints, blocks
from emuray.core.grid import Array
from emuray.core.network import Network
from emuray.core.receptors import Receptors
from emuray.emulators.base import Problem, stack
from emuray.encoders.plumes import typical_peak
from emuray.fitting import without_denormals
from emuray.model import Model

ROUND_TRIP_SAMPLE = 4  # footprints in each block that are sent to the frame and back


@dataclass
class LatentEmulator:
    """`mean` and `sd` are (target, r + 2): the features, then the cosine and sine of the departure angle."""

    problem: Problem
    encoder: str
    scale: Array  # (target,) the unit of the plumes
    mean: Array
    sd: Array
    notes: dict[str, Any]

    @classmethod
    def fit(cls, problem: Problem, executor: Executor, encoder: str) -> "LatentEmulator":
        """Targets at different inlets of a site get separate fits, which share nothing of those inlets."""
        count, latent_dim = len(problem.targets), problem.model.card["latent_dim"]
        names = [*(f"u{i + 1:02d}" for i in range(latent_dim)), "cos", "sin"]
        scale, (mean, sd) = np.zeros(count), np.zeros((2, count, len(names)))
        fitted, round_trip = {}, np.zeros(2)
        for layer, (wanted, rows) in enumerate(Network(problem.known.receptors).layers(problem.targets)):
            known = problem.known.select(rows)
            parts = blocks(np.arange(len(known)), known.grid.size)
            peaks = np.concatenate([known.read(part).max((1, 2)) for part in parts])
            # With nothing but zeros to learn from, the mean plume of the training set must not come back.
            scale[wanted] = (unit := typical_peak(peaks)) * peaks.any()
            encoding = known, problem.model, encoder, unit
            encoded = list(executor.map(_encode, encoding, parts, "Aligning and encoding", on="data"))
            round_trip += np.sum([block["round_trip"] for block in encoded], axis=0)
            features = np.concatenate([block["features"] for block in encoded])
            points = (_points(problem, receptors) for receptors in (known.receptors, problem.targets[wanted]))
            shared = *points, problem.kernel, problem.nugget
            for i, result in enumerate(executor.map(_regress, shared, list(features.T), "Fitting GPs", on="actors")):
                mean[wanted, i], sd[wanted, i] = result.pop("mean"), result.pop("sd")
                fitted[names[i] + (f"_{layer}" if layer else "")] = {key: float(x) for key, x in result.items()}
        lost, held = round_trip.tolist()
        return cls(problem, encoder, scale, mean, sd, {"round_trip_relative_mse": lost / (held or 1), "gp": fitted})

    @torch.no_grad()
    @without_denormals()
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
            results.append({name: value * float(self.scale[row]) for name, value in result.items()})
        return stack(results)


def _points(problem: Problem, receptors: Receptors) -> Array:
    return np.column_stack([receptors.lat, problem.known.grid.wrap(receptors.lon), receptors.hours])


@torch.no_grad()
def _encode(shared: tuple[Footprints, Model, str, float], rows: Array) -> Arrays:
    known, model, encoder, scale = shared
    frame, values = model.frame, known.read(rows) / np.float32(scale)
    places = [known.grid.place(known.receptors.lat[row], known.receptors.lon[row]) for row in rows]
    plumes, angles = (np.array(column) for column in zip(*map(frame.align, values, places), strict=True))
    features = model.network(encoder).encode(torch.from_numpy(plumes)).numpy()
    some = np.argsort(values.max((1, 2)) == 0, kind="stable")[:ROUND_TRIP_SAMPLE]
    back = np.concatenate([frame.place(plumes[i : i + 1], angles[i : i + 1], places[i]) for i in some])
    return {
        "features": np.column_stack([features, np.cos(angles), np.sin(angles)]),
        "round_trip": np.array([np.square(back - values[some]).sum(), np.square(values[some]).sum()]),
    }


def _regress(shared: tuple[Array, Array, str, bool], values: Array) -> Arrays:
    known, targets, kernel, nugget = shared
    fitted = gp.fit(known, values, kernel, nugget)
    mean, sd = gp.predict(known, values, targets, fitted, kernel)
    return {"mean": mean, "sd": sd, **asdict(fitted)}
