"""What any weather does, which shows whether a file's fields were understood.

Each check asks for strong evidence, since it must never refuse weather that is merely rare.
"""

from typing import NamedTuple

import numpy as np

from emuray.core.atmosphere.met import MetState, gradient
from emuray.core.atmosphere.vertical import on_heights
from emuray.core.geometry.grid import Array, Grid
from emuray.errors import InputError
from emuray.io.met.fields import Field
from emuray.transport.physics import continuity

CLOSE = 0.8  # Two things go together if their correlation is over this.

# The sun is high where the sine of its elevation is over this. A downward heat flux of these W/m² is then rare.
HIGH_SUN = 0.5
STRONG_FLUX = 120.0
LEAST_TIMES = 4
LEAST_SUN_RANGE = 0.08
# Land's heat flux rises by between the first two of these W/m² as that sine goes from 0 to 1. It is over the third by
# day, and within the last at night.
LEAST_RESPONSE = 50.0
MOST_RESPONSE = 900.0
LEAST_SUNLIT_FLUX = 10.0
NIGHT_FLUX = (-80.0, 40.0)
LAND_M = 50.0
# Neither a heat flux over these W/m², nor a stress over these N/m², falls to this share everywhere within an hour.
LARGE = {Field.HEAT_FLUX: 150.0, Field.STRESS_X: 1.0, Field.STRESS_Y: 1.0}
RESTART_SHARE = 0.25

CHECKED_M = 2800.0  # The vertical wind is compared with continuity on this many levels up to this height.
CHECKED_LEVELS = 8
LEAST_NODES = 5
LEAST_LIFT = 2e-3  # In m/s, a lift that is any weaker shows nothing.
UNIT_FACTOR = 30.0  # A vertical wind that is off by this factor has a wrong unit.
NEAR_GROUND_M = 100.0
LEAST_SLOPE_FLOW = 0.03  # In Pa/s, as LEAST_LIFT.


def check_heat_flux(heat_flux: Array, sun: Array) -> None:
    """Sunlit ground heats the air. Warm air over cold water or snow can do the opposite, but less, and seldom.

    Args:
        heat_flux: (lat, lon) upward, in W/m².
        sun: (lat, lon) the sine of its elevation.
    """
    sunlit = heat_flux[sun > HIGH_SUN]
    if _prevails(sunlit < -STRONG_FLUX, sunlit > STRONG_FLUX / 3):
        raise InputError("its sensible heat flows into the ground under a high sun, so its sign or its times are wrong")


def _prevails(some: Array, others: Array) -> bool:
    """Whether some nodes are a good share of all, and far more than the others. The rest may be at sea."""
    return bool(some.sum() > max(0.1 * some.size, 5 * others.sum()))


class _Response(NamedTuple):
    """(node,) how a flux goes with the sun: their `correlation`, its `slope`, and its mean if `sunlit` or `dark`."""

    correlation: Array
    slope: Array
    sunlit: Array
    dark: Array

    @classmethod
    def of(cls, flux: Array, sun: Array) -> "_Response":
        """From the flux in W/m² and the sine of the sun's elevation, each (time, node). Without proof, it is NaN."""
        flux_change = flux - flux.mean(0)
        is_shown = (np.ptp(sun, axis=0) > LEAST_SUN_RANGE) & (len(sun) >= LEAST_TIMES)
        sun_change = np.where(is_shown, sun - sun.mean(0), np.nan)
        with np.errstate(divide="ignore", invalid="ignore"):
            slope = (flux_change * sun_change).mean(0) / sun_change.var(0)
            correlation = slope * sun_change.std(0) / flux_change.std(0)
            sunlit = (flux * sun).sum(0) / sun.sum(0)
            return cls(correlation, slope, sunlit, (flux * (sun == 0)).sum(0) / (sun == 0).sum(0))

    @property
    def follows(self) -> Array:
        """(node,) whether it rises and falls with the sun."""
        return (self.correlation > CLOSE) & (self.slope > LEAST_RESPONSE) & (self.sunlit > LEAST_SUNLIT_FLUX)

    @property
    def is_as_on_land(self) -> Array:
        """(node,) whether it is also weak through any night, as that of a front at sea is not."""
        return self.follows & ~((self.dark < NIGHT_FLUX[0]) | (self.dark > NIGHT_FLUX[1]))


def sign_by_the_sun(heat_flux: Array, sun: Array) -> int:
    """1 if an upward heat flux (time, node) rises with the sun, -1 if it falls, and 0 if that cannot be told."""
    rising = _Response.of(heat_flux, sun).is_as_on_land
    falling = _Response.of(-heat_flux, sun).is_as_on_land
    return int(_prevails(rising, falling)) - int(_prevails(falling, rising))


