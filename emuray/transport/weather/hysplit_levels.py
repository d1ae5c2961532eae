"""The weather on HYSPLIT's levels, as STILT sees it.

The levels are squeezed over high ground, and so is every height and vertical velocity here.
"""

from collections.abc import Iterator

import numpy as np

from emuray.core.atmosphere.met import GRAVITY, Met, MetState, Needs
from emuray.core.atmosphere.vertical import on_heights
from emuray.core.geometry.grid import Array, Grid
from emuray.core.geometry.projected import ProjectedNodes
from emuray.transport.physics import continuity, hysplit
from emuray.transport.physics.atmosphere import virtual
from emuray.transport.physics.boundary_layer import KARMAN
from emuray.transport.physics.surface_layer import ANEMOMETER_M, wind_at_10_m
from emuray.transport.weather.view import Channels, View


def _heights(own: Array) -> Array:
    """HYSPLIT's, as far up as the meteorology's own."""
    return hysplit.level_heights(own[-1])


def _derive(met: Met, times: Array, nodes: Grid, heights: Array) -> Iterator[Channels]:
    """See `View.derive`."""
    states = list(met.source.states(times, nodes))
    # HYSPLIT interpolates the wind, but takes the turbulence of the nearest node.
    is_refined = nodes.dlat < 0.75 * met.grid.dlat and not isinstance(nodes, ProjectedNodes)
    nearest = met.source.states(times, nodes, nearest=True) if is_refined else states
    for state, blocky in zip(states, nearest, strict=True):
        winds = _winds_on_levels(state, heights)
        blocky_winds = _winds_on_levels(blocky, heights) if is_refined else winds
        yield _air(state, winds, nodes, heights) | _turbulence(blocky, blocky_winds, heights)


def _on_levels(state: MetState, heights: Array, *fields: Array) -> list[Array]:
    """Some of a state's fields on HYSPLIT's levels, of which the first is that of the wind at the ground."""
    own = np.maximum(state.height / hysplit.squeeze_under(state.pressure[0]), heights[0])
    return [on_heights(values, own, heights) for values in fields]


def _winds_on_levels(state: MetState, heights: Array) -> list[Array]:
    """The eastward and northward winds on those levels."""
    share = np.ones_like(state.height)
    if not state.has_ground_wind:
        share[0] = wind_at_10_m(state.height[1], hysplit.ROUGHNESS_M) / wind_at_10_m(state.height[1])
    return _on_levels(state, heights, share * state.east_wind, share * state.north_wind)


def _air(state: MetState, winds: list[Array], nodes: Grid, heights: Array) -> Channels:
    """Those of AIR, from a state and its `_winds_on_levels`."""
    squeeze = hysplit.squeeze_under(state.pressure[0])
    east, north = winds
    (volume,) = _on_levels(state, heights, 1 / state.density)
    # HYSPLIT takes the air's rise for a gain of height above the ground, even on a slope.
    rising = state.up_wind if state.rising is None else state.rising
    if rising is None:
        up = continuity.up_wind(east, north, volume, nodes, heights)
    else:
        # It falls evenly to nothing from the files' lowest level, which counts as no lower than the anemometer.
        height = np.where(state.height > 0, np.maximum(state.height, ANEMOMETER_M), 0)
        up = on_heights(rising, height / squeeze, heights) / squeeze
    return {"east": east, "north": north, "up": up, "volume": volume / squeeze}


def _turbulence(state: MetState, winds: list[Array], heights: Array) -> Channels:
    """Those of GROUND, and σw in m/s and its time scale in s from each level up to the next; from the same."""
    squeeze = hysplit.squeeze_under(state.pressure[0])
    east, north = winds
    # HYSPLIT's mixing heights and its turbulence aloft show that it leaves the air's moisture out of its buoyancy.
    moist = 1 if state.humidity is None else virtual(np.ones_like(state.height), state.humidity)
    (theta,) = _on_levels(state, heights, state.potential_temperature / moist)
    stress = state.stress if state.hysplit_stress is None else state.hysplit_stress
    friction, heating = hysplit.surface_scales(stress, state.heat_flux, state.density[0])
    columns = hysplit.Columns(heights[:, None, None] * squeeze, east + 1j * north, theta, friction, heating)
    if state.has_temperature or state.mixing_height is None:
        top = hysplit.mixing_height(columns)
    else:
        top = state.mixing_height.clip(hysplit.LEAST_MIXING_M)
    sd, seconds = hysplit.turbulence(columns, top)
    return {
        "friction": friction,
        "convective": columns.convective(top),
        "inverse_obukhov": (-KARMAN * GRAVITY / theta[0] * heating / friction**3).clip(-1, 1),
        "mixing_height": top / squeeze,
        "pressure": state.pressure[0],
        "squeeze": squeeze,
        "vertical_sd": sd / squeeze,
        "vertical_seconds": seconds,
    }


HYSPLIT_LEVELS = View(
    "HYSPLIT's levels", _heights, _derive, profiles=("vertical_sd", "vertical_seconds"), needs=Needs(("humidity",))
)
