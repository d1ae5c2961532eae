"""The commands as functions.

A keyword left as None has its default. Unlike the command line, the functions use neither Ray nor MLflow unless given
`local=False` or `track=True`; `run` obeys its file.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd
import xarray as xr

from emuray.compat.keywords import keywords
from emuray.config.building import amend, qualify
from emuray.core.schema import LAYERS
from emuray.errors import InputError, warn
from emuray.io.footprints.inspection import describe
from emuray.io.footprints.readers.finding import Files, expand
from emuray.io.storage.atomic import atomic_path, check_output
from emuray.io.storage.urls import AnyPath, as_path
from emuray.io.text.config_file import load_config
from emuray.results import Card, Evaluation, Inspection, Stages, Tuning
from emuray.runtime.session import Session, session

Where = str | Path
Flux = Where | xr.Dataset | xr.DataArray | Sequence[Where | xr.Dataset | xr.DataArray]
Targets: TypeAlias = Where | pd.DataFrame | xr.Dataset | Mapping[str, Any] | Sequence[Any]
HELD_LAYER_BYTES = 1e9


@keywords("reading")
def inspect(
    files: Files,
    *,
    input_units: str | None = None,
    receptor: str | None = None,
    layer_height: float | None = None,
    species: str | float | None = None,
    tracer: str | int | None = None,
    nest: bool | None = None,
    skip_bad: bool | None = None,
    release_hours: float | None = None,
) -> Inspection:
    """Formats, grids, units, series, gaps and problems, without keeping any footprint.

    The other keywords are for [reading][emuray.read].

    Args:
        files: A path, folder, glob or xarray Dataset in any supported layout, or a list of these.

    Returns:
        What `emuray inspect --json` prints.
    """
    with _session("inspect", "reading", locals(), "files") as opened:
        return describe(expand(files, opened.config.reading.nest), opened.config.reading)


@keywords("emulate")
def read(
    files: Files,
    *,
    units: str | None = None,
    input_units: str | None = None,
    receptor: str | None = None,
    layer_height: float | None = None,
    species: str | float | None = None,
    tracer: str | int | None = None,
    nest: bool | None = None,
    skip_bad: bool | None = None,
    release_hours: float | None = None,
    layers: str | None = None,
    storage: Where | None = None,
) -> xr.Dataset:
    """Any supported input, in memory.

    Args:
        files: A path, folder, glob or xarray Dataset in any supported layout, or a list of these.
        units: The units to convert to. Default: the input's.
        input_units: The units of files that do not state theirs.
        receptor: `TIME,LON,LAT,HEIGHT` or `LON,LAT`, for a file that lacks it.
        layer_height: The surface layer's thickness in m, for `s m3 kg-1`, where files lack it.
        species: The gas of `ns/g` or of a flux by mass, or its molar mass in g/mol, where the files do not say.
        tracer: The FLEXPART species to read, by number or name.
        nest: Read FLEXPART's nested grid.
        skip_bad: Go on past unreadable files, and list them in a warning.
        release_hours: The length of each release, for files that do not state it.
        layers: Whether to `keep` or `drop` hourly layers. By default they are kept from ACRG and PARIS files, and from
            others if a flux varies within a day; but over 1 GB of them are not returned in memory.
        storage: A scratch folder that all nodes share.

    Returns:
        `footprint(receptor, lat, lon)` in the emuray layout, in order of time.
    """
    with _session("convert", "emulate", locals(), "files") as opened, opened.temporary() as folder:
        from emuray.workflows.convert import convert

        convert(opened, files, folder / "read.nc")
        return _in_memory(folder / "read.nc", layers)


@keywords("emulate")
def convert(
    files: Files,
    output: Where,
    *,
    format: str | None = None,
    units: str | None = None,
    domain: str | None = None,
    input_units: str | None = None,
    receptor: str | None = None,
    layer_height: float | None = None,
    species: str | float | None = None,
    tracer: str | int | None = None,
    nest: bool | None = None,
    skip_bad: bool | None = None,
    release_hours: float | None = None,
    layers: str | None = None,
    storage: Where | None = None,
) -> list[Path]:
    """Write footprints in the emuray layout, or in OpenGHG's.

    The other keywords are for [reading][emuray.read].

    Args:
        files: A path, folder, glob or xarray Dataset in any supported layout, or a list of these.
        output: A NetCDF file, or a folder for `paris`.
        format: `emuray` (one file, the default) or `paris` (a folder for OpenGHG).
        units: The units to write. Default: the input's.
        domain: The domain in the names of PARIS files.

    Returns:
        The files written.
    """
    with _session("convert", "emulate", locals(), "files", "output") as opened:
        from emuray.workflows.convert import convert

        convert(opened, files, as_path(output))
    return _written(opened)


@keywords("emulate")
def emulate(
    files: Files | None = None,
    at: Targets | None = None,
    *,
    every: str | None = None,
    guide: Files | None = None,
    guide_particles: int | None = None,
    particles: int | None = None,
    output: Where | None = None,
    method: str | None = None,
    model: Where | None = None,
    flux: Flux | None = None,
    flux_variable: str | Sequence[str] | None = None,
    flux_units: str | None = None,
    repeat_flux: bool | None = None,
    layers: str | None = None,
    errors: Where | None = None,
    members: int | None = None,
    format: str | None = None,
    units: str | None = None,
    domain: str | None = None,
    seed: int | None = None,
    samples: int | None = None,
    kernel: str | None = None,
    nugget: bool | None = None,
    as_published: bool | None = None,
    input_units: str | None = None,
    receptor: str | None = None,
    layer_height: float | None = None,
    species: str | float | None = None,
    tracer: str | int | None = None,
    nest: bool | None = None,
    skip_bad: bool | None = None,
    release_hours: float | None = None,
    use_emulated: bool | None = None,
    local: bool | None = None,
    address: str | None = None,
    cpus: int | None = None,
    storage: Where | None = None,
    verbose: bool | None = None,
    track: bool | None = None,
    uri: str | None = None,
    experiment: str | None = None,
) -> Any:
    """Emulate footprints at new times or places, with their uncertainty.

    The other keywords are for [reading][emuray.read].

    Args:
        files: A path, folder, glob or xarray Dataset in any supported layout, or a list of these.
        at: The targets: a CSV file, DataFrame, Dataset or dict, with `time` and `lon` and `lat`, or a known `site`;
            or a file of observations; or a glob or list of these.
        every: Instead of `at`, a step such as `1h` along each known series.
        guide: Runs with few particles, in any form that `files` takes, which may then be left out. Without `at` or
            `every`, their receptors are the targets.
        guide_particles: Their count, where the files do not state it.
        particles: The same for `files`.
        output: Stream the result to this file, or folder for `paris`, instead of holding it.
        method: `auto` (the default), `blend`, `cvae`, `eof`, `guided`, `linear` or `nearest`.
        model: A model file or an MLflow URI. Default: the shipped model.
        flux: For mole fractions, an inventory as a file, glob, Dataset or DataArray; or a list of these.
        flux_variable: Its variables to sum: names, or patterns such as `emissions_*`.
        flux_units: Its units, where it does not state them.
        repeat_flux: Use its maps for other years, or a day's for any day.
        errors: A CSV to write, with each row's error as inversion packages take it. It needs a flux.
        members: How many draws of each footprint to add. Default 0.
        format: `emuray` (one file, the default) or `paris` (a folder for OpenGHG).
        units: The units to write. Default: the input's.
        domain: The domain in the names of PARIS files.
        seed: Fixes the result. Default 0.
        samples: Monte Carlo samples a target, for `cvae` and `eof`. Default 24, or 100 as published.
        kernel: Their Gaussian processes' kernel: `squared_exponential` or `matern`. Default: the likeliest.
        nugget: Whether those have a nugget. Default: as is likeliest.
        as_published: Run them as the paper does, with nothing added: by default with its kernel, and no nugget.
        use_emulated: Let footprints that were themselves emulated serve as known ones. By default they are left out.
        local: False runs on Ray: one that you have started, the one at `address`, or a private one. Default true.
        address: The Ray cluster to join.
        cpus: How many to use. Default: all.
        storage: A scratch folder that all nodes share.
        verbose: Show Ray's and MLflow's messages.
        track: Record the run in MLflow. Default false.
        uri: MLflow's store. Default: `MLFLOW_TRACKING_URI`, or SQLite in `emuray-runs/`.
        experiment: MLflow's experiment. Default `emuray`.

    Returns:
        A Dataset with `footprint` and `footprint_sd` (receptor, lat, lon); or with `output`, the files written.
    """
    with _session("emulate", "emulate", locals(), "files", "at", "flux", "output", "guide") as opened:
        from emuray.workflows.emulate import emulate  # the methods import torch, which reading does without

        if output is not None:
            emulate(opened, files, as_path(output), at, flux, guide)
            return _written(opened)
        if opened.config.emulate.format != "emuray":
            raise InputError("PARIS files and Zarr stores need an `output` folder")
        with opened.temporary() as folder:
            emulate(opened, files, folder / "emulated.nc", at, flux, guide)
            return _in_memory(folder / "emulated.nc", layers)


@keywords("evaluate")
def evaluate(
    files: Files,
    *,
    guide: Files | None = None,
    guide_particles: int | None = None,
    particles: int | None = None,
    keep_every: int | str | Sequence[int] | None = None,
    keep_share: float | str | Sequence[float] | None = None,
    hide_site: str | Sequence[str] | None = None,
    methods: str | Sequence[str] | None = None,
    report: Where | None = None,
    model: Where | None = None,
    flux: Flux | None = None,
    flux_variable: str | Sequence[str] | None = None,
    flux_units: str | None = None,
    repeat_flux: bool | None = None,
    layers: str | None = None,
    seed: int | None = None,
    samples: int | None = None,
    kernel: str | None = None,
    nugget: bool | None = None,
    as_published: bool | None = None,
    input_units: str | None = None,
    receptor: str | None = None,
    layer_height: float | None = None,
    species: str | float | None = None,
    tracer: str | int | None = None,
    nest: bool | None = None,
    skip_bad: bool | None = None,
    release_hours: float | None = None,
    use_emulated: bool | None = None,
    local: bool | None = None,
    address: str | None = None,
    cpus: int | None = None,
    storage: Where | None = None,
    verbose: bool | None = None,
    track: bool | None = None,
    uri: str | None = None,
    experiment: str | None = None,
) -> Evaluation:
    """Hide some footprints, emulate them by each method, and score the results.

    The other keywords are for [reading][emuray.read] and [running][emuray.emulate].

    Args:
        files: A path, folder, glob or xarray Dataset in any supported layout, or a list of these.
        guide: Independent runs of the same receptors with few particles. Adds `costs` to the result.
        guide_particles: Their count, where the files do not state it.
        particles: The same for `files`.
        keep_every: Keep every nth footprint of each series, for each n, at every phase. Default 2.
        keep_share: Keep this share of the footprints, at random. The default for soundings is 0.25.
        hide_site: Hide all the footprints of each of these sites.
        methods: Those to score besides the baselines. Default: `auto`, `blend`, `cvae` and `eof`; with
            `guide`, `auto` alone.
        report: Where to write the HTML report. Default: nowhere.
        model: A model file or an MLflow URI. Default: the shipped model.
        flux: For mole fractions: see [emulate][emuray.emulate], also for its three options.
        seed: Fixes the result. Default 0.
        samples: Monte Carlo samples a target, for `cvae` and `eof`. Default 24, or 100 as published.
        kernel: Their Gaussian processes' kernel: `squared_exponential` or `matern`. Default: the likeliest.
        nugget: Whether those have a nugget. Default: as is likeliest.
        as_published: Run them as the paper does, with nothing added: by default with its kernel, and no nugget.

    Returns:
        What `emuray evaluate --json` prints.
    """
    with _session("evaluate", "evaluate", locals(), "files", "flux", "report", "guide") as opened:
        from emuray.workflows.evaluate import evaluate

        return evaluate(opened, files, as_path(report) if report else None, flux, guide)


@keywords("emulate")
def suggest(
    files: Files,
    at: Targets | None = None,
    *,
    n: int,
    every: str | None = None,
    model: Where | None = None,
    input_units: str | None = None,
    receptor: str | None = None,
    layer_height: float | None = None,
    species: str | float | None = None,
    tracer: str | int | None = None,
    nest: bool | None = None,
    skip_bad: bool | None = None,
    release_hours: float | None = None,
    use_emulated: bool | None = None,
    local: bool | None = None,
    address: str | None = None,
    cpus: int | None = None,
    storage: Where | None = None,
    verbose: bool | None = None,
    track: bool | None = None,
    uri: str | None = None,
    experiment: str | None = None,
) -> pd.DataFrame:
    """The targets most worth a real run.

    The other keywords are for [reading][emuray.read] and [running][emuray.emulate].

    Args:
        files: A path, folder, glob or xarray Dataset in any supported layout, or a list of these.
        at: The targets: a CSV file, DataFrame, Dataset or dict, with `time` and `lon` and `lat`, or a known `site`;
            or a file of observations; or a glob or list of these.
        n: How many runs can be afforded.
        every: Instead of `at`, a step such as `1h` along each known series.
        model: A model file or an MLflow URI. Default: the shipped model.

    Returns:
        The targets, best first. `error_removed` is the share of the expected squared error that each removes.
    """
    with _session("suggest", "emulate", locals(), "files", "at", "n") as opened:
        from emuray.workflows.suggest import suggest

        return suggest(opened, files, at, n)


def plan(
    at: Targets,
    *,
    particles: int,
    budget: str | float,
    output: Where | None = None,
    release_hours: float | None = None,
    depth: float | None = None,
    species_number: int | None = None,
    namelist: bool | None = None,
) -> pd.DataFrame:
    """Which receptors to run, and with how many particles.

    Args:
        at: The targets: a CSV file, DataFrame, Dataset or dict, with `time`, `lon`, `lat` and `height`.
        particles: Those of a full run.
        budget: Particles in all, or a share of a full run of every target, such as `"5%"` or `0.05`.
        output: A folder for `plan.csv` and FLEXPART's `RELEASES`. Default: nothing is written.
        release_hours: The length of each release, where the targets do not state it.
        depth: That of each release in m, about its height, for columns. Default 0.
        species_number: FLEXPART's number of the tracer. Default 24.
        namelist: Write the namelists of FLEXPART 10 and 11, and not the fixed layout of 9 and 10.

    Returns:
        A row for each run, with its `particles`; `run` is `guide` or `full`.
    """
    with _session("plan", "plan", locals(), "at", "output") as opened:
        from emuray.workflows.plan import plan

        return plan(opened, at, None if output is None else as_path(output))[0]


@keywords("train")
def train(
    files: Files | None,
    output: Where,
    *,
    guide: Files | None = None,
    guide_particles: int | None = None,
    particles: int | None = None,
    config: Where | None = None,
    settings: Mapping[str, Any] | None = None,
    seed: int | None = None,
    gpus: int | None = None,
    input_units: str | None = None,
    receptor: str | None = None,
    layer_height: float | None = None,
    species: str | float | None = None,
    tracer: str | int | None = None,
    nest: bool | None = None,
    skip_bad: bool | None = None,
    release_hours: float | None = None,
    use_emulated: bool | None = None,
    local: bool | None = None,
    address: str | None = None,
    cpus: int | None = None,
    storage: Where | None = None,
    verbose: bool | None = None,
    track: bool | None = None,
    uri: str | None = None,
    experiment: str | None = None,
) -> Card:
    """Train a model: EOFs, CVAE restarts, the blend network, and with `guide` the guided one.

    The other keywords are for [reading][emuray.read] and [running][emuray.emulate].

    Args:
        files: As for `read`, on any grids; None takes those of the configuration.
        output: The model file to write.
        guide: Independent runs of the same receptors with few particles, to train the guided network too.
        guide_particles: Their count, where the files do not state it.
        particles: The same for `files`.
        config: A YAML configuration.
        settings: Dotted keys on top of it, as for `--set`: `{"train.cvae.epochs": 5}`.
        seed: Fixes the result. Default 0.
        gpus: How many to train on. Default: all.

    Returns:
        The model's card, with its `hash`.
    """
    with _session("train", "train", locals(), "files", "output", "guide") as opened, opened.temporary() as folder:
        from emuray.workflows.train import train

        _name_training_files(opened, files, folder / "data")
        _name_training_files(opened, guide, folder / "guides", "train.guide")
        return train(opened, as_path(output)).card


@keywords("tune")
def tune(
    files: Files | None,
    output: Where,
    *,
    trials: int | None = None,
    objective: str | None = None,
    series: Where | Sequence[Where] | None = None,
    space: Mapping[str, Any] | None = None,
    config: Where | None = None,
    settings: Mapping[str, Any] | None = None,
    seed: int | None = None,
    input_units: str | None = None,
    receptor: str | None = None,
    layer_height: float | None = None,
    species: str | float | None = None,
    tracer: str | int | None = None,
    nest: bool | None = None,
    skip_bad: bool | None = None,
    release_hours: float | None = None,
    use_emulated: bool | None = None,
    local: bool | None = None,
    address: str | None = None,
    cpus: int | None = None,
    storage: Where | None = None,
    verbose: bool | None = None,
    track: bool | None = None,
    uri: str | None = None,
    experiment: str | None = None,
) -> Tuning:
    """Search for the best training settings.

    The other keywords are for [reading][emuray.read] and [running][emuray.emulate].

    Args:
        files: As for `train`. Datasets are saved beside `output`, which names them.
        output: Where to write the winning configuration, which `train` takes.
        trials: Default 12.
        objective: `validation_mse` (the default) or `emulation`.
        series: Footprints for the objective `emulation`.
        space: The keys of `train` to search, each with a list or `{"low": ..., "high": ..., "log": ...}`.
        config: A YAML configuration.
        settings: Dotted keys on top of it, as for `--set`: `{"train.cvae.epochs": 5}`.
        seed: Fixes the result. Default 0.

    Returns:
        Every trial, and the best.
    """
    with _session("tune", "tune", locals(), "files", "output") as opened:
        from emuray.workflows.tune import tune

        check_output(as_path(output), [config])
        _name_training_files(opened, files, as_path(output).resolve())
        return tune(opened, as_path(output))


def run(config: Where, settings: Mapping[str, Any] | None = None) -> Stages:
    """Every stage that a configuration names: train, emulate and evaluate.

    Args:
        config: A YAML configuration.
        settings: Dotted keys on top of it, as for `--set`.

    Returns:
        Each stage's results under its name.
    """
    from emuray.workflows.run import run

    with session(load_config(config, settings or {}), "run", "emuray.run()") as opened:
        return run(opened)


@contextmanager
def _session(name: str, section: str, arguments: dict[str, Any], *own: str) -> Iterator[Session]:
    """`arguments` are a function's. All but its `own` are configuration keys, of `section` where it has them."""
    given = {key: value for key, value in arguments.items() if key not in own}
    path, settings = given.pop("config", None), given.pop("settings", None) or {}
    changes = {"compute.local": True, "tracking.track": False, **qualify(section, given), **settings}
    with session(load_config(path, changes), name, f"emuray.{name}()") as opened:
        yield opened


