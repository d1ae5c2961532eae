"""The surrogate with STILT's rules, against its particle tables and against independent computations."""

import numpy as np
import pytest
from numba import njit

from emuray.core.measurements.gases import AIR
from emuray.transport.counters.cells import Cells
from emuray.transport.counters.smoothing import kernel_sd, pour
from emuray.transport.physics import hysplit
from emuray.transport.rules import Rules
from tests.transport.worlds import DENSITY, START, about, centre, footprint, met, surrogate, weather_of

GRID = about(50, 0)
NODES = about(50, 0, 21, 1.0)
LIKE_STILT = Rules.of("stilt")
BARE = LIKE_STILT.changed(dilution=False, smoothing=0.0)


def model(hours, wind=0.0, **weather):
    return surrogate(met(lambda lat, lon: (wind, 0), NODES, **weather), GRID, hours, "stilt")


def column(friction, heating):
    """One, over ground at 466 m."""
    height = 0.9814 * hysplit.level_heights(2000)[:, None, None]
    return hysplit.Columns(
        height, 0.01 * height + 0j, 299.6 + 0 * height, np.array([[friction]]), np.array([[heating]])
    )


@pytest.mark.parametrize(
    ("air", "top", "sds", "seconds"),
    [
        (column(0.3, 0.169), 1116, [0.686, 0.869, 1.030, 1.155, 1.120, 0.927], [3.17, 50.0, 94.6, 117.9, 139.9, 177.4]),
        (column(0.777, -0.1), 257.1, [0.971, 0.721, 0.240], [1.94, 13.1, 86.5]),
    ],
)
def test_the_turbulence_is_that_of_stilts_tables_by_day_and_by_night(air, top, sds, seconds):
    found = hysplit.turbulence(air, np.array([[top]]))
    for ours, theirs in zip(found, (sds, seconds), strict=True):
        np.testing.assert_allclose(ours[: len(theirs), 0, 0], theirs, rtol=0.025)
    assert (found[1][len(sds) :] == 100).all()


def test_the_mixing_height_is_where_the_richardson_number_is_a_quarter():
    air = column(0.3, -0.01)
    rise = air.height - air.height[0]
    # With 2 m/s of shear and a jump of 0.1 K, the number is linear in height.
    air = air._replace(wind=2.0 * (rise > 0) + 0j, theta=300 + 0.1 * (rise > 0))
    assert hysplit.mixing_height(air).item() == pytest.approx(9.8 + 0.25 * 4 * 300 / 9.81 / 0.1, rel=1e-3)
    assert hysplit.mixing_height(air._replace(theta=300 + 5.0 * (rise > 0))).item() == 150


@njit
def langevin(edges, sds, seconds, start, hours, limit):
    """(hour,) the share of the time below a `limit`, by the plain scheme of Thomson and others in steps of 0.5 s."""
    np.random.seed(0)
    memory = np.exp(-0.5 / seconds)
    below = np.zeros(hours)
    for _ in range(6000):
        z = start
        layer = np.searchsorted(edges, z) - 1
        velocity = np.random.randn()
        for step in range(7200 * hours):
            velocity = memory[layer] * velocity + np.sqrt(1 - memory[layer] ** 2) * np.random.randn()
            z += 0.5 * sds[layer] * velocity
            if not edges[layer] <= z <= edges[layer + 1]:
                other = layer + int(np.sign(velocity))
                edge = edges[max(other, layer)]
                ratio = 0.0 if other < 0 else sds[other] / sds[layer]
                if np.random.random() < ratio:
                    z, layer = edge + (z - edge) * ratio, other
                else:
                    z, velocity = 2 * edge - z, -velocity
            below[step // 7200] += z < limit
    return below / (6000 * 7200)


@pytest.mark.parametrize("heat_flux", [150.0, -20.0])
def test_long_leaps_mix_as_a_plain_langevin_model_does(heat_flux):
    stilt = model(2, heat_flux=heat_flux, inversion_m=500.0)
    profile = weather_of(stilt).nearest(START, 50, 0)
    edges = np.append(0, hysplit.level_heights(1e5)[1:])
    theirs = langevin(edges, profile["vertical_sd"], profile["vertical_seconds"], 30.0, 2, 60)
    rules = BARE.changed(layer_share=0.0, layer_m=60.0)
    ours = footprint(stilt, rules, 50, 0, 30.0, particles=20_000, edges=[1]).sum((1, 2)) / (
        3600 * 1e-3 * AIR / DENSITY / 60
    )
    np.testing.assert_allclose(ours, theirs, rtol=0.08)


def test_a_mixed_layer_gives_the_same_footprint_whatever_share_of_it_is_counted():
    stilt = model(8, heat_flux=200.0, inversion_m=500.0)
    halves, quarters = (
        footprint(stilt, BARE.changed(layer_share=share), 50, 0, edges=[4])[1].sum() for share in (0.5, 0.25)
    )
    top = weather_of(stilt).nearest(START, 50, 0)["mixing_height"]
    heights = weather_of(stilt).heights
    depth = heights[np.searchsorted(heights, top)]  # Mixing reaches the next level.
    assert [halves, quarters] == pytest.approx([4 * 3600 * 1e-3 * AIR / DENSITY / depth] * 2, rel=0.06)


def test_particles_above_the_weather_stay_out_of_the_boundary_layer():
    assert not footprint(model(2, heat_flux=200.0), LIKE_STILT, 50, 0, 12_000.0).any()


def test_a_young_plume_is_diluted_through_its_own_depth():
    stilt = model(1, heat_flux=200.0)
    profile = weather_of(stilt).nearest(START, 50, 0)
    sd, seconds = profile["vertical_sd"][0], profile["vertical_seconds"][0]
    rules = LIKE_STILT.changed(step_seconds=60.0)
    first_minute = footprint(stilt, rules, 50, 0, 5.0, edges=[1.5 / 60])[0].sum()
    depth = 5 + sd * np.sqrt(2 * (60 * seconds + seconds**2 * np.exp(-60 / seconds) - 1))
    assert first_minute == pytest.approx(60 * 1e-3 * AIR / DENSITY / depth, rel=0.02)


def test_smoothing_keeps_the_total_and_the_centre_and_adds_the_kernels_variance():
    stilt = surrogate(met(lambda lat, lon: (1, 0), NODES), grid := about(50, 0, 201, 0.01), 6, "stilt")
    rough, smooth = (footprint(stilt, BARE.changed(smoothing=x), 50, 0, edges=[5.9])[1] for x in (0.0, 4.0))
    assert smooth.sum() == pytest.approx(rough.sum(), rel=1e-4)
    assert centre(smooth, grid) == pytest.approx(centre(rough, grid), abs=1e-4)

    def variances(values):
        return np.array([np.cov(grid.lat, aweights=values.sum(1)), np.cov(grid.lon, aweights=values.sum(0))])

    sd = 4 * kernel_sd(variances(rough).sum(), 6 * 3600.0, 50.0)
    np.testing.assert_allclose(variances(smooth) - variances(rough), sd**2, rtol=0.25)


def test_pouring_is_a_convolution():
    from scipy.ndimage import gaussian_filter

    source = np.random.default_rng(0).random((9, 12), np.float32)
    expected = gaussian_filter(source, (1, 2), mode="constant", radius=(3, 6))
    target = np.zeros_like(source)
    pour(source, np.array([0, 9, 0, 12]), 0.5, Cells(0.0, 0.0, 0.5, 0.25, 9, 12), target)
    np.testing.assert_allclose(target, expected, rtol=1e-5)
    assert not source.any()
