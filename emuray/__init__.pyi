# `make stub` writes this file from api.py and config/sections.py. Do not edit it.

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pandas import DataFrame
from xarray import DataArray, Dataset

from emuray import plots as plots
from emuray.api import Files, Flux, Targets
from emuray.errors import EmurayWarning as EmurayWarning
from emuray.errors import InputError as InputError
from emuray.particle_model import ParticleModel as ParticleModel
from emuray.results import Card, Evaluation, Inspection, Simulated, Stages, Tuning
from emuray.rhime import add_to_rhime as add_to_rhime
from emuray.version import __version__ as __version__

__all__ = [
    "EmurayWarning",
    "InputError",
    "ParticleModel",
    "add_to_rhime",
    "convert",
    "emulate",
    "evaluate",
    "inspect",
    "plan",
    "plots",
    "read",
    "run",
    "simulate",
    "suggest",
    "train",
    "tune",
]

def convert(
    files: Files,
    output: str | Path,
    *,
    format: str | None = None,
    units: str | None = None,
    domain: str | None = None,
    input_units: str | None = None,
    receptor: str | None = None,
    layer_height: float | None = None,
    species: str | float | None = None,
    tracer: str | int | None = None,
    grid: str | Path | Sequence[float] | Dataset | DataArray | None = None,
    nest: bool | None = None,
    skip_bad: bool | None = None,
    release_hours: float | None = None,
    layers: str | None = None,
    storage: str | Path | None = None,
) -> list[Path]:
    """Write footprints in the emuray layout, or in OpenGHG's.

    Args:
        files: A path, folder, glob or xarray Dataset in any supported layout, or a list of these.
        output: A NetCDF file, a Zarr store NAME.zarr, or a folder for `paris`.
        format: One of emuray, zarr, paris: a file, a store, or a folder for OpenGHG. Default emuray.
        units: '(mol/mol)/(mol/m2/s)', 'ppm/(umol/m2/s)', 's m3 kg-1' or 'ns/g'. Default: the input's.
        domain: The domain in the names of PARIS files.
        input_units: The units of files that do not state theirs.
        receptor: TIME,LON,LAT,HEIGHT or LON,LAT, for a file that lacks it.
        layer_height: The surface layer's thickness in m, for s m3 kg-1, where files lack it.
        species: The gas of ns/g or of a flux by mass, or its molar mass in g/mol, where files do not say.
        tracer: The FLEXPART species to read, by number or name.
        grid: The grid for STILT's particles, or where there is no run: a file with lat and lon, or its outer edges and
            cells as WEST,SOUTH,EAST,NORTH,DLON,DLAT. In emulate, a second and finer one is nested in it.
        nest: Read FLEXPART's nested grid.
        skip_bad: Go on past unreadable files, and list them in a warning.
        release_hours: The length of each release, where files do not state it.
        layers: Hourly layers: auto, keep, drop. auto keeps those of ACRG and PARIS files, and any if a flux varies
            within a day. Default auto.
        storage: Scratch that all nodes can reach: a folder, or a URL such as s3://.

    Returns:
        The files written.
    """

