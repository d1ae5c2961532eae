"""Every setting, with its default, its range, its help and the commands that offer it. An unknown key is an error."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from emuray.config.declaration import Section, setting
from emuray.config.kinds import CommaSeparated, GridGiven, Location, Locations, OneOrMore, Share, Species, Storage, Unit
from emuray.core.maps.quantity import Weights

Method = Literal["auto", "blend", "cvae", "eof", "guided", "linear", "nearest", "transport"]

# These groups of commands share settings. `read` is only a function, and `demo` is only a command.
COMPUTING = ("emulate", "evaluate", "suggest", "train", "tune")
READING = ("inspect", "read", "convert", *COMPUTING)
EMULATING = ("emulate", "evaluate")
GUIDED = (*EMULATING, "train")
WRITING = ("convert", "emulate")

reading = partial(setting, commands=READING, panel="Reading")
running = partial(setting, commands=(*COMPUTING, "simulate", "run"), panel="Running", affects_results=False)
of_guides = partial(setting, commands=GUIDED, panel="Guides")
of_flux = partial(setting, commands=EMULATING, panel="Flux")
of_met = partial(setting, commands=EMULATING, panel="Meteorology")
of_latent = partial(setting, commands=EMULATING, panel="cvae and eof")
of_inversion = partial(setting, commands=("emulate",), panel="Inversion")
paths = partial(setting, keyword=False, affects_results=False)

MOST_PARTICLES = 2**31 - 3  # Files keep the count in 32 bits.
HOURS_IN_A_YEAR = 8784
GUIDE_HELP = "Runs with few particles: a file, folder or quoted glob. May be repeated."


class Reading(Section):
    """What files do not say, and which parts of them to read."""

    input_units: Unit | None = reading(None, "The units of files that do not state theirs.", metavar="UNITS")
    receptor: str | None = reading(None, "TIME,LON,LAT,HEIGHT or LON,LAT, for a file that lacks it.", metavar="WHERE")
    layer_height: float | None = reading(
        None, "The surface layer's thickness in m, for s m3 kg-1, where files lack it.", gt=0, lt=1e6
    )
    species: Species | None = reading(
        None,
        "The gas of ns/g or of a flux by mass, or its molar mass in g/mol, where files do not say.",
        metavar="GAS",
        accepts=str | float,
    )
    tracer: str | None = reading(
        None, "The FLEXPART species to read, by number or name.", metavar="NAME", accepts=str | int
    )
    grid: GridGiven | None = reading(
        None,
        "The grid for STILT's particles, or where there is no run: a file with lat and lon, or its outer edges and "
        "cells as WEST,SOUTH,EAST,NORTH,DLON,DLAT. In emulate, a second and finer one is nested in it.",
        commands=(*READING, "plan", "simulate"),
        metavar="GRID",
        second="inner_grid",
        accepts=str | Path | Sequence[float],
    )
    nest: bool = reading(False, "Read FLEXPART's nested grid.")
    skip_bad: bool = reading(False, "Go on past unreadable files, and list them in a warning.")
    release_hours: float | None = reading(
        None,
        "The length of each release, where files do not state it.",
        commands=(*READING, "plan", "simulate"),
        ge=0,
        le=HOURS_IN_A_YEAR,
    )
    use_emulated: bool = reading(
        False, "Let footprints that were themselves emulated serve as known ones.", commands=COMPUTING
    )
    particles: int | None = of_guides(
        None,
        "The full runs' count of particles, where files lack it. In emulate with --met, it is --surrogate-particles, "
        "unless there are both full runs and guides.",
        ge=1,
        le=MOST_PARTICLES,
    )
    guide_particles: int | None = of_guides(
        None, "The guides' count of particles, where files lack it.", ge=1, le=MOST_PARTICLES
    )
    layers: Literal["auto", "keep", "drop"] = reading(
        "auto",
        "Hourly layers: {choices}. auto keeps those of ACRG and PARIS files, and any if a flux varies within a day.",
        commands=("read", "convert", *EMULATING),
        metavar="WHEN",
    )


class Compute(Section):
    """Where the work runs."""

    local: bool = running(
        False,
        "Skip Ray; the numbers are the same.",
        commands=(*COMPUTING, "simulate", "run", "demo"),
        keyword_help="False runs on Ray: one that you have started, the one at `address`, or a private one. "
        "Default true.",
    )
    address: str | None = running(
        None, "A Ray cluster to join. Default: RAY_ADDRESS, or a private Ray.", metavar="HOST:PORT"
    )
    cpus: int | None = running(
        None, "CPUs for Ray to use. Default: all.", commands=(*COMPUTING, "simulate", "run", "demo"), ge=1, le=100_000
    )
    gpus: int | None = running(None, "GPUs to train on. Default: all.", commands=("train", "run"), ge=0, le=10_000)
    max_memory: float = running(
        4,
        "Refuse a job whose targets would take more GB of the driver's memory than this.",
        commands=("emulate", "suggest", "run"),
        metavar="GB",
        gt=0,
        le=1e6,
    )
    storage: Storage | None = running(
        None,
        "Scratch that all nodes can reach: a folder, or a URL such as s3://.",
        commands=("read", "convert", *COMPUTING, "run"),
        metavar="DIR",
        accepts=str | Path,
        use="other",
    )
    verbose: bool = running(
        False, "Show Ray's and MLflow's messages, and tracebacks.", commands=(*COMPUTING, "simulate", "run", "demo")
    )


class Tracking(Section):
    """Where MLflow records it."""

    track: bool = running(
        True, "Record nothing in MLflow.", flag="--no-track", keyword_help="Record the run in MLflow. Default false."
    )
    uri: str | None = running(
        None, "MLflow's store. Default: MLFLOW_TRACKING_URI, or SQLite in emuray-runs/.", flag=False
    )
    experiment: str = running("emuray", "MLflow's experiment.", flag=False)


class FrameSettings(Section):
    """The frame on which plumes are aligned."""

    spacing: float = setting(0.4, "The cells between nodes at the receptor.", ge=0.05, le=16)
    stretch: float = setting(0.1, "How fast that grows with distance.", ge=0, le=0.15)
    behind: int = setting(28, "The nodes downwind of the receptor.", ge=1, le=63)


class CVAESettings(Section):
    """The CVAE's architecture and training."""

    architecture: Literal["compact", "paper"] = setting("compact", "One of {choices}.")
    kl_weight: float = setting(1e-9, "λ, in the paper's meaning whatever the units.", ge=0, le=1e6)
    far_weight: float = setting(
        0, "The weight of the squared error of square roots, which sees the far field.", ge=0, le=1e6
    )
    epochs: int = setting(30, "Passes over the plumes.", ge=1, le=100_000)
    batch_size: int = setting(128, "The plumes in a step.", ge=1, le=1_000_000)
    learning_rate: float = setting(2e-3, "Adam's.", gt=0, le=1e12)
    anneal: bool = setting(True, "Warm-up, decay, clipping and weight decay. Without it, Adam is plain.")
    mirror: bool = setting(True, "Mirror half of the plumes.")
    mixed_precision: bool = setting(True, "Use bfloat16, where the hardware has it.")
    restarts: int = setting(
        2,
        "How many networks are trained. With 0, the encoders of blend.start_from or the shipped ones stay.",
        ge=0,
        le=1000,
    )
    select: Literal["train_mse", "validation_mse"] = setting(
        "validation_mse", "What chooses among them: {choices}. The first is the paper's rule."
    )