def _written(opened: Session) -> list[Any]:
    """The outputs' paths, and their URLs as text."""
    return [path if isinstance(path, Path) else str(path) for _, path in opened.written]


def _in_memory(path: Path, layers: str | None) -> xr.Dataset:
    """An output, less any hourly layers that are very large and were not asked for."""
    with xr.open_dataset(path, decode_timedelta=False) as found:
        if "footprint_by_hour" in found and layers != "keep" and found.footprint_by_hour.nbytes > HELD_LAYER_BYTES:
            warn(
                f"the hourly layers ({found.footprint_by_hour.nbytes / 1e9:.1f} GB) are not returned: write them to an "
                '`output`, ask for them with layers="keep", or save their time with layers="drop"'
            )
            return found.drop_vars([*LAYERS, "hours_back"]).load().drop_encoding()
        return found.load().drop_encoding()


def _name_training_files(opened: Session, files: Files | None, beside: AnyPath, key: str = "train.files") -> None:
    """Put `files` in the configuration. Workers read files, so each Dataset becomes one, named after `beside`."""
    named = []
    for number, item in enumerate(expand(files, opened.config.reading.nest) if files is not None else []):
        if isinstance(item, xr.Dataset):
            with atomic_path(path := beside.with_suffix(f".dataset-{number}.nc")) as partial:
                item.to_netcdf(partial)
        named.append(str(path if isinstance(item, xr.Dataset) else item))
    if named:
        opened.config = amend(opened.config, {key: named})
