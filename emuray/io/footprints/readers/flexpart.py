"""FLEXPART's backward runs in NetCDF."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from emuray.config.sections import Reading
from emuray.core.geometry.grid import Array
from emuray.core.maps.flexpart_settings import Settings
from emuray.errors import InputError
from emuray.io.footprints.readers.flexpart_run import (
    Releases,
    Run,
    choose_tracer,
    clock_time,
    quantity_of,
    with_oldest,
    with_settings,
)
from emuray.io.footprints.readers.source import Slice, Slices, Source, units_of
from emuray.io.netcdf.variables import Axes, check_count, strings

SLAB_CELLS = 8_000_000


def recognises(dataset: xr.Dataset) -> bool:
    """Whether it is FLEXPART's own NetCDF output."""
    return "ldirect" in dataset.attrs or "spec001_mr" in dataset.variables


def read(dataset: xr.Dataset, name: str, reading: Reading) -> Source:
    """Each release's lowest level, summed over time and age."""
    run = _run(dataset.attrs)
    variables = dataset.variables
    fields = sorted(str(key) for key in variables if re.fullmatch(r"spec\d+_mr", str(key)))
    if not fields or not dataset.sizes.get("time"):
        raise InputError("it holds no fields: the run stopped early, or is FLEXPART 10 with SURF_ONLY=1")
    releases = _releases(variables)
    count = releases.start.size
    problems: list[str] = []
    tracers = [str(variables[key].attrs.get("long_name", "")).strip() for key in fields]
    tracer = choose_tracer(tracers, reading, problems)
    axes = Axes(dataset)
    field = axes.require(dataset, fields[tracer], "nageclass", "pointspec", "time", "height")
    if field.sizes["pointspec"] != count:
        raise InputError(f"its {count} releases share their output: run with IOUTPUTFOREACHRELEASE=1")
    receptors = run.receptors(releases, problems)

    stamps = variables["time"].values if "time" in variables else run.step * np.arange(1, field.sizes["time"] + 1)
    if stamps.dtype.kind == "M":  # xarray has decoded them, against a reference that stops at minutes.
        stamps = (stamps - run.latest.astype("datetime64[m]")) / np.timedelta64(1, "s")
    earliest = (
        clock_time(dataset.attrs["ibdate"], dataset.attrs.get("ibtime", 0)) if "ibdate" in dataset.attrs else None
    )
    has_ages = "LAGE" in variables and variables["LAGE"].dtype.kind != "m"
    oldest = float(variables["LAGE"].values.max()) if has_ages else math.inf
    unusable = run.unusable(releases, stamps if "time" in variables and earliest else None, earliest, oldest)

    losses = dict(field.attrs)
    for kind in ("WD", "DD"):
        if (deposition := variables.get(f"{kind}_{fields[tracer].removesuffix('_mr')}")) is not None:
            losses |= deposition.attrs
    slab = max(SLAB_CELLS // axes.grid.size, 1)

    def slabs(rows: slice) -> Iterator[tuple[int, int, Array]]:
        """(release, first output time, maps (time, lat, lon)), a few times at once."""
        for release, age in product(range(count)[rows], range(field.sizes["nageclass"])):
            for first in range(0, field.sizes["time"], slab):
                part = field.isel(nageclass=age, pointspec=release, height=0, time=slice(first, first + slab))
                yield release, first, axes.arrange(part)

    def integrate(rows: slice) -> Array:
        wanted = range(count)[rows]
        total = np.zeros((len(wanted), *axes.grid.shape), np.float32)
        for release, _, maps in slabs(rows):
            if release not in unusable:
                total[release - wanted.start] += run.coverage * maps.sum(0, dtype=np.float64)
        return total

    def slices(rows: slice) -> Iterator[Slice]:
        for release, first, maps in slabs(rows):
            for i in np.flatnonzero(maps.any((1, 2))):
                yield Slice(release, *run.window(stamps[first + i], receptors.time[release]), run.coverage * maps[i])

    quantity = with_oldest(quantity_of(tracers[tracer], losses, releases, problems), releases, stamps, oldest)
    quantity = with_settings(quantity, _settings(dataset.attrs), str(dataset.attrs.get("source", "")))
    units = units_of(run.units, reading, problems, variables["height"].values[0])
    source = Source("FLEXPART NetCDF", axes.grid, receptors, units, integrate, quantity, problems=problems)
    return replace(source, labels_are_sites=False, counts=releases.particles, slices=Slices(slices), unusable=unusable)


def _run(attrs: Mapping[Any, Any]) -> Run:
    """The settings in a file's global attributes."""
    keys = ("ldirect", "iedate", "ietime", "loutstep", "loutaver", "ind_source", "ind_receptor")
    if missing := [key for key in keys if key not in attrs]:
        raise InputError(f"it lacks FLEXPART's attributes {', '.join(missing)}")
    return Run(
        date=int(attrs["iedate"]),
        clock=int(attrs["ietime"]),
        step=abs(int(attrs["loutstep"])) * int(attrs["ldirect"]),
        average=int(attrs["loutaver"]),
        ind_source=int(attrs["ind_source"]),
        ind_receptor=int(attrs["ind_receptor"]),
    )


def _settings(attrs: Mapping[Any, Any]) -> Settings:
    """Those among a file's global attributes. Its times are negative in a backward run, and its `ctl` is 1/CTL."""
    keys = ("lsynctime", "loutsample", "ifine", "lsubgrid", "lconvection")
    settings = {key.upper(): abs(float(attrs[key])) for key in keys if key in attrs}
    return settings | ({"CTL": 1 / float(attrs["ctl"])} if attrs.get("ctl") else {})


def _releases(variables: Mapping[Any, xr.Variable]) -> Releases:
    """The releases in a file's variables."""
    box_names = ("RELLNG1", "RELLAT1", "RELLNG2", "RELLAT2", "RELZZ1", "RELZZ2")
    if missing := [key for key in ("RELSTART", "RELKINDZ", "height", *box_names) if key not in variables]:
        raise InputError(f"it lacks FLEXPART's variables {', '.join(missing)}")
    count = variables["RELSTART"].size
    check_count(count)
    unknown = np.full(count, np.nan)
    return Releases(
        start=variables["RELSTART"].values,
        end=variables["RELEND"].values.astype(np.float64) if "RELEND" in variables else unknown,
        box=np.stack([variables[key].values.astype(np.float64) for key in box_names], 1),
        kind=variables["RELKINDZ"].values,
        names=strings(variables["RELCOM"]) if "RELCOM" in variables else np.full(count, ""),
        particles=variables["RELPART"].values if "RELPART" in variables else unknown,
    )