def emulate(
    files: Files | None = None,
    at: Targets | None = None,
    *,
    guide: Files | None = None,
    flux: Flux | None = None,
    output: str | Path | None = None,
    seed: int | None = None,
    model: str | Path | None = None,
    flux_variable: str | Sequence[str] | None = None,
    flux_units: str | None = None,
    repeat_flux: bool | None = None,
    samples: int | None = None,
    kernel: str | None = None,
    nugget: bool | None = None,
    as_published: bool | None = None,
    met: str | Path | list[str | Path] | Dataset | Sequence[str | Path | Dataset] | None = None,
    like: str | Path | None = None,
    hours_back: float | None = None,
    lifetime: str | None = None,
    column: float | str | Sequence[float] | None = None,
    surrogate_particles: int | None = None,
    accuracy: float | None = None,
    met_memory: float | None = None,
    run_weights: str | None = None,
    every: str | None = None,
    method: str | None = None,
    column_weights: str | None = None,
    far_field: str | None = None,
    save_fit: str | Path | None = None,
    audit: str | Path | Sequence[str | Path] | None = None,
    report: str | Path | None = None,
    members: int | None = None,
    format: str | None = None,
    units: str | None = None,
    domain: str | None = None,
    errors: str | Path | None = None,
    boundary: str | Path | Sequence[str | Path] | Dataset | Sequence[str | Path | Dataset] | None = None,
    end_points: bool | None = None,
    regions: str | Path | int | Dataset | DataArray | None = None,
    period: str | None = None,
    maps: bool | None = None,
    inner_grid: str | Path | Sequence[float] | Dataset | DataArray | None = None,
    with_nest: bool | None = None,
    inner_flux: str | Path | Sequence[str | Path] | Dataset | Sequence[str | Path | Dataset] | None = None,
    met_member: Sequence[str | Path] | Sequence[Dataset] | None = None,
    append: bool | None = None,
    mix_fits: bool | None = None,
    input_units: str | None = None,
    receptor: str | None = None,
    layer_height: float | None = None,
    species: str | float | None = None,
    tracer: str | int | None = None,
    grid: str | Path | Sequence[float] | Dataset | DataArray | None = None,
    nest: bool | None = None,
    skip_bad: bool | None = None,
    release_hours: float | None = None,
    use_emulated: bool | None = None,
    particles: int | None = None,
    guide_particles: int | None = None,
    layers: str | None = None,
    local: bool | None = None,
    address: str | None = None,
    cpus: int | None = None,
    max_memory: float | None = None,
    storage: str | Path | None = None,
    verbose: bool | None = None,
    track: bool | None = None,
    uri: str | None = None,
    experiment: str | None = None,
) -> Any:
    """Emulate footprints at new times or places, with their uncertainty.

    Args:
        files: A path, folder, glob or xarray Dataset in any supported layout, or a list of these. With `met`, `like`
            and `grid`, it may be left out.
        at: The targets: a CSV file, DataFrame, Dataset or dict, with `time` and `lon` and `lat`, or a known `site`;
            or a file of observations; or a glob or list of these.
        guide: Runs with few particles, in any form that `files` takes, which may then be left out. Without `at` or
            `every`, their receptors are the targets.
        flux: For mole fractions, an inventory as a file, glob, Dataset or DataArray; or a list of these.
        output: Stream the result to this file, or folder for `paris`, instead of holding it.
        seed: Fixes the result. Default 0.
        model: A model file or an MLflow URI. Default: the shipped model.
        flux_variable: The flux's variables to sum: names, or patterns such as 'emissions_*'.
        flux_units: The flux's units, where it does not state them.
        repeat_flux: Use the flux's maps for other years, or a day's for any day.
        samples: Monte Carlo samples a target. Default 24, or 100 as published.
        kernel: The Gaussian processes' kernel: squared_exponential, matern. Default: the likeliest.
        nugget: Give the Gaussian processes a nugget. Default: as is likeliest.
        as_published: Take the paper's steps, with its kernel and with nothing added.
        met: The weather that the known runs ran on: files, a folder, a quoted glob or AVAILABLE. May be repeated.
        like: flexpart, stilt, their COMMAND, SETUP.CFG or folder of settings, or a file from --save-fit. Runs refine
            it.
        hours_back: How far back particles go, where the known runs' files do not say.
        lifetime: First-order loss, by its e-folding time, such as 5.5d. Default: the runs', or radon's.
        column: Receptors are columns between these m above the ground, where files do not say.
        surrogate_particles: The surrogate's particles for each target. Default 768 to 3072.
        accuracy: The RMS error of mole fractions to aim for, such as 5%. It chooses the count of particles.
        met_memory: The GB of weather that a worker may hold. Where a release needs more, far weather is coarsened.
            Default 4.
        run_weights: How the known runs' columns are weighted: by height, pressure, atmosphere, kernel. Default as their
            files show.
        every: Targets along each known series, in steps such as 1h or 30min.
        method: One of auto, blend, cvae, eof, guided, linear, nearest, transport. Default auto.
        column_weights: How the targets' columns are weighted: by height, pressure, atmosphere, kernel. Default: by
            kernel if --at has any, else as the runs.
        far_field: Whether targets share the paths of old particles: auto, own, shared. auto does so where that is much
            faster. Default auto.
        save_fit: A file to keep the fit in, for --like in other months and at other sites.
        audit: Runs at targets that were chosen at random. The fit never sees them, and they measure its error.
        report: An HTML page to write, which says how far this job's result can be trusted. It needs --met.
        members: How many draws of each footprint to add. Default 0.
        format: One of emuray, zarr, paris: a file, a store, or a folder for OpenGHG. Default emuray.
        units: '(mol/mol)/(mol/m2/s)', 'ppm/(umol/m2/s)', 's m3 kg-1' or 'ns/g'. Default: the input's.
        domain: The domain in the names of PARIS files.
        errors: A CSV to write, with each row's error as inversion packages take it. It needs a flux.
        boundary: For the baseline: OpenGHG's curtains, or fields such as CAMS's. It needs --met. May be repeated.
        end_points: Save where each particle leaves the grid, or else ends. It needs --met.
        regions: For the Jacobian: a map of labels or of shares, or a number of regions to cut by sensitivity.
        period: The Jacobian's periods: month, year, all, or a length such as 7d. Default: the flux's own, or else days.
        maps: False leaves the footprints out.
        inner_grid: A finer grid within `grid`, or within the runs'.
        with_nest: Add FLEXPART's nested grid to its main one.
        inner_flux: The inventory that replaces --flux on the inner grid. May be repeated.
        met_member: One member of an ensemble of weather, as --met takes it, for transport_sd. Repeat it for each.
        append: Add to a Zarr store or a PARIS folder, and skip the receptors that it has.
        mix_fits: Let --append add rows from another fit or method.
        input_units: The units of files that do not state theirs.
        receptor: TIME,LON,LAT,HEIGHT or LON,LAT, for a file that lacks it.
        layer_height: The surface layer's thickness in m, for s m3 kg-1, where files lack it.
        species: The gas of ns/g or of a flux by mass, or its molar mass in g/mol, where files do not say.
        tracer: The FLEXPART species to read, by number or name.
        grid: The grid for STILT's particles, or where there is no run: a file with lat and lon, or its outer edges and
            cells as WEST,SOUTH,EAST,NORTH,DLON,DLAT. In emulate, a second and finer one is nested in it.
        nest: Read FLEXPART's nested grid.
        skip_bad: Go on past unreadable files, and list them in a warning.
        release_hours: The length of each release, where files do not state it.
        use_emulated: Let footprints that were themselves emulated serve as known ones.
        particles: The full runs' count of particles, where files lack it. In emulate with --met, it is --surrogate-
            particles, unless there are both full runs and guides.
        guide_particles: The guides' count of particles, where files lack it.
        layers: Hourly layers: auto, keep, drop. auto keeps those of ACRG and PARIS files, and any if a flux varies
            within a day. Default auto.
        local: False runs on Ray: one that you have started, the one at `address`, or a private one. Default true.
        address: A Ray cluster to join. Default: RAY_ADDRESS, or a private Ray.
        cpus: CPUs for Ray to use. Default: all.
        max_memory: Refuse a job whose targets would take more GB of the driver's memory than this. Default 4.
        storage: Scratch that all nodes can reach: a folder, or a URL such as s3://.
        verbose: Show Ray's and MLflow's messages, and tracebacks.
        track: Record the run in MLflow. Default false.
        uri: MLflow's store. Default: MLFLOW_TRACKING_URI, or SQLite in emuray-runs/.
        experiment: MLflow's experiment. Default emuray.

    Returns:
        A Dataset with `footprint` and `footprint_sd` (receptor, lat, lon); or with `output`, the files written.
    """

