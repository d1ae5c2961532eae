"""ECMWF's GRIB on hybrid model levels, as flex_extract prepares it for FLEXPART: a file for each time."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from emuray.core.grid import EARTH_RADIUS_KM, Array, Grid
from emuray.core.met import DRY_AIR, GRAVITY, MetState
from emuray.errors import InputError

TOP_PRESSURE = 2e4  # Levels above this many Pa are not read: little of that air has touched the ground lately.
# These are ECMWF's parameter ids. FLEXPART's files have η̇ ∂p/∂η in Pa/s under either id, whatever their labels say.
_ON_LEVELS = {
    130: "temperature",
    131: "u",
    132: "v",
    133: "humidity",
    135: "vertical velocity",
    77: "vertical velocity",
}
_AT_SURFACE = {
    134: "surface pressure",
    165: "10 m u",
    166: "10 m v",
    167: "2 m temperature",
    168: "2 m dew point",
    146: "sensible heat flux",
    180: "eastward stress",
    181: "northward stress",
}
MOST_HEAT_FLUX = 3000.0  # A flux of more W/m² than this is still accumulated over time.


class Layout(NamedTuple):
    """What the first message on model levels says of a file.

    Attributes:
        time: In UTC. Other messages may carry wrong ones.
        grid: Its nodes, ascending.
        coefficients: (2, interface) the a in Pa and the b of p = a + b × surface pressure, from the top down.
    """

    time: np.datetime64
    grid: Grid
    coefficients: Array


def _eccodes() -> Any:
    """The library, which is an extra."""
    try:
        import eccodes
    except (ImportError, RuntimeError):
        raise InputError("reading GRIB needs ecCodes: pip install eccodes, or emuray's extra `met`") from None
    return eccodes


def _messages(path: Path) -> Iterator[Any]:
    """Each message's handle, which is valid until the next."""
    codes = _eccodes()
    with path.open("rb") as file:
        try:
            while (message := codes.codes_grib_new_from_file(file)) is not None:
                try:
                    yield message
                finally:
                    codes.codes_release(message)
        except codes.CodesInternalError as error:
            raise InputError(f"it is truncated or damaged GRIB ({error})") from None


def read_layout(path: Path) -> Layout:
    """A file's time, grid and levels."""
    codes = _eccodes()
    for message in _messages(path):
        if codes.codes_get(message, "typeOfLevel") != "hybrid" or not codes.codes_get(message, "NV"):
            continue
        if (kind := codes.codes_get(message, "gridType")) != "regular_ll":
            raise InputError(f"its grid is {kind}, and must be regular in latitude and longitude")
        date, clock, rows, cols = (
            codes.codes_get(message, key) for key in ("validityDate", "validityTime", "Nj", "Ni")
        )
        stamp = f"{date // 10000}-{date // 100 % 100:02d}-{date % 100:02d}T{clock // 100:02d}:{clock % 100:02d}"
        lat = sorted(codes.codes_get(message, f"latitudeOf{end}GridPointInDegrees") for end in ("First", "Last"))
        lon = [codes.codes_get(message, f"longitudeOf{end}GridPointInDegrees") for end in ("First", "Last")]
        west, east = lon[::-1] if codes.codes_get(message, "iScansNegatively") else lon
        width = (east - west) % 360 or 360
        west = (west + 180) % 360 - 180
        grid = Grid(np.linspace(lat[0], lat[1], rows), np.linspace(west, west + width, cols))
        return Layout(np.datetime64(stamp, "s"), grid, codes.codes_get_array(message, "pv").reshape(2, -1))
    raise InputError("it has no GRIB fields on ECMWF's hybrid model levels, as flex_extract writes for FLEXPART")


