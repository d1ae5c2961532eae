"""The sun's height, which drives the boundary layer's daily cycle.

Trained networks take this very formula as input, so a more exact one would change their results.
"""

import numpy as np

from emuray.core.geometry.grid import Array

AXIAL_TILT_DEGREES = 23.44
DAYS_A_YEAR = 365.2422
SOLSTICE_DAYS = 10  # December's solstice comes this long before the new year.


def daylight(hours: Array, lat: Array, lon: Array) -> Array:
    """The sine of the sun's elevation, and 0 at night.

    The declination is a cosine over the year, and the equation of time is left out, so it is good to a few degrees.

    Args:
        hours: Since 1970, in UTC.
        lat: Degrees north. It broadcasts against `hours`, as `lon` does.
        lon: Degrees east.
    """
    declination = np.radians(-AXIAL_TILT_DEGREES) * np.cos(2 * np.pi * (hours / 24 + SOLSTICE_DAYS) / DAYS_A_YEAR)
    hour_angle = np.radians(15 * (hours % 24 - 12) + lon)
    lat = np.radians(lat)
    return np.maximum(np.sin(lat) * np.sin(declination) + np.cos(lat) * np.cos(declination) * np.cos(hour_angle), 0)