def evaluate(
    files: Files,
    *,
    at: Targets | None = None,
    guide: Files | None = None,
    flux: Flux | None = None,
    report: str | Path | None = None,
    seed: int | None = None,
    model: str | Path | None = None,
    flux_variable: str | Sequence[str] | None = None,
    flux_units: str | None = None,
    repeat_flux: bool | None = None,
    samples: int | None = None,
    kernel: str | None = None,
    nugget: bool | None = None,
    as_published: bool | None = None,
    met: str | Path | list[str | Path] | Dataset | Sequence[str | Path | Dataset] | None = None,
    like: str | Path | None = None,
    hours_back: float | None = None,
    lifetime: str | None = None,
    column: float | str | Sequence[float] | None = None,
    surrogate_particles: int | None = None,
    accuracy: float | None = None,
    met_memory: float | None = None,
    run_weights: str | None = None,
    keep_every: int | str | Sequence[int] | None = None,
    keep_share: float | str | Sequence[float] | None = None,
    hide_site: str | Sequence[str] | None = None,
    methods: str | Sequence[str] | None = None,
    input_units: str | None = None,
    receptor: str | None = None,
    layer_height: float | None = None,
    species: str | float | None = None,
    tracer: str | int | None = None,
    grid: str | Path | Sequence[float] | Dataset | DataArray | None = None,
    nest: bool | None = None,
    skip_bad: bool | None = None,
    release_hours: float | None = None,
    use_emulated: bool | None = None,
    particles: int | None = None,
    guide_particles: int | None = None,
    layers: str | None = None,
    local: bool | None = None,
    address: str | None = None,
    cpus: int | None = None,
    storage: str | Path | None = None,
    verbose: bool | None = None,
    track: bool | None = None,
    uri: str | None = None,
    experiment: str | None = None,
) -> Evaluation:
    """Hide some footprints, emulate them by each method, and score the results.

    Args:
        files: A path, folder, glob or xarray Dataset in any supported layout, or a list of these.
        at: With `met`, the targets of the job that is planned, as `emulate` takes them. Adds `check` to the result.
        guide: Independent runs of the same receptors with few particles. Adds `costs` to the result.
        flux: For mole fractions, an inventory as `emulate` takes it. Default: a synthetic one.
        report: Where to write the HTML report. Default: nowhere.
        seed: Fixes the result. Default 0.
        model: A model file or an MLflow URI. Default: the shipped model.
        flux_variable: The flux's variables to sum: names, or patterns such as 'emissions_*'.
        flux_units: The flux's units, where it does not state them.
        repeat_flux: Use the flux's maps for other years, or a day's for any day.
        samples: Monte Carlo samples a target. Default 24, or 100 as published.
        kernel: The Gaussian processes' kernel: squared_exponential, matern. Default: the likeliest.
        nugget: Give the Gaussian processes a nugget. Default: as is likeliest.
        as_published: Take the paper's steps, with its kernel and with nothing added.
        met: The weather that the known runs ran on: files, a folder, a quoted glob or AVAILABLE. May be repeated.
        like: flexpart, stilt, their COMMAND, SETUP.CFG or folder of settings, or a file from --save-fit. Runs refine
            it.
        hours_back: How far back particles go, where the known runs' files do not say.
        lifetime: First-order loss, by its e-folding time, such as 5.5d. Default: the runs', or radon's.
        column: Receptors are columns between these m above the ground, where files do not say.
        surrogate_particles: The surrogate's particles for each target. Default 768 to 3072.
        accuracy: The RMS error of mole fractions to aim for, such as 5%. It chooses the count of particles.
        met_memory: The GB of weather that a worker may hold. Where a release needs more, far weather is coarsened.
            Default 4.
        run_weights: How the known runs' columns are weighted: by height, pressure, atmosphere, kernel. Default as their
            files show.
        keep_every: Keep every Nth footprint of each series, for each N in 2,4,6 or the like. Default 2.
        keep_share: Keep a random share, as in 0.1,0.25. The default for soundings is 0.25.
        hide_site: Hide all the footprints of each of these sites.
        methods: Those to score besides the baselines; with --guide or --met, auto alone. Default auto,blend,cvae,eof.
        input_units: The units of files that do not state theirs.
        receptor: TIME,LON,LAT,HEIGHT or LON,LAT, for a file that lacks it.
        layer_height: The surface layer's thickness in m, for s m3 kg-1, where files lack it.
        species: The gas of ns/g or of a flux by mass, or its molar mass in g/mol, where files do not say.
        tracer: The FLEXPART species to read, by number or name.
        grid: The grid for STILT's particles, or where there is no run: a file with lat and lon, or its outer edges and
            cells as WEST,SOUTH,EAST,NORTH,DLON,DLAT. In emulate, a second and finer one is nested in it.
        nest: Read FLEXPART's nested grid.
        skip_bad: Go on past unreadable files, and list them in a warning.
        release_hours: The length of each release, where files do not state it.
        use_emulated: Let footprints that were themselves emulated serve as known ones.
        particles: The full runs' count of particles, where files lack it. In emulate with --met, it is --surrogate-
            particles, unless there are both full runs and guides.
        guide_particles: The guides' count of particles, where files lack it.
        layers: Hourly layers: auto, keep, drop. auto keeps those of ACRG and PARIS files, and any if a flux varies
            within a day. Default auto.
        local: False runs on Ray: one that you have started, the one at `address`, or a private one. Default true.
        address: A Ray cluster to join. Default: RAY_ADDRESS, or a private Ray.
        cpus: CPUs for Ray to use. Default: all.
        storage: Scratch that all nodes can reach: a folder, or a URL such as s3://.
        verbose: Show Ray's and MLflow's messages, and tracebacks.
        track: Record the run in MLflow. Default false.
        uri: MLflow's store. Default: MLFLOW_TRACKING_URI, or SQLite in emuray-runs/.
        experiment: MLflow's experiment. Default emuray.

    Returns:
        What `emuray evaluate --json` prints.
    """

