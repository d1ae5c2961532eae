"""A fit that serves where it was not made: one that is shipped, or one that was saved."""

from dataclasses import dataclass, replace

import numpy as np

from emuray.core.atmosphere.conditions import Conditions
from emuray.core.geometry.grid import KM_PER_DEGREE, Grid
from emuray.core.maps.units import Units
from emuray.errors import warn
from emuray.transport.flight import AGE_EDGES
from emuray.transport.rules import STEP_SECONDS, Rules
from emuray.uncertainty.surrogate_errors import Errors

FAST_WIND = 20.0  # A model is usually run in steps in which a wind of this many m/s crosses no more than a cell.


@dataclass(frozen=True)
class Carried:
    """All that emulating needs of a fit.

    Attributes:
        model: The dispersion model that it imitates, or "" if its files did not say.
        runs: How many full runs it rests on.
        rules: The surrogate's.
        gains: (age,) what multiplies each class of age.
        errors: Those that it is expected to have elsewhere.
        error: The squared error of square roots that it had, over the runs' sum.
        hours_back: How far back particles go, unless the user says.
        release_seconds: How long a release is, unless the user says.
        made_on: What it was made on.
        is_general: Whether it is of a model's usual set-up, and not of one user's runs.
        units: Those of the output that it was made with, which its own outputs have too.
        settings: Any of the model's own that gave its rules. Without them, the step of a general fit is the longest.
        grid: That of the model's option files, as `--grid` takes it.
        stated_hours: The hours back of those.
    """

    model: str
    runs: int
    rules: Rules
    gains: tuple[float, ...]
    errors: Errors
    error: float
    hours_back: float
    release_seconds: float
    made_on: Conditions
    is_general: bool = False
    units: Units | None = None
    settings: str | None = None
    grid: str | None = None
    stated_hours: float | None = None

    @property
    def is_own(self) -> bool:
        """Whether its rules are those of the user's own set-up, from their runs or their settings."""
        return not self.is_general or self.settings is not None

    @property
    def own_hours(self) -> float | None:
        """The hours back of the user's own set-up, if it knows them."""
        return self.stated_hours if self.is_general else self.hours_back

    def for_job(self, grid: Grid, hours_back: float) -> "Carried":
        """With the gains of another job's classes of age, and a step that suits the grid if it has none of its own."""
        middles = np.diff(AGE_EDGES, prepend=0, append=1) / 2 + np.append(0, AGE_EDGES)
        gains = np.array(self.gains)[np.searchsorted(AGE_EDGES * self.hours_back, middles * hours_back)]
        rules = self.rules if self.is_own else with_step_for(self.rules, grid)
        return replace(self, rules=rules, gains=tuple(gains.tolist()), hours_back=hours_back)

    def hours_between(self, met_begins: np.datetime64, first_target: np.datetime64) -> float:
        """The whole hours that some meteorology has before a first target, up to its usual ones, with a warning."""
        hours = float(np.clip((first_target - met_begins) // np.timedelta64(1, "h"), 1, self.hours_back))
        is_usual = hours == self.hours_back
        why = f"as is usual for {self.model}" if is_usual else "which is as far as the meteorology reaches"
        warn(f"particles go {hours:g} h back, {why}: --hours-back gives another time")
        return hours


def with_step_for(rules: Rules, grid: Grid) -> Rules:
    """With the step that a model is usually run with on a grid, which is no longer than their own."""
    longest = max(min(rules.step_seconds, 1e3 * cell_km(grid) / FAST_WIND), STEP_SECONDS[0])
    return rules.changed(step_seconds=max(step for step in STEP_SECONDS if step <= longest))


def cell_km(grid: Grid) -> float:
    """The height of a cell."""
    return float(KM_PER_DEGREE * grid.dlat)
