"""FLEXPART's backward runs: what its two formats share, and the NetCDF one."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from emuray.config.sections import Reading
from emuray.core.gases import species_name
from emuray.core.grid import Array
from emuray.core.quantity import Quantity
from emuray.core.receptors import Receptors
from emuray.core.units import RESIDENCE
from emuray.errors import InputError
from emuray.io.footprints.readers.source import Slice, Slices, Source, units_of
from emuray.io.netcdf.variables import Axes, check_count, strings

SLAB_CELLS = 8_000_000
NAMED_RELEASES = 1000  # FLEXPART keeps no more names than these
COLUMN_M = 1000.0  # A release deeper than this is a column.
METRES_PER_HPA = 8.3  # near the ground
_OTHER_LOSSES = ("ohcconst", "ohreact", "weta", "weta_gas", "vsetaver", "dryvel")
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

    @property
    def latest(self) -> np.datetime64:
        """The time from which the run went back."""
        return clock_time(self.date, self.clock)

    def window(self, seconds: float, release: np.datetime64) -> tuple[float, float]:
        """The hours after a release began that an output stands for. Its stamp is the earlier edge."""
        start = (seconds - (release - self.latest) / np.timedelta64(1, "s")) / 3600
        return start, start + abs(self.step) / 3600

    def check_outputs(self, seconds: Array, earliest: np.datetime64 | None, start: Array, oldest: float) -> None:
        """Refuse a run whose output times, in `seconds` from the latest, miss some of what a release went through.

        `earliest` is where the run was to end, if known; `start` is when each release began, and `oldest` the age
        in seconds at which particles are dropped.
        """
        step = abs(self.step)
        seconds = np.sort(seconds[np.abs(seconds) < 2e9])[::-1]
        if not seconds.size or seconds[0] < -step - 1 or (np.abs(np.diff(seconds) + step) > 1).any():
            raise InputError(f"its output times do not follow each other every {step} s from the run's latest time")
        end = start.min() if earliest is None else (earliest - self.latest).astype(np.int64)
        short = seconds[-1] - max(end, start.min() - oldest)
        if short >= step:
            raise InputError(f"the run stopped early: its output ends {short / 3600:g} h short")

    def receptors(
        self, start: Array, end: Array, box: Array, kind: Array, names: Array, problems: list[str]
    ) -> Receptors:
        """`start` and `end` are seconds from the latest time; `box` is (release, 6): two corners, bottom and top."""
        if not (np.abs(box) < 1e30).all() or not (np.abs(start) < 2e9).all():
            raise InputError("its releases are not filled in, as after a restart with IPIN=3 or 4")
        seconds = _snap(_snap(start.astype(np.int64)) + self.latest.astype(np.int64), where=_snap(start) % 60 != 0)
        lon = (box[:, 0] + box[:, 2]) / 2
        lat = (box[:, 1] + box[:, 3]) / 2
        height = box[:, 4:].mean(1)
        if (kind != 1).any():
            problems.append(
                "release heights are above sea level, not above ground (pressures by the standard atmosphere)"
            )
            height = np.where(kind == 3, 44330 * (1 - (np.abs(height) / 1013.25) ** 0.1903), height)
        lon = np.where(lon > 180, lon - 360, lon)
        names = np.where((names == "NA") | (np.arange(names.size) >= NAMED_RELEASES), "", names)
        duration = np.abs(_snap(np.nan_to_num(end).astype(np.int64)) - _snap(start.astype(np.int64)))
        return Receptors.of(
            seconds.astype("datetime64[s]"), lat, lon, height, names, np.where(np.isnan(end), np.nan, duration)
        )


def clock_time(date: Any, clock: Any) -> np.datetime64:
    """From FLEXPART's YYYYMMDD and hhmmss."""
    return np.datetime64(datetime.strptime(f"{int(date):08d}{int(clock):06d}", "%Y%m%d%H%M%S"), "s")


