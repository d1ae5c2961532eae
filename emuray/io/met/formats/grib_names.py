"""Which field a GRIB message holds, by ecCodes's parameter ids."""

from typing import Any, NamedTuple

from emuray.io.met.fields import Field
from emuray.io.met.formats.centres import NCEP
from emuray.transport.physics.atmosphere import STANDARD_GRAVITY

OMEGA, ETA_DOT, LOG_SURFACE_PRESSURE = 135, 77, 152
SUMMED_HEAT, SUMMED_STRESS = 146, 180
ACCUMULATED = (SUMMED_HEAT, SUMMED_STRESS, 181)
MIXING_HEIGHT, FRICTION_VELOCITY = 159, 228003
# Each has the factor to its field's unit.
_ON_LEVELS = {
    131: (Field.U, 1.0),
    132: (Field.V, 1.0),
    130: (Field.TEMPERATURE, 1.0),
    133: (Field.HUMIDITY, 1.0),
    157: (Field.RELATIVE_HUMIDITY, 0.01),
    OMEGA: (Field.OMEGA, 1.0),
    ETA_DOT: (Field.ETA_FLUX, 1.0),
    129: (Field.ALTITUDE, 1 / STANDARD_GRAVITY),
    156: (Field.ALTITUDE, 1.0),
}
_ON_MODEL_LEVELS = _ON_LEVELS | {54: (Field.PRESSURE, 1.0)}
_AT_SURFACE = {
    134: (Field.SURFACE_PRESSURE, 1.0),
    LOG_SURFACE_PRESSURE: (Field.SURFACE_PRESSURE, 1.0),
    129: (Field.OROGRAPHY, 1 / STANDARD_GRAVITY),
    **dict.fromkeys((228002, 3008), (Field.OROGRAPHY, 1.0)),
    160: (Field.OROGRAPHY_SD, 1.0),
    165: (Field.U10, 1.0),
    166: (Field.V10, 1.0),
    167: (Field.T2, 1.0),
    168: (Field.DEW_POINT, 1.0),
    174096: (Field.HUMIDITY2, 1.0),
    260242: (Field.RELATIVE_HUMIDITY2, 0.01),
    MIXING_HEIGHT: (Field.MIXING_HEIGHT, 1.0),
    FRICTION_VELOCITY: (Field.FRICTION_VELOCITY, 1.0),
    **dict.fromkeys((231, SUMMED_HEAT, 235033), (Field.HEAT_FLUX, 1.0)),
    **dict.fromkeys((229, SUMMED_STRESS, 235041), (Field.STRESS_X, 1.0)),
    **dict.fromkeys((230, 181, 235042), (Field.STRESS_Y, 1.0)),
}
# GFS has one such level.
_ON_SIGMA = {131: (Field.SIGMA_U, 1.0), 132: (Field.SIGMA_V, 1.0), 130: (Field.SIGMA_TEMPERATURE, 1.0)}
_BY_LEVEL_TYPE = {
    **dict.fromkeys(("isobaricInhPa", "isobaricInPa"), _ON_LEVELS),
    **dict.fromkeys(("hybrid", "generalVerticalLayer"), _ON_MODEL_LEVELS),
    **dict.fromkeys(("surface", "heightAboveGround"), _AT_SURFACE),
    "sigma": _ON_SIGMA,
}
_GROUND_ON_LEVEL_1 = (129, 134, LOG_SURFACE_PRESSURE)  # ECMWF keeps these there.
# ecCodes has no id for these, or not the usual one. They are by GRIB 1's number, or by GRIB 2's three.
_NCEPS_OWN = {(221,): MIXING_HEIGHT, (0, 3, 196): MIXING_HEIGHT, (0, 2, 197): FRICTION_VELOCITY}
_WMOS = {(0, 3, 18): MIXING_HEIGHT, (0, 2, 30): FRICTION_VELOCITY}
_NUMBERS = {1: ("indicatorOfParameter",), 2: ("discipline", "parameterCategory", "parameterNumber")}


class Product(NamedTuple):
    """What a message holds: a `field`, once multiplied by the `scale`; its id, its centre's number and its name."""

    field: Field
    scale: float
    parameter: int
    centre: int
    name: str
    is_on_levels: bool


def product(codes: Any, handle: Any) -> Product | None:
    """That of ecCodes's handle, or None if it is not read."""
    centre = codes.codes_get_long(handle, "centre")
    numbers = tuple(codes.codes_get_long(handle, key) for key in _NUMBERS[codes.codes_get_long(handle, "edition")])
    renamed = _WMOS | _NCEPS_OWN if centre == NCEP.number else _WMOS
    parameter = renamed.get(numbers) or codes.codes_get_long(handle, "paramId")
    level_type = codes.codes_get(handle, "typeOfLevel")
    is_ground = level_type == "hybrid" and parameter in _GROUND_ON_LEVEL_1
    table = _AT_SURFACE if is_ground else _BY_LEVEL_TYPE.get(level_type, {})
    if parameter not in table:
        return None
    name = codes.codes_get(handle, "shortName")
    name = f"parameter {'.'.join(map(str, numbers))}" if name == "unknown" else name
    return Product(*table[parameter], parameter, centre, name, table in (_ON_LEVELS, _ON_MODEL_LEVELS))
