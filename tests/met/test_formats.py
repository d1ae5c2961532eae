"""One atmosphere in every format gives the same weather, and the same footprint."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import emuray
from emuray.core.geometry.grid import Grid
from emuray.core.measurements.receptors import Receptors
from emuray.io.met.meshes import Mesh, Sampler
from emuray.transport.physics import surface_layer
from emuray.transport.rules import Rules
from tests.met import writers
from tests.met.atmosphere import EXACT, FRICTION, METRES, MIXING_HEIGHT, TIMES, Air, heat_flux
from tests.met.tools import opened, state_of
from tests.transport.worlds import about, centre, footprint, met, surrogate, weather_of

GRID = Grid(48 + 0.1 * np.arange(-12, 13), 0.1 * np.arange(-22, 13))
RULES = Rules.of("general", step_seconds=300.0, meander=0.0, first_meander=0.0)


def plume(model, **more):
    """It crosses the mountain."""
    return footprint(model, RULES, 48.1, 0.6, **{"start": TIMES[5], "particles": 8000} | more)[0]


@pytest.fixture(scope="module")
def exact():
    return plume(surrogate(EXACT, GRID, 5))


@pytest.mark.parametrize("name", writers.WRITERS)
def test_each_format_gives_the_atmosphere_and_its_footprint(written, exact, name, monkeypatch):
    # FLEXPART's own way with GFS's levels distorts the atmosphere, and is tested against FLEXPART.
    monkeypatch.setattr("emuray.io.met.assembly.Assembly._starts_aloft", False)
    source = opened(written(name))
    np.testing.assert_array_equal(source.times, TIMES)
    model = surrogate(source, GRID, 5)
    weather = weather_of(model)
    nodes = weather.domains[0].nodes
    lat, lon = nodes.points()
    near = GRID.contains(lat, lon)
    low = (weather.heights > 100) & (weather.heights < 3000)
    at = {
        name: (values[low] if values.ndim == 3 else values)[..., near].T for name, values in weather.channels(3).items()
    }
    true = Air(lat[near, None], lon[near, None], weather.heights[low], 3)
    np.testing.assert_allclose(at["east"], true.u, atol=0.08)
    np.testing.assert_allclose(at["north"], true.v, atol=0.08)
    np.testing.assert_allclose(1 / at["volume"], true.density, rtol=0.01)
    # The slopes lift the air at up to 0.1 m/s, none of which takes it from the ground.
    derived = source.source.derived
    if "vertical wind" not in derived:
        assert np.sqrt(np.mean((at["up"] - true.up) ** 2)) < 0.3 * true.up.mean()
    np.testing.assert_allclose(at["mixing_height"], MIXING_HEIGHT, rtol=1e-3)
    assert state_of(source, 3).heat_flux.mean() == pytest.approx(
        heat_flux(3), rel=0.4 if "heat flux" in derived else 0.01
    )
    if "friction velocity" not in derived:
        np.testing.assert_allclose(at["friction"], FRICTION, rtol=0.01)

    found = plume(model)
    assert found.sum() == pytest.approx(exact.sum(), rel=0.05)
    np.testing.assert_allclose(centre(found, GRID), centre(exact, GRID), atol=0.04)
    assert np.square(np.sqrt(found) - np.sqrt(exact)).sum() < 0.02 * exact.sum()


def test_a_nest_replaces_its_parent_where_and_when_it_has_weather():
    writers.arl(Path(), "plain", hours=[0, 3, 6], name="coarse")
    writers.arl(Path(), hours=[2, 3, 4], name="fine", metres=8000, shape=(24, 24), extra_wind=5.0)
    weather = weather_of(surrogate(opened("fine", "coarse"), GRID, 5))
    fine, coarse = weather.domains
    assert (list(fine.times), list(coarse.times)) == (list(TIMES[2:5]), list(TIMES[::3]))
    assert fine.nodes.dlat < 0.1 < coarse.nodes.dlat
    for hour, lon, more in ((2, 0, 5), (4, 0.3, 5), (3, -2, 0), (6, 0, 0)):
        assert weather.nearest(TIMES[hour], 48, lon)["east"][8] == pytest.approx(
            Air(48, lon, weather.heights[8], hour).u + more, abs=0.1
        )
    parent, nest = emuray.inspect(["coarse", "fine"])["meteorology"]
    assert (parent["step_hours"], nest["step_hours"], nest["first_file"]) == (3, 1, "fine")


def test_particles_end_at_the_edge_of_a_projected_grid():
    writers.arl(Path(), metres=8000, shape=(24, 24))
    source = opened("met.arl")
    model = surrogate(source, GRID, 5)
    found = plume(model)
    # A particle lasts to the end of a cell that the edge runs through, and is counted as a square of the map's size.
    reach = (weather_of(model).domains[0].nodes.dlat + GRID.dlat) * 111.2 / 8
    inside = source.source.cells_inside(*np.meshgrid(GRID.lat, GRID.lon, indexing="ij"))
    assert found[inside < 0].any() and not found[inside < -reach].any()
    corner = Receptors.of(TIMES[5], source.grid.lat[1], source.grid.lon[1])
    assert not source.covers(corner, 1).any()


def test_of_files_that_overlap_the_earlier_is_used():
    writers.arl(Path(), hours=[0, 1, 2], name="first")
    writers.arl(Path(), hours=[1, 2, 3], name="second")
    with pytest.warns(emuray.EmurayWarning, match="second begins before the file before it ends"):
        source = opened("second", "first")
    assert [list(source.source.origins(time)) for time in source.times] == [["first"]] * 3 + [["second"]]


@pytest.mark.parametrize("west", [0, -180])
@pytest.mark.parametrize("lon", [0.1, 179.9, -100])
def test_a_global_mesh_is_sampled_across_its_seam(west, lon):
    mesh = Mesh(np.arange(90, -91, -2.0), west + np.arange(0, 360, 2.0))
    values = np.sin(np.radians(mesh.x)) + mesh.y[:, None]
    sampler = Sampler(mesh, nodes := about(10, lon, 21, 0.7))
    inside = sampler.window.across(values[sampler.window.rows])
    assert inside.size < 150
    np.testing.assert_allclose(sampler(inside), np.sin(np.radians(nodes.lon)) + nodes.lat[:, None], atol=2e-4)


def test_inspect_says_what_is_found_and_derived(written, cli):
    shutil.copytree(written("gfs"), "gfs")
    Path("gfs/gfs.f003").unlink()
    said = cli("inspect gfs").out
    for words in (
        "14 pressure levels from 1000 to 400 hPa",
        "lat 45 to 51",
        "derived: heat flux, from the temperature's",
    ):
        assert words in said
    assert "gap: between 2024-06-01T10:00:00 and 2024-06-01T12:00:00" in said and "problem" not in said


def test_converging_air_rises_where_the_files_have_no_vertical_wind(monkeypatch):
    source = met(lambda lat, lon: (-1e-5 * METRES * lon, 0 * lat), about(0, 0, 21, 0.5))
    states = source.source.states
    monkeypatch.setattr(source.source, "states", lambda *args: (replace(x, up_wind=None) for x in states(*args)))
    weather = weather_of(surrogate(source, about(0, 0), 1))
    np.testing.assert_allclose(weather.nearest(source.times[0], 0, 1)["up"], 1e-5 * weather.heights, rtol=2e-3)


def test_derived_fluxes_agree_with_each_other_and_with_the_neutral_law():
    wind, density, temperature = np.array([2.0, 5, 9]), np.full(3, 1.2), np.full(3, 290.0)
    neutral = surface_layer.friction_velocity(wind, 0 * wind, density, temperature)
    np.testing.assert_allclose(neutral, 0.4 * wind / np.log(100))
    heated, cooled = (
        surface_layer.friction_velocity(wind, flux + 0 * wind, density, temperature) for flux in (200, -20)
    )
    assert (cooled < neutral).all() and (neutral < heated).all()
    slight = surface_layer.heat_flux_from_profile(wind, np.full(3, -1e-4), np.full(3, 80.0), density, temperature)
    np.testing.assert_allclose(slight, 1.2 * 1004.6 * neutral * 0.4e-4 / np.log(40), rtol=0.01)
    night, noon = (surface_layer.heat_flux_from_sun(sun + 0 * wind, wind, density, temperature) for sun in (0, 0.85))
    assert (night < 0).all() and (night >= -60).all() and (np.abs(noon - 130) < 30).all()


def test_an_archive_may_change_its_step_but_not_lose_a_time():
    def gaps(*hours):
        whole = met(lambda *_: (1, 0), about(50, 0, 3, 1))
        return type(whole)("", whole.grid, TIMES[0] + 3600 * np.array(hours), whole.source).gaps.tolist()

    assert gaps(0, 3, 6, 9, 12, 13, 14, 15, 16) == gaps(0, 1) == gaps(0) == []
    assert gaps(0, 1, 2, 4, 5, 6, 7) == [2] and gaps(0, 2, 3, 4, 5, 6) == gaps(0, 2, 3) == gaps(0, 24) == [0]