class BlendSettings(Section):
    """The blend network's data, training and size."""

    files: Locations = paths([], "Series, or receptors near each other in space and time. Default: train.files.")
    start_from: Location | None = paths(None, "A model whose networks are trained further.")
    epochs: int = setting(10, "With 0, the shipped network is kept.", ge=0, le=100_000)
    steps: int = setting(250, "Those of an epoch.", ge=1, le=1_000_000)
    learning_rate: float = setting(4e-3, "The optimiser's.", gt=0, le=1e12)
    width: int = setting(64, "That of the stage on rings.", ge=4, le=4096)
    depth: int = setting(4, "The layers of that stage.", ge=1, le=64)
    channels: int = setting(16, "Those of its convolutions.", ge=4, le=1024)
    grid_width: int = setting(40, "That of the stage on the grid.", ge=4, le=1024)
    validation_share: float = setting(
        0.15, "The latest part of each series. With hold_out, it judges the network and fits its errors.", ge=0, lt=1
    )


class GuidedSettings(Section):
    """The guided network's training and size."""

    epochs: int = setting(
        20, "Its full runs are blend.files, and it too starts from blend.start_from.", ge=1, le=100_000
    )
    steps: int = setting(256, "Those of an epoch.", ge=1, le=1_000_000)
    learning_rate: float = setting(4e-3, "The optimiser's.", gt=0, le=1e12)
    width: int = setting(48, "That of the stage on rings.", ge=4, le=4096)
    depth: int = setting(3, "The layers of that stage.", ge=1, le=64)
    grid_width: int = setting(24, "That of the stage on the grid.", ge=4, le=1024)
    validation_share: float = setting(0.15, "As for blend.", ge=0, lt=1)


