"""Scattered receptors, such as a satellite's."""

import numpy as np
import pytest

import emuray
from emuray.core.measurements.neighbours import ReceptorIndex
from emuray.core.measurements.receptors import Receptors
from tests import synthetic
from tests.synthetic import HOUR, START


@pytest.fixture(scope="module")
def overpasses():
    """The same 6 x 6 places on three days, a third of a second apart, under a wind that turns across the swath."""
    on = synthetic.grid(24, 24)
    day, north, east = (x.ravel() for x in np.meshgrid(range(3), *[np.linspace(-0.7, 0.7, 6)] * 2, indexing="ij"))
    time = START + 24 * HOUR * day + np.arange(day.size) % 36 * np.timedelta64(333, "ms")
    values = [
        synthetic.plume(on, 52 + y, x, 2 * d + 0.5 * x + 0.4 * y) for d, y, x in zip(day, north, east, strict=True)
    ]
    return synthetic.dataset(on, Receptors.of(time, 52 + north, east, 1500), np.stack(values))


def test_neighbours_come_from_the_same_overpass_and_not_from_the_same_place(overpasses):
    receptors = Receptors.of(overpasses.time.values, overpasses.release_lat, overpasses.release_lon)
    found = ReceptorIndex(receptors[np.arange(108) != 50]).neighbours(receptors[[50]])
    assert receptors.scattered and not found.in_series[0] and np.abs(found.hours).max() < 0.01


def test_evaluate_hides_soundings_at_random_and_auto_wins(overpasses):
    (found,) = emuray.evaluate(overpasses, methods="auto")["experiments"]
    assert (found["name"], found["hidden"]) == ("keep 0.25 at random", 81)
    assert found["methods"]["auto"]["mse_ratio"] < 0.8 and 0.75 < found["methods"]["auto"]["cell_coverage"] < 0.98
    assert list(found["fits"]["auto"]["calibration"]) == ["new_places"]
    assert emuray.evaluate(overpasses, keep_share=0.5, methods="linear")["experiments"][0]["hidden"] == 54


def test_suggest_goes_for_the_part_of_the_swath_that_has_no_runs(overpasses):
    day = overpasses.isel(receptor=slice(36))
    ran = (day.release_lon < 0) & (np.arange(36) % 5 > 0)
    chosen = emuray.suggest(day.isel(receptor=ran), day, n=3)
    assert (chosen.lon > 0).all() and np.ptp(chosen.lat) > 0.5