def quantity_of(tracer: str, attrs: Mapping[Any, Any], box: Array, kind: Array, problems: list[str]) -> Quantity:
    """From a species' name and its field's attributes, and from the depth of the releases."""
    # The rate of decay is in 1/s, and negative for none.
    decay = float(attrs.get("decay", 0))
    lifetime = None
    if decay > 0:
        lifetime = 1 / decay / 3600
    elif "decay" in attrs and not any(float(attrs.get(key, 0)) > 0 for key in _OTHER_LOSSES):
        lifetime = math.inf
    depth = np.abs(box[:, 5] - box[:, 4]) * np.where(kind == 3, METRES_PER_HPA, 1)
    kinds = {"column" if deep else "surface" for deep in depth > COLUMN_M}
    if len(kinds) > 1:
        problems.append("some of its releases are columns and others are not; only their heights keep them apart")
    return Quantity(species_name(tracer), lifetime, "FLEXPART", kind=kinds.pop() if len(kinds) == 1 else None)  # type: ignore[arg-type]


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
    tracer = choose_tracer(
        [str(dataset.variables[key].attrs.get("long_name", "")).strip() for key in fields], reading, problems
    )
    axes = Axes(dataset)
    variables = dataset.variables
    field = axes.require(dataset, fields[tracer], "nageclass", "pointspec", "time", "height")
    count = variables["RELSTART"].size
    check_count(count)
    if field.sizes["pointspec"] != count:
        raise InputError(f"its {count} releases share their output: run with IOUTPUTFOREACHRELEASE=1")
    box = np.stack([variables[key].values.astype(np.float64) for key in box_names], 1)
    names = strings(variables["RELCOM"]) if "RELCOM" in variables else np.full(count, "")
    start = variables["RELSTART"].values
    kind = variables["RELKINDZ"].values
    end = variables["RELEND"].values.astype(np.float64) if "RELEND" in variables else np.full(count, np.nan)
    receptors = run.receptors(start, end, box, kind, names, problems)
    stamps = variables["time"].values if "time" in variables else run.step * np.arange(1, field.sizes["time"] + 1)
    if stamps.dtype.kind == "M":  # decoded by xarray, against a reference that stops at minutes
        stamps = (stamps - run.latest.astype("datetime64[m]")) / np.timedelta64(1, "s")
    if "time" in variables and "ibdate" in dataset.attrs:
        oldest = (
            float(variables["LAGE"].values.max())
            if "LAGE" in variables and variables["LAGE"].dtype.kind != "m"
            else math.inf
        )
        run.check_outputs(stamps, clock_time(dataset.attrs["ibdate"], dataset.attrs.get("ibtime", 0)), start, oldest)
    quantity = quantity_of(field.attrs.get("long_name", ""), field.attrs, box, kind, problems)
    slab = max(SLAB_CELLS // axes.grid.size, 1)

    def slabs(rows: slice) -> Iterator[tuple[int, int, Array]]:
        for release, age in product(range(count)[rows], range(field.sizes["nageclass"])):
            for first in range(0, field.sizes["time"], slab):
                part = field.isel(nageclass=age, pointspec=release, height=0, time=slice(first, first + slab))
                yield release, first, axes.arrange(part)

    def integrate(rows: slice) -> Array:
        releases = range(count)[rows]
        total = np.zeros((len(releases), *axes.grid.shape), np.float32)
        for release, _, maps in slabs(rows):
            total[release - releases.start] += run.coverage * maps.sum(0, dtype=np.float64)
        return total

    def slices(rows: slice) -> Iterator[Slice]:
        for release, first, maps in slabs(rows):
            for i in np.flatnonzero(maps.any((1, 2))):
                yield Slice(release, *run.window(stamps[first + i], receptors.time[release]), run.coverage * maps[i])

    units = units_of(run.units, reading, problems, variables["height"].values[0])
    counts = variables["RELPART"].values if "RELPART" in variables else np.nan
    return Source(
        "FLEXPART NetCDF",
        axes.grid,
        receptors,
        units,
        integrate,
        quantity,
        problems=problems,
        labels_are_sites=False,
        counts=counts,
        slices=Slices(slices),
    )