class Train(Section):
    """What `train` does."""

    files: Locations = paths([], "Footprints on any grids.")
    guide: Locations = paths([], GUIDE_HELP, ("train",), panel="Guides", metavar="GUIDES")
    latent_dim: int = setting(20, "The features of a plume, for EOFs and CVAE alike.", ge=1, le=128)
    weak_percentile: float = setting(99.5, "See weak_cells.", ge=0, lt=100)
    weak_cells: int = setting(
        10, "A plume with at most so many cells above the set's weak_percentile is left out.", ge=0, le=1_000_000
    )
    split: Literal["random", "region"] = setting(
        "random", "One of {choices}: the second holds out whole grids, or bands of longitude."
    )
    validation_share: float = setting(0.3, "That of the plumes which judges the training.", gt=0, lt=1)
    hold_out: Locations = setting(
        [], "Patterns of files that are kept out of all training, and scored apart.", use="other"
    )
    workers: int = setting(1, "Data-parallel workers in each training.", ge=1, le=10_000)
    frame: FrameSettings = Field(default_factory=FrameSettings)
    cvae: CVAESettings = Field(default_factory=CVAESettings)
    blend: BlendSettings = Field(default_factory=BlendSettings)
    guided: GuidedSettings = Field(default_factory=GuidedSettings)


class Simulate(Section):
    """The footprints that are made up where the user gives none."""

    plumes: int = setting(0, "How many are made up to train on.", ge=0, le=10_000_000)
    days: int = setting(10, "Those of the series at four towers.", ge=1, le=60)
    hours_back: int = setting(72, "How far back particles go.", ge=1, le=240)
    model: Literal["auto", "flexpart", "surrogate"] = setting(
        "auto", "One of {choices}. auto is Debian's FLEXPART if that is installed."
    )
    always: bool = setting(False, "Add the plumes to any that are given.")


class Range(Section):
    """An interval to search; of whole numbers if both ends are."""

    low: int | float
    high: int | float
    log: bool = False

    @model_validator(mode="after")
    def _ordered(self) -> "Range":
        """Refuse an empty interval."""
        if self.low >= self.high or (self.log and self.low <= 0):
            raise ValueError("expected low < high, and low > 0 on a log scale")
        return self


