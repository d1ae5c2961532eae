"""The weather at a receptor, on which people filter their observations."""

import numpy as np

from emuray.core.atmosphere.met import DRY_AIR, GRAVITY
from emuray.core.geometry.grid import Array
from emuray.transport.release import Release
from emuray.transport.weather.stack import Weather


def weather_at(weather: Weather, release: Release) -> dict[str, Array]:
    """The WEATHER of one row of an output, in the middle of its release. A column has that at its bottom."""
    middle = release.start + np.timedelta64(round(release.seconds / 2), "s")
    column = weather.interpolated(middle, release.lat, release.lon)
    squeeze = column["squeeze"]
    height = release.bottom / squeeze
    east, north, volume = (np.interp(height, weather.heights, column[name]) for name in ("east", "north", "volume"))
    heights, sigma = weather.pressure_profile(column)
    pressure = column["pressure"] * np.exp(np.interp(height, heights, np.log(sigma)))
    pressure -= GRAVITY * min(height, heights[0]) / column["volume"][0]  # The profile begins at the lowest level.
    found = {
        "air_temperature": pressure * volume * squeeze / DRY_AIR,
        "air_pressure": pressure / 100,
        "wind_speed": np.hypot(east, north),
        "wind_from_direction": np.degrees(np.arctan2(-east, -north)) % 360,
        "atmosphere_boundary_layer_thickness": column["mixing_height"] * squeeze,
    }
    return {name: np.asarray(value, np.float32) for name, value in found.items()}
