"""How many particles each target needs, if its mole fractions are to have some accuracy."""

import math

from emuray.core.measurements.receptors import Receptors
from emuray.core.work.executor import Executor
from emuray.core.work.rows import spread_over
from emuray.errors import warn
from emuray.methods.surrogate.ensemble import Ensemble
from emuray.methods.surrogate.job import MetJob
from emuray.methods.surrogate.surrogate import AT_POINT, Surrogate
from emuray.methods.transport.judging import own_noise
from emuray.methods.transport.sharing import USUAL_ERROR, may_share
from emuray.transport.flight import Order

PILOT = AT_POINT._replace(doubt=0.0)  # Its members differ by their noise alone.
PILOT_TARGETS = 24
FEWEST_PARTICLES = 128
MOST_PARTICLES = 12_288
LEAST_NOISE = 1 / 3  # Noise under this share of an error adds less than 6 % to that.


def particles_for(job: MetJob, error: float, surrogate: Surrogate, targets: Receptors, executor: Executor) -> int:
    """The count whose noise, together with the `error` that no count removes, comes to a job's `accuracy`.

    Both are RMS errors of mole fractions over their mean. The noise is measured at a few of the `targets`, and its
    variance is taken to fall in step with the count.
    """
    accuracy = job.accuracy
    assert accuracy
    if error >= accuracy:
        warn(
            f"--accuracy {100 * accuracy:.3g}% is out of reach: about {100 * error:.1f} % of the error is the "
            "surrogate's own, or the runs' noise, and no count of particles removes that"
        )
    # Whether the far field is shared depends on the count, so there is room for its error wherever it may be.
    shared = USUAL_ERROR * may_share(job, targets)
    allowed = max(accuracy**2 - error**2 - shared**2, (LEAST_NOISE * max(accuracy, error)) ** 2)
    rows = spread_over(len(targets), PILOT_TARGETS).tolist()
    pilots = list(executor.map(_pilot, (surrogate, targets), rows, "Choosing the count of particles"))
    needed = PILOT.particles * own_noise(pilots, PILOT.members) ** 2 / allowed
    return min(FEWEST_PARTICLES * max(math.ceil(needed / FEWEST_PARTICLES), 1), MOST_PARTICLES)


def _pilot(shared: tuple[Surrogate, Receptors], row: int) -> Ensemble:
    """One piece of work."""
    surrogate, targets = shared
    order = Order(surrogate.releasing.of(targets, row), surrogate.rules, PILOT, surrogate.seed + 1, surrogate.gains)
    (traced,) = surrogate.model.trace([order])
    return Ensemble.of(traced, surrogate.model)
