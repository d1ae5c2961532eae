import numpy as np
import pytest

from emuray.core.prediction import Estimate
from emuray.uncertainty import correlation
from emuray.uncertainty.members import draw_members
from tests import synthetic


def test_members_have_the_stated_mean_and_spreads():
    on = synthetic.grid()
    mean, flux = synthetic.plume(on, 52, 0, 1.0), synthetic.flux(on).values
    estimate = Estimate(mean, 0.3 * mean, 0.12 * mean.sum())
    drawn, plume = draw_members(estimate, 3000, np.random.default_rng(0)), mean > 0.01
    np.testing.assert_allclose(drawn.mean(0)[plume], mean[plume], rtol=0.03)
    np.testing.assert_allclose(drawn.std(0)[plume], estimate.sd[plume], rtol=0.08)
    assert drawn.sum((1, 2)).std() == pytest.approx(estimate.total_sd, rel=0.08)
    assert np.tensordot(drawn, flux).std() / correlation.mole_fraction_sd(estimate, flux) == pytest.approx(1, abs=0.08)
