"""The regions and the periods of a job's Jacobian, which its first part decides for all."""

import json
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from emuray.core.fluxes.calendar import DAY, HOUR
from emuray.core.fluxes.periods import Periods
from emuray.core.geometry.grid import Array
from emuray.core.geometry.regions import Regions, cut_by_weight
from emuray.core.maps.prediction import Prediction
from emuray.core.maps.schema import LABELS
from emuray.core.work.executor import Executor
from emuray.core.work.rows import blocks, spread_over
from emuray.errors import InputError
from emuray.io.flux.regions import MOST_REGIONS, read_regions
from emuray.io.footprints.writers.earlier import Earlier
from emuray.io.storage.finding import listed
from emuray.io.text.parsing import parse_duration
from emuray.methods.output.apportioning import layer_middles
from emuray.methods.output.releases import EmulatedOutput, TargetReleases
from emuray.methods.problem import Problem
from emuray.runtime.session import Session

PILOT_TARGETS = 64  # So many footprints show where a job is sensitive.
CALENDAR_PERIODS = {"month": np.timedelta64(1, "M"), "year": np.timedelta64(1, "Y")}
ONE_PERIOD = "all"


def region_count(given: str) -> int | None:
    """That of `--regions N`, or None if it names a file."""
    if not re.fullmatch(r"[-+]?[\d.]+", given):
        return None
    if not (given.isdecimal() and 1 <= int(given) <= MOST_REGIONS):
        raise InputError(f"expected --regions to be a file, or a whole number from 1 to {MOST_REGIONS:,}, got {given}")
    return int(given)


def period_length(given: str) -> np.timedelta64 | None:
    """That of `--period`, or None for no periods."""
    if given == ONE_PERIOD or given in CALENDAR_PERIODS:
        return CALENDAR_PERIODS.get(given)
    try:
        length = np.timedelta64(round(parse_duration(given)), "s")
    except ValueError:
        length = 0 * HOUR
    if length < HOUR or length % HOUR:
        raise InputError(f"expected --period to be month, year, all, or whole hours such as 6h or 7d, got {given!r}")
    return length


@dataclass
class Jacobian:
    """Its axes.

    Attributes:
        regions: Those of each of the job's grids. They are empty until they are cut, if that is asked for.
        periods: Those of all the job's targets, and of any rows that they are added to.
    """

    regions: list[Regions]
    periods: Periods | None

    @classmethod
    def of(
        cls, session: Session, problems: Sequence[Problem], earlier: Sequence[Earlier], span: Callable[[], Array] | None
    ) -> "Jacobian":
        """For the problem on each grid. In a job in parts, `span` gives about its first and last targets' times."""
        settings = session.config.emulate
        assert settings.regions is not None
        regions = []
        if (count := region_count(settings.regions)) is None:
            files = listed(session.inputs_of(settings.regions))
            if len(files) > 1:
                raise InputError(f"{settings.regions}: it names {len(files)} files, but --regions takes one")
            regions = read_regions(files[0], [problem.known.grid for problem in problems])
        elif earlier and len(json.loads(earlier[0].attributes.get(LABELS["region"], "[]"))) == count:
            session.say(f"the regions are those of {earlier[0].path}")
            regions = [Regions.of_map(np.arange(1, count + 1), numbers) for numbers in earlier[0].region_maps]

        # The files of a later part are not yet understood, and their times may be the middles of their samples.
        first, last = _felt(problems, span() + np.array([-DAY, DAY]) if span else None)
        if settings.period is None:
            sources = [source for problem in problems for source in (problem.flux.sources if problem.flux else ())]
            periods = Periods.of_maps([source.calendar for source in sources], first, last)
        else:
            length = period_length(settings.period)
            periods = None if length is None else Periods.even(length, first, last)
        for one in earlier:
            if periods and one.periods and not (periods := periods.union(one.periods)):
                raise InputError(f"{one.path}: its periods are not those of the new rows: give its --period")
        return cls(regions, periods)

    def check(self, problems: Sequence[Problem]) -> None:
        """Refuse a later part whose samples are so long that they run past the periods."""
        first, last = _felt(problems)
        if self.periods and not (self.periods.starts[0] <= first and last < self.periods.ends[-1]):
            raise InputError(f"some samples reach {last}, beyond the Jacobian's periods: give a longer --period")

    def cut_regions(
        self, count: int, outputs: Sequence[EmulatedOutput], counted: Sequence[Array], executor: Executor
    ) -> None:
        """By the mean of some footprints times the size of the flux. See `cut_by_weight`."""
        weights = []
        for output in outputs:
            releases = replace(output.releases, taught=None)  # It then follows no member of the weather.
            problem = releases.problem
            assert problem.flux
            batches = blocks(spread_over(len(problem.targets), PILOT_TARGETS), 1, min(output.batch, 8))
            sums = executor.map(_summed, releases, batches, "Finding where the targets are sensitive")
            weights.append(sum(one.footprint for one in sums) * problem.flux.typical)
        self.regions = cut_by_weight(weights, counted, count)

    @property
    def attributes(self) -> dict[str, str]:
        """The global ones that label its axes."""
        periods = {LABELS["period"]: json.dumps(self.periods.as_text())} if self.periods else {}
        return {LABELS["region"]: json.dumps(self.regions[0].names.tolist())} | periods

    @property
    def identity(self) -> list[Any]:
        """What decides its results."""
        return [self.attributes, *(part for regions in self.regions for part in regions.identity)]


def _felt(problems: Sequence[Problem], times: Array | None = None) -> tuple[np.datetime64, np.datetime64]:
    """The first and the last time whose flux counts for some problems' targets, or for releases at these `times`."""
    times = (problems[0].targets.time if times is None else times).astype("M8[s]")
    if not (layers := max(problem.layer_hours for problem in problems)):
        return times.min(), times.max()
    return layer_middles(times.min(), layers)[-1], layer_middles(times.max(), layers)[0]


def _summed(releases: TargetReleases, rows: Array) -> Prediction:
    """One piece of work: the sum of some targets' footprints."""
    return Prediction(releases.predict(rows).footprint.sum(0, dtype=np.float64))