def inspect(
    files: Files,
    *,
    input_units: str | None = None,
    receptor: str | None = None,
    layer_height: float | None = None,
    species: str | float | None = None,
    tracer: str | int | None = None,
    grid: str | Path | Sequence[float] | Dataset | DataArray | None = None,
    nest: bool | None = None,
    skip_bad: bool | None = None,
    release_hours: float | None = None,
) -> Inspection:
    """Formats, grids, units, series, gaps and problems, without keeping any footprint; or what meteorology has.

    Args:
        files: A path, folder, glob or xarray Dataset in any supported layout, or a list of these.
        input_units: The units of files that do not state theirs.
        receptor: TIME,LON,LAT,HEIGHT or LON,LAT, for a file that lacks it.
        layer_height: The surface layer's thickness in m, for s m3 kg-1, where files lack it.
        species: The gas of ns/g or of a flux by mass, or its molar mass in g/mol, where files do not say.
        tracer: The FLEXPART species to read, by number or name.
        grid: The grid for STILT's particles, or where there is no run: a file with lat and lon, or its outer edges and
            cells as WEST,SOUTH,EAST,NORTH,DLON,DLAT. In emulate, a second and finer one is nested in it.
        nest: Read FLEXPART's nested grid.
        skip_bad: Go on past unreadable files, and list them in a warning.
        release_hours: The length of each release, where files do not state it.

    Returns:
        What `emuray inspect --json` prints.
    """

