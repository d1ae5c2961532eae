"""No particle is lost in silence: at a seam, at a pole, at the weather's edge, in a nest or in coarsened weather."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from emuray import EmurayWarning, ParticleModel
from emuray.core.atmosphere.met import METRES_PER_DEGREE
from emuray.core.geometry.grid import EARTH_RADIUS_KM, Grid
from emuray.transport.rules import Rules
from emuray.transport.weather import layout
from tests.transport.worlds import FREE, MOLES_IN_LAYER, START, about, fit_of, footprint, met, surrogate, trace

RADIUS = 1e3 * EARTH_RADIUS_KM
A_DAY = 24 * 3600 / MOLES_IN_LAYER  # This is the total of particles that stay in the surface layer.
STILL = Rules.of("flexpart", meander=0, first_meander=0)


def globe(west=0.0, step=2.0, poles=True):
    return Grid(np.arange(-90 + step / 2 * (not poles), 90.1, step), west + np.arange(0, 360, step))


def cells(west):
    return Grid(np.arange(-89.5, 90), west + np.arange(0.5, 360))


def on_sphere(lat, lon):
    lat, lon = np.radians(lat), np.radians(lon)
    return np.stack(np.broadcast_arrays(np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)), -1)


def spinning(axis, speed=10.0):
    """The wind of air that turns as a solid about an axis, at this speed on its own equator."""

    def wind(lat, lon):
        velocity = speed * np.cross(axis, on_sphere(lat, lon))
        return (velocity * on_sphere(0, lon + 90)).sum(-1), (velocity * on_sphere(lat + 90, lon)).sum(-1)

    return wind


def at(lat, lon, **more):
    return {"time": [START], "lat": [lat], "lon": [lon], "height": [50]} | more


@pytest.mark.parametrize("scheme", ["flexpart", "stilt"])
@pytest.mark.parametrize("lon", [1.14, -179.5, 180.0, 0.0])
def test_where_the_grid_and_the_weather_have_their_seams_changes_nothing(scheme, lon):
    found = []
    for grid_west, met_west in ((0, 0), (-180, 0), (0, -180)):
        model = surrogate(met(lambda *_: (10, 0), globe(met_west)), cells(grid_west), 24, scheme)
        found.append(np.roll(footprint(model, Rules.of(scheme), 40.2, lon, particles=1000)[0], grid_west, 1))
    assert found[0].sum() > 1
    for other in found[1:]:
        assert other.sum() == pytest.approx(found[0].sum(), rel=0.02)
        assert np.square(other - found[0]).sum() < 0.002 * np.square(found[0]).sum()


@pytest.mark.parametrize("has_poles", [True, False])
@pytest.mark.parametrize(("lat", "lon"), [(90, 0), (-90, 33), (-89.98, 0), (86, -90), (-87, 90.5), (83, 200), (0, 3)])
def test_air_that_turns_as_a_solid_carries_particles_over_the_poles(lat, lon, has_poles):
    axis = np.array([1.0, 0, 0])
    model = surrogate(met(spinning(axis), globe(poles=has_poles)), cells(0), 24)
    found = trace(model, FREE, lat, lon, particles=400, exits=True)
    assert found.maps.sum() == pytest.approx(A_DAY, rel=1e-3) and found.ends["has_weather"].all()
    assert not found.exits["time"].any()
    expected = Rotation.from_rotvec(-10 * 24 * 3600 / RADIUS * axis).apply(on_sphere(lat, lon))
    missed = on_sphere(found.ends["lat"], found.ends["lon"]).mean(0) - expected
    assert RADIUS * np.linalg.norm(missed) < 2000  # They have gone 864 km.


@pytest.mark.parametrize("scheme", ["flexpart", "stilt", "general"])
def test_a_flow_over_a_pole_gives_the_footprint_that_it_gives_along_the_equator(scheme):
    def by_distance(axis, lat, lon):
        model = surrogate(met(spinning(np.array(axis)), globe()), grid := cells(-180), 24, scheme)
        rules = Rules.of(scheme, smoothing=0) if scheme == "stilt" else Rules.of(scheme, meander=0, first_meander=0)
        found = footprint(model, rules, lat, lon)[0]
        km = EARTH_RADIUS_KM * np.arccos((on_sphere(grid.lat[:, None], grid.lon) @ on_sphere(lat, lon)).clip(-1, 1))
        return found.sum(), np.average(km, weights=found)

    np.testing.assert_allclose(by_distance([1.0, 0, 0], 87.5, -89.5), by_distance([0, 0, 1.0], 0.5, 10.5), rtol=0.03)


def test_stilts_kernel_loses_nothing_at_a_pole_or_at_the_seam():
    model = surrogate(met(spinning(np.array([1.0, 0, 0])), globe()), cells(0), 24, "stilt")
    rough, smooth = (footprint(model, Rules.of("stilt", smoothing=x), 87.3, -90).sum() for x in (0, 3))
    assert smooth == pytest.approx(rough, rel=1e-3)


def test_a_small_grid_by_a_pole_gets_back_the_particles_that_cross_it():
    model = surrogate(
        met(spinning(np.array([1.0, 0, 0])), globe()), Grid(np.arange(85.5, 90), np.arange(-100, -80)), 12
    )
    assert trace(model, FREE, 88, -90).ends["has_weather"].all()


def test_continuity_finds_no_vertical_wind_in_a_solid_rotation_even_at_the_poles():
    source = met(spinning(np.array([1.0, 0, 0])), globe(step=0.5))
    states = source.source.states
    source.source.states = lambda *given: (replace(state, up_wind=None) for state in states(*given))
    (weather,) = surrogate(source, cells(0), 6).weathers.values()
    assert np.abs(weather.channels(0)["up"]).max() < 1e-3


def test_weather_that_ends_inside_the_grid_is_counted_flagged_and_in_the_sd():
    def emulated(nodes):
        model = ParticleModel(met(lambda *_: (10, 0), nodes), grid=about(40, 0, 61, 0.5), hours_back=24)
        return model.footprints(at(40, 1))

    whole = emulated(about(40, 0, 41, 1))
    assert whole.left_weather == 0 and whole.extrapolated == 0
    with pytest.warns(EmurayWarning, match="cuts 1 of 1 footprints short: up to 100% of their particles"):
        cut = emulated(about(40, 0, 5, 1))
    assert cut.left_weather == 1 and cut.extrapolated == 1 and cut.footprint.sum() < 0.5 * whole.footprint.sum()


def test_an_edge_that_costs_nothing_is_counted_but_not_flagged():
    grid = about(40, 0, 21, 0.5)
    found = ParticleModel(met(lambda *_: (10, 0), about(40, 0, 101, 0.103)), grid=grid, hours_back=24).footprints(
        at(40, 4)
    )
    assert found.left_weather > 0.5 and found.extrapolated == 0


def eddies(lat, lon):
    """Whirls a degree across, in a west wind."""
    return 6 + 4 * np.sin(np.pi * lat) * np.cos(np.pi * lon), -4 * np.cos(np.pi * lat) * np.sin(np.pi * lon)


def mean_path(source, hours_back=12, **options):
    model = ParticleModel(source, like=fit_of(FREE), grid=about(0, 0, 81, 0.2), hours_back=hours_back, **options)
    found = model.trajectories(at(0.3, 1.2, release_hours=[0]), particles=400).mean("particle")
    return found.lon.values[0] + 1j * found.lat.values[0]


def test_a_nest_gives_what_uniformly_fine_weather_does_for_as_long_as_it_holds_the_particles():
    coarse = met(eddies, about(0, 0, 13, 2))
    nest = met(eddies, about(0, 0, 41, 0.1))
    fine, nested, without = map(mean_path, (met(eddies, about(0, 0, 241, 0.1)), replace(coarse, nests=(nest,)), coarse))
    assert np.abs(nested - fine).max() < 0.002 and np.abs(without - fine).max() > 0.2

    # Beyond the nest, and before its first time, they go on in the coarse weather's even wind.
    for short in (replace(coarse, nests=(nest,)), replace(coarse, nests=(replace(nest, times=nest.times[7:]),))):
        np.testing.assert_allclose(np.diff(mean_path(short, 24))[-8:], -6 * 900 / METRES_PER_DEGREE, atol=1e-3)
    assert np.abs(mean_path(short)[:24] - fine[:24]).max() < 0.002 < np.abs(mean_path(short) - fine)[-1] / 10


def test_weather_is_coarsened_only_far_from_the_receptors_and_that_shows():
    source = met(lambda lat, lon: (10 + np.sin(lat), np.cos(lon)), about(0, 0, 201, 0.1))

    def emulated(lon, **options):
        return ParticleModel(
            source, like=fit_of(STILL), grid=about(0, 0, 81, 0.2), hours_back=24, **options
        ).footprints(at(0, lon))

    whole, light = emulated(4.0), emulated(4.0, met_memory=0.01)
    assert [one["is_coarsened"] for one in json.loads(light.weather_domains)] == [False, True]
    assert [one["is_coarsened"] for one in json.loads(whole.weather_domains)] == [False]
    is_near = whole.lon > 4.3 - 0.1 * layout.YOUNG_NODES
    np.testing.assert_allclose(
        light.footprint[..., is_near], whole.footprint[..., is_near], atol=0.02 * float(whole.footprint.max())
    )
    assert light.footprint.sum() == pytest.approx(float(whole.footprint.sum()), rel=0.02)
    assert light.footprint_sd[..., ~is_near].sum() > 1.2 * whole.footprint_sd[..., ~is_near].sum()

    # The weather's last node is kept, whatever its number.
    edge = ParticleModel(source, grid=about(0, 0, 101, 0.2), hours_back=24, met_memory=0.01).footprints(at(0, 9.97))
    assert edge.left_weather < 0.01 and edge.footprint.sum() > 1


def test_a_window_at_a_time_gives_the_same_and_holds_only_that_window():
    source = met(eddies, about(0, 0, 41, 0.5))
    receptors = {"time": START - 3600 * np.arange(5), "lat": [0] * 5, "lon": [3] * 5, "height": [50] * 5}
    for like in ("flexpart", "stilt"):
        roomy, tight = (
            ParticleModel(source, like=like, grid=about(0, 0, 41, 0.5), hours_back=30, met_memory=x) for x in (1, 1e-6)
        )
        np.testing.assert_array_equal(tight.footprints(receptors).footprint, roomy.footprints(receptors).footprint)
        assert len(tight._weather.domains[0].held) <= 3 < len(roomy._weather.domains[0].held)
