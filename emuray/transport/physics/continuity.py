"""The vertical wind of meteorology that has none."""

import scipy  # It imports `integrate` on first use, which spares most jobs a twentieth of a second.

from emuray.core.atmosphere.met import cosine_of_latitude, gradient, pole_rows
from emuray.core.geometry.grid import Array, Grid


def up_wind(east: Array, north: Array, volume: Array, nodes: Grid, heights: Array) -> Array:
    """(level, lat, lon) the m/s at which air gains height above the ground: ρ w = −∫ ∇·(ρ v) dz, from the ground up.

    Args:
        east: (level, lat, lon) the wind in m/s.
        north: The same.
        volume: The same for 1/ρ, in m³/kg.
        nodes: Where those are.
        heights: (level,) in m above the ground.
    """
    cosine = cosine_of_latitude(nodes)
    divergence = gradient(east / volume, nodes)[0] + gradient(cosine * north / volume, nodes)[1] / cosine
    for pole, beside in pole_rows(nodes):
        divergence[:, pole] = divergence[:, beside].mean(-1, keepdims=True)
    return -volume * scipy.integrate.cumulative_trapezoid(divergence, heights, axis=0, initial=0)