def plan(
    at: Targets,
    *,
    output: str | Path | None = None,
    particles: int | None = None,
    budget: str | float | None = None,
    met: str | Path | list[str | Path] | Dataset | Sequence[str | Path | Dataset] | None = None,
    depth: float | None = None,
    species_number: int | None = None,
    namelist: bool | None = None,
    era5: str | Path | None = None,
    hours_back: float | None = None,
    like: str | Path | None = None,
    grid: str | Path | Sequence[float] | Dataset | DataArray | None = None,
    release_hours: float | None = None,
) -> DataFrame:
    """Which receptors to run, and with how many particles.

    Args:
        at: The targets: a CSV file, DataFrame, Dataset or dict, with `time`, `lon`, `lat` and `height`.
        output: A folder for `plan.csv`, FLEXPART's `RELEASES` and STILT's receptors. Default: nothing is written.
        particles: The particles of a full run.
        budget: Particles in all, or a share of a full run of every target, such as 5% or 0.05.
        met: The weather that the runs will use. The plan is then the full runs that teach the surrogate most.
        depth: The depth of each release in m, about its height: for columns. Default 0.
        species_number: FLEXPART's number of the tracer. Default 24.
        namelist: Write the namelists of FLEXPART 10 and 11, and not the fixed layout of 9 and 10.
        era5: A folder for the requests of the targets' ERA5, and a script that fetches it. That needs no --budget.
        hours_back: For --era5, how far back particles go.
        like: For --era5, the physics, as emulate takes it. Default: all that a fit may try.
        grid: The grid for STILT's particles, or where there is no run: a file with lat and lon, or its outer edges and
            cells as WEST,SOUTH,EAST,NORTH,DLON,DLAT. In emulate, a second and finer one is nested in it.
        release_hours: The length of each release, where files do not state it.

    Returns:
        A row for each run, with its `particles`; `run` is `guide` or `full`. With `era5` and no `budget`, a row
        for each request.
    """

