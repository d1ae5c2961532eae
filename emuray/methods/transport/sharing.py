"""Whether a job's targets share their far field, the flying of its legs, and the error that sharing adds."""

from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from emuray.core.geometry.grid import Array
from emuray.core.measurements.receptors import Receptors
from emuray.core.work.executor import Executor
from emuray.core.work.records import Record
from emuray.core.work.rows import blocks, spread_over
from emuray.errors import InputError, warn
from emuray.methods.surrogate.job import MetJob, Sharing
from emuray.methods.surrogate.surrogate import Surrogate
from emuray.methods.transport.judging import FLUX_VARIANCE
from emuray.results import FarFieldSummary
from emuray.transport.far_field import legs
from emuray.transport.far_field.boxes import Boxes, Roots
from emuray.transport.far_field.legs import FarField, Store
from emuray.transport.flight import Order, Wanted
from emuray.transport.randomness import Sampling
from emuray.uncertainty.surrogate_errors import SharedErrors

FEWEST_TARGETS = 500  # Fewer would not pay for the check alone.
# Particles take their own steps for at least these hours. Before that a point's plume is too narrow to share many
# legs with others, whereas the wind's shear soon spreads a column's.
POINT_HOURS = 24.0
COLUMN_HOURS = 6.0
# Scouts are cheap releases that show where the plumes go. One target in so many has one, but a job has at least
# the second number, and the targets between two handovers have at most the third.
SCOUT_EVERY = 6
FEWEST_SCOUTS = 200
MOST_SCOUTS = 2500
SCOUT = Sampling(48)
SCOUT_STEP_SECONDS = 1800.0
SCOUTS_AT_ONCE = 64
# A scout's plume counts at so many handovers, below this height. After these hours it weighs one over its age.
SCOUTED_HANDOVERS = 16
LOW_M = 5000.0
YOUNG_HOURS = 24.0
RIDING_STEPS = 0.15  # An hour's ride takes as long as this many steps.
WORTH_SHARING = 0.6  # `auto` shares only if that leaves less than this share of the work.
MOST_ERROR = 0.03  # Nor does it if that adds a greater error to mole fractions.
USUAL_ERROR = 0.015
CHECKED_TARGETS = 32
CHECKED_PARTICLES = 3072


@dataclass(frozen=True, eq=False)
class Scouted(Record):
    """Where the particles of some scouts went.

    Attributes:
        first: (scout,) the first handover of each.
        age: (scout,) its hours at that.
        plumes: (scout, handover, particle, 2) see `Boxes.fitted`.
        alive: (scout, hour) the share of its particles that are still in the weather at each age.
    """

    first: Array
    age: Array
    plumes: Array
    alive: Array


@dataclass(frozen=True, eq=False)
class Checked(Record):
    """What sharing adds at one target, in (mol/mol)/(mol/m2/s).

    Attributes:
        total: That of its footprint.
        total_square: The squared error of that.
        cell_squares: The sum of its cells' squared errors.
    """

    total: Array
    total_square: Array
    cell_squares: Array


class Shared(NamedTuple):
    """A `surrogate` that has a far field, the `errors` that this adds, and its `summary`."""

    surrogate: Surrogate
    errors: SharedErrors
    summary: FarFieldSummary


def may_share(job: MetJob, targets: Receptors) -> bool:
    """Whether a job is to see if its targets gain by a shared far field."""
    return job.sharing is not None and len(targets) >= (1 if job.sharing.is_forced else FEWEST_TARGETS)


