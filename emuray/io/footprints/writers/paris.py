"""Monthly files for each inlet in the PARIS layout, as OpenGHG's `standardise_footprint` reads them."""

import json
import re
from contextlib import ExitStack
from itertools import chain
from typing import Any

import netCDF4
import numpy as np

from emuray.core.geometry.grid import Array
from emuray.core.maps.quantity import Quantity
from emuray.core.maps.schema import VARIABLES
from emuray.core.maps.units import MOLAR
from emuray.core.measurements.gases import INERT
from emuray.core.measurements.receptors import Receptors
from emuray.errors import InputError, warn
from emuray.io.footprints.loading import Loaded
from emuray.io.footprints.readers.name import ABSENT, SIDES, STORED_AS
from emuray.io.footprints.writers import netcdf
from emuray.io.footprints.writers.earlier import EarlierFile
from emuray.io.footprints.writers.layout import Header
from emuray.io.footprints.writers.packing import Packs
from emuray.io.storage.atomic import atomic_path
from emuray.io.storage.urls import AnyPath

DEFAULT_HEIGHTS = np.arange(500.0, 20000.0, 1000.0)
_MAP = ("latitude", "longitude")
_PROVENANCE = ("emuray_version", "method", "variant", "model_hash")


def plan(folder: AnyPath, receptors: Receptors, quantity: Quantity) -> dict[AnyPath, Array]:
    """The files to write, each with its rows in order of time: one for each month of an inlet or a moving platform."""
    groups: dict[str, list[Array]] = {}
    climbs = {
        name for name in set(receptors.names[receptors.moving]) if np.ptp(receptors.height[receptors.names == name]) > 0
    }
    spelling = dict(zip(receptors.names[::-1], receptors.site[::-1], strict=True))
    for rows in receptors.series_rows():
        first = receptors[rows[0]]
        name = receptors.names[rows[0]]
        position = f"{abs(first.lat):.3f}{'NS'[int(first.lat < 0)]}{abs(first.lon):.3f}{'EW'[int(first.lon < 0)]}"
        site = str(spelling[name]) or ("soundings" if quantity.kind == "column" and rows.size == 1 else position)
        inlet = "column" if quantity.kind == "column" else "" if name in climbs else _inlet(first.height)
        stem = f"{_in_name(site + f'-{inlet}' * bool(inlet))}_{_tail(quantity)}"
        months = np.datetime_as_string(receptors.time[rows], "M")
        for month in np.unique(months):
            groups.setdefault(f"{stem}_{month.replace('-', '')}.nc", []).append(rows[months == month])
    files = {}
    for name, series in groups.items():
        rows = np.concatenate(series)
        rows = rows[np.argsort(receptors.time[rows], kind="stable")]
        roams = receptors.moving[rows[0]] or quantity.kind == "column"
        if np.unique(receptors.time[rows]).size < rows.size or (len(series) > 1 and not roams):
            raise InputError(
                f"{name} would hold several receptors at one time, which PARIS files cannot: give them distinct sites"
            )
        files[folder / name] = rows
    return files


def files_of_quantity(folder: AnyPath, quantity: Quantity) -> list[AnyPath]:
    """Those in a folder that are named as `plan` would name any of some quantity."""
    return sorted(folder.glob(f"[!.]*_{_tail(quantity)}_??????.nc"))


def _tail(quantity: Quantity) -> str:
    """What a file's name has between its inlet and its month."""
    parts = quantity.model or "LPDM", quantity.met_model, quantity.domain or "DOMAIN", quantity.species or INERT
    return "_".join(map(_in_name, filter(None, parts)))


def _in_name(text: str) -> str:
    """As a file's name can hold it."""
    return re.sub(r"[^\w.\-]+", "-", text).lstrip(".")


def openghg_arguments(receptors: Receptors, quantity: Quantity, has_hours: bool) -> dict[str, Any]:
    """What `standardise_footprint` needs, besides the path, to store a file of these receptors as they are."""
    column = quantity.kind == "column"
    period = _period(receptors)
    steps = np.unique(np.diff(receptors.time))
    site = str(receptors.site[0]) or "unnamed"
    domain = quantity.domain or "DOMAIN"
    arguments: dict[str, Any] = {"source_format": "paris", "model": quantity.model or "LPDM", "domain": domain}
    arguments |= {"satellite": site, "obs_region": domain} if column and np.ptp(receptors.place) else {"site": site}
    arguments["inlet"] = "column" if column else f"{np.nan_to_num(np.median(receptors.height)):g}m"
    arguments |= {"met_model": quantity.met_model} if quantity.met_model else {}
    arguments |= {"species": quantity.species} if quantity.species not in (None, INERT) else {}
    arguments |= {"time_resolved": has_hours} if quantity.species == "co2" else {}
    if steps.size != 1 or len(receptors) < 3 or steps[0] < np.timedelta64(1, "s"):  # OpenGHG can infer no step
        arguments |= {"continuous": False, "period": f"{period:g}s" if period and not column else "varies"}
    return arguments


def boundary_heights(known: Loaded) -> Array:
    """(level,) the middles in m of the levels of the particle locations: those of the runs, or else OpenGHG's."""
    return DEFAULT_HEIGHTS if known.heights is None else known.heights.astype(np.float64)


