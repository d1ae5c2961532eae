"""Convection, subgrid terrain and short steps, against analytic answers and a plain Langevin model."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq

from emuray.core.atmosphere.met import DRY_AIR, GRAVITY, HEAT_CAPACITY, MetState
from emuray.core.measurements.receptors import Receptors
from emuray.particle_model import ParticleModel, surrogate_of
from emuray.transport.columns import BY_PRESSURE
from emuray.transport.physics import clouds, parcel
from emuray.transport.physics.boundary_layer import boundary_layer
from emuray.transport.physics.transitions import NODES as TABLE_NODES
from emuray.transport.physics.transitions import PACES, REGIMES, transitions
from emuray.transport.rules import Rules
from tests.transport.worlds import FREE, START, Steady, about, fit_of, met, surrogate, trace, weather_of

NODES = about(50, 0, 11, 1)
LEVELS = np.array([0, 50, 150, 300, 500, 750, 1000, 1400, *range(2000, 16_001, 1000)], float)


def sounding(shape, humidity=0.016, lid=0.0):
    """An adiabatic kilometre under air that cools by 6.5 K/km up to 12 km, and is warmer by a `lid` in K."""
    theta_drop = GRAVITY / HEAT_CAPACITY * np.minimum(LEVELS, 1000)
    virtual = 303 - theta_drop - 0.0065 * (LEVELS.clip(1000, 12_000) - 1000) + lid * (LEVELS > 750)
    thickness = GRAVITY / DRY_AIR * np.diff(LEVELS) / ((virtual[1:] + virtual[:-1]) / 2)
    pressure = 1e5 * np.exp(-np.append(0, thickness.cumsum()))
    vapour = humidity * np.where(LEVELS <= 750, 1 - LEVELS / 1e5, np.exp(-LEVELS / 2000))
    height, pressure, virtual, vapour = (x[:, None, None] * np.ones(shape) for x in (LEVELS, pressure, virtual, vapour))
    ones = np.ones(shape)
    return MetState(
        height, 0 * height, 0 * height, 0 * height, pressure, virtual, 0 * ones, 0.1 * ones, humidity=vapour
    )


class Moist(Steady):
    heights = LEVELS

    def states(self, times, nodes, nearest=False):
        return iter([sounding(nodes.shape)] * times.size)


class Hilly(Steady):
    def states(self, times, nodes, nearest=False):
        return (replace(one, orography_sd=np.full(nodes.shape, 300.0)) for one in super().states(times, nodes))


def model_for(kind, rules, hours_back, wind=0.0):
    source = replace(met(lambda *_: (wind, 0), NODES), source=kind(lambda *_: (wind, 0), NODES, 0.0, 0.2, 1000.0))
    model = ParticleModel(source, like=fit_of(rules), grid=about(50, 0), hours_back=hours_back)
    return surrogate_of(model, Receptors.of(START, 50, 0)).model


def flux_of(state):
    fluxes = clouds.cloud_fluxes(state, state.humidity)
    return fluxes.updraught[:, 0, 0], fluxes.heights[:, 0, 0]


def test_the_flux_at_the_base_follows_the_buoyancy_of_a_parcel_that_keeps_its_energy():
    state = sounding((1, 1))
    pressure, virtual, vapour = (x[:, 0, 0] for x in (state.pressure, state.virtual_temperature, state.humidity))
    temperature = virtual / (1 + 0.608 * vapour)
    # The root is the level at 50 m, and the first in the cloud is that at 750 m.
    water = vapour[1]
    capacity = 1004.6 * (1 - water) + 1870 * water
    dry = temperature[1] - GRAVITY / capacity * (LEVELS - 50)

    def saturation(kelvin):
        partial = 611.2 * np.exp(17.67 * (kelvin - 273.15) / (kelvin - 29.65))
        return 0.622 * partial / (pressure[5] - 0.378 * partial)

    wet = brentq(
        lambda t: capacity * (t - dry[5]) - (2.501e6 - 2320 * (t - 273.15)) * (water - saturation(t)), 280, 300
    )
    at_base = wet * (1 + 1.608 * saturation(wet) - water) - virtual[5]
    thickness = -np.diff([pressure[0], *(pressure[1:5] + pressure[2:6]) / 2])
    below = np.average((dry * (1 + 0.608 * water) - virtual)[1:5], weights=thickness)
    flux, heights = flux_of(state)
    assert flux[(heights > 50) & (heights < 1000)] == pytest.approx(0.0025 / 0.3 * (at_base + below + 0.9), rel=0.01)
    assert flux[0] == 0 and (np.diff(flux[heights > 100]) <= 0).all()
    assert flux[heights > 8000].max() > 0 == flux[-1]


def test_mixtures_stay_within_the_cloud_and_mostly_rise():
    state = sounding((1, 1))
    updraught, mixtures, heights = (values[:, 0, 0] for values in clouds.cloud_fluxes(state, state.humidity))
    assert not mixtures[(heights < 700) | (updraught == 0)].any() and mixtures.sum() > 0.1 * updraught.sum()


@pytest.mark.parametrize("changes", [{"humidity": 0.0}, {"humidity": 0.006}, {"lid": 4.0}])
def test_air_that_is_dry_or_under_a_lid_does_not_convect(changes):
    assert flux_of(sounding((1, 1), humidity=0.013))[0].any()
    assert not flux_of(sounding((1, 1), **{"humidity": 0.013} | changes))[0].any()


def test_a_parcel_condenses_where_it_is_saturated():
    def undersaturation(pressure):
        temperature = 300 * (pressure / 1e5) ** (DRY_AIR / HEAT_CAPACITY)
        partial = 611.2 * np.exp(17.67 * (temperature - 273.15) / (temperature - 29.65))
        return 0.622 * partial / (pressure - 0.378 * partial) - 0.012

    air = parcel.Sounding(*(np.array([value]) for value in (0.0, 1e5, 300.0, 302.0, 0.012, 1e5)))
    assert parcel.condensation_pressure(air, 0) == pytest.approx(brentq(undersaturation, 5e4, 1e5), rel=0.002)


def test_convection_keeps_a_well_mixed_column_so():
    rules = FREE.changed(convection=3, step_seconds=300)
    model = model_for(Moist, rules, 24)
    found = trace(model, rules, 50, 0, 0.0, 15_000.0, 60_000, BY_PRESSURE, paths=True)
    weights = np.interp(found.paths[:, 0, 2], LEVELS, sounding((1, 1)).density[:, 0, 0])
    edges = [0, 500, 1500, 4000, 8000, 12_000, 16_000]
    before, after = (np.histogram(found.paths[:, age, 2], edges, weights=weights)[0] for age in (0, -1))
    np.testing.assert_allclose(after, before, rtol=0.08)
    # That is not because they stood still: some went up through the clouds' surroundings, and some down to their roots.
    change = found.paths[:, -1, 2] - found.paths[:, 0, 2]
    assert (change > 1000).mean() > 0.2 and (change < -3000).mean() > 0.03


def test_backward_in_time_particles_rise_as_the_air_between_clouds_sinks():
    rules = FREE.changed(convection=1)
    heights = trace(model_for(Moist, rules, 6), rules, 50, 0, 400.0, particles=100, paths=True).paths[:, -1, 2]
    state = sounding((1, 1))
    speed = flux_of(state)[0][4] / np.interp(470, LEVELS, state.density[:, 0, 0])
    np.testing.assert_allclose(heights - 400, 6 * 3600 * speed, rtol=0.03)


@pytest.mark.parametrize("wind", [2.0, 60.0])
def test_subgrid_terrain_raises_the_mixing_height_as_far_as_the_air_can_rise(wind):
    channels = weather_of(model_for(Hilly, Rules.of("flexpart"), 1, wind)).channels(0)
    # Above the inversion, the potential temperature rises by 2 K in each m, up to 2290 K on the next level.
    lift = 2 * wind / np.sqrt(GRAVITY / 1290 * 2)
    raised = channels["highest_over_relief"] - channels["highest_mixing"]
    np.testing.assert_allclose(raised, min(lift, 300), rtol=0.01)


def test_with_subgrid_terrain_particles_mix_up_to_the_raised_height():
    rules = Rules.of("flexpart_fine")
    model = model_for(Hilly, rules, 1, 60.0)
    top = weather_of(model).channels(0)["highest_mixing"].max()
    flat, hilly = (trace(model, rules.changed(subgrid=on), 50, 1.9, top - 20, paths=True).paths for on in (0, 1))
    assert flat[..., 2].max() <= top + 1 and top + 100 < hilly[..., 2].max() <= top + 301


def short_steps(start, top, friction, convective, obukhov, seconds, count=6000, step=2.0):
    """The heights after some seconds of Langevin's equation in w/σw, in a convective layer as CTL > 0 has it."""
    levels = np.linspace(0.1, top, 4000)
    share = levels / top
    sds = np.sqrt(1.2 * convective**2 * (1 - 0.9 * share) * share ** (2 / 3) + (1.8 - 1.4 * share) * friction**2) + 0.01
    shallow = 0.1 * levels / (sds * (0.55 - 0.38 * np.minimum(levels / -obukhov, 1)))
    deep = np.where(share < 0.1, 0.59 * levels / sds, 0.15 * top / sds * (1 - np.exp(-5 * share)))
    scales = np.maximum(np.where(levels < -obukhov, shallow, deep), 30)
    drifts = np.gradient(sds, levels) - sds / 11_800
    rng = np.random.default_rng(0)
    z, q = np.full(count, start), rng.normal(size=count)
    for _ in range(round(seconds / step)):
        at = (z / top * 3999).astype(int)
        q += step * (drifts[at] - q / scales[at]) + np.sqrt(2 * step / scales[at]) * rng.normal(size=count)
        z += step * q * sds[at]
        q[(z < 0) | (z > top)] *= -1
        z = top - abs(top - abs(z))
    return z