def share_far_field(surrogate: Surrogate, targets: Receptors, sharing: Sharing, executor: Executor) -> Shared | None:
    """Fly the legs of some targets; or return None, if their particles are to take all their own steps.

    Every choice rests on the targets and the seed alone, so the results do not depend on the workers.
    """
    are_columns = surrogate.releasing.column or (targets.depths > 0).all()
    least_hours = COLUMN_HOURS if are_columns else POINT_HOURS
    handovers = _handovers(surrogate, targets, least_hours)
    if not handovers:
        return None
    scouted = _scout(surrogate, targets, least_hours, len(np.unique(targets.hours // legs.HOURS)), executor)
    roots = Roots.over(surrogate.model.weather_for(surrogate.rules).domains[-1].nodes)
    boxes = {handover: _boxes(roots, scouted, handover) for handover in handovers}
    count = sum(legs.count_of(one) for one in boxes.values())
    if not sharing.is_forced and _share_of_work(surrogate, targets, scouted, count) > WORTH_SHARING:
        return None
    if not sharing.store.has_room(size := count * legs.LEG_BYTES):
        lacking = f"{sharing.store}: a shared far field needs {size / 1e9:.2g} GB, which are not free"
        if sharing.is_forced:
            raise InputError(f"{lacking}: give --storage on a larger disk")
        warn(f"{lacking}, so this job is slower than it would be with --storage on a larger disk")
        return None

    list(executor.map(_fly, (surrogate, sharing.store), list(boxes.items()), "Flying the far field"))
    sizes = {handover: (one.tree.nbytes, legs.count_of(one) * legs.LEG_BYTES) for handover, one in boxes.items()}
    riding = replace(surrogate, far_field=FarField(surrogate.rules, roots, least_hours, sizes, sharing.store))
    errors = _errors(riding, targets, executor)
    if errors.moles > MOST_ERROR and not sharing.is_forced:
        warn(
            f"a shared far field would add {errors.moles:.1%} to the error of mole fractions, so each target has "
            "its own, which is slower: --far-field shared shares it all the same"
        )
        return None
    return Shared(riding, errors, FarFieldSummary(least_hours=least_hours, legs=count, error=errors.moles))


def _handovers(surrogate: Surrogate, targets: Receptors, least_hours: float) -> list[int]:
    """All that any target rides from, in ascending order."""
    _, rows = np.unique(targets.time.astype("M8[m]"), return_index=True)
    releases = (surrogate.releasing.of(targets, row) for row in rows)
    ranges = {legs.handovers_of(release, least_hours, surrogate.model.hours_back) for release in releases}
    return sorted(set().union(*ranges))


def _scout(surrogate: Surrogate, targets: Receptors, least_hours: float, periods: int, executor: Executor) -> Scouted:
    """The scouts of some targets, which lie in so many `periods` between handovers."""
    count = min(max(len(targets) // SCOUT_EVERY, FEWEST_SCOUTS), MOST_SCOUTS * periods)
    rows = np.lexsort((targets.time, targets.series))[spread_over(len(targets), count)]
    rows = rows[np.argsort(targets.time[rows], kind="stable")]
    batches = [targets[some] for some in blocks(rows, 1, SCOUTS_AT_ONCE)]
    return Scouted.concat(list(executor.map(_follow_scouts, (surrogate, least_hours), batches, "Scouting the plumes")))


def _follow_scouts(shared: tuple[Surrogate, float], receptors: Receptors) -> Scouted:
    """One piece of work."""
    surrogate, least_hours = shared
    rules = surrogate.rules.changed(step_seconds=SCOUT_STEP_SECONDS)
    releases = [surrogate.releasing.of(receptors, row)._replace(seconds=0.0) for row in range(len(receptors))]
    orders = (Order(one, rules, SCOUT, surrogate.seed, wanted=Wanted(paths=True)) for one in releases)
    per_hour = round(3600 / SCOUT_STEP_SECONDS)
    found = []
    for release, traced in zip(releases, surrogate.model.trace(orders), strict=True):
        first = legs.first_handover(release, least_hours)
        age = (release.start_seconds - first * legs.SECONDS) / 3600
        steps = round(per_hour * age) + per_hour * legs.HOURS * np.arange(SCOUTED_HANDOVERS)
        places = traced.paths[:, steps[steps < traced.paths.shape[1]]].swapaxes(0, 1)
        plumes = np.full((SCOUTED_HANDOVERS, SCOUT.particles, 2), np.nan, np.float32)
        plumes[: len(places)] = np.where(places[..., 2:] < LOW_M, places[..., :2], np.nan)
        alive = np.isfinite(traced.paths[:, ::per_hour, 0]).mean(0, dtype=np.float32)
        found.append(Scouted(np.array(first), np.array(age), plumes, alive))
    return Scouted.stack(found)


def _boxes(roots: Roots, scouted: Scouted, handover: int) -> Boxes:
    """Those of one handover. Old plumes count for less, since less of their footprints is yet to come."""
    (scouts,) = np.nonzero((scouted.first >= handover) & (scouted.first < handover + SCOUTED_HANDOVERS))
    earlier = scouted.first[scouts] - handover
    ages = scouted.age[scouts] + legs.HOURS * earlier
    return Boxes.fitted(roots, scouted.plumes[scouts, earlier], np.minimum(YOUNG_HOURS / ages, 1))


def _share_of_work(surrogate: Surrogate, targets: Receptors, scouted: Scouted, count: int) -> float:
    """The time that some targets would take with so many legs, over that which they take with none."""
    sampling = surrogate.sampling(surrogate.releasing.of(targets, 0))
    followed = scouted.alive.mean(0)
    ages, shares = np.transpose([(0, 1), *sampling.thinning])
    followed *= shares[np.searchsorted(ages, np.arange(followed.size), "right") - 1]
    young, old = (part.sum() for part in np.split(followed, [round(scouted.age.mean())]))
    steps = 3600 / surrogate.rules.step_seconds
    own = steps * (young + old)
    riding = steps * young + RIDING_STEPS * old
    checking = 2 * CHECKED_TARGETS * CHECKED_PARTICLES * (own + riding)
    particles = len(targets) * sampling.particles
    return float((particles * riding + count * legs.HOURS * steps + checking) / (particles * own))


def _fly(shared: tuple[Surrogate, Store], item: tuple[int, Boxes]) -> None:
    """One piece of work, which keeps the legs of one handover unless an interrupted command has."""
    surrogate, store = shared
    handover, boxes = item
    if store.has(handover):
        return
    weather = surrogate.model.weather_for(surrogate.rules)
    flown = legs.flown(weather, surrogate.rules, boxes, handover, surrogate.seed)
    store.save(handover, np.concatenate([boxes.tree.view(np.uint8), flown.view(np.uint8).ravel()]))


def _errors(surrogate: Surrogate, targets: Receptors, executor: Executor) -> SharedErrors:
    """Those that a surrogate's far field adds, as a few of the targets show them."""
    rng = np.random.default_rng(surrogate.seed)
    rows = rng.choice(len(targets), min(CHECKED_TARGETS, len(targets)), replace=False)
    each = [targets[[row]] for row in rows[np.argsort(targets.time[rows], kind="stable")]]
    checked = Checked.stack(list(executor.map(_check, surrogate, each, "Checking the far field")))
    usual = max(float(checked.total.mean()), 1e-30)
    # The totals' mean square is noisy enough to be negative, so it is taken one standard error high.
    total_square = max(checked.total_square.mean(), 0) + checked.total_square.std() / np.sqrt(rows.size)
    cell_squares = max(float(checked.cell_squares.mean()), 0.0)
    moles = np.sqrt(total_square + FLUX_VARIANCE * cell_squares)
    return SharedErrors(float(moles / usual), float(np.sqrt(total_square) / usual), cell_squares / usual)


def _check(surrogate: Surrogate, target: Receptors) -> Checked:
    """One piece of work. Two swarms each ride, and each take their own steps.

    The product of their two differences has the legs' noise and any bias in it, and none of the swarms' own noise.
    """
    maps = np.zeros((2, 2, *surrogate.model.grid.shape))
    for swarm, (way, far_field) in product(range(2), enumerate((None, surrogate.far_field))):
        one = replace(surrogate, seed=surrogate.seed + 1 + swarm, particles=CHECKED_PARTICLES, far_field=far_field)
        maps[swarm, way] = one.ensembles(target)[0].parts[0]
    first, second = maps[:, 1] - maps[:, 0]
    return Checked(maps[:, 0].sum() / 2, first.sum() * second.sum(), (first * second).sum())
