"""FLEXPART's backward runs: what its two formats share, and the NetCDF one."""

import re
from dataclasses import dataclass
from datetime import datetime

import numpy as np
import xarray as xr

from emuray.config import Reading
from emuray.core.grid import Array
from emuray.core.receptors import Receptors
from emuray.core.units import RESIDENCE
from emuray.errors import InputError
from emuray.io.readers.source import Axes, Source, check_count, strings, units_of

SLAB_CELLS = 8_000_000
_UNITS = {(1, 1): "s", (1, 2): RESIDENCE, (2, 1): "s kg m-3", (2, 2): "s"}


@dataclass(frozen=True)
class Run:
    """The settings of a run that decide what its numbers mean."""

    date: int  # YYYYMMDD and hhmmss of the run's latest time
    clock: int
    step: int  # loutstep and loutaver: seconds, negative when backward
    average: int
    ind_source: int
    ind_receptor: int

    def __post_init__(self) -> None:
        if self.step >= 0:
            raise InputError("it is a forward run, which gives concentrations; footprints need LDIRECT=-1")
        if self.ind_receptor in (3, 4):
            raise InputError(
                f"it is a deposition run (IND_RECEPTOR={self.ind_receptor}), not a mole-fraction footprint"
            )
        if (self.ind_source, self.ind_receptor) not in _UNITS or self.average == 0:
            raise InputError(f"its settings make no sense: {self}")

    @property
    def units(self) -> str:
        """Of the fields. The file's own label is ambiguous."""
        return _UNITS[self.ind_source, self.ind_receptor]

    @property
    def coverage(self) -> float:
        """Makes up for the time between output windows that are shorter than their step."""
        return max(abs(self.step / self.average), 1.0)

    def receptors(self, start: Array, box: Array, kind: Array, names: Array, problems: list[str]) -> Receptors:
        """`start` is in seconds from the latest time; `box` is (release, 6): lon, lat, lon, lat, bottom, top."""
        if not (np.abs(box) < 1e30).all() or not (np.abs(start) < 2e9).all():
            raise InputError("its releases are not filled in, as after a restart with IPIN=3 or 4")
        latest = np.datetime64(datetime.strptime(f"{self.date:08d}{self.clock:06d}", "%Y%m%d%H%M%S"), "s")
        seconds = _snap(_snap(start.astype(np.int64)) + latest.astype(np.int64), where=_snap(start) % 60 != 0)
        lon, lat, height = (box[:, 0] + box[:, 2]) / 2, (box[:, 1] + box[:, 3]) / 2, box[:, 4:].mean(1)
        if (kind != 1).any():
            problems.append(
                "release heights are above sea level, not above ground (pressures by the standard atmosphere)"
            )
            height = np.where(kind == 3, 44330 * (1 - (np.abs(height) / 1013.25) ** 0.1903), height)
        lon = np.where(lon > 180, lon - 360, lon)
        return Receptors.of(seconds.astype("datetime64[s]"), lat, lon, height, np.where(names == "NA", "", names))


def _snap(seconds: Array, where: Array | bool = True) -> Array:
    """FLEXPART truncates a difference of Julian days, so a whole minute may be written one second off."""
    minutes = np.round(seconds / 60).astype(np.int64) * 60
    return np.where(where & (np.abs(seconds - minutes) <= 1), minutes, seconds)


def choose_tracer(names: list[str], reading: Reading, problems: list[str]) -> int:
    """The index of the species to read."""
    listed = ", ".join(f"{number} {name}" for number, name in enumerate(names, 1))
    if reading.tracer is None:
        if len(names) > 1:
            problems.append(f"only the first species is read ({listed}): --tracer picks another")
        return 0
    for index, name in enumerate(names):
        if reading.tracer.lower() in (str(index + 1), name.lower()):
            return index
    raise InputError(f"it has no species {reading.tracer!r}; --tracer takes a number or name of: {listed}")


def recognises(dataset: xr.Dataset) -> bool:
    """Whether it is FLEXPART's own NetCDF output."""
    return "ldirect" in dataset.attrs or "spec001_mr" in dataset.variables


def read(dataset: xr.Dataset, name: str, reading: Reading) -> Source:
    """Each release's lowest level, summed over time and age."""
    keys = ("iedate", "ietime", "loutstep", "loutaver", "ind_source", "ind_receptor")
    box_names = ("RELLNG1", "RELLAT1", "RELLNG2", "RELLAT2", "RELZZ1", "RELZZ2")
    if missing := [key for key in ("ldirect", *keys) if key not in dataset.attrs]:
        raise InputError(f"it lacks FLEXPART's attributes {', '.join(missing)}")
    date, clock, step, *others = (int(dataset.attrs[key]) for key in keys)
    run = Run(date, clock, abs(step) * int(dataset.attrs["ldirect"]), *others)
    fields = sorted(str(key) for key in dataset.variables if re.fullmatch(r"spec\d+_mr", str(key)))
    if not fields or not dataset.sizes.get("time"):
        raise InputError("it holds no fields: the run stopped early, or is FLEXPART 10 with SURF_ONLY=1")
    if missing := [key for key in ("RELSTART", "RELKINDZ", "height", *box_names) if key not in dataset.variables]:
        raise InputError(f"it lacks FLEXPART's variables {', '.join(missing)}")

    problems: list[str] = []
    tracer = choose_tracer([str(dataset[key].attrs.get("long_name", "")).strip() for key in fields], reading, problems)
    axes, variables = Axes(dataset), dataset.variables
    field = axes.require(dataset, fields[tracer], "nageclass", "pointspec", "time", "height")
    count = variables["RELSTART"].size
    check_count(count)
    if field.sizes["pointspec"] != count:
        raise InputError(f"its {count} releases share their output: run with IOUTPUTFOREACHRELEASE=1")
    box = np.stack([variables[key].values.astype(np.float64) for key in box_names], 1)
    names = strings(variables["RELCOM"]) if "RELCOM" in variables else np.full(count, "")
    receptors = run.receptors(variables["RELSTART"].values, box, variables["RELKINDZ"].values, names, problems)
    slab = max(SLAB_CELLS // axes.grid.size, 1)

    def integrate(rows: slice) -> Array:
        releases = range(count)[rows]
        total = np.zeros((len(releases), *axes.grid.shape), np.float32)
        for out, release in zip(total, releases, strict=True):
            for age in range(field.sizes["nageclass"]):
                for start in range(0, field.sizes["time"], slab):
                    part = field.isel(nageclass=age, pointspec=release, height=0, time=slice(start, start + slab))
                    out += run.coverage * axes.arrange(part).sum(0, dtype=np.float64)
        return total

    units = units_of(run.units, reading, problems, variables["height"].values[0])
    return Source("FLEXPART NetCDF", axes.grid, receptors, units, integrate, {"model": "FLEXPART"}, problems=problems)
