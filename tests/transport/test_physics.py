"""The surrogate against analytic answers."""

from dataclasses import replace

import numpy as np
import pytest
from numba import njit
from scipy.special import ndtr

from emuray import InputError
from emuray.core.atmosphere.met import METRES_PER_DEGREE
from emuray.core.geometry.grid import Grid
from emuray.core.measurements.receptors import Receptors
from emuray.transport import vectors
from emuray.transport.columns import BY_PRESSURE, kernel_weighting
from emuray.transport.counters.exits import SIDES, Leaving
from emuray.transport.physics.boundary_layer import boundary_layer
from emuray.transport.randomness import Sampling
from emuray.transport.release import Release
from emuray.transport.rules import Rules
from emuray.transport.schemes.meander import FREE_HORIZONTAL
from tests.transport.worlds import (
    DENSITY,
    FREE,
    MOLES_IN_LAYER,
    START,
    about,
    centre,
    footprint,
    met,
    surrogate,
    trace,
    traced,
    weather_of,
)


def test_the_quick_functions_are_as_exact_as_they_say():
    @njit
    def apply(x):
        return (
            vectors.exp(-x),
            vectors.log(x),
            vectors.normal_below(x - np.float32(2)),
            vectors.cosine(x + np.float32(20)),
        )

    x = np.geomspace(1e-4, 70, 300, dtype=np.float32)
    exp, log, below, cosine = np.array([apply(one) for one in x]).T
    np.testing.assert_allclose(exp, np.exp(-x), rtol=3e-4)
    np.testing.assert_allclose(log, np.log(x), atol=0.0012)
    np.testing.assert_allclose(below, ndtr(x - 2), atol=3e-4)
    np.testing.assert_allclose(cosine, np.cos(np.radians(x + 20)), atol=3e-5)


def test_a_footprints_sum_is_its_time_in_the_surface_layer_over_that_layers_air():
    model = surrogate(met(lambda *_: (3, 1), about(50, 0, 21, 1)), about(50, 0), 6)
    assert footprint(model, FREE, 50, 0).sum() == pytest.approx(6 * 3600 / MOLES_IN_LAYER, rel=1e-3)
    assert not footprint(model, FREE, 50, 0, bottom=150.0).any()


@pytest.mark.parametrize(("lat", "lon"), [(0, 0), (78, 20), (-40, 179.9)])
def test_a_uniform_wind_gives_a_gaussian_plume_anywhere(lat, lon):
    globe = Grid(np.arange(-90, 90.5), np.arange(-180, 180))
    grid = Grid(lat + 0.002 * np.arange(-60, 61), lon + 0.05 * np.arange(-160, 41))
    last = footprint(surrogate(met(lambda *_: (5, 0), globe), grid, 6), FREE, lat, lon, edges=[5.6])[1]
    age = 5.75 * 3600
    metres_east = (centre(last, grid)[1] - lon) * METRES_PER_DEGREE * np.cos(np.radians(lat))
    assert metres_east == pytest.approx(-5 * age, rel=0.005)
    across = (grid.lat - lat) * METRES_PER_DEGREE
    variance = np.average(across**2, weights=last.sum(1))
    assert variance == pytest.approx(2 * FREE_HORIZONTAL * age, rel=0.08)
    assert np.average(across**4, weights=last.sum(1)) / variance**2 == pytest.approx(3, abs=0.3)


def test_solid_body_rotation_closes_better_as_the_step_shrinks():
    rate = 2 * np.pi / (12 * 3600) * METRES_PER_DEGREE
    grid = about(0, 0, 161, 0.02)
    model = surrogate(met(lambda lat, lon: (-rate * lat, rate * lon), about(0, 0, 21, 0.5)), grid, 12.6)
    misses = []
    for step in (1800.0, 900.0, 300.0):
        after_a_turn = footprint(model, FREE.changed(step_seconds=step), 0, 1, edges=[11.99, 12.01])[1]
        misses.append(np.hypot(*np.subtract(centre(after_a_turn, grid), (0, 1))))
    assert misses[0] > 3 * misses[1] > 3 * misses[2] and misses[2] < 0.01


@pytest.mark.parametrize(
    ("rules", "heat_flux", "tolerance"),
    [
        (Rules.of("general", first_contact=1), 0, 0.02),
        (Rules.of("general", first_contact=1), 200, 0.02),
        # Hanna's turbulence varies with height, and its drift keeps the layer mixed only where steps are short.
        (Rules.of("flexpart", step_seconds=10.0), 200, 0.15),
    ],
)
def test_a_well_mixed_layer_stays_so(rules, heat_flux, tolerance):
    model = surrogate(met(lambda *_: (1, 0), about(50, 0, 11, 1), heat_flux), about(50, 0), 4)
    depth = float(weather_of(model).channels(0)["mixing_height"][2, 2])
    assert 1000 < depth < 1100
    hourly = footprint(model, rules, 50, 0, 0.0, depth, 40_000, edges=[0.999, 1.999, 2.999]).sum((1, 2))
    np.testing.assert_allclose(hourly * MOLES_IN_LAYER / 3600, 100 / depth, rtol=tolerance)