class Tune(Section):
    """What `tune` searches, and by which objective."""

    in_run: bool = setting(False, "Whether `run` searches first, and trains with the winner.")
    epochs: int | None = setting(
        None, "The epochs of a trial that is not stopped. Default: those of training.", ("tune",), ge=1, le=100_000
    )
    trials: int = setting(12, "How many settings to try.", ("tune",), ge=1, le=100_000)
    objective: Literal["validation_mse", "emulation"] = setting(
        "validation_mse", "What to make small: {choices}.", ("tune",), metavar="NAME"
    )
    series: Locations = paths(
        [],
        "Footprints for the objective emulation.",
        ("tune",),
        metavar="FILE",
        keyword=True,
        accepts=str | Path | Sequence[str | Path],
    )
    space: dict[str, Annotated[list[Any], Field(min_length=1)] | Range] = setting(
        {"cvae.kl_weight": Range(low=1e-11, high=1e-7, log=True), "latent_dim": [8, 12, 20, 32]},
        commands=("tune",),
        flag=False,
        keyword_help='The keys of `train` to search, each with a list or `{"low": ..., "high": ..., "log": ...}`.',
        accepts=Mapping[str, Any],
    )


class Emulating(Section):
    """What `emulate`, `evaluate` and `suggest` share."""

    files: Locations = paths([], "The known runs.")
    guide: Locations = paths([], GUIDE_HELP, EMULATING, panel="Guides", metavar="GUIDES")
    model: Location | None = paths(
        None,
        "A model file or an MLflow URI. Default: the shipped model.",
        (*EMULATING, "suggest"),
        metavar="MODEL",
        keyword=True,
        accepts=str | Path,
    )
    flux: OneOrMore | None = paths(
        None, "An inventory, for mole fractions. May be repeated.", EMULATING, panel="Flux", metavar="NETCDF"
    )
    flux_variable: Annotated[list[str], CommaSeparated] = of_flux(
        [], "The flux's variables to sum: names, or patterns such as 'emissions_*'.", metavar="LIST"
    )
    flux_units: str | None = of_flux(None, "The flux's units, where it does not state them.", metavar="UNITS")
    repeat_flux: bool = of_flux(False, "Use the flux's maps for other years, or a day's for any day.")
    samples: int | None = of_latent(
        None, "Monte Carlo samples a target. Default 24, or 100 as published.", ge=2, le=10_000
    )
    kernel: Literal["squared_exponential", "matern"] | None = of_latent(
        None, "The Gaussian processes' kernel: {choices}. Default: the likeliest.", metavar="NAME"
    )
    nugget: bool | None = of_latent(None, "Give the Gaussian processes a nugget. Default: as is likeliest.")
    as_published: bool = of_latent(False, "Take the paper's steps, with its kernel and with nothing added.")

    met: OneOrMore | None = paths(
        None,
        "The weather that the known runs ran on: files, a folder, a quoted glob or AVAILABLE. May be repeated.",
        (*EMULATING, "suggest"),
        panel="Meteorology",
        metavar="MET",
        keyword=True,
        accepts=str | Path | list[str | Path],
    )
    like: Location | None = of_met(
        None,
        "flexpart, stilt, their COMMAND, SETUP.CFG or folder of settings, or a file from --save-fit. Runs refine it.",
        metavar="FIT",
        accepts=str | Path,
    )
    hours_back: float | None = of_met(
        None, "How far back particles go, where the known runs' files do not say.", metavar="H", gt=0, le=24 * 90
    )
    lifetime: str | None = of_met(
        None, "First-order loss, by its e-folding time, such as 5.5d. Default: the runs', or radon's.", metavar="TIME"
    )
    column: Annotated[list[Annotated[float, Field(ge=0, le=50_000)]], CommaSeparated] = of_met(
        [], "Receptors are columns between these m above the ground, where files do not say.", metavar="BOTTOM,TOP"
    )
    surrogate_particles: int | None = of_met(
        None, "The surrogate's particles for each target. Default 768 to 3072.", ge=1, le=10_000_000
    )
    accuracy: Share | None = of_met(
        None, "The RMS error of mole fractions to aim for, such as 5%. It chooses the count of particles.", metavar="N%"
    )
    met_memory: float = of_met(
        4,
        "The GB of weather that a worker may hold. Where a release needs more, far weather is coarsened.",
        metavar="GB",
        gt=0,
        le=10_000,
    )
    run_weights: Weights | None = of_met(
        None, "How the known runs' columns are weighted: by {choices}. Default as their files show.", metavar="BY"
    )