@pytest.mark.parametrize(("heat_flux", "start"), [(20, 30.0), (20, 700.0), (200, 30.0)])
def test_one_look_up_spreads_particles_as_many_short_steps_do(heat_flux, start):
    source = met(lambda *_: (0, 0), NODES, heat_flux)
    layer = boundary_layer(next(source.source.states(source.times[:1], NODES)))
    friction, convective, inverse_obukhov, top = (float(values[0, 0]) for values in layer[:4])
    model = surrogate(source, about(50, 0), 0.5, "flexpart_fine")
    ours = trace(model, Rules.of("flexpart_fine", ctl=1000), 50, 0, start, paths=True).paths[:, -1, 2]
    theirs = short_steps(start, top, friction, convective, 1 / inverse_obukhov, 1800)
    chances = [0.1, 0.25, 0.5, 0.75, 0.9]
    np.testing.assert_allclose(np.quantile(ours, chances), np.quantile(theirs, chances), atol=0.06 * top)


def test_short_steps_gather_particles_at_the_ground_less_as_ctl_grows():
    # This is the most convective regime, at a pace that mixes it well within the interval.
    table = (REGIMES - 2) * PACES + 14

    def lowest(ctl, ifine):
        return transitions(20_000.0, ctl, ifine).below[table, :, 2] * (TABLE_NODES - 1) / 2

    # FLEXPART 9 has these times the well-mixed count in the lowest 100 m of such a layer, 1900 m deep.
    np.testing.assert_allclose(lowest(2.0, 4.0), 1.37, atol=0.06)
    np.testing.assert_allclose(lowest(5.0, 4.0), 1.14, atol=0.03)
    np.testing.assert_allclose(lowest(5.0, 10.0), 1.12, atol=0.04)
    np.testing.assert_allclose(lowest(1000.0, 4.0), 1, atol=0.002)


