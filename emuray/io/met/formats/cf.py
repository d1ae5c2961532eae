"""NetCDF and Zarr with CF's coordinates: ERA5, MERRA-2, any GRIB through cfgrib, and the Met Office's fields."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
import xarray as xr

from emuray.core.geometry.grid import Array
from emuray.errors import InputError
from emuray.io.met.fields import FLUXES, VECTORS, Field
from emuray.io.met.formats import cf_grids
from emuray.io.met.formats.centres import ECMWF, centre_in
from emuray.io.met.formats.cf_meaning import Meaning, meaning, product_of
from emuray.io.met.formats.cf_names import LOG_SURFACE_PRESSURE
from emuray.io.met.formats.cf_times import VERSIONS, Clock, longest_lead, versions_in_order
from emuray.io.met.formats.slabs import slab
from emuray.io.met.in_memory import MEMBERS, MetFile, kind_of, members_in, opened
from emuray.io.met.levels import Levels
from emuray.io.met.meshes import Mesh, Window
from emuray.io.met.parts import Holding, Part, Request

NEAR_GROUND_M = 20.0  # A field at one height counts as the surface's only below this.
ERA5_SECONDS = 3600  # ERA5's sums and means are over the hour before their time, however few hours were fetched.
PRELIMINARY_RANK = 1000
_CHOSEN_FROM = (*MEMBERS, "step")  # These are never levels.


class _Stored(NamedTuple):
    """Where a variable is in its file.

    Attributes:
        name: Its own.
        clock: Its times.
        level: The dimension of its levels, or "".
        y: That of its rows.
        x: That of its columns.
        first_column: The one with which its mesh begins.
    """

    name: str
    clock: Clock
    level: str
    y: str
    x: str
    first_column: int = 0


def index(path: MetFile, dataset: xr.Dataset) -> list[Part]:
    """A part for each axis of time, and for each of ERA5's versions."""
    members = members_in(dataset)
    dataset = dataset.isel({dim: 0 for dim in MEMBERS if dim in dataset.dims})
    candidates = [(found, stored) for stored in _maps(dataset) if (found := _meaning(dataset, stored))]
    product = product_of([stored.name for _, stored in candidates], dataset.attrs)
    meshes: dict[tuple[str, str], tuple[Mesh, int]] = {}
    variables: dict[Field, _Stored] = {}
    holdings: dict[tuple[Clock, bool], dict[Field, Holding]] = defaultdict(dict)
    unreadable: dict[Field, str] = {}
    for found, stored in sorted(candidates, key=lambda pair: pair[0].rank):
        if found.field in variables or _lags_the_sun(dataset, stored, found):
            continue
        try:
            if (stored.y, stored.x) not in meshes:
                meshes[stored.y, stored.x] = cf_grids.mesh_of(dataset, stored.name, stored.y, stored.x)
            mesh, first_column = meshes[stored.y, stored.x]
            holding = _holding(dataset, stored, found, mesh, product == ECMWF.product)
        except InputError as error:
            unreadable.setdefault(found.field, str(error))
            continue
        variables[found.field] = stored._replace(first_column=first_column)
        holdings[stored.clock, _stated_seconds(dataset, stored, found) > 0][found.field] = holding

    reader = partial(_read, variables)
    parts = []
    for (clock, is_bounded), held in holdings.items():
        for is_preliminary, times, places in _periods(dataset, clock, is_bounded):
            own = {x: one._replace(rank=one.rank + PRELIMINARY_RANK * is_preliminary) for x, one in held.items()}
            parts.append(Part(path, f"{product} {kind_of(path)}", times, places, own, reader, unreadable, (), members))
    return parts or [Part.without_fields(path, unreadable)] * bool(unreadable)


def _maps(dataset: xr.Dataset) -> Iterator[_Stored]:
    """Each variable that has rows and columns."""
    for name, variable in dataset.variables.items():
        if plane := cf_grids.plane_of(dataset, variable):
            clock = Clock.of(dataset, variable)
            rest = [dim for dim, size in variable.sizes.items() if dim not in (*clock.dims, *plane) and size > 1]
            levels = [str(dim) for dim in rest if dim not in (VERSIONS, *_CHOSEN_FROM)]
            yield _Stored(str(name), clock, levels[-1] if levels else "", *plane)


def _is_ground(dataset: xr.Dataset, stored: _Stored) -> bool:
    """ECMWF keeps the ground's pressure and geopotential on model level 1, and leaves any other levels empty."""
    return stored.name in LOG_SURFACE_PRESSURE or (stored.name == "z" and "lnsp" in dataset.variables)


def _meaning(dataset: xr.Dataset, stored: _Stored) -> Meaning | None:
    """None if it is not read. A field on one level aloft is not the surface's."""
    variable = dataset.variables[stored.name]
    if not stored.level and (cf_grids.single_level(dataset, variable, "m") or 0) > NEAR_GROUND_M:
        return None
    is_on_levels = bool(stored.level or cf_grids.single_level(dataset, variable, "Pa"))
    return meaning(stored.name, variable.attrs, dataset.attrs, is_on_levels and not _is_ground(dataset, stored))


def _stated_seconds(dataset: xr.Dataset, stored: _Stored, found: Meaning) -> int:
    """The period that a flux is over, if it says that it is over one and its times have bounds; and else 0."""
    is_mean = "mean" in str(dataset.variables[stored.name].attrs.get("cell_methods", ""))
    bounds = stored.clock.bounds(dataset) if found.field in FLUXES and (is_mean or found.over_time) else None
    return 0 if bounds is None else int(np.median(np.diff(bounds).astype(np.int64)))