class Emulate(Emulating):
    """What `emulate` makes, and how it and `convert` write it."""

    at: OneOrMore | None = paths(
        None,
        "Targets: a CSV of time, lon, lat, or a file of observations. May be repeated.",
        ("emulate", "suggest"),
        metavar="FILE",
    )
    every: str | None = setting(
        None, "Targets along each known series, in steps such as 1h or 30min.", ("emulate", "suggest"), metavar="STEP"
    )
    method: Method = setting("auto", "One of {choices}.", ("emulate",), metavar="NAME")
    column_weights: Weights | None = of_met(
        None,
        "How the targets' columns are weighted: by {choices}. Default: by kernel if --at has any, else as the runs.",
        commands=("emulate",),
        metavar="BY",
    )
    far_field: Literal["auto", "own", "shared"] = of_met(
        "auto",
        "Whether targets share the paths of old particles: {choices}. auto does so where that is much faster.",
        commands=("emulate",),
        metavar="WAY",
    )
    save_fit: Location | None = paths(
        None,
        "A file to keep the fit in, for --like in other months and at other sites.",
        ("emulate",),
        panel="Meteorology",
        metavar="JSON",
        use="output",
        keyword=True,
        accepts=str | Path,
    )
    audit: Locations = paths(
        [],
        "Runs at targets that were chosen at random. The fit never sees them, and they measure its error.",
        ("emulate",),
        panel="Meteorology",
        metavar="FILES",
        keyword=True,
        accepts=str | Path | Sequence[str | Path],
    )
    report: Location | None = paths(
        None,
        "An HTML page to write, which says how far this job's result can be trusted. It needs --met.",
        ("emulate",),
        panel="Meteorology",
        metavar="HTML",
        use="output",
        keyword=True,
        accepts=str | Path,
    )
    members: int = setting(0, "How many draws of each footprint to add.", ("emulate",), ge=0, le=1000)
    format: Literal["emuray", "zarr", "paris"] = setting(
        "emuray", "One of {choices}: a file, a store, or a folder for OpenGHG.", WRITING, metavar="NAME"
    )
    units: Unit | None = setting(
        None,
        "'(mol/mol)/(mol/m2/s)', 'ppm/(umol/m2/s)', 's m3 kg-1' or 'ns/g'. Default: the input's.",
        ("read", *WRITING),
    )
    domain: str | None = setting(
        None, "The domain in the names of PARIS files.", WRITING, metavar="NAME", affects_results=False
    )
    errors: Location | None = paths(
        None,
        "A CSV to write, with each row's error as inversion packages take it. It needs a flux.",
        ("emulate",),
        panel="Flux",
        metavar="CSV",
        use="output",
        keyword=True,
        accepts=str | Path,
    )
    boundary: OneOrMore | None = of_inversion(
        None,
        "For the baseline: OpenGHG's curtains, or fields such as CAMS's. It needs --met. May be repeated.",
        metavar="NETCDF",
        affects_results=False,
        accepts=str | Path | Sequence[str | Path],
    )
    end_points: bool = of_inversion(False, "Save where each particle leaves the grid, or else ends. It needs --met.")
    regions: Location | None = of_inversion(
        None,
        "For the Jacobian: a map of labels or of shares, or a number of regions to cut by sensitivity.",
        metavar="FILE|N",
        accepts=str | Path | int,
    )
    period: str | None = of_inversion(
        None,
        "The Jacobian's periods: month, year, all, or a length such as 7d. Default: the flux's own, or else days.",
        metavar="LENGTH",
    )
    maps: bool = of_inversion(
        True,
        "Leave the footprints out of the output.",
        flag="--no-maps",
        keyword_help="False leaves the footprints out.",
    )
    inner_grid: GridGiven | None = of_inversion(
        None,
        flag=False,
        keyword_help="A finer grid within `grid`, or within the runs'.",
        accepts=str | Path | Sequence[float],
    )
    with_nest: bool = of_inversion(False, "Add FLEXPART's nested grid to its main one.")
    inner_flux: OneOrMore | None = of_inversion(
        None,
        "The inventory that replaces --flux on the inner grid. May be repeated.",
        metavar="NETCDF",
        affects_results=False,
        accepts=str | Path | Sequence[str | Path],
    )
    met_member: Locations = of_inversion(
        [],
        "One member of an ensemble of weather, as --met takes it, for transport_sd. Repeat it for each.",
        metavar="MET",
        affects_results=False,
        accepts=Sequence[str | Path],
    )
    append: bool = setting(
        False,
        "Add to a Zarr store or a PARIS folder, and skip the receptors that it has.",
        ("emulate",),
        affects_results=False,
    )
    mix_fits: bool = setting(
        False, "Let --append add rows from another fit or method.", ("emulate",), affects_results=False
    )