def _inlet(height: Any) -> str:
    """A height as PARIS files write it, or nothing if it is unknown."""
    return "" if np.isnan(height) else f"{height:g}magl"


def _period(receptors: Receptors) -> float | None:
    """The length in seconds that all the releases have, if there is one."""
    return float(receptors.duration[0]) if np.ptp(receptors.duration) == 0 else None


def write(
    files: dict[AnyPath, Array],
    header: Header,
    known: Loaded,
    packs: Packs,
    has_hours: bool,
    keeps_rows: bool = False,
) -> None:
    """`packs` are in (mol/mol)/(mol/m2/s), with any companions. No file gets its name until all are complete.

    If it `keeps_rows`, a file that is there already is written again with the new rows among its own.
    """
    receptors = header.receptors
    which, position = np.zeros((2, len(receptors)), int)
    first = next(packs)
    shapes = first[1].shapes
    if "particle_locations_n" not in shapes:
        warn(
            "the input has no particle_locations, so they are written as NaN: "
            "run the inversion with use_bc=False or other boundary data"
        )
    with ExitStack() as stack:
        partials = [stack.enter_context(atomic_path(path)) for path in files]
        for number, (partial, (path, rows)) in enumerate(zip(partials, files.items(), strict=True)):
            earlier = EarlierFile.of(path) if keeps_rows and path.exists() else None
            own = Receptors.concat([receptors[rows], *([earlier.receptors] if earlier else [])])
            order = _order_in_time(own, path)
            new_places, old_places = np.split(np.argsort(order), [rows.size])
            which[rows] = number
            position[rows] = new_places
            with netCDF4.Dataset(partial, "w") as file:
                _start(file, header._replace(receptors=own[order]), known, has_hours, set(shapes))
                for name in filter(VARIABLES.__contains__, shapes):
                    _add_variable(file, name, shapes[name])
                if earlier:
                    earlier.copy_into(file, old_places)
        for rows, packed in chain([first], packs):
            for number in np.unique(which[rows]):
                here = np.flatnonzero(which[rows] == number)
                here = here[np.argsort(position[rows[here]])]
                with netcdf.filling(partials[number]) as file:
                    for name in shapes:
                        stored = file[STORED_AS.get(name, name)]
                        packed.put(name, stored, here, position[rows[here]], name == "footprint_by_hour")


def _order_in_time(receptors: Receptors, path: AnyPath) -> Array:
    """That of one file's receptors."""
    if np.unique(receptors.time).size < len(receptors):
        raise InputError(f"{path} has other receptors at the times of some new ones: give them distinct sites")
    return np.argsort(receptors.time)


def _add_variable(file: netCDF4.Dataset, name: str, shape: tuple[int, ...]) -> None:
    """One of the schema, under its PARIS name, given the shape of its rows."""
    variable = VARIABLES[name]
    dims = ("time", *(_MAP if variable.is_map else variable.dims_with(file.ncattrs())))
    described = netcdf.describe(file, name)
    if name == "footprint_by_hour":
        netcdf.add_hours(file, "resolution", shape[0])
        dims = (*dims, "resolution")
    else:
        netcdf.add_dimensions(file, variable.dims_with(file.ncattrs()), shape)
    if variable.is_any_map:
        # OpenGHG discards global attributes, so the provenance goes on the variable too.
        described |= {key: file.getncattr(key) for key in _PROVENANCE if key in file.ncattrs()} | {"units": MOLAR}
        if "species_lifetime_hrs" in file.ncattrs():
            described["loss_lifetime_hrs"] = file.species_lifetime_hrs
    netcdf.add_rows(file, STORED_AS.get(name, name), dims, variable.dtype, **described)


def _start(file: netCDF4.Dataset, header: Header, known: Loaded, has_hours: bool, filled: set[str]) -> None:
    """The header, and empty variables for the companions, of which those that are named in `filled` will get values."""
    quantity = known.footprints.quantity
    receptors = header.receptors
    period = _period(receptors)
    names = {"model": quantity.model, "species": quantity.species or INERT, "site": str(receptors.site[0])}
    names["inlet_height"] = (
        "column" if quantity.kind == "column" else _inlet(receptors.height[0]) if np.ptp(receptors.height) == 0 else ""
    )
    names["openghg_arguments"] = json.dumps(openghg_arguments(receptors, quantity, has_hours))
    file.setncatts(netcdf.provenance(header.attributes) | {name: value for name, value in names.items() if value})
    netcdf.add_grid(file, known.footprints.grid, *_MAP)
    netcdf.add_areas(file, header.areas, _MAP)
    netcdf.add_receptors(
        file,
        receptors,
        "time",
        label="left",
        **({} if period is None else {"period": f"{period / 3600:.10g} hours"}),
    )
    heights = boundary_heights(known)
    netcdf.add(file, "height", ("height",), heights, units="m", standard_name="height", positive="up")
    for side, along in SIDES.items():
        for prefix, units in (("particle_locations", "1"), ("mean_age_particles", "hour")):
            name = f"{prefix}_{side}"
            if name in filled or prefix == "particle_locations" or quantity.decays:  # OpenGHG requires them
                note = {} if name in filled else {"comment": ABSENT}
                netcdf.add_rows(
                    file,
                    name,
                    ("time", "height", along),
                    "f4",
                    units=units,
                    long_name=name.replace("_", " "),
                    **note,
                )
