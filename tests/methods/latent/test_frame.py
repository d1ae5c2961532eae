import numpy as np
import pytest

from emuray.methods.latent.frame import Frame, departure_angle
from tests.synthetic import grid, plume

BEARINGS = np.radians(np.arange(0, 360, 15))
GRIDS = {
    "paper": grid(64, 64),
    "tiny": grid(12, 12),
    "city": grid(64, 64, 40.7, -112, 0.01),
    "south": grid(64, 64, -35, 150),
    "dateline": grid(64, 64, 10, 181),
}


def receptor(on):
    return on.lat.mean() + 0.3 * on.dlat, on.lon.mean() - 0.2 * on.dlon


def relative_error(found, wanted):
    return np.square(found - wanted).sum() / np.square(wanted).sum()


@pytest.mark.parametrize("name", GRIDS)
def test_departure_angle_at_all_bearings(name):
    on = GRIDS[name]
    found = np.array([departure_angle(plume(on, *receptor(on), b), on.place(*receptor(on))) for b in BEARINGS])
    assert np.degrees(np.abs(np.angle(np.exp(1j * (found - BEARINGS))))).max() < 5


@pytest.mark.parametrize("bearing", BEARINGS)
def test_an_aligned_plume_lies_along_x_and_turns_to_any_bearing(bearing):
    on, frame = GRIDS["paper"], Frame()
    at, far = on.place(*receptor(on)), frame.x > 3
    aligned, _ = frame.align(plume(on, *receptor(on), bearing), at)
    north, east = np.meshgrid(frame.y, frame.x[far], indexing="ij")
    assert abs(np.average(np.arctan2(north, east), weights=aligned[:, far] * np.gradient(frame.y)[:, None])) < 0.07

    (turned,) = frame.place(aligned[None], [bearing + 2.0], at)
    outer = np.hypot(at.offsets()[0][:, None], at.offsets()[1]) > 3
    assert relative_error(turned[outer], plume(on, *receptor(on), bearing + 2.0)[outer]) < 0.1


@pytest.mark.parametrize("name", GRIDS)
def test_round_trip_loses_little(name):
    on, frame = GRIDS[name], Frame()
    for bearing in BEARINGS[::5]:
        footprint, at = plume(on, *receptor(on), bearing), on.place(*receptor(on))
        aligned, angle = frame.align(footprint, at)
        assert relative_error(frame.place(aligned[None], [angle], at)[0], footprint) < 0.03


def test_regridding_equals_dense_inverse_distance_weighting():
    on, frame, angle = grid(20, 20), Frame(spacing=1, stretch=0, behind=32), 0.7
    at = on.place(*receptor(on))
    x, y = np.meshgrid(frame.x, frame.y)
    values = np.exp(-((x - 3) ** 2 + y**2) / 18)
    north, east = np.meshgrid(*at.offsets(), indexing="ij")
    node_east, node_north = x * np.cos(angle) - y * np.sin(angle), x * np.sin(angle) + y * np.cos(angle)
    weights = np.hypot(north.reshape(-1, 1) - node_north.ravel(), east.reshape(-1, 1) - node_east.ravel()) ** -6.0
    dense = (weights @ values.ravel() / weights.sum(1)).reshape(on.shape)
    np.testing.assert_allclose(frame.place(values[None], [angle], at)[0], dense, atol=0.005)


def test_streamed_moments_equal_those_of_the_samples():
    on, frame, rng = grid(), Frame(), np.random.default_rng(0)
    plumes, angles, flux = rng.random((7, 64, 64)), rng.uniform(0, 6, 7), rng.random(on.shape)
    samples = frame.place(plumes, angles, on.place(52, 0))
    mean, sd, moles = frame.summarise(plumes, angles, on.place(52, 0), flux)
    np.testing.assert_allclose(mean, samples.mean(0), atol=1e-6)
    np.testing.assert_allclose(sd, samples.std(0, ddof=1), atol=1e-5)
    np.testing.assert_allclose(moles, np.tensordot(samples, flux), rtol=1e-5)


def test_a_plume_that_misses_the_annulus_still_has_its_angle():
    on = grid(41, 41)
    footprint = np.zeros(on.shape)
    assert departure_angle(footprint, on.place(52, 0)) == 0
    footprint[35, 20] = 1
    assert departure_angle(footprint, on.place(52, 0)) == pytest.approx(np.pi / 2)
