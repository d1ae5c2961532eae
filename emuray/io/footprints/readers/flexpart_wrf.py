"""FLEXPART-WRF's backward runs: a `flxout` file of fields, and a `header` file of the grid and releases."""

import glob
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from emuray.config.sections import Reading
from emuray.core.geometry.grid import TOLERANCE, Array, Grid, check_cells
from emuray.core.maps.units import RESIDENCE, recognise
from emuray.errors import InputError
from emuray.io.footprints.readers.flexpart_run import Releases, Run, choose_tracer, clock_time, quantity_of
from emuray.io.footprints.readers.source import Slice, Slices, Source, units_of
from emuray.io.netcdf.variables import check_count, strings
from emuray.io.storage.urls import AnyPath

MOST_ASKEW = 0.25  # A grid whose centres are within this share of a cell of a regular grid's is taken as that.
SMALLEST_CELL_M = 10  # A smaller DX is in degrees.
_PLANE = ("south_north", "west_east")
_NEEDED = ("XLAT", "XLONG", "ZTOP", *(f"Release{axis}start_end" for axis in "TXYZ"))


def recognises(dataset: xr.Dataset) -> bool:
    """Whether it is either file of a run."""
    return "SIMULATION_START_DATE" in dataset.attrs and bool({"CONC", "ZTOP"} & dataset.variables.keys())


def fields_of(path: AnyPath) -> list[Any]:
    """The files of fields that a header describes; or nothing if it is not named as one."""
    stem = path.name.removeprefix("header_").removesuffix(".nc")
    return sorted(path.parent.glob(f"flxout_{glob.escape(stem)}*.nc")) if path.name == f"header_{stem}.nc" else []


def header_of(path: AnyPath) -> AnyPath | None:
    """The header beside a file of fields, whose name may add a time to the header's."""
    headers: list[Any] = sorted(path.parent.glob("header_*.nc")) if path.name.startswith("flxout_") else []
    return next((header for header in reversed(headers) if path in fields_of(header)), None)


def read(header: xr.Dataset, parts: list[xr.Dataset], reading: Reading) -> Source:
    """Each release's lowest level, summed over time and age. The run's times may be spread over several `parts`."""
    if missing := [name for name in _NEEDED if name not in header.variables]:
        raise InputError(f"it lacks FLEXPART-WRF's {', '.join(missing)}: its header_*.nc must lie beside it")
    if not parts or any("CONC" not in part.variables for part in parts):
        raise InputError("it has no fields: its flxout_*.nc, with CONC, must lie beside it")
    run = Run(
        date=int(header.attrs["SIMULATION_START_DATE"]),
        clock=int(header.attrs["SIMULATION_START_TIME"]),
        step=int(header.attrs["OUTPUT_INTERVAL"]),
        average=int(header.attrs["AVERAGING_TIME"]),
        ind_source=1,
        ind_receptor=2,
    )
    problems: list[str] = []
    grid = _grid(header, problems)
    releases = _releases(header, problems)
    receptors = run.receptors(releases, problems)
    count = len(receptors)
    told_by_name = receptors.distinct_rows().size < count
    if told_by_name:
        receptors = replace(receptors, height=np.full(count, np.nan))
        problems.append("some releases share a place, height and time, so names and not heights tell them apart")
    names = list(strings(header.variables["SPECIES"])) if "SPECIES" in header.variables else [""]
    tracer = choose_tracer(names, reading, problems)

    stamps = [
        np.array([clock_time(*text.split("_")) - run.latest for text in strings(part.variables["Times"])], "m8[s]")
        for part in parts
    ]
    ending = [header.attrs.get(f"SIMULATION_END_{key}") for key in ("DATE", "TIME")]
    has_ages = "AGECLASS" in header and header["AGECLASS"].dtype.kind != "m"
    oldest = float(header["AGECLASS"].max()) if has_ages else np.inf
    earliest = None if None in ending else clock_time(*ending)
    unusable = run.unusable(releases, np.concatenate(stamps).astype(int), earliest, oldest)
    for part in parts:
        sizes = tuple(part["CONC"].sizes.get(dim) for dim in ("releases", *_PLANE))
        if sizes != (count, *grid.shape):
            raise InputError(f"its CONC has {sizes} releases, rows and columns, and its header {count, *grid.shape}")

    def slices(rows: slice) -> Iterator[Slice]:
        for (part, seconds), row in product(zip(parts, stamps, strict=True), range(count)[rows]):
            field = part.variables["CONC"].isel(
                {"releases": row, "bottom_top": 0, "species": tracer}, missing_dims="ignore"
            )
            for time, when in enumerate(seconds.astype(int)):
                values = field.isel(Time=time).load().transpose(..., *_PLANE).values.reshape(-1, *grid.shape).sum(0)
                yield Slice(row, *run.window(when, receptors.time[row]), run.coverage * values)

    label = str(parts[0]["CONC"].attrs.get("units", ""))
    height = header["ZTOP"].values[0] if recognise(label) in (RESIDENCE, None) else None
    return Source(
        "FLEXPART-WRF",
        grid,
        receptors,
        units_of(label, reading, problems, height),
        Slices(slices).summed(count, grid),
        quantity_of(names[tracer], {}, releases, problems),
        problems=problems,
        labels_are_sites=told_by_name,
        counts=releases.particles,
        slices=Slices(slices),
        unusable=unusable,
    )


