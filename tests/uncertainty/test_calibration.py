import json

import numpy as np
import pytest

from emuray.core.prediction import Estimate
from emuray.methods import auto, cross_validation
from emuray.uncertainty import calibration
from tests import pins, synthetic


@pytest.mark.parametrize("too_small", [0.4, 3.0])
def test_the_factors_recover_how_wrong_the_spreads_are(too_small):
    rng, mean, checked = np.random.default_rng(0), np.ones((6, 6)), []
    for _ in range(2000):
        truth = mean + too_small * 0.1 * rng.standard_normal(mean.shape)
        checked.append(calibration.check(Estimate(mean, 0.1 * mean, 0.6), mean, truth, None))
    found = calibration.factors(calibration.Checked.stack(checked), gap_hours=0)
    assert (found.cell, found.total) == pytest.approx((too_small, too_small), rel=0.05)


def test_no_case_is_its_own_neighbour():
    for in_series in (True, False):
        for cases in calibration.cases(synthetic.footprints(9, 3).receptors, in_series):
            assert not (cases.neighbours.rows == cases.rows[:, None]).any()


def test_the_network_runs_once_for_each_case_and_target(monkeypatch):
    counts, real = [], auto.on_rings

    def counting(styles, known, targets, *others):
        counts.append(len(targets))
        return real(styles, known, targets, *others)

    for module in (auto, cross_validation):
        monkeypatch.setattr(module, "on_rings", counting)
    found = pins.emulated("auto")
    cases = sum(fit["cases"] for fit in json.loads(found.attrs["fit"])["calibration"].values())
    assert sum(counts) == cases + found.sizes["receptor"]