class Evaluate(Emulating):
    """Which footprints `evaluate` hides, and which methods it scores."""

    at: OneOrMore | None = paths(
        None,
        "With --met, the targets of the job that is planned. The report then opens with their error.",
        ("evaluate",),
        metavar="FILE",
    )
    keep_every: Annotated[list[Annotated[int, Field(ge=2, le=10_000)]], CommaSeparated] = setting(
        [], "Keep every Nth footprint of each series, for each N in 2,4,6 or the like. Default 2.", ("evaluate",)
    )
    keep_share: Annotated[list[Annotated[float, Field(gt=0, lt=1)]], CommaSeparated] = setting(
        [], "Keep a random share, as in 0.1,0.25. The default for soundings is 0.25.", ("evaluate",)
    )
    hide_site: Annotated[list[str], CommaSeparated] = setting(
        [], "Hide all the footprints of each of these sites.", ("evaluate",)
    )
    methods: Annotated[list[Method], CommaSeparated] = setting(
        ["auto", "blend", "cvae", "eof"],
        "Those to score besides the baselines; with --guide or --met, auto alone.",
        ("evaluate",),
    )


class Plan(Section):
    """What `plan` spends, and on what; and the weather that it asks for."""

    at: OneOrMore | None = paths(
        None, "Targets: time, lon, lat and height; or observations.", ("plan",), metavar="FILE", required=True
    )
    particles: int | None = setting(None, "The particles of a full run.", ("plan",), ge=1, le=MOST_PARTICLES)
    budget: str | None = setting(
        None,
        "Particles in all, or a share of a full run of every target, such as 5% or 0.05.",
        ("plan",),
        accepts=str | float,
    )
    met: OneOrMore | None = paths(
        None,
        "The weather that the runs will use. The plan is then the full runs that teach the surrogate most.",
        ("plan",),
        metavar="MET",
        keyword=True,
        accepts=str | Path | list[str | Path],
    )
    depth: float = setting(
        0, "The depth of each release in m, about its height: for columns.", ("plan",), ge=0, le=100_000
    )
    species_number: int = setting(24, "FLEXPART's number of the tracer.", ("plan",), ge=1, le=999)
    namelist: bool = setting(
        False, "Write the namelists of FLEXPART 10 and 11, and not the fixed layout of 9 and 10.", ("plan",)
    )
    era5: Location | None = paths(
        None,
        "A folder for the requests of the targets' ERA5, and a script that fetches it. That needs no --budget.",
        ("plan",),
        metavar="FOLDER",
        keyword=True,
        accepts=str | Path,
        use="other",
    )
    hours_back: float | None = setting(
        None, "For --era5, how far back particles go.", ("plan",), metavar="H", gt=0, le=24 * 90
    )
    like: Location | None = setting(
        None,
        "For --era5, the physics, as emulate takes it. Default: all that a fit may try.",
        ("plan",),
        metavar="FIT",
        accepts=str | Path,
    )