def _grid(header: xr.Dataset, problems: list[str]) -> Grid:
    """The regular grid that XLAT and XLONG lie on."""
    check_cells(*(header.sizes[dim] for dim in _PLANE))
    lat = header["XLAT"].transpose(*_PLANE).values.astype(np.float64)
    lon = header["XLONG"].transpose(*_PLANE).values.astype(np.float64)
    lon = np.unwrap(lon, period=360)
    rows, cols = (np.linspace(mean[0], mean[-1], mean.size) for mean in (lat.mean(1), lon.mean(0)))
    grid = Grid(rows, cols)
    askew = max(np.abs(lat - rows[:, None]).max() / grid.dlat, np.abs(lon - cols).max() / grid.dlon)
    projection = header.attrs.get("MAP_PROJ_CHAR", "unnamed")
    if not askew <= MOST_ASKEW:
        raise InputError(f"its grid is projected ({projection}): run with OUTGRID_COORD=1, for a grid in degrees")
    if askew > TOLERANCE:
        problems.append(
            f"its grid ({projection}) is taken as regular in degrees, which moves cells by {askew:.2f} of one"
        )
    return grid


def _releases(header: xr.Dataset, problems: list[str]) -> Releases:
    """The releases in a header, with their boxes in degrees."""
    count = header.sizes["releases"]
    check_count(count)
    when = header["ReleaseTstart_end"].values
    when = np.sort(when / np.timedelta64(1, "s") if when.dtype.kind == "m" else when.astype(np.float64))
    x = header["ReleaseXstart_end"].values
    y = header["ReleaseYstart_end"].values
    if np.abs(x).max() > 360 or np.abs(y).max() > 90:
        x, y = _in_degrees(header, x, y)
        problems.append("its releases are in metres, and are placed by the grid's own XLAT and XLONG")
    return Releases(
        start=when[:, 0],
        end=when[:, 1],
        box=np.column_stack([x[:, 0], y[:, 0], x[:, 1], y[:, 1], header["ReleaseZstart_end"].values]).astype(
            np.float64
        ),
        kind=np.ones(count),
        names=strings(header.variables["ReleaseName"]) if "ReleaseName" in header.variables else np.full(count, ""),
        particles=header["ReleaseNP"].values if "ReleaseNP" in header.variables else np.full(count, np.nan),
    )


def _in_degrees(header: xr.Dataset, x: Array, y: Array) -> tuple[Array, Array]:
    """Longitudes and latitudes of points in WRF's own metres, from a plane fitted to the grid's."""
    west = float(header.attrs.get("OUTLON0", 0))
    south = float(header.attrs.get("OUTLAT0", 0))
    dx = float(header.attrs.get("DX", 0))
    dy = float(header.attrs.get("DY", 0))
    if min(dx, dy) < SMALLEST_CELL_M:
        raise InputError("its releases are in metres, and its grid is not: run with RELEASE_COORD=1")
    rows, cols = np.indices([header.sizes[dim] for dim in _PLANE]).reshape(2, -1) + 0.5
    degrees = np.column_stack([header[name].transpose(*_PLANE).values.ravel() for name in ("XLONG", "XLAT")])
    plane = np.linalg.lstsq(np.column_stack([np.ones(rows.size), cols, rows]), degrees.astype(np.float64))[0]
    lon, lat = np.moveaxis(np.stack([np.ones(x.shape), (x - west) / dx, (y - south) / dy], -1) @ plane, -1, 0)
    return lon, lat