def read(
    files: Files,
    *,
    units: str | None = None,
    input_units: str | None = None,
    receptor: str | None = None,
    layer_height: float | None = None,
    species: str | float | None = None,
    tracer: str | int | None = None,
    grid: str | Path | Sequence[float] | Dataset | DataArray | None = None,
    nest: bool | None = None,
    skip_bad: bool | None = None,
    release_hours: float | None = None,
    layers: str | None = None,
    storage: str | Path | None = None,
) -> Dataset:
    """Any supported input, in memory. Over 1 GB of hourly layers are returned only with `layers="keep"`.

    Args:
        files: A path, folder, glob or xarray Dataset in any supported layout, or a list of these.
        units: '(mol/mol)/(mol/m2/s)', 'ppm/(umol/m2/s)', 's m3 kg-1' or 'ns/g'. Default: the input's.
        input_units: The units of files that do not state theirs.
        receptor: TIME,LON,LAT,HEIGHT or LON,LAT, for a file that lacks it.
        layer_height: The surface layer's thickness in m, for s m3 kg-1, where files lack it.
        species: The gas of ns/g or of a flux by mass, or its molar mass in g/mol, where files do not say.
        tracer: The FLEXPART species to read, by number or name.
        grid: The grid for STILT's particles, or where there is no run: a file with lat and lon, or its outer edges and
            cells as WEST,SOUTH,EAST,NORTH,DLON,DLAT. In emulate, a second and finer one is nested in it.
        nest: Read FLEXPART's nested grid.
        skip_bad: Go on past unreadable files, and list them in a warning.
        release_hours: The length of each release, where files do not state it.
        layers: Hourly layers: auto, keep, drop. auto keeps those of ACRG and PARIS files, and any if a flux varies
            within a day. Default auto.
        storage: Scratch that all nodes can reach: a folder, or a URL such as s3://.

    Returns:
        `footprint(receptor, lat, lon)` in the emuray layout, in order of time.
    """

def run(config: str | Path, settings: Mapping[str, Any] | None = None) -> Stages:
    """Every stage that a configuration names: a campaign, or train, emulate and evaluate.

    Args:
        config: A YAML configuration.
        settings: Dotted keys on top of it, as for `--set`.

    Returns:
        Each stage's results under its name.
    """

def simulate(
    at: Targets,
    output: str | Path,
    *,
    met: str | Path | list[str | Path] | Dataset | Sequence[str | Path | Dataset] | None = None,
    like: str | Path | None = None,
    program: str | Path | None = None,
    particles: int | None = None,
    hours_back: float | None = None,
    most_particles: int | None = None,
    prepare_only: bool | None = None,
    grid: str | Path | Sequence[float] | Dataset | DataArray | None = None,
    release_hours: float | None = None,
    local: bool | None = None,
    address: str | None = None,
    cpus: int | None = None,
    verbose: bool | None = None,
    track: bool | None = None,
    uri: str | None = None,
    experiment: str | None = None,
) -> Simulated:
    """Run your own FLEXPART or STILT, with your own settings. Runs that are finished are never made again.

    Args:
        at: The targets, in any form that `plan` takes.
        output: The folder of runs, which `emulate` takes as its known footprints.
        met: The weather as the model reads it: GRIB files, their folder or AVAILABLE; or ARL files. May be repeated.
        like: FLEXPART's options folder; or PYSTILT's project, a SETUP.CFG, or stilt for its defaults.
        program: FLEXPART's executable. For STILT, a build of HYSPLIT to take the place of PYSTILT's.
        particles: Those of each release. Default: as in the settings.
        hours_back: How far back particles go, where the settings do not say.
        most_particles: FLEXPART's releases share a run up to this many particles, which must be within its maxpart.
            Default 100000.
        prepare_only: Write folders that are ready to run, and a SLURM script.
        grid: The grid for STILT's particles, or where there is no run: a file with lat and lon, or its outer edges and
            cells as WEST,SOUTH,EAST,NORTH,DLON,DLAT. In emulate, a second and finer one is nested in it.
        release_hours: The length of each release, where files do not state it.
        local: False runs on Ray: one that you have started, the one at `address`, or a private one. Default true.
        address: A Ray cluster to join. Default: RAY_ADDRESS, or a private Ray.
        cpus: CPUs for Ray to use. Default: all.
        verbose: Show Ray's and MLflow's messages, and tracebacks.
        track: Record the run in MLflow. Default false.
        uri: MLflow's store. Default: MLFLOW_TRACKING_URI, or SQLite in emuray-runs/.
        experiment: MLflow's experiment. Default emuray.

    Returns:
        How many runs there are, and how many were made.
    """

