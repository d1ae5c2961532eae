"""Monthly files for each inlet in the PARIS layout, as OpenGHG's `standardise_footprint` reads them."""

import re
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from emuray.core.footprints import blocks
from emuray.core.grid import Array
from emuray.core.neighbours import ReceptorIndex
from emuray.core.prediction import Stream
from emuray.core.receptors import Receptors
from emuray.core.schema import VARIABLES
from emuray.core.units import MOLAR
from emuray.errors import InputError, warn
from emuray.io.atomic import atomic_path
from emuray.io.loading import Loaded
from emuray.io.readers.name import METEOROLOGY, SIDES
from emuray.io.writers import netcdf

DEFAULT_HEIGHTS = np.arange(500.0, 20000.0, 1000.0)
_RENAMED = {"footprint": "srr", "footprint_sd": "srr_sd"}
_MAP = ("latitude", "longitude")
_PROVENANCE = ("emuray_version", "method", "model_hash")
_ABSENT = "NOT DATA: the input had no particle locations, so this is all NaN. Take the baseline from elsewhere."


def plan(folder: Path, receptors: Receptors, attributes: dict[str, Any]) -> dict[Path, Array]:
    """The files to write, each with its rows in order of time."""
    model, domain = attributes.get("model", "LPDM"), attributes.get("domain", "DOMAIN")
    tail = [model, *([attributes["met_model"]] if "met_model" in attributes else []), domain, "inert"]
    names = np.unique(receptors.site)
    moving = {name for name in names if name and np.unique(receptors.place[receptors.site == name]).size > 1}
    groups: dict[str, list[Array]] = {}
    for rows in receptors.series_rows():
        first = receptors[rows[0]]
        site = (
            str(first.site)
            or f"{abs(first.lat):.3f}{'NS'[int(first.lat < 0)]}{abs(first.lon):.3f}{'EW'[int(first.lon < 0)]}"
        )
        inlet = "" if np.isnan(first.height) else f"-{first.height:g}magl"
        stem = "_".join(re.sub(r"[^\w.\-]+", "-", part).lstrip(".") for part in (site + inlet, *tail))
        months = np.datetime_as_string(receptors.time[rows], "M")
        for month in np.unique(months):
            groups.setdefault(f"{stem}_{month.replace('-', '')}.nc", []).append(rows[months == month])
    files = {}
    for name, parts in groups.items():
        rows = np.concatenate(parts)
        rows = rows[np.argsort(receptors.time[rows], kind="stable")]
        if np.unique(receptors.time[rows]).size < rows.size or (
            len(parts) > 1 and receptors.site[rows[0]] not in moving
        ):
            raise InputError(
                f"{name} would hold several receptors at one time, which PARIS files cannot: give them distinct sites"
            )
        files[folder / name] = rows
    return files


def write(
    files: dict[Path, Array], receptors: Receptors, known: Loaded, stream: Stream, attributes: dict[str, Any]
) -> None:
    """`stream` is in (mol/mol)/(mol/m2/s). No file gets its name until all are complete."""
    if "particle_locations_n" not in known.companions:
        warn(
            "the input has no particle_locations, so they are written as NaN: "
            "run the inversion with use_bc=False or other boundary data"
        )
    which, position = np.zeros((2, len(receptors)), int)
    with ExitStack() as stack:
        partials = [stack.enter_context(atomic_path(path)) for path in files]
        for number, (partial, rows) in enumerate(zip(partials, files.values(), strict=True)):
            which[rows], position[rows] = number, np.arange(rows.size)
            _start(partial, receptors[rows], known, attributes)
        for rows, found in stream:
            for number in np.unique(which[rows]):
                here = which[rows] == number
                with netCDF4.Dataset(partials[number], "a") as file:
                    for name, array in found.arrays().items():
                        netcdf.put(_variable(file, name), position[rows[here]], array[here])