@pytest.mark.parametrize(("wind", "side"), [((8, 0), "w"), ((-8, 0), "e"), ((0, 12), "s"), ((0, -12), "n")])
def test_particles_leave_upwind_at_their_height_and_are_counted_once(wind, side):
    model = surrogate(met(lambda *_: wind, about(50, 0, 21, 1)), about(50, 0), 8)
    found = trace(model, FREE, 50, 0, bottom=1400.0, exits=True)
    leaving = Leaving.of(found.exits, found.ends, found.weights, model.grid, FREE.step_seconds)
    exits = dict(zip(SIDES, leaving.on_sides(model.grid, np.array([500, 1500, 2500]))[0], strict=True))
    assert leaving.has_left.all()
    assert {name: values.sum() for name, values in exits.items()} == pytest.approx(
        {name: float(name == side) for name in "nesw"}
    )
    assert exits[side][1, 38:43].sum() == pytest.approx(1)


def test_a_column_counts_by_the_mass_of_its_air_and_by_its_kernel():
    model = surrogate(met(lambda *_: (3, 1), about(50, 0, 21, 1)), about(50, 0), 6)
    heights, sigma = weather_of(model).pressure_profile(column := weather_of(model).nearest(START, 50, 0))
    ground = DENSITY * 9.81 * 1000 / (1 - np.interp(1000, heights, sigma))
    assert ground == pytest.approx(column["pressure"], rel=5e-4)  # The density is kept in 16 bits.

    def total(weighting):
        return footprint(model, FREE, 50, 0, 0.0, 1000.0, weighting=weighting).sum()

    # This air has one density, so a tenth of the column's mass is in the surface layer.
    assert total(BY_PRESSURE) == pytest.approx(0.1 * 6 * 3600 / MOLES_IN_LAYER, rel=0.02)
    # With a kernel of 1, a flux is spread over all the air above it.
    whole_column = 6 * 3600 / (ground / 9.81 / 0.0289644)
    edges = np.array([1000, 750, 500, 250, 0.0])
    assert total(kernel_weighting(edges, np.full(4, 0.25))) == pytest.approx(whole_column, rel=0.02)
    kernel = np.array([0.6, 1, 1, 1])
    assert total(kernel_weighting(edges, kernel / 4)) == pytest.approx(0.6 * whole_column, rel=0.02)
    assert total(kernel_weighting(edges[::-1], kernel[::-1] / 4)) == total(kernel_weighting(edges, kernel / 4))


def test_dealing_draws_by_height_changes_the_noise_and_not_the_mean():
    model = surrogate(met(lambda *_: (2, 0), about(50, 0, 11, 1), heat_flux=150), about(50, 0), 4)
    release = Release(START, 0.0, 50, 0, 30, 30)
    rules = Rules.of("flexpart", step_seconds=120.0)
    plain, dealt = (
        np.array([traced(model, release, rules, how, n).maps.sum() for n in range(80)])
        for how in (Sampling(256, steady=True), Sampling(256))
    )
    assert dealt.mean() == pytest.approx(plain.mean(), rel=0.01) and dealt.std() < 0.8 * plain.std()


def test_the_scales_of_the_boundary_layer():
    source = met(lambda *_: (1, 0), about(50, 0, 3, 1), heat_flux=200, stress=0.3)
    layer = boundary_layer(next(source.source.states(source.times, source.grid)))
    np.testing.assert_allclose(layer.friction_velocity, np.sqrt(0.3 / DENSITY))
    np.testing.assert_allclose(1 / layer.inverse_obukhov, -(0.5**3) * 290 * DENSITY * 1004.6 / (0.4 * 9.81 * 200))


@pytest.mark.parametrize(
    ("hours", "lat", "message"),
    [
        (0, 70, "outside its area"),
        (-45, 50, "needs it from 2024-02-29T21"),
        (7, 50, "needs it"),
        (-18, 50, "nothing between"),
    ],
)
def test_what_the_meteorology_lacks_is_refused(hours, lat, message):
    whole = met(lambda *_: (1, 0), about(50, 0, 11, 1))
    gapped = replace(whole, times=np.delete(whole.times, [3, 4]))
    assert gapped.needed_times(Receptors.of(START, 50, 0), 6).tolist() == [5, 6]
    with pytest.raises(InputError, match=message):
        gapped.needed_times(Receptors.of(START + 3600 * hours, lat, 0), 6)
