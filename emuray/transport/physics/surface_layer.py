"""The fluxes between the ground and the air, for meteorology that has none. Every array is (lat, lon)."""

import numpy as np

from emuray.core.atmosphere.met import GRAVITY, HEAT_CAPACITY
from emuray.core.geometry.grid import Array
from emuray.transport.physics.boundary_layer import KARMAN, SCREEN_M

ROUGHNESS_M = 0.1  # This is that of farmland.
ANEMOMETER_M = 10.0
LEAST_WIND = 0.5  # Gusts keep up this many m/s where the mean wind is calm.
SURFACE_LAYER_M = 100.0  # A difference of temperature to a higher level is taken to lie below this height.
CLOUD = 0.5  # This share of the sky is taken to be covered.
SHORTEST_OBUKHOV_M = 10.0  # Similarity fails where the Obukhov length L is shorter.
ITERATIONS = 6
SIGMA_LEVEL_M = 30.0  # FLEXPART takes GFS's lowest σ level to be this high.
PRANDTL = 0.74  # This is the turbulent one in neutral air (Businger et al. 1971).
STABLEST_OBUKHOV_M = 50.0  # Very stable profiles have no solution. With this L, nights match flexpart.gfs's best.
LEAST_FRICTION = 0.01  # u* is this many m/s where the wind does not grow with height.


def _corrections(stability: Array) -> tuple[Array, Array]:
    """ψ for momentum and for heat at z/L (Paulson 1970; Dyer 1974)."""
    x = (1 - 16 * np.minimum(stability, 0)) ** 0.25
    heat = 2 * np.log((1 + x**2) / 2)
    momentum = 2 * np.log((1 + x) / 2) + heat / 2 - 2 * np.arctan(x) + np.pi / 2
    stable = -5 * np.maximum(stability, 0)
    return momentum + stable, heat + stable


def _held(inverse_obukhov: Array) -> Array:
    """1/L, within the range of similarity."""
    return inverse_obukhov.clip(-1 / SHORTEST_OBUKHOV_M, 1 / SHORTEST_OBUKHOV_M)


def _friction(wind: Array, inverse_obukhov: Array) -> Array:
    """u* in m/s, from the wind speed at 10 m and 1/L."""
    profile = np.log(ANEMOMETER_M / ROUGHNESS_M) - _corrections(ANEMOMETER_M * inverse_obukhov)[0]
    return KARMAN * np.maximum(wind, LEAST_WIND) / profile


def wind_at_10_m(height: Array, roughness: float = ROUGHNESS_M) -> Array:
    """The wind at 10 m over that at a height in m, by the logarithmic law. Above the surface layer it grows no more."""
    return np.log(ANEMOMETER_M / roughness) / np.log(height.clip(1, 2 * SURFACE_LAYER_M) / roughness)


def friction_velocity(wind: Array, heat_flux: Array, density: Array, temperature: Array) -> Array:
    """u* in m/s by Monin and Obukhov's similarity, from the wind at 10 m in m/s and the upward heat flux in W/m²."""
    buoyancy_flux = GRAVITY / temperature * heat_flux / (density * HEAT_CAPACITY)
    friction = _friction(wind, np.zeros_like(wind))
    for _ in range(ITERATIONS):
        friction = _friction(wind, _held(-KARMAN * buoyancy_flux / friction**3))
    return friction


def heat_flux_from_profile(wind: Array, warmer: Array, height: Array, density: Array, temperature: Array) -> Array:
    """The upward heat flux in W/m², by similarity from one wind and two temperatures.

    Args:
        wind: The speed at 10 m, in m/s.
        warmer: By how many K the potential temperature at the `height` exceeds that at 2 m.
        height: In m above the ground.
        density: In kg/m³.
        temperature: In K.
    """
    height = height.clip(2 * SCREEN_M, SURFACE_LAYER_M)
    inverse_obukhov = np.zeros_like(wind)
    for _ in range(ITERATIONS):
        friction = _friction(wind, inverse_obukhov)
        upper, lower = (_corrections(z * inverse_obukhov)[1] for z in (height, SCREEN_M))
        scale = KARMAN * warmer / np.maximum(np.log(height / SCREEN_M) - upper + lower, 0.5)
        inverse_obukhov = _held(KARMAN * GRAVITY * scale / (temperature * friction**2))
    return (-density * HEAT_CAPACITY * friction * scale).clip(-200, 700)


def fluxes_from_two_levels(faster: Array, warmer: Array, density: Array, temperature: Array) -> tuple[Array, Array]:
    """u* in m/s and the upward heat flux in W/m², as FLEXPART finds them in GFS's weather (Berkowicz and Prahm 1982).

    Args:
        faster: By how many m/s the wind on the lowest σ level exceeds that at 10 m.
        warmer: By how many K the temperature there exceeds that at 2 m.
        density: In kg/m³.
        temperature: In K.
    """
    warmer = warmer + GRAVITY / HEAT_CAPACITY * (SIGMA_LEVEL_M - SCREEN_M)
    inverse_obukhov = np.zeros_like(faster)
    for _ in range(ITERATIONS):
        upper, anemometer, screen = (_corrections(z * inverse_obukhov) for z in (SIGMA_LEVEL_M, ANEMOMETER_M, SCREEN_M))
        friction = KARMAN * faster / (np.log(SIGMA_LEVEL_M / ANEMOMETER_M) - upper[0] + anemometer[0])
        friction = np.maximum(friction, LEAST_FRICTION)
        scale = KARMAN * warmer / (PRANDTL * (np.log(SIGMA_LEVEL_M / SCREEN_M) - upper[1] + screen[1]))
        inverse_obukhov = (KARMAN * GRAVITY * scale / (temperature * friction**2)).clip(-1, 1 / STABLEST_OBUKHOV_M)
    heat_flux = (-density * HEAT_CAPACITY * friction * scale).clip(-200, 400)
    # Where the wind does not rise with height, FLEXPART's particles show no turbulence, even at noon.
    return friction, np.where(faster > 0, heat_flux, np.float32(0))


def heat_flux_from_sun(sun: Array, wind: Array, density: Array, temperature: Array) -> Array:
    """The same from the sine of the `sun`'s elevation, over grass (Holtslag and van Ulden 1983).

    By night it follows a temperature scale (van Ulden and Holtslag 1985).
    """
    sunshine = np.maximum(990 * sun - 30, 0) * (1 - 0.75 * CLOUD**3.4)
    net = (0.77 * sunshine + 5.31e-13 * temperature**6 - 5.67e-8 * temperature**4 + 60 * CLOUD) / 1.12
    ratio = np.exp(0.055 * (279 - temperature))  # This is the psychrometric constant over the saturation curve's slope.
    by_day = ratio / (1 + ratio) * 0.9 * net - 20
    by_night = -density * HEAT_CAPACITY * _friction(wind, np.zeros_like(wind)) * 0.09 * (1 - 0.5 * CLOUD**2)
    return np.maximum(by_day, np.maximum(by_night, -60)).astype(np.float32)
