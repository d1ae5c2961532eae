"""Weather on a projection keeps its own nodes."""

import numpy as np
import pytest
import xarray as xr

import emuray
from emuray.core.atmosphere.met import METRES_PER_DEGREE, gradient
from emuray.core.geometry.grid import Grid
from emuray.io.met.meshes import Mesh

pytest.importorskip("pyproj", reason="needs the extra `met`")
HRRR = "+proj=lcc +lat_1=38.5 +lat_2=38.5 +lat_0=38.5 +lon_0=-97.5 +R=6371229"
CONTINENT = Mesh(3000.0 * np.arange(-529, 530), 3000.0 * np.arange(-899, 900), HRRR, x_in_degrees=False)


@pytest.mark.parametrize("degrees", [1, 12])
def test_the_polynomial_finds_a_points_place_among_them_as_the_projection_does(degrees):
    area = Grid(40 + np.linspace(-0.5, 0.5, 9) * degrees, -112 + np.linspace(-0.5, 0.5, 9) * degrees)
    nodes = CONTINENT.projected_nodes(area)
    first = np.round(CONTINENT.index(nodes.node_lat[0, 0], nodes.node_lon[0, 0]))
    for ours, theirs, offset in zip(nodes.index(*area.points()), CONTINENT.index(*area.points()), first, strict=True):
        np.testing.assert_allclose(ours, theirs - offset, atol=0.02)
    assert nodes.contains(*area.points()).all()
    assert not nodes.contains(np.array([-40, 40, 80]), np.array([-112, 68, -112])).any()


def test_gradients_are_eastward_and_northward_although_the_rows_are_turned():
    nodes = CONTINENT.projected_nodes(Grid([44, 45], [-122, -121]))
    eastward, northward = gradient(2 * nodes.node_lon + 3 * nodes.node_lat, nodes)
    np.testing.assert_allclose(eastward * METRES_PER_DEGREE * np.cos(np.radians(nodes.node_lat)), 2, rtol=1e-4)
    np.testing.assert_allclose(northward * METRES_PER_DEGREE, 3, rtol=1e-4)


def test_about_a_pole_no_polynomial_will_do():
    axis = 50_000.0 * np.arange(-40, 41)
    polar = Mesh(axis, axis, "+proj=stere +lat_0=90 +lat_ts=60 +lon_0=0 +R=6371229", x_in_degrees=False)
    assert polar.projected_nodes(Grid([80, 89.9], [-170, 170])) is None


def test_stilt_on_hrrr_is_imitated_on_slopes_and_in_the_valley(shared):
    runs = xr.load_dataset(shared / "series/stilt_salt_lake.nc").isel(receptor=slice(2, None, 4))
    model = emuray.ParticleModel(shared / "met/hrrr_2019-05-30", like="stilt", grid=runs, hours_back=4)
    found = model.footprints(runs, particles=500).footprint
    assert np.square(found.values - runs.footprint.values).sum() < 0.04 * np.square(runs.footprint.values).sum()
