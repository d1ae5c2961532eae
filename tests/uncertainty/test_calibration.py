import json
from dataclasses import replace

import numpy as np
import pytest

from emuray.core.maps.prediction import Estimate
from emuray.methods.blend import inference
from emuray.training import error_fit
from emuray.uncertainty import calibration
from emuray.uncertainty.calibration import CaseErrors
from emuray.uncertainty.error_model import ErrorModel, with_wider_fringe
from tests import pins, synthetic


def misses(count, cell, total):
    rng, ones = np.random.default_rng(0), np.ones((count, 30))
    moles = rng.normal(0, np.hypot(0.5 * cell, 2 * total), count)
    return CaseErrors(rng.normal(0, cell, ones.shape), ones, ones, ones, moles, np.full(count, 2), np.full(count, 0.5))


@pytest.mark.parametrize("truth", [(0.4, 0.7), (3.0, 2.0)])
def test_the_factors_recover_how_wrong_the_spreads_are(truth):
    assert calibration.calibrated(misses(4000, *truth), gap_hours=0) == pytest.approx(truth, rel=0.05)


def test_few_cases_and_wide_gaps_count_for_less():
    many, few, wide = (calibration.calibrated(misses(n, 3, 3), gap).cell for n, gap in ((400, 1), (4, 1), (400, 24)))
    assert 1 < few < 0.8 * many and 1 < wide < 0.8 * many


def test_no_case_is_its_own_neighbour():
    for in_series in (True, False):
        for cases in calibration.cases(synthetic.footprints(9, 3).receptors, in_series):
            assert not (cases.neighbours.rows == cases.rows[:, None]).any()


def test_the_network_runs_once_for_each_case_and_target(monkeypatch):
    counts, real = [], inference.blended

    def counting(styles, known, targets, *others):
        counts.append(len(targets))
        return real(styles, known, targets, *others)

    monkeypatch.setattr(inference, "blended", counting)
    monkeypatch.setattr("emuray.methods.mixture.cross_validation.fit_clock", lambda *_: 0.0)  # which tries other suns
    found = pins.emulated("auto")
    cases = sum(fit["cases"] for fit in json.loads(found.attrs["fit"])["calibration"].values())
    assert sum(counts) == cases + found.sizes["receptor"]


def test_the_sd_is_widened_for_cells_that_only_the_true_plume_has_but_not_without_limit():
    plain = misses(400, 1, 1)
    off_plume = np.arange(30) >= 20
    found = [
        calibration.covering(
            replace(
                plain,
                cell_error=plain.cell_error * np.where(off_plume, size, 1),
                cell_weight=plain.cell_weight * ~off_plume,
            )
        ).cell
        for size in (1, 50)
    ]
    assert found == pytest.approx([1, 1.812 / 1.645], rel=0.03)  # 90 % and 93 % of a Gaussian


def test_the_fringe_is_widened_and_the_core_is_not():
    mean = np.array([[1.0, 0.01, 1e-5]])
    found = with_wider_fringe(Estimate(mean, np.ones((1, 3)), 0.5), 4)
    np.testing.assert_allclose(found.sd, [[1, 2, 4]], rtol=1e-3)
    assert found.total_sd == 0.5 and (found.mean == mean).all()


def test_the_fit_finds_how_much_too_narrow_the_fringe_is():
    rng = np.random.default_rng(0)
    mean = np.full((40, 40), 2e-3)
    mean[20, 20] = 1
    truths = mean + np.where(mean < 1, 2.5, 1) * 2e-3 * rng.standard_normal((6, 40, 40))
    start = ErrorModel()
    measured = error_fit._measured([Estimate(mean, np.full(mean.shape, 2e-3), 0.1)] * 6, truths, start)
    outcome = error_fit.Outcome(None, None, np.ones(6, bool), np.full(6, 6.0), *measured)
    found = error_fit._with_fringes(start, start, [outcome]).fringe_factors
    assert found == pytest.approx((1, 1, 1, 2.5, 1, 1), rel=0.06)