class Cooling(Steady):
    """Air that cools by 1 K an hour at all heights, on levels of fixed pressure."""

    def states(self, times, nodes, nearest=False):
        for time, state in zip(times, super().states(times, nodes), strict=True):
            shrinking = 1 - (time - START) / np.timedelta64(290, "h")
            pressure = 1e5 * np.exp(-state.height / 8500)
            yield replace(state, height=shrinking * state.height, pressure=pressure)


def test_on_eta_levels_particles_were_higher_when_the_air_below_was_warmer():
    rules = FREE.changed(eta_levels=1)
    model = model_for(Cooling, rules, 6)
    for on, expected in ((0, 600), (1, 600 * (1 + 6 / 290))):
        heights = trace(model, rules.changed(eta_levels=on), 50, 0, 600.0, particles=8, paths=True).paths[:, -1, 2]
        np.testing.assert_allclose(heights, expected, atol=0.5)


def test_a_switch_is_turned_on_and_back_to_its_default():
    start = Rules.of("flexpart", mixing=1.2)
    every = start.toggled(*start.scheme.switches)
    assert every == start.changed(convection=1, subgrid=1, meander=0, first_meander=0, eta_levels=1)
    assert every.toggled(*start.scheme.switches) == start


def test_convection_gives_the_same_when_the_weather_comes_a_window_at_a_time():
    rules = FREE.changed(convection=2, eta_levels=1)
    source = replace(met(lambda *_: (3, 0), NODES), source=Moist(None, NODES, 0.0, 0.2, 1000.0))
    at = {"time": [START], "lon": [0], "lat": [50], "bottom": [0], "top": [9000]}
    whole, in_windows = (
        ParticleModel(source, like=fit_of(rules), grid=about(50, 0), hours_back=36, met_memory=memory).trajectories(at)
        for memory in (1, 1e-4)
    )
    np.testing.assert_array_equal(whole.height, in_windows.height)