class Lpdm(Section):
    """The user's own dispersion model, as `simulate` and a campaign run it."""

    at: OneOrMore | None = paths(
        None, "Targets: time, lon, lat and height; or observations.", ("simulate",), metavar="FILE", required=True
    )
    met: OneOrMore | None = paths(
        None,
        "The weather as the model reads it: GRIB files, their folder or AVAILABLE; or ARL files. May be repeated.",
        ("simulate",),
        metavar="MET",
        keyword=True,
        accepts=str | Path | list[str | Path],
    )
    like: Location | None = setting(
        None,
        "FLEXPART's options folder; or PYSTILT's project, a SETUP.CFG, or stilt for its defaults.",
        ("simulate",),
        metavar="OPTIONS",
        accepts=str | Path,
    )
    program: Location | None = setting(
        None,
        "FLEXPART's executable. For STILT, a build of HYSPLIT to take the place of PYSTILT's.",
        ("simulate",),
        metavar="PATH",
        accepts=str | Path,
    )
    particles: int | None = setting(
        None, "Those of each release. Default: as in the settings.", ("simulate",), ge=1, le=MOST_PARTICLES
    )
    hours_back: float | None = setting(
        None, "How far back particles go, where the settings do not say.", ("simulate",), metavar="H", gt=0, le=24 * 90
    )
    most_particles: int = setting(
        100_000,
        "FLEXPART's releases share a run up to this many particles, which must be within its maxpart.",
        ("simulate",),
        ge=1,
        le=MOST_PARTICLES,
    )
    prepare_only: bool = setting(False, "Write folders that are ready to run, and a SLURM script.", ("simulate",))


class Campaign(Section):
    """Choosing runs, making them, fitting, and auditing, until the error is within `accuracy` or the `budget` is spent.

    Its targets, weather, flux and settings are those of `emulate`, and its program is that of `lpdm`.
    """

    accuracy: Share = setting(0.05, "The RMS error of mole fractions, over their mean, that an audit must show.")
    budget: int = setting(100, "The most real runs.", ge=8, le=1_000_000)
    first_runs: int = setting(12, "Those of the first fit. Each later round adds half as many.", ge=4, le=64)
    audit_runs: int = setting(16, "Those of the first audit. Each later one has half as many again.", ge=4, le=100_000)


class Config(Section):
    """The keys that belong to no section, and all the sections."""

    seed: int = setting(0, "Fixes the result.", (*EMULATING, "train", "tune", "run", "demo"), ge=0, lt=2**31)
    output: Location = paths("emuray-out", "The folder for all that `run` writes.", use="other")
    footprints: Locations = paths(
        [],
        "Footprints to train on, and to emulate and evaluate if they hold series. May be repeated.",
        ("run",),
        metavar="FILES",
    )
    simulate: Simulate = Field(default_factory=Simulate)
    train: Train = Field(default_factory=Train)
    tune: Tune = Field(default_factory=Tune)
    emulate: Emulate = Field(default_factory=Emulate)
    evaluate: Evaluate = Field(default_factory=Evaluate)
    plan: Plan = Field(default_factory=Plan)
    lpdm: Lpdm = Field(default_factory=Lpdm)
    campaign: Campaign = Field(default_factory=Campaign)
    reading: Reading = Field(default_factory=Reading)
    compute: Compute = Field(default_factory=Compute)
    tracking: Tracking = Field(default_factory=Tracking)
