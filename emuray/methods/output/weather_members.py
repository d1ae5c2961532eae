"""The transport error: how much a modelled mole fraction differs between the members of an ensemble of weather.

Each member's particles are followed in two halves with independent random numbers. The covariance of the two over the
members is then the members' variance, with none of the particles' noise in it.
"""

from dataclasses import dataclass, replace

import numpy as np

from emuray.core.geometry.grid import Array
from emuray.core.maps.prediction import Output, Prediction
from emuray.core.measurements.receptors import Receptors
from emuray.methods.assembly import with_mole_fractions
from emuray.methods.output.apportioning import Apportioning
from emuray.methods.problem import Problem
from emuray.methods.surrogate.products import Products
from emuray.methods.surrogate.surrogate import Surrogate
from emuray.methods.transport.teaching import Taught, to_units

BY_MEMBER = ("mole_fraction", "baseline", "jacobian")


def with_members(
    found: Prediction, targets: Receptors, problem: Problem, taught: Taught, apportioning: Apportioning | None
) -> Prediction:
    """The rows of some targets, with what each member of the problem's weather gives, and with their `halves`."""
    job = problem.transport
    assert job is not None
    products = Products(job.products.layer_hours, boundary=job.products.boundary)
    gains = taught.corrector.at(targets)
    # Any legs are of the job's own weather, so the members' particles take all their steps.
    half = replace(taught.surrogate, particles=taught.surrogate.most_particles(problem.targets) // 2, far_field=None)
    each = []
    # All the members have the same two seeds, so that less noise is left in their differences.
    for seed in (half.seed + 1, half.seed + 2):
        surrogates = (replace(half, model=model, seed=seed) for model in job.members)
        each.append(
            Prediction.stack([_rows(one, products, targets, gains, problem, apportioning) for one in surrogates])
        )
    halves = {name: np.moveaxis(values, 2, 0) for name, values in Prediction.stack(each).arrays().items()}
    by_member = {f"{name}_by_member": halves[name].mean(1) for name in BY_MEMBER if name in halves}
    return replace(found, halves=halves["mole_fraction"] + halves.get("baseline", 0), **by_member)


def _rows(
    surrogate: Surrogate,
    products: Products,
    targets: Receptors,
    gains: Array,
    problem: Problem,
    apportioning: Apportioning | None,
) -> Prediction:
    """The targets' values of BY_MEMBER from one surrogate, without their maps."""
    rows = []
    for row, ensemble in enumerate(products.ensembles(surrogate, targets, gains)):
        found = Prediction(ensemble.parts.sum(0) * to_units(problem.known))
        found = products.added(found, ensemble, surrogate, targets[[row]])
        found, _ = with_mole_fractions(problem, targets[[row]], found)
        found = apportioning.applied(targets.time[row], found) if apportioning else found
        rows.append(Prediction(np.zeros(()), **{name: getattr(found, name) for name in BY_MEMBER}))
    return Prediction.stack(rows)


@dataclass(frozen=True, eq=False)
class WithTransportSd:
    """An `Output` with `transport_sd`, which can be found only once releases are averaged and grids are added."""

    output: Output

    @property
    def batch(self) -> int:
        """See `Output.batch`."""
        return self.output.batch

    def predict(self, rows: Array) -> Prediction:
        """See `Output.predict`."""
        found = self.output.predict(rows)
        assert found.halves is not None
        first, second = np.moveaxis(found.halves - found.halves.mean(2, keepdims=True), 1, 0)
        covariance = (first * second).sum(1) / (first.shape[1] - 1)
        return replace(found, transport_sd=np.sqrt(np.maximum(covariance, 0)), halves=None)
