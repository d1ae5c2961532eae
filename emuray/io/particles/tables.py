"""The particles of one run of STILT: PYSTILT's Parquet, R's `.rds`, or HYSPLIT's own `PARTICLE_STILT.DAT`."""

import json
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from emuray.errors import InputError
from emuray.io.extras import extra
from emuray.io.storage.finding import Input
from emuray.io.storage.urls import AnyPath

RAW = "PARTICLE_STILT.DAT"
# HYSPLIT and R STILT have the first spellings, and PYSTILT since 0.1.0a25 the second.
_SPELLINGS = {"time": "age", "indx": "particle", "long": "lon", "lati": "lat"}
NEEDED = ("age", "particle", "lon", "lat", "foot")
FOR_DILUTION = ("mlht", "dens", "samt", "sigw", "tlgr")


class Particles(NamedTuple):
    """One run.

    Attributes:
        format: Its name, for people.
        rows: One for each particle and step, with at least the NEEDED columns. `age` is in minutes, and negative.
        receptor: What the file says of its receptor, under any of STILT's names.
        layer: Where the `foot` is as HYSPLIT wrote it, the surface layer's share of the mixing height, or over 1 its
            depth in m. None where any dilution near the receptor has been applied.
    """

    format: str
    rows: pd.DataFrame
    receptor: dict[str, Any]
    layer: float | None = None


def is_particle_table(item: Input) -> bool:
    """Whether a file is named as one is."""
    return isinstance(item, AnyPath) and (item.suffix.lower() in (".parquet", ".rds") or item.name == RAW)


def beside(item: AnyPath) -> list[AnyPath]:
    """The files of its run that say what the columns of HYSPLIT's own table are, and where its receptor is."""
    return [path for name in ("SETUP.CFG", "CONTROL") if item.name == RAW and (path := item.parent / name).is_file()]


def read_particles(path: Path) -> Particles:
    """Call it inside `naming_the_file`."""
    found = (
        _read_raw(path) if path.name == RAW else _read_rds(path) if path.suffix.lower() == ".rds" else _parquet(path)
    )
    rows = found.rows.rename(columns={old: new for old, new in _SPELLINGS.items() if new not in found.rows})
    if lacking := [name for name in NEEDED if name not in rows]:
        spelled = {new: f"{new} or {old}" for old, new in _SPELLINGS.items()}
        raise InputError(f"it is no table of STILT's particles: it has no column {spelled.get(lacking[0], lacking[0])}")
    for name in (name for name in ("receptor", "r_idx") if name in rows and rows[name].nunique() > 1):
        raise InputError(f"its column {name} names several receptors: give a file for each")
    rows = rows[[name for name in (*NEEDED, *FOR_DILUTION) if name in rows]]
    if not len(rows):
        raise InputError("it has no particles")
    for name in NEEDED:
        if rows[name].dtype.kind not in "fiu" or not np.isfinite(rows[name].to_numpy(float)).all():
            raise InputError(f"its column {name} has values that are not numbers")
    rows = rows.astype(float)
    if (rows.age > 0).any():
        raise InputError("its particles go forward in time: footprints need a backward run")
    if (rows.lat.abs() > 90).any() or (rows.lon.abs() > 360).any() or (rows.foot < 0).any() or rows.age.min() < -1e6:
        raise InputError("it has positions off the globe, negative sensitivities or impossible ages, so it is damaged")
    if rows.duplicated(["particle", "age"]).any():
        raise InputError("a particle comes twice at one age, so it is not the table of one run")
    return found._replace(rows=rows)


def _parquet(path: Path) -> Particles:
    """PYSTILT keeps the receptor in the file's metadata."""
    from pyarrow import ArrowException, parquet  # It is slow to import.

    try:
        table = parquet.ParquetFile(path).read()
        stated = json.loads((table.schema.metadata or {}).get(b"stilt:receptor", b"{}"))
        return Particles("STILT particles (Parquet)", table.to_pandas(ignore_metadata=True), dict(stated))
    except (ArrowException, OSError, ValueError, TypeError) as error:
        raise InputError(f"it is not whole Parquet: {error}") from None


def _read_rds(path: Path) -> Particles:
    """R STILT saves a list of the `particle` table and the `receptor`. Early versions saved the table alone."""
    rdata = extra("rdata", "R's .rds", "stilt")
    try:
        with warnings.catch_warnings(action="ignore"):  # It warns of R's classes that it reads as plain values.
            saved = rdata.read_rds(path)
    except Exception as error:  # Its parser raises whatever a damaged byte leads to.
        raise InputError(f"it is not a whole .rds file: {error}") from None
    rows = saved.get("particle") if isinstance(saved, Mapping) else saved
    if not isinstance(rows, pd.DataFrame):
        raise InputError("it is no table of STILT's particles: expected a data frame, or a list that has `particle`")
    receptor = saved.get("receptor") if isinstance(saved, Mapping) else None
    stated = {str(key): np.ravel(value).tolist() for key, value in receptor.items()} if receptor is not None else {}
    if "run_time" in stated:
        when = stated["run_time"][0]  # R keeps a time as seconds since 1970.
        stated["run_time"] = when if isinstance(when, str) else str(np.datetime64(round(when), "s"))
    return Particles("STILT particles (R)", rows.rename(columns=str), stated)


def _read_raw(path: Path) -> Particles:
    """Its columns have no names, which are in the run's SETUP.CFG."""
    texts = {other.name: other.read_bytes().decode("latin-1") for other in beside(path)}
    setup = texts.get("SETUP.CFG", "")
    listed = re.search(r"VARSIWANT\s*=((?:\s*['\"]\w+['\"]\s*,?)+)", setup, re.I)
    if not listed:
        lack = "has none" if "SETUP.CFG" in texts else "is not beside it"
        raise InputError(f"its columns are named by VARSIWANT in the SETUP.CFG of its run, which {lack}")
    names = re.findall(r"\w+", listed[1].lower())
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - 1, 0))
        if file.read() != b"\n":
            raise InputError("it is truncated: HYSPLIT ends every line, but the last one here has no end")
    try:
        rows = pd.read_csv(path, sep=r"\s+", header=None, skiprows=1, dtype=float, encoding="latin-1")
    except ValueError as error:
        raise InputError(f"it is not a table of numbers: {str(error).strip()}") from None
    if rows.shape[1] != len(names) or len(set(names)) < len(names) or rows.isna().any(axis=None):
        raise InputError(f"its rows do not all have the {len(names)} columns that its SETUP.CFG names")
    layer = re.search(r"VEGHT\s*=\s*(\d*\.?\d+)", setup, re.I)
    receptor = _controlled(texts["CONTROL"]) if "CONTROL" in texts else {}
    return Particles(
        "STILT particles (HYSPLIT)", rows.set_axis(names, axis=1), receptor, float(layer[1]) if layer else 0.5
    )


def _controlled(control: str) -> dict[str, Any]:
    """The receptor in a CONTROL file, which begins with the time, the count of places, and those places."""
    lines = control.splitlines()
    try:
        year, *rest = map(int, lines[0].split())
        places = np.array([line.split()[:3] for line in lines[2 : 2 + int(lines[1])]], float)
        # HYSPLIT's years of two digits begin in 1940.
        time = pd.Timestamp(year + (0 if year > 99 else 2000 if year < 40 else 1900), *rest)
        return {"time": time.isoformat(), "lat": places[:, 0], "lon": places[:, 1], "zagl": places[:, 2]}
    except (ValueError, IndexError, TypeError):
        raise InputError("the CONTROL beside it does not begin with a time and places") from None
