"""The fields of meteorology that are read, each with its name, its unit and the values that are physical."""

from enum import Enum

import numpy as np

from emuray.core.geometry.grid import Array
from emuray.errors import InputError


class Field(Enum):
    """Winds are along the file's own axes. Fluxes are positive from the ground into the air.

    The bounds are wide, since they are to catch a wrong unit, and never rare weather.
    """

    U = "u wind", "m s-1", -200, 200
    V = "v wind", "m s-1", -200, 200
    ETA_FLUX = "vertical velocity across model levels", "Pa s-1", -300, 300  # It is η̇ ∂p/∂η, below each level.
    OMEGA = "vertical velocity in pressure", "Pa s-1", -1000, 1000
    W = "vertical velocity", "m s-1", -100, 100
    TEMPERATURE = "temperature", "K", 100, 450
    THETA = "potential temperature", "K", 180, 3000
    HUMIDITY = "specific humidity", "1", -0.01, 0.1
    RELATIVE_HUMIDITY = "relative humidity", "1", -0.2, 2.5
    PRESSURE = "pressure", "Pa", 1, 120_000
    ALTITUDE = "geopotential height", "m", -2000, 90_000

    SURFACE_PRESSURE = "surface pressure", "Pa", 30_000, 120_000
    OROGRAPHY = "orography", "m", -1000, 9000
    OROGRAPHY_SD = "sd of the orography", "m", -1, 5000
    U10 = "10 m u wind", "m s-1", -120, 120
    V10 = "10 m v wind", "m s-1", -120, 120
    T2 = "2 m temperature", "K", 100, 450
    DEW_POINT = "2 m dew point", "K", 100, 450
    HUMIDITY2 = "2 m specific humidity", "1", -0.01, 0.1
    RELATIVE_HUMIDITY2 = "2 m relative humidity", "1", -0.2, 2.5
    SIGMA_U = "u wind on the lowest σ level", "m s-1", -120, 120
    SIGMA_V = "v wind on the lowest σ level", "m s-1", -120, 120
    SIGMA_TEMPERATURE = "temperature on the lowest σ level", "K", 100, 450
    HEAT_FLUX = "sensible heat flux", "W m-2", -2000, 3000
    STRESS_X = "u stress", "N m-2", -100, 100
    STRESS_Y = "v stress", "N m-2", -100, 100
    FRICTION_VELOCITY = "friction velocity", "m s-1", -0.1, 15
    EXCHANGE = "exchange coefficient", "kg m-2 s-1", -0.01, 10  # It is the stress over the lowest level's wind.
    MIXING_HEIGHT = "boundary-layer height", "m", -200, 15_000
    NCEP_MIXING_HEIGHT = "NCEP boundary-layer height", "m", -200, 15_000  # FLEXPART takes this one as it is.

    def __init__(self, words: str, unit: str, least: float, most: float) -> None:
        self.words = words
        self.unit = unit
        self.least = least
        self.most = most

    def check(self, values: Array, may_have_gaps: bool) -> None:
        """Refuse values that only a wrong unit, an accumulation or damage could give."""
        if np.isnan(values).any() and not may_have_gaps:
            raise InputError(f"its {self.words} has missing values")
        if np.isnan(values).all():
            return
        for extreme in (np.fmin.reduce(values, None), np.fmax.reduce(values, None)):
            if not self.least <= extreme <= self.most:
                cause = "it is accumulated over a longer time than it says" if self in FLUXES else "its unit is wrong"
                raise InputError(
                    f"its {self.words} reaches {extreme:.4g} {self.unit}, which is not physical: {cause}, "
                    "or the file is damaged"
                )


FLUXES = (Field.HEAT_FLUX, Field.STRESS_X, Field.STRESS_Y)
CONSTANT = (Field.OROGRAPHY, Field.OROGRAPHY_SD)  # These are often given only once.
# Few jobs use these, so a fault in one is no cause to refuse the rest. This stands in for what is lacking of each.
DISPENSABLE = {Field.MIXING_HEIGHT: "the height from the Richardson number", Field.OROGRAPHY_SD: "flat ground"}
VERTICAL = (Field.ETA_FLUX, Field.W, Field.OMEGA)
VECTORS = ((Field.U, Field.V), (Field.U10, Field.V10), (Field.SIGMA_U, Field.SIGMA_V))
# GFS's fluxes follow from these.
TWO_LEVELS = (Field.SIGMA_U, Field.SIGMA_V, Field.SIGMA_TEMPERATURE, Field.U10, Field.V10, Field.T2)

# What the surrogate needs, and the fields that each can be read from. The first choice that the files have is taken.
CHOICES: dict[str, list[tuple[Field, ...]]] = {
    "wind": [(Field.U, Field.V)],
    "surface pressure": [(Field.SURFACE_PRESSURE,)],
    "pressure": [(Field.PRESSURE,)],
    "temperature": [(Field.TEMPERATURE,), (Field.THETA,)],
    "humidity": [(Field.HUMIDITY,), (Field.RELATIVE_HUMIDITY,)],
    "vertical wind": [(Field.ETA_FLUX,), (Field.W,), (Field.OMEGA,)],
    "10 m wind": [(Field.U10, Field.V10)],
    "2 m temperature": [(Field.T2,)],
    "2 m humidity": [(Field.DEW_POINT,), (Field.HUMIDITY2,), (Field.RELATIVE_HUMIDITY2,)],
    "heat flux": [(Field.HEAT_FLUX,)],
    "friction velocity": [(Field.STRESS_X, Field.STRESS_Y), (Field.FRICTION_VELOCITY,), (Field.EXCHANGE,)],
    "boundary-layer height": [(Field.MIXING_HEIGHT,), (Field.NCEP_MIXING_HEIGHT,)],
}
# Where the files have none of its choices, each of these is derived in this way.
DERIVED_FROM = {
    "surface pressure": "the orography",
    "temperature": "a standard atmosphere",
    "humidity": "nothing, so the air is dry",
    "vertical wind": "continuity",
    "10 m wind": "the lowest level",
    "2 m temperature": "the lowest level",
    "heat flux": "the temperature's profile",
    "friction velocity": "the 10 m wind",
    "boundary-layer height": "the Richardson number",
}
