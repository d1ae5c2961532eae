"""The commands as functions.

A keyword left as None has its default. Unlike the command line, the functions use neither Ray nor MLflow unless given
`local=False` or `track=True`; `run` obeys its file.

Each function names only its data here. `with_settings` adds a keyword for each setting that `config.sections` offers
to it, and hands those on as `options`.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd
import xarray as xr

from emuray.config.building import amend
from emuray.config.commands import dotted, with_seconds_apart
from emuray.core.maps.schema import LAYERS
from emuray.errors import InputError, warn
from emuray.io.footprints.grids import grid_setting
from emuray.io.footprints.readers.finding import Files, expand
from emuray.io.met.in_memory import InMemory
from emuray.io.storage.atomic import atomic_path
from emuray.io.storage.urls import AnyPath, as_path
from emuray.io.text.config_file import load_config
from emuray.results import Card, Evaluation, Inspection, Simulated, Stages, Tuning
from emuray.runtime.session import Session, session
from emuray.signatures import with_settings

Where = str | Path
Flux = Where | xr.Dataset | xr.DataArray | Sequence[Where | xr.Dataset | xr.DataArray]
Targets: TypeAlias = Where | pd.DataFrame | xr.Dataset | Mapping[str, Any] | Sequence[Any]
HELD_LAYER_BYTES = 1e9
TAKING_DATASETS = ("met", "met_member", "boundary", "regions", "inner_flux")


@with_settings
def inspect(files: Files, **options: Any) -> Inspection:
    """Formats, grids, units, series, gaps and problems, without keeping any footprint; or what meteorology has.

    Args:
        files: A path, folder, glob or xarray Dataset in any supported layout, or a list of these.

    Returns:
        What `emuray inspect --json` prints.
    """
    from emuray.workflows.inspect import inspect

    with _session("inspect", options) as opened:
        return inspect(opened, files)


@with_settings
def read(files: Files, **options: Any) -> xr.Dataset:
    """Any supported input, in memory. Over 1 GB of hourly layers are returned only with `layers="keep"`.

    Args:
        files: A path, folder, glob or xarray Dataset in any supported layout, or a list of these.

    Returns:
        `footprint(receptor, lat, lon)` in the emuray layout, in order of time.
    """
    from emuray.workflows.convert import convert

    with _session("read", options, job="convert") as opened, opened.temporary() as folder:
        convert(opened, files, folder / "read.nc")
        return _in_memory(folder / "read.nc", options.get("layers"))


@with_settings
def convert(files: Files, output: Where, **options: Any) -> list[Path]:
    """Write footprints in the emuray layout, or in OpenGHG's.

    Args:
        files: A path, folder, glob or xarray Dataset in any supported layout, or a list of these.
        output: A NetCDF file, a Zarr store NAME.zarr, or a folder for `paris`.

    Returns:
        The files written.
    """
    from emuray.workflows.convert import convert

    with _session("convert", options) as opened:
        convert(opened, files, as_path(output))
    return _written(opened)


@with_settings
def emulate(
    files: Files | None = None,
    at: Targets | None = None,
    *,
    guide: Files | None = None,
    flux: Flux | None = None,
    output: Where | None = None,
    **options: Any,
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

    Returns:
        A Dataset with `footprint` and `footprint_sd` (receptor, lat, lon); or with `output`, the files written.
    """
    from emuray.workflows.emulate import emulate  # It is slow to import, and reading does without it.

    with _session("emulate", options) as opened:
        if output is not None:
            emulate(opened, files, as_path(output), at, flux, guide)
            return _written(opened)
        if opened.config.emulate.format != "emuray":
            raise InputError("PARIS files and Zarr stores need an `output` folder")
        with opened.temporary() as folder:
            emulate(opened, files, folder / "emulated.nc", at, flux, guide, in_memory=True)
            return _in_memory(folder / "emulated.nc", options.get("layers"))


@with_settings
def evaluate(
    files: Files,
    *,
    at: Targets | None = None,
    guide: Files | None = None,
    flux: Flux | None = None,
    report: Where | None = None,
    **options: Any,
) -> Evaluation:
    """Hide some footprints, emulate them by each method, and score the results.

    Args:
        files: A path, folder, glob or xarray Dataset in any supported layout, or a list of these.
        at: With `met`, the targets of the job that is planned, as `emulate` takes them. Adds `check` to the result.
        guide: Independent runs of the same receptors with few particles. Adds `costs` to the result.
        flux: For mole fractions, an inventory as `emulate` takes it. Default: a synthetic one.
        report: Where to write the HTML report. Default: nowhere.

    Returns:
        What `emuray evaluate --json` prints.
    """
    from emuray.workflows.evaluate import evaluate

    with _session("evaluate", options) as opened:
        return evaluate(opened, files, as_path(report) if report else None, flux, guide, at=at)


@with_settings
def suggest(files: Files | None = None, at: Targets | None = None, *, n: int, **options: Any) -> pd.DataFrame:
    """The targets most worth a real run.

    Args:
        files: A path, folder, glob or xarray Dataset in any supported layout, or a list of these. With `met` and `at`,
            it may be left out.
        at: The candidates, in any form that `emulate` takes its targets.
        n: How many runs can be afforded.

    Returns:
        The targets, best first. `error_removed` is the share of the expected squared error that each removes.
    """
    from emuray.workflows.suggest import suggest

    with _session("suggest", options) as opened:
        return suggest(opened, files, at, n)