def suggest(
    files: Files | None = None,
    at: Targets | None = None,
    *,
    n: int,
    model: str | Path | None = None,
    met: str | Path | list[str | Path] | Dataset | Sequence[str | Path | Dataset] | None = None,
    every: str | None = None,
    input_units: str | None = None,
    receptor: str | None = None,
    layer_height: float | None = None,
    species: str | float | None = None,
    tracer: str | int | None = None,
    grid: str | Path | Sequence[float] | Dataset | DataArray | None = None,
    nest: bool | None = None,
    skip_bad: bool | None = None,
    release_hours: float | None = None,
    use_emulated: bool | None = None,
    local: bool | None = None,
    address: str | None = None,
    cpus: int | None = None,
    max_memory: float | None = None,
    storage: str | Path | None = None,
    verbose: bool | None = None,
    track: bool | None = None,
    uri: str | None = None,
    experiment: str | None = None,
) -> DataFrame:
    """The targets most worth a real run.

    Args:
        files: A path, folder, glob or xarray Dataset in any supported layout, or a list of these. With `met` and `at`,
            it may be left out.
        at: The candidates, in any form that `emulate` takes its targets.
        n: How many runs can be afforded.
        model: A model file or an MLflow URI. Default: the shipped model.
        met: The weather that the known runs ran on: files, a folder, a quoted glob or AVAILABLE. May be repeated.
        every: Targets along each known series, in steps such as 1h or 30min.
        input_units: The units of files that do not state theirs.
        receptor: TIME,LON,LAT,HEIGHT or LON,LAT, for a file that lacks it.
        layer_height: The surface layer's thickness in m, for s m3 kg-1, where files lack it.
        species: The gas of ns/g or of a flux by mass, or its molar mass in g/mol, where files do not say.
        tracer: The FLEXPART species to read, by number or name.
        grid: The grid for STILT's particles, or where there is no run: a file with lat and lon, or its outer edges and
            cells as WEST,SOUTH,EAST,NORTH,DLON,DLAT. In emulate, a second and finer one is nested in it.
        nest: Read FLEXPART's nested grid.
        skip_bad: Go on past unreadable files, and list them in a warning.
        release_hours: The length of each release, where files do not state it.
        use_emulated: Let footprints that were themselves emulated serve as known ones.
        local: False runs on Ray: one that you have started, the one at `address`, or a private one. Default true.
        address: A Ray cluster to join. Default: RAY_ADDRESS, or a private Ray.
        cpus: CPUs for Ray to use. Default: all.
        max_memory: Refuse a job whose targets would take more GB of the driver's memory than this. Default 4.
        storage: Scratch that all nodes can reach: a folder, or a URL such as s3://.
        verbose: Show Ray's and MLflow's messages, and tracebacks.
        track: Record the run in MLflow. Default false.
        uri: MLflow's store. Default: MLFLOW_TRACKING_URI, or SQLite in emuray-runs/.
        experiment: MLflow's experiment. Default emuray.

    Returns:
        The targets, best first. `error_removed` is the share of the expected squared error that each removes.
    """

def train(
    files: Files | None,
    output: str | Path,
    *,
    guide: Files | None = None,
    config: str | Path | None = None,
    settings: Mapping[str, Any] | None = None,
    seed: int | None = None,
    input_units: str | None = None,
    receptor: str | None = None,
    layer_height: float | None = None,
    species: str | float | None = None,
    tracer: str | int | None = None,
    grid: str | Path | Sequence[float] | Dataset | DataArray | None = None,
    nest: bool | None = None,
    skip_bad: bool | None = None,
    release_hours: float | None = None,
    use_emulated: bool | None = None,
    particles: int | None = None,
    guide_particles: int | None = None,
    local: bool | None = None,
    address: str | None = None,
    cpus: int | None = None,
    gpus: int | None = None,
    storage: str | Path | None = None,
    verbose: bool | None = None,
    track: bool | None = None,
    uri: str | None = None,
    experiment: str | None = None,
) -> Card:
    """Train a model: EOFs, CVAE restarts, the blend network, and with `guide` the guided one.

    Args:
        files: As for `read`, on any grids; None takes those of the configuration.
        output: The model file to write.
        guide: Independent runs of the same receptors with few particles, to train the guided network too.
        config: A YAML configuration.
        settings: Dotted keys on top of it, as for `--set`: `{"train.cvae.epochs": 5}`.
        seed: Fixes the result. Default 0.
        input_units: The units of files that do not state theirs.
        receptor: TIME,LON,LAT,HEIGHT or LON,LAT, for a file that lacks it.
        layer_height: The surface layer's thickness in m, for s m3 kg-1, where files lack it.
        species: The gas of ns/g or of a flux by mass, or its molar mass in g/mol, where files do not say.
        tracer: The FLEXPART species to read, by number or name.
        grid: The grid for STILT's particles, or where there is no run: a file with lat and lon, or its outer edges and
            cells as WEST,SOUTH,EAST,NORTH,DLON,DLAT. In emulate, a second and finer one is nested in it.
        nest: Read FLEXPART's nested grid.
        skip_bad: Go on past unreadable files, and list them in a warning.
        release_hours: The length of each release, where files do not state it.
        use_emulated: Let footprints that were themselves emulated serve as known ones.
        particles: The full runs' count of particles, where files lack it. In emulate with --met, it is --surrogate-
            particles, unless there are both full runs and guides.
        guide_particles: The guides' count of particles, where files lack it.
        local: False runs on Ray: one that you have started, the one at `address`, or a private one. Default true.
        address: A Ray cluster to join. Default: RAY_ADDRESS, or a private Ray.
        cpus: CPUs for Ray to use. Default: all.
        gpus: GPUs to train on. Default: all.
        storage: Scratch that all nodes can reach: a folder, or a URL such as s3://.
        verbose: Show Ray's and MLflow's messages, and tracebacks.
        track: Record the run in MLflow. Default false.
        uri: MLflow's store. Default: MLFLOW_TRACKING_URI, or SQLite in emuray-runs/.
        experiment: MLflow's experiment. Default emuray.

    Returns:
        The model's card, with its `hash`.
    """