def _variable(file: netCDF4.Dataset, name: str) -> Any:
    """The file's variable for one of the schema, which is made on first use."""
    if (stored := _RENAMED.get(name, name)) in file.variables:
        return file[stored]
    variable = VARIABLES[name]
    dims, described = ("time",), netcdf.describe(variable)
    if variable.dims:
        # OpenGHG discards global attributes, so the provenance goes on the variable too.
        described |= {key: file.getncattr(key) for key in _PROVENANCE if key in file.ncattrs()} | {"units": MOLAR}
    return netcdf.add_rows(file, stored, dims + _MAP * bool(variable.dims), variable.dtype, **described)


def _start(path: Path, receptors: Receptors, known: Loaded, attributes: dict[str, Any]) -> None:
    """Everything but the footprints."""
    steps = np.diff(receptors.time).astype(np.int64)
    period = min([known.attributes.get("period", min(steps, default=3600)), *steps])
    names = {key: value for key, value in known.attributes.items() if key != "period"} | {"species": "inert"}
    inlet = {} if np.isnan(receptors.height[0]) else {"inlet_height": f"{receptors.height[0]:g}magl"}
    with netCDF4.Dataset(path, "w") as file:
        file.setncatts(netcdf.provenance(attributes) | names | inlet | {"site": str(receptors.site[0])})
        netcdf.add_grid(file, known.footprints.grid, "latitude", "longitude")
        netcdf.add_receptors(file, receptors, "time", label="left", period=f"{period / 3600:.10g} hours")
        heights = DEFAULT_HEIGHTS if known.heights is None else known.heights.astype(np.float64)
        netcdf.add(file, "height", ("height",), heights, units="m", standard_name="height", positive="up")
        for side, along in SIDES.items():
            for prefix, units in (("particle_locations", "1"), ("mean_age_particles", "hour")):
                name = f"{prefix}_{side}"
                if name in known.companions or prefix == "particle_locations":
                    note = {} if name in known.companions else {"comment": _ABSENT}
                    netcdf.add_rows(
                        file,
                        name,
                        ("time", "height", along),
                        "f4",
                        units=units,
                        long_name=name.replace("_", " "),
                        **note,
                    )
        for name, (_, units) in METEOROLOGY.items():
            if name in known.companions:
                netcdf.add_rows(file, name, ("time",), "f4", units=units, standard_name=name)
        for name, rows, values in _interpolate(receptors, known):
            netcdf.put(file[name], rows, values)


def _interpolate(receptors: Receptors, known: Loaded) -> Iterator[tuple[str, Array, Array]]:
    """Companions at the receptors, with the weights of linear interpolation. Known rows come back unchanged."""
    if not known.companions:
        return
    neighbours = ReceptorIndex(known.footprints.receptors).neighbours(receptors)
    largest = max(int(np.prod(store.shape)) for store in known.companions.values())
    for rows in blocks(np.arange(len(receptors)), 2 * largest, most=1024):
        weight = np.where(neighbours.weight[rows] > 1e-7, neighbours.weight[rows], 0)
        target, slot = np.nonzero(weight)
        stored, starts = (
            known.footprints.index[neighbours.rows[rows][target, slot]],
            np.flatnonzero(np.diff(target, prepend=-1)),
        )
        exact = np.diff(starts, append=target.size) == 1
        for name, store in known.companions.items():
            values = store[stored]
            share = weight[target, slot].reshape(-1, *[1] * len(store.shape))
            if name == "wind_from_direction":
                mean = np.degrees(np.angle(np.add.reduceat(share * np.exp(1j * np.radians(values)), starts))) % 360
            elif name.startswith("mean_age") and (edge := known.companions.get(f"particle_locations_{name[-1]}")):
                share = (
                    share * edge[stored] * np.isfinite(values)
                )  # an age is a mean over the particles that left there
                with np.errstate(invalid="ignore"):
                    mean = np.nan_to_num(
                        np.add.reduceat(share * np.nan_to_num(values), starts) / np.add.reduceat(share, starts)
                    )
            else:
                mean = np.add.reduceat(share * values, starts)
            mean[exact] = values[starts[exact]]
            yield name, rows, mean