@with_settings
def plan(at: Targets, *, output: Where | None = None, **options: Any) -> pd.DataFrame:
    """Which receptors to run, and with how many particles.

    Args:
        at: The targets: a CSV file, DataFrame, Dataset or dict, with `time`, `lon`, `lat` and `height`.
        output: A folder for `plan.csv`, FLEXPART's `RELEASES` and STILT's receptors. Default: nothing is written.

    Returns:
        A row for each run, with its `particles`; `run` is `guide` or `full`. With `era5` and no `budget`, a row
        for each request.
    """
    from emuray.workflows.plan import plan

    with _session("plan", options) as opened:
        runs, _ = plan(opened, at, None if output is None else as_path(output))
    return runs


@with_settings
def simulate(at: Targets, output: Where, **options: Any) -> Simulated:
    """Run your own FLEXPART or STILT, with your own settings. Runs that are finished are never made again.

    Args:
        at: The targets, in any form that `plan` takes.
        output: The folder of runs, which `emulate` takes as its known footprints.

    Returns:
        How many runs there are, and how many were made.
    """
    from emuray.workflows.simulate import simulate

    with _session("simulate", options) as opened:
        return simulate(opened, at, as_path(output))


@with_settings
def train(
    files: Files | None,
    output: Where,
    *,
    guide: Files | None = None,
    config: Where | None = None,
    settings: Mapping[str, Any] | None = None,
    **options: Any,
) -> Card:
    """Train a model: EOFs, CVAE restarts, the blend network, and with `guide` the guided one.

    Args:
        files: As for `read`, on any grids; None takes those of the configuration.
        output: The model file to write.
        guide: Independent runs of the same receptors with few particles, to train the guided network too.
        config: A YAML configuration.
        settings: Dotted keys on top of it, as for `--set`: `{"train.cvae.epochs": 5}`.

    Returns:
        The model's card, with its `hash`.
    """
    from emuray.workflows.train import train

    with _session("train", options, config, settings) as opened, opened.temporary() as folder:
        _name_training_files(opened, files, folder / "data")
        _name_training_files(opened, guide, folder / "guides", "train.guide")
        return train(opened, as_path(output)).card


@with_settings
def tune(
    files: Files | None,
    output: Where,
    *,
    config: Where | None = None,
    settings: Mapping[str, Any] | None = None,
    **options: Any,
) -> Tuning:
    """Search for the best training settings.

    Args:
        files: As for `train`. Datasets are saved beside `output`, which names them.
        output: Where to write the winning configuration, which `train` takes.
        config: A YAML configuration.
        settings: Dotted keys on top of it, as for `--set`.

    Returns:
        Every trial, and the best.
    """
    from emuray.workflows.tune import tune

    with _session("tune", options, config, settings) as opened:
        _name_training_files(opened, files, as_path(output).resolve())
        return tune(opened, as_path(output))


def run(config: Where, settings: Mapping[str, Any] | None = None) -> Stages:
    """Every stage that a configuration names: a campaign, or train, emulate and evaluate.

    Args:
        config: A YAML configuration.
        settings: Dotted keys on top of it, as for `--set`.

    Returns:
        Each stage's results under its name.
    """
    from emuray.workflows.run import run

    with session(load_config(config, settings or {}), "run", "emuray.run()") as opened:
        opened.config_file = config
        return run(opened)


@contextmanager
def _session(
    command: str,
    options: Mapping[str, Any],
    config: Where | None = None,
    settings: Mapping[str, Any] | None = None,
    job: str | None = None,
) -> Iterator[Session]:
    """The session of a function. Its `options` override the file `config`, and dotted `settings` override both."""
    options, datasets = _as_settings(with_seconds_apart(command, options))
    changes = {"compute.local": True, "tracking.track": False, **dotted(command, options), **(settings or {})}
    with session(load_config(config, changes), job or command, f"emuray.{command}()") as opened:
        opened.config_file = config
        opened.datasets = datasets
        yield opened


def _as_settings(options: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, InMemory]]:
    """Options with text in the place of xarray objects, and the Datasets of those TAKING_DATASETS by that text."""
    changed = dict(options)
    for name in ("grid", "inner_grid"):
        if isinstance(options.get(name), xr.Dataset | xr.DataArray):
            changed[name] = grid_setting(options[name])
    datasets = {}

    def as_text(item: Any, number: int, name: str) -> Any:
        item = item.to_dataset(name=item.name or name) if isinstance(item, xr.DataArray) else item
        if not isinstance(item, xr.Dataset):
            return item
        held = InMemory(item, number, name)
        datasets[str(held)] = held
        return str(held)

    for name in options.keys() & TAKING_DATASETS:
        if isinstance(given := options[name], list | tuple):
            changed[name] = [as_text(item, number, name) for number, item in enumerate(given, 1)]
        else:
            changed[name] = as_text(given, 1, name)
    return changed, datasets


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
    if files is None:
        return
    paths = []
    for number, item in enumerate(expand(files, opened.config.reading.nest)):
        if isinstance(item, xr.Dataset):
            path = beside.with_suffix(f".dataset-{number}.nc")
            with atomic_path(path) as partial:
                item.to_netcdf(partial)
            item = path
        paths.append(str(item))
    opened.config = amend(opened.config, {key: paths})
