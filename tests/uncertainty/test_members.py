import numpy as np
import pytest
import xarray as xr

import emuray
from emuray.core.maps.prediction import Estimate
from emuray.core.measurements.receptors import Receptors
from emuray.uncertainty.error_model import ErrorModel
from emuray.uncertainty.members import draw_members
from emuray.uncertainty.receptor_correlation import ErrorCorrelation, error_correlation
from emuray.uncertainty.spatial_correlation import mole_fraction_parts
from tests import synthetic
from tests.synthetic import HOUR, START

ON, ERRORS = synthetic.grid(20, 20), ErrorModel()
MEAN = synthetic.plume(ON, 52, 0, 1.0)


def draw(estimate, tied, count):
    rngs = [np.random.default_rng(row) for row in range(len(tied.share))]
    return draw_members([estimate] * len(rngs), tied, ERRORS.shares, count, 0, rngs)


@pytest.mark.parametrize("variation", [0.3, 0.8])
def test_members_have_the_stated_mean_and_spreads(variation):
    estimate, plume = Estimate(MEAN, variation * MEAN, 0.4 * variation * MEAN.sum()), MEAN > 0.01
    (drawn,) = draw(estimate, ErrorCorrelation(np.array([0.7]), np.zeros((1, 5))), 2000)
    np.testing.assert_allclose(drawn.mean(0)[plume], MEAN[plume], rtol=0.12 * variation)
    np.testing.assert_allclose(drawn.std(0)[plume], estimate.sd[plume], rtol=0.3 * variation)
    assert drawn.sum((1, 2)).std() == pytest.approx(estimate.total_sd, rel=0.05)
    point, smooth = np.zeros(ON.shape), np.linspace(-1, 2, 20) * np.ones((20, 1))
    point[12, 11] = 1
    for flux in (synthetic.flux(ON).values, point, smooth):
        stated = np.hypot(*mole_fraction_parts(estimate, flux, ERRORS.shares))
        assert np.tensordot(drawn, flux).std() == pytest.approx(stated, rel=0.3 * variation if flux is point else 0.1)


def test_members_have_the_stated_correlation_between_receptors():
    coordinates = np.zeros((4, 5))
    coordinates[:, 0], coordinates[3, 2] = [0, 0.3, 3, 0], 1
    tied, flux = ErrorCorrelation(np.array([0.9, 0.9, 0.9, 0.5]), coordinates), synthetic.flux(ON).values
    drawn = draw(Estimate(MEAN, 0.4 * MEAN, 0.08 * MEAN.sum()), tied, 1500)
    assert tied.correlation()[0, 1] == pytest.approx(0.9 * np.exp(-0.3))
    for values in (drawn.sum((2, 3)), np.tensordot(drawn, flux), drawn[..., 12, 11]):
        np.testing.assert_allclose(np.corrcoef(values), tied.correlation(), atol=0.08)


def test_errors_are_tied_across_a_long_gap_more_than_across_short_ones():
    known = Receptors.of(START + HOUR * np.array([0, 2, 4, 6, 18, 20]), 52, 0, 50)
    targets = Receptors.of(START + HOUR * np.array([1, 3, 11, 13, 11, 11]), 52, [0, 0, 0, 0, 0.5, 9], 50)
    found = error_correlation(known, targets, np.ones(6, bool), ERRORS).correlation()
    assert found[2, 3] > 2 * found[0, 1] and found[2, 4] > 0.5 > 10 * found[2, 5]
    assert np.linalg.eigvalsh(found).min() > 0


def test_the_outputs_covariance_is_that_of_its_members():
    truth = synthetic.series(13, 1, synthetic.grid(14, 14), step=1)
    flux = xr.ones_like(synthetic.flux(truth))
    found = emuray.emulate(truth.isel(receptor=[0, 6, 12]), truth.isel(receptor=range(7)), flux=flux, members=400)
    q, share, sd = (found[name].values for name in ("error_coordinates", "error_share", "mole_fraction_sd"))
    correlation = np.sqrt(np.outer(share, share)) * np.exp(-np.linalg.norm(q[:, None] - q, axis=-1))
    np.fill_diagonal(correlation, 1)
    day = found.footprint_members.sum(["receptor", "lat", "lon"])
    assert float(day.std()) == pytest.approx(np.sqrt(sd @ correlation @ sd), rel=0.12)
    assert float(day.std()) > 1.3 * np.linalg.norm(sd)