def _is_foreign_mean(dataset: xr.Dataset, stored: _Stored, found: Meaning) -> bool:
    """Whether it is a mean of no stated period, from another centre than ECMWF."""
    attrs = dataset.attrs | dataset.variables[stored.name].attrs
    centre = centre_in(attrs)
    is_foreign = centre is not ECMWF and (centre is not None or "GRIB_centre" in attrs)
    return is_foreign and found.over_time == "mean" and not _stated_seconds(dataset, stored, found)


def _lags_the_sun(dataset: xr.Dataset, stored: _Stored, found: Meaning) -> bool:
    """NCEP's and DWD's means may reach back to the start of their forecast. As in GRIB, such fluxes are derived."""
    is_foreign = _is_foreign_mean(dataset, stored, found)
    return is_foreign and longest_lead(dataset, dataset.variables[stored.name]) > ERA5_SECONDS


def _holding(dataset: xr.Dataset, stored: _Stored, found: Meaning, mesh: Mesh, is_ecmwfs: bool) -> Holding:
    """That of a variable. What cannot be told of it is refused."""
    variable = dataset.variables[stored.name]
    units = str(variable.attrs.get("units", ""))
    if found.conversion is None:
        raise InputError(f"its {stored.name} is in {units!r}, which cannot be turned into {found.field.unit}")
    for dim, size in variable.sizes.items():
        if size > 1 and dim not in (*stored.clock.dims, stored.level, stored.y, stored.x, VERSIONS):
            raise InputError(f"its {stored.name} has {size} values along {dim}: give a file with one")
    if mesh.crs and found.is_along_mesh is None and any(found.field in pair for pair in VECTORS):
        raise InputError(
            f"its {stored.name} does not say whether it lies along its projected grid: give its winds the attribute "
            "GRIB_uvRelativeToGrid, as 1 if they do, or 0 if they are towards east and north"
        )
    stated = _stated_seconds(dataset, stored, found)
    seconds = stated or ERA5_SECONDS * bool(found.over_time)
    scale, offset = found.conversion
    is_foreign = _is_foreign_mean(dataset, stored, found)
    return Holding(
        mesh,
        levels=_levels(dataset, stored, is_ecmwfs),
        label=f"{stored.name} in {units}" if units else stored.name,
        scale=scale / seconds if found.over_time == "sum" else scale,
        offset=offset,
        sign=found.sign,
        mean_seconds=seconds,
        is_along_mesh=bool(found.is_along_mesh),
        rank=found.rank,
        is_inferred=found.over_time == "sum" and not stated,
        remark=f"its {stored.name} does not say its period, which is taken to be an hour" * is_foreign,
    )


def _levels(dataset: xr.Dataset, stored: _Stored, is_ecmwfs: bool) -> Levels | None:
    """Those of a variable, if it is not the surface's."""
    variable = dataset.variables[stored.name]
    if _is_ground(dataset, stored):
        return None
    if stored.level:
        return cf_grids.levels_of(dataset, variable, stored.level, is_ecmwfs)
    pascals = cf_grids.single_level(dataset, variable, "Pa")
    return Levels.of("pressure", np.array([pascals]), 0, np.zeros(1, int)) if pascals else None


def _periods(dataset: xr.Dataset, clock: Clock, is_bounded: bool) -> Iterator[tuple[bool, Array, Array]]:
    """For the final data and for any preliminary ones: whether they are such, their times, and the flat indices."""
    if not clock.name:
        yield False, np.zeros(0, "M8[s]"), np.zeros(0, int)
        return
    bounds = clock.bounds(dataset) if is_bounded else None
    times = np.ravel(clock.times(dataset)) if bounds is None else bounds[:, 1]
    order = np.argsort(times)
    # An archive's axis of time may run on beyond what it has filled.
    first, last = (dataset.attrs.get(f"valid_time_{end}") for end in ("start", "stop"))
    if first and last:
        last = max(last, dataset.attrs.get("valid_time_stop_era5t", last))
        days = times[order].astype("M8[D]")
        order = order[(days >= np.datetime64(first, "D")) & (days <= np.datetime64(last, "D"))]
    are_preliminary = np.ravel(clock.are_preliminary(dataset))[order]
    for is_preliminary in np.unique(are_preliminary).tolist() or [False]:
        own = order[are_preliminary == is_preliminary]
        yield is_preliminary, times[own], own


def _read(variables: dict[Field, _Stored], part: Part, requests: list[Request]) -> Iterator[Array]:
    """See `Part.reader`."""
    with opened(part.path) as dataset:
        for field, indices, window, levels in requests:
            stored = variables[field]
            variable = dataset.variables[stored.name]
            window = window.rolled(stored.first_column, dataset.sizes[stored.x])
            places = part.places[indices] if stored.clock.dims else indices
            keys = levels.keys if levels else np.zeros(1, int)
            versions = [variable]
            if VERSIONS in variable.dims:
                versions = [variable.isel({VERSIONS: number}) for number in versions_in_order(dataset)]
            each = (_values(one, stored, places, keys, window) for one in versions)
            values = reduce(lambda final, other: np.where(np.isnan(final), other, final), each)
            yield np.exp(values) if stored.name in LOG_SURFACE_PRESSURE else values


def _values(variable: xr.Variable, stored: _Stored, places: Array, keys: Array, window: Window) -> Array:
    """(time, level, row, column) those at some flat indices of a variable's times, and on some of its levels."""
    dims = stored.clock.dims
    if len(dims) < 2:
        return slab(variable, [(dims[0] if dims else "", places), (stored.level, keys)], stored.y, stored.x, window)
    each = zip(*np.unravel_index(places, [variable.sizes[dim] for dim in dims]), strict=True)
    maps = (variable.isel(dict(zip(dims, at, strict=True))) for at in each)
    return np.concatenate([slab(one, [("", None), (stored.level, keys)], stored.y, stored.x, window) for one in maps])
