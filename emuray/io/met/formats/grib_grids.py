"""The nodes of a GRIB message."""

from typing import Any, NamedTuple

import numpy as np

from emuray.core.geometry.grid import Array, check_cells
from emuray.errors import InputError
from emuray.io.extras import extra
from emuray.io.met.meshes import Mesh, transformer

ALONG_GRID = 0b1000  # This bit of a grid's flags says that winds are along it.
_IN_DEGREES = ("regular_ll", "regular_gg", "rotated_ll")
# These are the keys of each projection's spacings, along y and along x.
_SPACINGS = {
    "lambert": ("DyInMetres", "DxInMetres"),
    "polar_stereographic": ("DyInMetres", "DxInMetres"),
    "mercator": ("DjInMetres", "DiInMetres"),
}


class Geometry(NamedTuple):
    """That of one message.

    Attributes:
        mesh: Its nodes.
        is_along_mesh: Whether its winds are along the mesh's axes.
        coefficients: (2, interface) the a in Pa and the b of any hybrid levels, from the top down.
    """

    mesh: Mesh
    is_along_mesh: bool
    coefficients: Array


def geometry(codes: Any, handle: Any) -> Geometry:
    """That of ecCodes's handle."""
    kind = codes.codes_get(handle, "gridType")
    if kind not in (*_IN_DEGREES, *_SPACINGS):
        raise InputError(
            f"its grid is {kind}, and GRIB is read only if regular in latitude and longitude, rotated, Lambert, polar "
            "stereographic or Mercator"
        )
    for key in ("jPointsAreConsecutive", "alternativeRowScanning"):
        if codes.codes_is_defined(handle, key) and codes.codes_get_long(handle, key):
            raise InputError("its values run along meridians, or back and forth, which is not read")
    shape = tuple(codes.codes_get_long(handle, key) for key in ("Nj", "Ni"))
    check_cells(*shape)
    mesh = _in_degrees(codes, handle, shape) if kind in _IN_DEGREES else _projected(codes, handle, shape)
    is_along_mesh = bool(mesh.crs) and bool(codes.codes_get_long(handle, "resolutionAndComponentFlags") & ALONG_GRID)
    # On ICON's levels, the same place holds the name of their grid.
    has_levels = codes.codes_get_long(handle, "NV") and codes.codes_is_defined(handle, "pv")
    coefficients = codes.codes_get_array(handle, "pv") if has_levels else np.zeros(0)
    return Geometry(mesh, is_along_mesh, coefficients.reshape(2, -1))


def _corner(codes: Any, handle: Any, end: str) -> tuple[float, float]:
    """The latitude and the longitude of the `First` or the `Last` node."""
    lat, lon = (codes.codes_get(handle, f"{axis}Of{end}GridPointInDegrees") for axis in ("latitude", "longitude"))
    return lat, lon


def _in_degrees(codes: Any, handle: Any, shape: tuple[int, ...]) -> Mesh:
    """A mesh along parallels and meridians, which may be those of a rotated pole."""
    first_lat, first_lon = _corner(codes, handle, "First")
    last_lat, last_lon = _corner(codes, handle, "Last")
    sign = -1 if codes.codes_get(handle, "iScansNegatively") else 1
    width = (sign * (last_lon - first_lon)) % 360 or 360
    lat = np.linspace(first_lat, last_lat, shape[0])
    lon = np.linspace(first_lon, first_lon + sign * width, shape[1])
    if codes.codes_get(handle, "gridType") != "rotated_ll":
        return Mesh(lat, lon)
    if codes.codes_get(handle, "angleOfRotationInDegrees"):
        raise InputError("its grid is also turned about its rotated pole, which is not read")
    pole = {
        "grid_mapping_name": "rotated_latitude_longitude",
        "grid_north_pole_latitude": -codes.codes_get(handle, "latitudeOfSouthernPoleInDegrees"),
        "grid_north_pole_longitude": codes.codes_get(handle, "longitudeOfSouthernPoleInDegrees") - 180,
    }
    return Mesh(lat, lon, extra("pyproj", "a projected grid").CRS.from_cf(pole).to_wkt())


def _projected(codes: Any, handle: Any, shape: tuple[int, ...]) -> Mesh:
    """A mesh that is even in m."""
    crs = codes.codes_get(handle, "projString")
    lat, lon = _corner(codes, handle, "First")
    x, y = transformer(crs).transform(lon, lat)
    dy, dx = (codes.codes_get(handle, key) for key in _SPACINGS[codes.codes_get(handle, "gridType")])
    dy *= 1 if codes.codes_get(handle, "jScansPositively") else -1
    dx *= -1 if codes.codes_get(handle, "iScansNegatively") else 1
    return Mesh(y + dy * np.arange(shape[0]), x + dx * np.arange(shape[1]), crs, x_in_degrees=False)
