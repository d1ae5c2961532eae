"""Formulas for still air. Pressures are in Pa, temperatures in K and heights in m."""

from typing import Any

import numpy as np

from emuray.core.atmosphere.met import DRY_AIR, GRAVITY, HEAT_CAPACITY
from emuray.core.geometry.grid import Array
from emuray.transport.loops import inlined

STANDARD_GRAVITY = 9.80665  # Geopotential over this is geopotential height.
# These define the troposphere of the International Standard Atmosphere.
SEA_PRESSURE = 101_325.0
SEA_TEMPERATURE = 288.15
LAPSE_RATE = 0.0065  # K/m
_EXPONENT = DRY_AIR * LAPSE_RATE / GRAVITY
KAPPA = DRY_AIR / HEAT_CAPACITY


def standard_height(pressure: Any) -> Array:
    """The altitude at which the standard atmosphere has a pressure."""
    return SEA_TEMPERATURE / LAPSE_RATE * (1 - (pressure / SEA_PRESSURE) ** _EXPONENT)


def standard_pressure(altitude: Array) -> Array:
    """That of the standard atmosphere at an altitude."""
    return SEA_PRESSURE * (1 - LAPSE_RATE * altitude / SEA_TEMPERATURE) ** (1 / _EXPONENT)


def standard_temperature(pressure: Array) -> Array:
    """That of the standard atmosphere at a pressure."""
    return SEA_TEMPERATURE * (pressure / SEA_PRESSURE) ** _EXPONENT


@inlined
def saturation_humidity(temperature: Any, pressure: Any) -> Any:
    """The specific humidity in kg/kg of saturated air (Bolton 1980)."""
    return 0.622 * 611.2 * np.exp(17.67 * (temperature - 273.15) / (temperature - 29.65)) / pressure


def virtual(temperature: Array, humidity: Array) -> Array:
    """The temperature at which dry air would be as dense as air of this specific humidity."""
    return temperature * (1 + 0.608 * humidity)


def hypsometric_heights(pressure: Array, temperature: Array) -> Array:
    """(level, ...) the heights above level 0, from the pressures and the virtual temperatures of the levels."""
    thickness = DRY_AIR / GRAVITY * (temperature[1:] + temperature[:-1]) / 2 * np.log(pressure[:-1] / pressure[1:])
    return np.concatenate([np.zeros_like(pressure[:1]), thickness.cumsum(0)])


def hydrostatic_pressures(ground: Array, height: Array, temperature: Array) -> Array:
    """(level, ...) the pressures at some heights (level, ...) above the ground, with these temperatures there."""
    mean = np.concatenate([temperature[:1], (temperature[1:] + temperature[:-1]) / 2])
    return ground * np.exp(-GRAVITY / DRY_AIR * (np.diff(height, axis=0, prepend=np.float32(0)) / mean).cumsum(0))
