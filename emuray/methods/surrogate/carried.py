"""A fit that serves where it was not made: one that is shipped, or one that was saved."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from emuray.core.grid import KM_PER_DEGREE, Grid
from emuray.core.units import Units
from emuray.errors import warn
from emuray.transport.flight import AGE_EDGES
from emuray.transport.rules import STEP_SECONDS, Rules
from emuray.uncertainty.surrogate_errors import Errors

FAST_WIND = 20.0  # A model is usually run in steps in which a wind of this many m/s crosses no more than a cell.
UNLIKE = 2.0  # A length or a time is unlike those of a fit if it is outside their range by this factor.
Span = tuple[float, float]  # These are the least and the greatest.


class Conditions(NamedTuple):
    """What a fit was made on, or what it is used on.

    Attributes:
        met_format: That of the meteorology's files, with the weather model's name if they give it; or "" for several.
        met_km: The spacing of its finest nodes.
        met_hours: Its interval.
        cell_km: The size of the footprints' cells.
        height_m: The receptors' heights above the ground, and of columns their middles'.
        hours_back: The age at which particles are dropped.
        has_columns: Whether any receptor is a column.
        has_points: Whether any is not.
    """

    met_format: str
    met_km: Span
    met_hours: Span
    cell_km: Span
    height_m: Span
    hours_back: Span
    has_columns: bool
    has_points: bool

    def unlike(self, made_on: "Conditions") -> list[str]:
        """How these differ from those of a fit, for people."""
        found = []
        if made_on.met_format not in ("", self.met_format):
            found.append(f"the meteorology is {self.met_format}, not {made_on.met_format}")
        for name, words, unit in (
            ("met_km", "the meteorology's nodes are apart by", "km"),
            ("met_hours", "its times are apart by", "h"),
            ("cell_km", "the cells measure", "km"),
            ("height_m", "the receptors are at", "m"),
            ("hours_back", "particles go back", "h"),
        ):
            ours, theirs = getattr(self, name), getattr(made_on, name)
            if ours[0] < theirs[0] / UNLIKE or ours[1] > theirs[1] * UNLIKE:
                found.append(f"{words} {_span(ours)} {unit}, not {_span(theirs)}")
        if self.has_columns > made_on.has_columns or self.has_points > made_on.has_points:
            found.append("it was made on " + ("points alone" if made_on.has_points else "columns alone"))
        return found


def _span(span: Span) -> str:
    """For people."""
    return " to ".join(dict.fromkeys(f"{float(f'{end:.3g}'):g}" for end in span))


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
