"""Fitting `cvae` and `eof` to cases of cross-validation: a Gaussian process for each feature, and then the gains."""

from dataclasses import dataclass

import numpy as np

from emuray.core.geometry.grid import Array
from emuray.core.measurements.neighbours import Neighbours
from emuray.core.work.executor import Executor
from emuray.core.work.records import Record
from emuray.methods.latent import local_gp
from emuray.methods.latent.coding import Coder
from emuray.methods.latent.encoders import feature_names
from emuray.methods.latent.inference import Fitted, Gains, conditioning_set, parts
from emuray.methods.latent.local_gp import Kernel, Processes
from emuray.methods.problem import Problem
from emuray.results import Fit
from emuray.uncertainty.calibration import PRIOR_CASES, SERIES_TRUST, Cases

MOST_GAIN = 1.5
MOST_BLOCKS = 9  # So few numbers are fitted that more blocks of cases would change little.


@dataclass(frozen=True, eq=False)
class Encoded(Record):
    """A block of cases as features."""

    own: Array  # (case, feature)
    theirs: Array  # (case, slot, feature) those of its neighbours
    round_trip: Array  # (1, 2) the squared error of the first sent to the frame and back, and its own square


@dataclass(frozen=True, eq=False)
class Products(Record):
    """(case, 4, 4) of the three changes and of linear interpolation's miss, summed over cells."""

    products: Array


def fit_latent(problem: Problem, name: str, blocks: list[Cases], executor: Executor) -> tuple[Fitted, Fit]:
    """Fit the Gaussian processes and the gains of the encoder `name` to some blocks of cases.

    Returns:
        What best predicts those cases, and notes on it for the output.
    """
    names = feature_names(problem.model)
    if not blocks:
        return Fitted(Processes((Kernel(),) * len(names), (0.0,) * len(names)), Gains()), {}
    blocks = blocks[:: -(-len(blocks) // MOST_BLOCKS)]
    found = Encoded.concat(list(executor.map(_encode, (problem, name), blocks, "Aligning and encoding")))
    near = conditioning_set(Neighbours.concat([cases.neighbours for cases in blocks]))
    kernels = local_gp.choices(near, problem.kernel, problem.nugget)
    processes = Processes.fit(near, found.theirs, found.own, kernels, executor)
    tried = Products.concat(
        list(executor.map(_try_changes, (problem, name, processes), blocks, "Weighing the decoder"))
    )
    gains = least_squares_gains(tried.products, SERIES_TRUST if near.in_series.any() else 1.0)
    lost, held = found.round_trip.sum(0).tolist()
    each = zip(names, processes.kernels, processes.variances, strict=True)
    described = {name: kernel._asdict() | {"variance": variance} for name, kernel, variance in each}
    return Fitted(processes, gains), Fit(
        gp=described, gains=gains._asdict(), round_trip_relative_mse=lost / (held or 1)
    )


def least_squares_gains(products: Array, trust: float) -> Gains:
    """The gains of the three changes, by ridge regression towards the defaults.

    Args:
        products: As in `Products`. The defaults count as PRIOR_CASES more cases.
        trust: The share of the way from the defaults to the best gains that is taken.
    """
    total = products.sum(0) / (products.max() or 1)
    start = np.array(Gains())
    ridge = np.diag(PRIOR_CASES / len(products) * total.diagonal()[:-1] + 1e-12)
    best = np.linalg.solve(total[:-1, :-1] + ridge, total[:-1, -1] + ridge @ start)
    return Gains(*(start + trust * (best.clip(0, MOST_GAIN) - start)).tolist())


def _encode(shared: tuple[Problem, str], cases: Cases) -> Encoded:
    """The cases, and the neighbours that bear on them."""
    coder = Coder(*shared)
    near = conditioning_set(cases.neighbours)
    features = coder.features(np.column_stack([cases.rows, np.where(near.used, near.rows, near.rows[:, :1])]))
    one = coder.coded[int(cases.rows[0])]
    footprint = coder.read(int(cases.rows[0]))
    at = coder.place(coder.known.receptors, cases.rows[0])
    back = one.peak * coder.frame.place(one.plume[None], np.array([one.angle]), at)[0].astype(np.float64)
    squares = [np.square(x, dtype=np.float64).sum() for x in (back - footprint, footprint)]
    return Encoded(features[:, 0], features[:, 1:], np.array([squares]))


def _try_changes(shared: tuple[Problem, str, Processes], cases: Cases) -> Products:
    """For each case, the products of the three changes with each other and with what linear interpolation misses."""
    problem, name, processes = shared
    products = []
    each = parts(Coder(problem, name), problem.known.receptors[cases.rows], cases.neighbours, processes)
    for row, found in zip(cases.rows, each, strict=True):
        maps = np.concatenate([found.changes, problem.known.read([row]) - found.linear.mean], dtype=np.float64)
        products.append(maps.reshape(4, -1) @ maps.reshape(4, -1).T)
    return Products(np.stack(products))