def tune(
    files: Files | None,
    output: str | Path,
    *,
    config: str | Path | None = None,
    settings: Mapping[str, Any] | None = None,
    seed: int | None = None,
    epochs: int | None = None,
    trials: int | None = None,
    objective: str | None = None,
    series: str | Path | Sequence[str | Path] | None = None,
    space: Mapping[str, Any] | None = None,
    input_units: str | None = None,
    receptor: str | None = None,
    layer_height: float | None = None,
    species: str | float | None = None,
    tracer: str | int | None = None,
    grid: str | Path | Sequence[float] | Dataset | DataArray | None = None,
    nest: bool | None = None,
    skip_bad: bool | None = None,
    release_hours: float | None = None,
    use_emulated: bool | None = None,
    local: bool | None = None,
    address: str | None = None,
    cpus: int | None = None,
    storage: str | Path | None = None,
    verbose: bool | None = None,
    track: bool | None = None,
    uri: str | None = None,
    experiment: str | None = None,
) -> Tuning:
    """Search for the best training settings.

    Args:
        files: As for `train`. Datasets are saved beside `output`, which names them.
        output: Where to write the winning configuration, which `train` takes.
        config: A YAML configuration.
        settings: Dotted keys on top of it, as for `--set`.
        seed: Fixes the result. Default 0.
        epochs: The epochs of a trial that is not stopped. Default: those of training.
        trials: How many settings to try. Default 12.
        objective: What to make small: validation_mse, emulation. Default validation_mse.
        series: Footprints for the objective emulation.
        space: The keys of `train` to search, each with a list or `{"low": ..., "high": ..., "log": ...}`.
        input_units: The units of files that do not state theirs.
        receptor: TIME,LON,LAT,HEIGHT or LON,LAT, for a file that lacks it.
        layer_height: The surface layer's thickness in m, for s m3 kg-1, where files lack it.
        species: The gas of ns/g or of a flux by mass, or its molar mass in g/mol, where files do not say.
        tracer: The FLEXPART species to read, by number or name.
        grid: The grid for STILT's particles, or where there is no run: a file with lat and lon, or its outer edges and
            cells as WEST,SOUTH,EAST,NORTH,DLON,DLAT. In emulate, a second and finer one is nested in it.
        nest: Read FLEXPART's nested grid.
        skip_bad: Go on past unreadable files, and list them in a warning.
        release_hours: The length of each release, where files do not state it.
        use_emulated: Let footprints that were themselves emulated serve as known ones.
        local: False runs on Ray: one that you have started, the one at `address`, or a private one. Default true.
        address: A Ray cluster to join. Default: RAY_ADDRESS, or a private Ray.
        cpus: CPUs for Ray to use. Default: all.
        storage: Scratch that all nodes can reach: a folder, or a URL such as s3://.
        verbose: Show Ray's and MLflow's messages, and tracebacks.
        track: Record the run in MLflow. Default false.
        uri: MLflow's store. Default: MLFLOW_TRACKING_URI, or SQLite in emuray-runs/.
        experiment: MLflow's experiment. Default emuray.

    Returns:
        Every trial, and the best.
    """