def read_state(path: Path, layout: Layout, rows: Array, cols: Array) -> MetState:
    """The atmosphere in a file, on some rows and columns of its grid."""
    upper, surface = _fields(path, layout, rows, cols)
    count = len(upper["u"])
    ground = surface["surface pressure"]
    a, b = layout.coefficients[:, ::-1][:, : count + 1, None, None].astype(np.float32)
    interfaces = a + b * ground
    pressure = np.concatenate([ground[None], (interfaces[1:] + interfaces[:-1]) / 2])

    vapour = _saturation_pressure(surface["2 m dew point"])
    near_ground = surface["2 m temperature"] * (1 + 0.378 * vapour / ground)
    temperature = np.concatenate([near_ground[None], upper["temperature"] * (1 + 0.608 * upper["humidity"])])
    # This is the hypsometric equation.
    thickness = DRY_AIR / GRAVITY * (temperature[1:] + temperature[:-1]) / 2 * np.log(pressure[:-1] / pressure[1:])
    height = np.concatenate([np.zeros_like(ground)[None], thickness.cumsum(0)])

    east = np.concatenate([surface["10 m u"][None], upper["u"]])
    north = np.concatenate([surface["10 m v"][None], upper["v"]])
    # Each level's vertical velocity is that at its lower interface.
    below = upper["vertical velocity"]
    across_levels = np.concatenate([below[:1], (below[:-1] + below[1:]) / 2, below[-1:]])
    up = -across_levels * DRY_AIR * temperature / (GRAVITY * pressure)
    up += _rise_along_levels(height, east, north, layout.grid, rows)

    if np.abs(surface["sensible heat flux"]).max() > MOST_HEAT_FLUX:
        raise InputError("its fluxes are accumulated over time, and must be rates, as flex_extract makes them")
    stress = np.hypot(surface["eastward stress"], surface["northward stress"])
    return MetState(height, east, north, up, pressure, temperature, -surface["sensible heat flux"], stress)


def _fields(path: Path, layout: Layout, rows: Array, cols: Array) -> tuple[dict[str, Array], dict[str, Array]]:
    """The fields (level, lat, lon) from the lowest level up, and those (lat, lon) at the surface, by name."""
    codes = _eccodes()
    a, b = layout.coefficients
    lowest = a.size - 1
    highest = int(np.searchsorted(a + b * 1e5, TOP_PRESSURE))
    levels: dict[str, dict[int, Array]] = defaultdict(dict)
    surface = {}
    for message in _messages(path):
        parameter, is_hybrid = _identity(message)
        level = codes.codes_get_long(message, "level")
        if parameter in _AT_SURFACE:
            surface[_AT_SURFACE[parameter]] = _values(message, layout.grid)[np.ix_(rows, cols)]
        elif parameter in _ON_LEVELS and level >= highest and is_hybrid:
            levels[_ON_LEVELS[parameter]][level] = _values(message, layout.grid)[np.ix_(rows, cols)]

    missing = [name for name in dict.fromkeys(_ON_LEVELS.values()) if name not in levels]
    if missing := missing + [name for name in _AT_SURFACE.values() if name not in surface]:
        raise InputError(f"it lacks the {', '.join(missing)}")
    wanted = range(lowest, max(map(min, levels.values())) - 1, -1)
    for name, found in levels.items():
        if absent := [level for level in wanted if level not in found]:
            raise InputError(f"it lacks the {name} on model level {absent[0]}")
    if len(wanted) < 2:
        raise InputError("it has fewer than two model levels")
    return {name: np.stack([found[level] for level in wanted]) for name, found in levels.items()}, surface


def _identity(message: Any) -> tuple[int, bool]:
    """A message's parameter id, and whether it is on a model level. ecCodes is slow to work those out for itself."""
    number = partial(_eccodes().codes_get_long, message)
    if number("edition") == 1:
        parameter = number("indicatorOfParameter") if number("table2Version") == 128 else number("paramId")
        return parameter, number("indicatorOfTypeOfLevel") == 109
    return number("paramId"), number("typeOfFirstFixedSurface") == 105


def _values(message: Any, grid: Grid) -> Array:
    """(lat, lon) one message's field, ascending along both axes."""
    codes = _eccodes()
    values = codes.codes_get_values(message).astype(np.float32)
    if values.size != grid.size or codes.codes_get(message, "bitmapPresent"):
        raise InputError(f"its field {codes.codes_get(message, 'shortName')} does not fill the grid of the others")
    northward = 1 if codes.codes_get(message, "jScansPositively") else -1
    eastward = -1 if codes.codes_get(message, "iScansNegatively") else 1
    return values.reshape(grid.shape)[::northward, ::eastward]


def _saturation_pressure(temperature: Array) -> Array:
    """Of water vapour in Pa, at a temperature in K (Bolton 1980)."""
    return 611.2 * np.exp(17.67 * (temperature - 273.15) / (temperature - 29.65))


def _rise_along_levels(height: Array, east: Array, north: Array, grid: Grid, rows: Array) -> Array:
    """(level, lat, lon) the m/s at which air gains height above the ground by following a sloping model level."""
    metres = 1e3 * EARTH_RADIUS_KM * np.pi / 180
    cosine = np.cos(np.radians(grid.lat[rows])).clip(0.01)[:, None].astype(np.float32)
    eastward = np.gradient(height, axis=2) / (float(metres * grid.dlon) * cosine)
    return east * eastward + north * np.gradient(height, axis=1) / float(metres * grid.dlat)
