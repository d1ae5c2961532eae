"""The history files of WRF, `wrfout`, on their staggered and projected grid."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from emuray.core.geometry.grid import Array
from emuray.errors import InputError
from emuray.io.met.fields import Field
from emuray.io.met.formats.slabs import slab
from emuray.io.met.in_memory import MetFile, opened
from emuray.io.met.levels import Levels
from emuray.io.met.meshes import Mesh, transformer
from emuray.io.met.parts import Holding, Part, Request, Sign
from emuray.io.netcdf.variables import strings

EARTH_RADIUS_M = 6_370_000
BASE_THETA = 300.0  # WRF's T is the potential temperature less this many K.
# Each field is the sum of these variables. WRF's mixing ratios differ from specific humidities by under 3 %.
_VARIABLES = {
    Field.U: ("U",),
    Field.V: ("V",),
    Field.W: ("W",),
    Field.THETA: ("T",),
    Field.PRESSURE: ("P", "PB"),
    Field.HUMIDITY: ("QVAPOR",),
    Field.SURFACE_PRESSURE: ("PSFC",),
    Field.OROGRAPHY: ("HGT",),
    Field.OROGRAPHY_SD: ("VAR",),
    Field.U10: ("U10",),
    Field.V10: ("V10",),
    Field.T2: ("T2",),
    Field.HUMIDITY2: ("Q2",),
    Field.HEAT_FLUX: ("HFX",),
    Field.FRICTION_VELOCITY: ("UST",),
    Field.MIXING_HEIGHT: ("PBLH",),
}


def is_wrf(dataset: xr.Dataset) -> bool:
    """By its dimensions and attributes."""
    return {"bottom_top", "south_north", "west_east"} <= set(dataset.dims) and "MAP_PROJ" in dataset.attrs


def index(path: MetFile, dataset: xr.Dataset) -> list[Part]:
    """Its one part."""
    if missing := [name for name in ("Times", "XLAT", "XLONG") if name not in dataset.variables]:
        raise InputError(f"it is WRF's, but lacks {', '.join(missing)}")
    times = np.array([text.replace("_", "T") for text in strings(dataset.variables["Times"])], "M8[s]")
    centres = _mesh(dataset)
    meshes = {
        "west_east_stag": Mesh(centres.y, _edges(centres.x), centres.crs, centres.x_in_degrees),
        "south_north_stag": Mesh(_edges(centres.y), centres.x, centres.crs, centres.x_in_degrees),
    }
    numbers = np.arange(dataset.sizes["bottom_top"])
    levels = Levels.of("numbered", numbers, 0, numbers)
    holdings = {}
    for field, names in _VARIABLES.items():
        if set(names) <= set(dataset.variables):
            dims = dataset.variables[names[0]].dims
            mesh = next((meshes[dim] for dim in meshes if dim in dims), centres)
            offset = BASE_THETA if field is Field.THETA else 0.0
            sign = Sign(False, "WRF's convention") if field is Field.HEAT_FLUX else None
            own = levels if len(dims) == 4 else None
            holdings[field] = Holding(mesh, own, " + ".join(names), offset=offset, sign=sign)
    order = np.argsort(times)
    return [Part(path, "WRF", times[order], order, holdings, _read)]


def _edges(centres: Array) -> Array:
    """Those of even cells."""
    half = (centres[1] - centres[0]) / 2
    return np.append(centres - half, centres[-1] + half)


def _mesh(dataset: xr.Dataset) -> Mesh:
    """The centres of its cells, from its projection. They must agree with its own latitudes and longitudes."""
    stated = dataset.attrs
    lat, lon = (dataset.variables[name][..., [0, -1], :].values.astype(np.float64) for name in ("XLAT", "XLONG"))
    lat, lon = (values.reshape(-1, *values.shape[-2:]) for values in (lat, lon))
    rows = np.arange(dataset.sizes["south_north"])
    cols = np.arange(dataset.sizes["west_east"])
    if stated["MAP_PROJ"] == 6:
        mesh = Mesh(np.linspace(lat[0, 0, 0], lat[0, 1, 0], rows.size), np.unwrap(lon[0, 0], period=360))
    else:
        true_lat = float(stated["TRUELAT1"])
        projections = {
            1: f"lcc +lat_1={true_lat} +lat_2={float(stated['TRUELAT2'])} +lat_0={true_lat}",
            2: f"stere +lat_ts={true_lat} +lat_0={np.copysign(90, true_lat)}",
            3: f"merc +lat_ts={true_lat}",
        }
        if stated["MAP_PROJ"] not in projections:
            raise InputError(f"its MAP_PROJ is {stated['MAP_PROJ']}, which is not on the globe")
        crs = f"+proj={projections[stated['MAP_PROJ']]} +lon_0={float(stated['STAND_LON'])} +R={EARTH_RADIUS_M}"
        x, y = transformer(crs).transform(lon[0, 0, 0], lat[0, 0, 0])
        mesh = Mesh(y + float(stated["DY"]) * rows, x + float(stated["DX"]) * cols, crs, x_in_degrees=False)
    row, col = mesh.index(lat, lon)
    if not max(np.abs(row - rows[[0, -1], None]).max(), np.abs(col - cols).max()) < 0.25:
        raise InputError("its XLAT and XLONG are not those of its projection: moving or rotated grids are not read")
    return mesh


def _read(part: Part, requests: list[Request]) -> Iterator[Array]:
    """See `Part.reader`."""
    with opened(part.path) as dataset:
        for field, indices, window, _ in requests:
            variables = [dataset.variables[name] for name in _VARIABLES[field]]
            time, *vertical, y, x = map(str, variables[0].dims)
            along = [(time, part.places[indices]), (vertical[0] if vertical else "", None)]
            values = np.sum([slab(variable, along, y, x, window) for variable in variables], axis=0)
            yield (values[:, 1:] + values[:, :-1]) / 2 if vertical == ["bottom_top_stag"] else values
