import json
from dataclasses import replace

import numpy as np
import pytest

from emuray.methods.mixture import mixing
from emuray.uncertainty import calibration
from emuray.uncertainty.calibration import CaseErrors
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
    counts, real = [], mixing.blended

    def counting(styles, known, targets, *others):
        counts.append(len(targets))
        return real(styles, known, targets, *others)

    monkeypatch.setattr(mixing, "blended", counting)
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
