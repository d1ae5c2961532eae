"""The shapes of what the functions return. All are plain dicts that JSON can hold."""

from typing import Any, NotRequired, TypedDict


class GridSummary(TypedDict):
    """A grid: its (lat, lon) `shape` and `step`, and its first and last cell centres, in degrees."""

    shape: list[int]
    lat: list[float]
    lon: list[float]
    step: list[float]


class FileSummary(TypedDict):
    """One input. `times` are its first and last; `sum` and `peak` are over all its footprints, in its `units`.

    `kind` is surface or column. None marks what the file does not say, and the lifetime of a gas that is not lost.
    """

    file: str
    format: str
    footprints: int
    units: str
    grid: GridSummary
    times: list[str]
    sum: float
    peak: float
    emulated: int
    species: str | None
    lifetime_hours: float | None
    model: str | None
    kind: str | None
    release_hours: float | None
    problems: list[str]


class SeriesSummary(TypedDict):
    """The footprints of one inlet. `height` is in m; each of `gaps` is the times on either side of it."""

    site: str
    lat: float
    lon: float
    height: float | None
    footprints: int
    times: list[str]
    step_hours: float | None
    gaps: list[list[str]]


class MetSummary(TypedDict):
    """The meteorology on one grid. `derived` says what it lacks, and what each of those is worked out from.

    `understood` says what the files call each of the `fields`, and which sign, period and axes it is taken to have.
    """

    first_file: str
    files: int
    format: str
    grid: str
    lat: list[float]
    lon: list[float]
    levels: str
    times: list[str]
    count: int
    step_hours: float | None
    gaps: list[list[str]]
    fields: list[str]
    derived: dict[str, str]
    understood: dict[str, str]


class Inspection(TypedDict):
    """What `inspect` returns. `problems` are what would stop the files being used together."""

    footprints: int
    files: list[FileSummary]
    series: list[SeriesSummary]
    problems: list[str]
    skipped: list[str]
    meteorology: NotRequired[list[MetSummary]]


class CalibrationSummary(TypedDict):
    """What cross-validation found: the weights of the estimates, and the factors on their spreads.

    `clock_hours` is how much earlier than the network expects the day's mixing comes. `mole_factor` is what the
    cell factor and the total factor together did to the sd of the cases' mole fractions.
    """

    cases: int
    mse_ratio: NotRequired[float]
    weights: dict[str, float]
    total_weights: dict[str, float] | None
    clock_hours: float
    cell_factor: float
    total_factor: float
    mole_factor: float


class GuidedSummary(TypedDict):
    """How many targets were `guided`, and what the `pairs` of a guide and a full run showed.

    `gains` multiply the guides in five bands of distance, outwards, and `turn_degrees` turns them anticlockwise.
    `subset` says that they are parts of the full runs. `network_gain` gives the denoised guides the raw ones' mean.
    """

    guided: int
    pairs: int
    subset: bool
    gains: list[float]
    network_gain: float
    turn_degrees: float
    cell_factor: float
    total_factor: float


class FarFieldSummary(TypedDict):
    """Particles took their own steps for at least `least_hours`, and then rode on so many shared `legs`.

    That added an RMS `error` to mole fractions, over their mean, which is in the sd.
    """

    least_hours: float
    legs: int
    error: float


class TransportSummary(TypedDict):
    """The surrogate's fit to some known `runs`, and whether it was `used`.

    `mole_error` is the RMS error of mole fractions over their mean, on runs that were left out, with a 90 % interval.
    `gains` multiply its footprints in four classes of age. `error` and `interpolation_error` are squared errors of
    square roots, over the sum of runs that were left out. `shift_hours`, if not 0, would fit the runs far better if it
    were added to their times. `rival_weight` is the mean weight that `auto` gave to interpolation and guides.
    `uncorrected_factor` is the error of totals without the corrections that vary in time, over that with them. If the
    fit `is_carried` from elsewhere, its sd was measured there, and with no runs so was its `error`.
    """

    used: bool
    is_carried: bool
    runs: int
    scheme: str
    parameters: dict[str, Any]
    misfit: float
    shift_hours: int
    gains: list[float]
    error: float
    mole_error: NotRequired[float]
    mole_error_interval: NotRequired[list[float]]
    interpolation_error: NotRequired[float]
    rival_weight: NotRequired[float]
    cell_factor: float
    total_factor: float
    uncorrected_factor: float
    correlated_share: float
    correlation_hours: float
    far_field: NotRequired[FarFieldSummary]


class Fit(TypedDict, total=False):
    """What a method fitted: `calibration` by situation, `guided`, `transport`, each feature's `gp`, `gains`, the
    frame's error.
    """

    calibration: dict[str, CalibrationSummary]
    guided: GuidedSummary
    transport: TransportSummary
    gp: dict[str, dict[str, Any]]
    gains: dict[str, float]
    round_trip_relative_mse: float
    round_trip_mse_ratio: float