def starts_afresh(field: Field, flux: Array, sun: Array) -> bool:
    """Whether a flux (time, node) at successive times collapses at once, as a running sum does where it restarts."""
    size = np.abs(flux)
    collapses = (size[:-1] > LARGE[field]) & (size[1:] < RESTART_SHARE * size[:-1])
    collapses &= np.diff(sun, axis=0) > -0.05  # A true heat flux does so at sunset.
    return bool((collapses.mean(1) > 0.5).any())


def is_over_hours(heat_flux: Array, sun: Array, terrain: Array) -> bool:
    """Whether what was taken for one hour's upward heat flux is the sum of several.

    Args:
        heat_flux: (time, node) in W/m², at successive times.
        sun: (time, node) the sine of its elevation.
        terrain: (node,) in m above the sea, or NaN.
    """
    own = _Response.of(heat_flux, sun)
    too_large = own.follows & (own.slope > MOST_RESPONSE)
    if _prevails(too_large, own.follows & ~too_large):
        return True
    # A running sum still holds the day's heat at night, when land in truth cools the air.
    at_night = heat_flux[(sun == 0) & (terrain > LAND_M)]
    if at_night.size and np.median(at_night) > STRONG_FLUX:
        return True
    if len(sun) <= LEAST_TIMES:
        return False
    growth = _Response.of(np.diff(heat_flux, axis=0), sun[1:])
    return _prevails(growth.follows & (growth.slope > 2 * LEAST_RESPONSE) & ~own.follows, own.follows)


def check_continuity(state: MetState, nodes: Grid) -> None:
    """Air rises where it converges. The files' vertical wind may differ from that, but not in its sign or its unit."""
    if state.up_wind is None or min(nodes.shape) < LEAST_NODES:
        return
    heights = np.linspace(0, min(CHECKED_M, state.height[-1].min()), CHECKED_LEVELS)
    fields = state.east_wind, state.north_wind, 1 / state.density, state.up_wind
    east, north, volume, stated = (on_heights(values, state.height, heights) for values in fields)
    inside = np.s_[1:, 1:-1, 1:-1]
    implied = continuity.up_wind(east, north, volume, nodes, heights)[inside]
    stated = stated[inside]

    whole, ratio = _likeness(stated, implied, LEAST_LIFT)
    # Two means could be alike by chance, so a unit is judged only where the patterns about them agree too.
    stated, implied = (values - values.mean((1, 2), keepdims=True) for values in (stated, implied))
    pattern, _ = _likeness(stated, implied, LEAST_LIFT / 2)
    if 1 / 3 < ratio < 3 and (whole < -CLOSE or (whole < 0 and pattern < -CLOSE)):
        raise InputError("its air sinks where its winds converge, so its vertical velocity has the wrong sign")
    if pattern > CLOSE and (ratio < 1 / UNIT_FACTOR or ratio > UNIT_FACTOR):
        raise InputError(f"its vertical velocity is {ratio:.2g} times what its winds imply, so its unit is wrong")


def check_slopes(field: Field, lowest: Array, state: MetState, nodes: Grid) -> None:
    """Air at the ground follows it. There ω is v·∇pₛ, whereas the flux across model levels is nothing.

    Args:
        field: OMEGA or ETA_FLUX, as a file's vertical velocity was taken to be.
        lowest: (lat, lon) its values on the lowest level, in Pa/s.
        state: On the file's own levels.
        nodes: Those of both.
    """
    if min(nodes.shape) < LEAST_NODES or state.height[1].mean() > NEAR_GROUND_M:
        return
    eastward, northward = gradient(state.pressure[0], nodes)
    following = state.east_wind[1] * eastward + state.north_wind[1] * northward
    correlation, ratio = _likeness(lowest, following, LEAST_SLOPE_FLOW)
    if field is Field.ETA_FLUX and correlation > CLOSE and 0.7 < ratio < 1.4:
        raise InputError("its fluxes are flex_extract's, but its vertical velocity follows the ground as ω does")
    if field is Field.OMEGA and ratio < 0.2 and state.rising is not None and state.rising.any():
        raise InputError(
            "its vertical velocity does not follow the ground, so it is not ω. If it is flex_extract's flux across "
            "the levels, give those files whole, with their surface fields"
        )


def _likeness(stated: Array, implied: Array, least: float) -> tuple[float, float]:
    """Their correlation about 0, and the ratio of their RMS. Both are NaN if the second's RMS is under the `least`."""
    stated_rms, implied_rms = (float(np.sqrt(np.square(values).mean())) for values in (stated, implied))
    if not implied_rms > least:
        return np.nan, np.nan
    return float((stated * implied).mean()) / (stated_rms * implied_rms or np.inf), stated_rms / implied_rms
