"""All that a job from meteorology is judged by. It is gathered without drawing anything."""

from dataclasses import dataclass

from emuray.core.geometry.grid import Grid
from emuray.methods.transport.comparing import Comparison
from emuray.results import Campaigned, Check, Emulation, MetSummary


@dataclass(frozen=True)
class Evidence:
    """What is known once the surrogate has been fitted.

    Attributes:
        grid: That of the footprints.
        units: Those of the runs.
        model: The name of the dispersion model, or "".
        settings: Those of its own that were known, as text; or None.
        hours_back: The age at which particles were dropped.
        lifetime_hours: That of the gas, which may be infinite.
        particles: The most that the surrogate gave a target.
        met: The weather, and any nests.
        compared: The runs that the job is checked against, if there are any.
        is_audit: Whether the fit never saw those.
        fitted_runs: How many it did see.
        runs: How many real runs there are in all.
        run_seconds: Their processor time, or NaN if that is not known.
        usual_error: That of mole fractions which the fit's stated sd implies.
        is_unlike: Whether a fit from elsewhere was made in other conditions.
    """

    grid: Grid
    units: str
    model: str
    settings: str | None
    hours_back: float
    lifetime_hours: float
    particles: int
    met: list[MetSummary]
    compared: Comparison | None
    is_audit: bool
    fitted_runs: int
    runs: int
    run_seconds: float
    usual_error: float
    is_unlike: bool


@dataclass(frozen=True)
class Judged:
    """A finished job.

    Attributes:
        evidence: That of its first part.
        check: Its error.
        notes: What was emulated and fitted.
        targets: How many it has.
        means: Those of some of its variables over them, by name.
        seconds: The processor time that emuray took at most.
        all_runs_seconds: That of a real run of every target, or NaN.
        is_nested: Whether it has an inner grid.
        command: What the user typed.
        campaign: The one that it ended, if any.
        caveat: What must be said of made-up inputs.
        observed: A PNG of modelled against observed mole fractions, if there are both.
    """

    evidence: Evidence
    check: Check
    notes: Emulation
    targets: int
    means: dict[str, float]
    seconds: float
    all_runs_seconds: float
    is_nested: bool
    command: str
    campaign: Campaigned | None = None
    caveat: str = ""
    observed: bytes | None = None
