"""Trajectories on a map, and their heights."""

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from emuray.core.geometry.grid import Array
from emuray.report.maps import draw_ground
from emuray.report.style import literal, panels

LEAST_VIEW_DEGREES = 0.02


def chart(lat: Array, lon: Array, height: Array, age: Array, title: str) -> Figure:
    """Each path is coloured by its height.

    Args:
        lat: (particle, age) in degrees north, with NaN where a particle has ended.
        lon: The same, in degrees east.
        height: The same, in m above the ground.
        age: (age,) in hours.
        title: It names the receptor.
    """
    figure, axes = panels(1, 2, 4.4, 3.8)
    on_map, by_age = axes.ravel()
    lon = lon[0, 0] + (lon - lon[0, 0] + 180) % 360 - 180
    highest = max(float(np.nanmax(height)), 1.0)
    norm = Normalize(0, highest)
    for panel, x, y in ((on_map, lon, lat), (by_age, np.broadcast_to(age, lat.shape), height)):
        points = np.stack([x, y], -1)
        segments = np.stack([points[:, :-1], points[:, 1:]], 2).reshape(-1, 2, 2)
        # A path that crosses the far side of the globe is not drawn back across the map.
        is_drawn = np.abs(np.diff(lon)).ravel() < 180
        lines = LineCollection(list(segments[is_drawn]), cmap="viridis", norm=norm, linewidths=0.6, alpha=0.7)
        lines.set_array(((height[:, :-1] + height[:, 1:]) / 2).ravel()[is_drawn])
        panel.add_collection(lines)
    draw_ground(on_map, lat[0, 0], lon[0, 0], _view(lat, lon))
    by_age.set(xlim=(age[-1], 0), ylim=(0, 1.05 * highest), xlabel="hours before the release", ylabel="height (m)")
    figure.colorbar(lines, ax=by_age, label="height above the ground (m)")
    figure.suptitle(literal(title))
    return figure


def _view(lat: Array, lon: Array) -> tuple[float, float, float, float]:
    """A square one (west, east, south, north) of all the paths."""
    cosine = max(np.cos(np.radians(lat[0, 0])), 0.05)
    (south, north), (west, east) = ((np.nanmin(axis), np.nanmax(axis)) for axis in (lat, lon))
    half = 0.55 * max(north - south, cosine * (east - west), LEAST_VIEW_DEGREES)
    middle_lat, middle_lon = (south + north) / 2, (west + east) / 2
    wide = min(half / cosine, 180)
    return middle_lon - wide, middle_lon + wide, max(middle_lat - half, -90), min(middle_lat + half, 90)