class Check(TypedDict):
    """The RMS `error` of a job's mole fractions over their mean size, at all its targets.

    Its `basis` is `audit` for `runs` at random targets that the fit never saw, `left out` for the fit's own runs in
    turn, and `elsewhere` if there are none. The `interval` holds the true error nine times in ten, and so it is under
    the `bound`. `bias` is a share of the same mean, and `coverage` that of the runs within their 90 % intervals. `mean`
    is in mol/mol, and None without a flux. `fitted_runs` is how many the fit saw.
    """

    basis: str
    runs: int
    fitted_runs: int
    error: float
    mean: float | None
    interval: NotRequired[list[float]]
    bound: NotRequired[float]
    bias: NotRequired[float]
    bias_interval: NotRequired[list[float]]
    coverage: NotRequired[float]


class Emulation(Fit):
    """How many targets were `emulated`, `known` already, and `extrapolated`; and what was fitted.

    A job that was done in `parts` has the same for each of those, and the first one's fit as its own.
    """

    emulated: int
    known: int
    extrapolated: int
    parts: NotRequired[list["Emulation"]]


class InversionError(TypedDict):
    """The RMS `error` of the posterior fluxes, and the one `claimed` by the inversion, as shares of the prior flux."""

    error: float
    claimed: float


# Each score by its name, None where it is undefined; and under `intervals`, their 90 % intervals.
Scores = dict[str, Any]


class PhaseSummary(TypedDict):
    """The scores of each method when the kept runs begin with footprint number `phase` of each series, from 0."""

    phase: int
    hidden: int
    methods: dict[str, Scores]


class ExperimentSummary(TypedDict):
    """One way of hiding footprints: the scores of each method and the synthetic inversion, over all `phases`.

    `fits` are of the first phase.
    """

    name: str
    hidden: int
    runs_saved: float
    methods: dict[str, Scores]
    inversion: dict[str, InversionError]
    fits: dict[str, Fit]
    phases: list[PhaseSummary]


class Option(TypedDict):
    """One way to get every footprint. `cost` is its particles over those of a full run at every receptor.

    Its `scores` are over all the receptors, full runs included, and their ratios are to the errors of a baseline.
    """

    method: str  # It is raw, smoothed, guided, transport, linear or auto.
    name: str
    cost: float
    scores: Scores
    inversion: InversionError | None


class Costs(TypedDict):
    """Emulation from guides or from meteorology, beside its alternatives. `baseline` names the option of the ratios.

    The counts of particles are means over the `receptors`; `full_particles` is None if the runs do not state theirs.
    The last three keys come with guides. `equivalent_particles` is what a raw run would need to match guided emulation,
    in `cells` and in `mole_fractions`; None if it is too near the full runs to tell. The best smoothing has the sd
    `growth` x (distance - `start`), in cells.
    """

    receptors: int
    full_particles: float | None
    baseline: str
    options: list[Option]
    full_inversion: InversionError | None
    particles: NotRequired[float]
    equivalent_particles: NotRequired[dict[str, float | None]]
    smoothing: NotRequired[dict[str, float]]


class Evaluation(TypedDict):
    """What `evaluate` returns. `flux` is `given` or `synthetic`; `trained_on` counts footprints that the model saw."""

    footprints: int
    units: str
    flux: str
    model_hash: str
    seed: int
    trained_on: int
    experiments: list[ExperimentSummary]
    costs: NotRequired[Costs]  # It is there only if guides or meteorology were given.
    check: NotRequired[Check]  # It is there only if a job's targets were.


class Card(TypedDict, total=False):
    """A model's shapes (`frame` to `blend`), its fitted `errors`, and the record of its training.

    One with a guided network also has its shape, `guided`, and `guided_errors`.
    """

    frame: dict[str, Any]
    latent_dim: int
    architecture: str
    blend: dict[str, int]
    errors: dict[str, Any]
    guided: dict[str, int]
    guided_errors: dict[str, Any]
    version: str
    seed: int
    settings: dict[str, Any]
    data: dict[str, Any]
    restarts: dict[str, dict[str, float]]
    chosen: str
    curves: dict[str, list[dict[str, float]]]
    hash: str


class Trial(TypedDict):
    """One training of a search. A rung is a quarter of its epochs; `objective` is None if it diverged before one."""

    trial: int
    values: dict[str, Any]
    epoch: int
    rung: int
    objective: float | None


class Tuning(TypedDict):
    """What `tune` returns."""

    objective: str
    best: Trial
    trials: list[Trial]


class Planned(TypedDict):
    """How many of the `targets` get a guide, and a full run; and the `particles` in all, as a `share` of full runs'."""

    targets: int
    guides: int
    guide_particles: int
    full_runs: int
    particles: int
    share: float


class Simulated(TypedDict):
    """The `runs` that have some `receptors`: how many were `finished_before`, and how many were `made` now."""

    receptors: int
    runs: int
    finished_before: int
    made: int


class Campaigned(TypedDict):
    """How a campaign ended: its `outcome` is `met`, `budget` or `hopeless`. Each of its `rounds` had an audit."""

    outcome: str
    accuracy: float
    budget: int
    targets: int
    runs: int
    rounds: list[Check]


class Stages(TypedDict, total=False):
    """What `run` returns: the result of each stage that ran."""

    plan: Planned
    campaign: Campaigned
    tune: Tuning
    train: Card
    emulate: Emulation
    evaluate: Evaluation
