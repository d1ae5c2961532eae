"""Finding when the user's mornings come, and the weights of totals."""

import json

import numpy as np
import pytest

import emuray
from emuray.config.kinds import PACKAGED
from emuray.core.maps.prediction import Estimate
from emuray.methods.mixture.clock import MOST_HOURS, STEP_HOURS, best_shift
from emuray.methods.mixture.mixing import Mixture
from tests import synthetic

SHIFTS = STEP_HOURS * np.array([-1, 0, 1])


@pytest.mark.parametrize(("lowest", "expected"), [(0.7, 0.7), (-1.6, -1.6), (9, MOST_HOURS), (0, 0)])
def test_cases_that_agree_give_the_parabolas_lowest_point(lowest, expected):
    assert best_shift(np.tile(1 + (SHIFTS - lowest) ** 2, (10, 1))) == pytest.approx(expected)


def test_cases_that_disagree_leave_the_clock_alone():
    assert best_shift(1 + (SHIFTS - np.array([[2], [-2], [2.1], [-1.8], [0.3]])) ** 2) == 0
    assert best_shift(np.zeros((8, 3))) == 0


@pytest.mark.long
def test_time_stamps_that_are_two_hours_late_move_the_clock_back():
    series, shifts = emuray.read(PACKAGED / "sample_prairie.nc").isel(receptor=slice(120)), []
    for hours in (0, 2):
        moved = series.assign(time=series.time + hours * synthetic.HOUR)
        found = emuray.emulate(
            moved, at={"time": [moved.time.values[9] + synthetic.HOUR // 2], "site": moved.site.values[:1]}
        )
        shifts.append(json.loads(found.attrs["fit"])["calibration"]["in_series"]["clock_hours"])
    assert -2.2 < shifts[1] - shifts[0] < -0.8  # so few cases are drawn towards no shift


def test_a_mixture_has_the_shape_of_one_set_of_weights_and_the_total_of_the_other():
    found = {
        name: Estimate(np.array([values]), np.ones((1, 2)), 1.0) for name, values in (("a", [1.0, 3]), ("b", [8.0, 4]))
    }
    assert Mixture({"a": 1.0}, {"a": 0.5, "b": 0.5}, "a").mix(found).mean.tolist() == [[2, 6]]
