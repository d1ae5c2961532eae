"""The commands as functions.

`files` is a path, a glob, a folder, an xarray Dataset in any supported layout, or a list of these. `options` are
the command's flags with underscores: `input_units="ns/g"`, `samples=200`, `seed=1`. Unlike the command line,
these functions use neither Ray nor MLflow unless given `local=False` and `track=True`; `run` obeys its file.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from emuray.config import amend, qualify
from emuray.errors import InputError
from emuray.io.config_file import load_config
from emuray.io.inspection import describe
from emuray.io.registry import Files, expand
from emuray.pipeline import emulation
from emuray.pipeline.session import Session, session

Where = str | Path


def inspect(files: Files, **options: Any) -> dict[str, Any]:
    """Formats, grids, units, series, gaps and problems: what `emuray inspect --json` prints."""
    reading = load_config(None, qualify("reading", options)).reading
    return describe(expand(files, reading.nest), reading)


def read(files: Files, **options: Any) -> xr.Dataset:
    """Any supported input in the emuray layout, in memory: `footprint(receptor, lat, lon)`, in order of time."""
    with _session("convert", "emulate", options) as opened, opened.temporary() as folder:
        _need_dataset(opened)
        emulation.convert(opened, files, folder / "read.nc")
        return xr.load_dataset(folder / "read.nc").drop_encoding()


def convert(files: Files, output: Where, **options: Any) -> list[Path]:
    """Write the input in the emuray layout, or with `format="paris"` into a folder. Returns the files written."""
    with _session("convert", "emulate", options) as opened:
        emulation.convert(opened, files, Path(output))
    return [path for _, path in opened.written]


def emulate(files: Files, at: Any = None, *, flux: Any = None, output: Where | None = None, **options: Any) -> Any:
    """Footprints at the targets `at`, or with `every="1h"` along each known series.

    `at` is a CSV file, or a DataFrame, Dataset or dict with `time` and either `lon` and `lat` or a known `site`.
    `flux` is a file, Dataset or DataArray in mol/m2/s. Returns a Dataset with `footprint` and `footprint_sd`
    (receptor, lat, lon) in the input's units. With `output` it streams there instead, and returns the files written.
    """
    with _session("emulate", "emulate", options) as opened:
        if output is not None:
            emulation.emulate(opened, files, Path(output), at, flux)
            return [path for _, path in opened.written]
        _need_dataset(opened)
        with opened.temporary() as folder:
            emulation.emulate(opened, files, folder / "emulated.nc", at, flux)
            return xr.load_dataset(folder / "emulated.nc").drop_encoding()


def evaluate(files: Files, *, flux: Any = None, report: Where | None = None, **options: Any) -> dict[str, Any]:
    """Hide footprints (`keep_every=[2, 4]`, `hide_site="TAC"`) and score the methods, as `emuray evaluate --json`."""
    from emuray.pipeline import evaluating

    with _session("evaluate", "evaluate", options) as opened:
        return evaluating.evaluate(opened, files, Path(report) if report else None, flux)


def suggest(files: Files, at: Any = None, *, n: int, **options: Any) -> pd.DataFrame:
    """The `n` targets most worth a real run, best first, with the share of the expected squared error each removes."""
    with _session("suggest", "emulate", options) as opened:
        return emulation.suggest(opened, files, at, n)


def train(
    files: Any, output: Where, *, config: Where | None = None, settings: Mapping[str, Any] | None = None, **options: Any
) -> dict[str, Any]:
    """Write a model and return its card. `settings` are dotted keys, as for `--set`: `{"train.cvae.epochs": 5}`."""
    from emuray.pipeline import training

    with _session("train", "train", options, config, settings) as opened, _with_training_files(opened, files):
        card = training.train(opened, Path(output))
    return {key: value for key, value in card.items() if key != "figures"}


def tune(
    files: Any, output: Where, *, config: Where | None = None, settings: Mapping[str, Any] | None = None, **options: Any
) -> dict[str, Any]:
    """Search, write the best configuration to `output` for `train`, and return all the trials."""
    from emuray.pipeline import tuning

    with _session("tune", "tune", options, config, settings) as opened, _with_training_files(opened, files):
        return tuning.tune(opened, Path(output))


def run(config: Where, settings: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """Every stage of a configuration file. Returns each stage's results under its name."""
    from emuray.pipeline import whole_run

    with session(load_config(config, settings or {}), "run", "emuray.run()") as opened:
        return whole_run.run(opened)


@contextmanager
def _session(
    name: str,
    section: str,
    options: Mapping[str, Any],
    config: Where | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Iterator[Session]:
    changes = {"compute.local": True, "tracking.track": False, **qualify(section, options), **(settings or {})}
    with session(load_config(config, changes), name, f"emuray.{name}()") as opened:
        yield opened


@contextmanager
def _with_training_files(opened: Session, files: Any) -> Iterator[None]:
    """Workers read training data from files, so Datasets are written out first."""
    with opened.temporary() as folder:
        named = []
        for number, item in enumerate(expand(files, opened.config.reading.nest) if files is not None else []):
            if isinstance(item, xr.Dataset):
                item.to_netcdf(folder / f"dataset-{number}.nc")
            named.append(str(folder / f"dataset-{number}.nc" if isinstance(item, xr.Dataset) else item))
        if named:
            opened.config = amend(opened.config, {"train.files": named})
        yield


def _need_dataset(opened: Session) -> None:
    if opened.config.emulate.format != "emuray":
        raise InputError("PARIS files need an `output` folder")
