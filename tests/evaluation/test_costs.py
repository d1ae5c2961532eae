"""`evaluate --guide`."""

import json
from pathlib import Path

import numpy as np
import pytest

import emuray
from emuray import InputError
from emuray.evaluation.costs import equivalent_particles
from emuray.evaluation.smoothing import smoothed
from tests import synthetic


@pytest.fixture
def runs():
    truth = synthetic.series(17, 2, synthetic.grid(24, 24), step=1)
    made = synthetic.run_of(truth, 2000), synthetic.run_of(truth, 125)
    for run, name in zip(made, ("full.nc", "guide.nc"), strict=True):
        run.to_netcdf(name)
    return made


def test_smoothing_keeps_the_total_and_widens_with_distance():
    on = synthetic.grid(61, 61)
    at, point = on.place(on.lat[30], on.lon[5]), np.zeros(on.shape)
    point[30, 35] = 1
    spread, (north, east) = smoothed(point, at, 0.08, 5), at.offsets()
    assert spread.sum() == pytest.approx(1)
    assert np.sqrt(spread.sum(1) @ north**2) == pytest.approx(0.08 * (east[35] - 5), rel=0.06)


def test_equivalent_particles_are_those_of_a_raw_run_as_good():
    truth = synthetic.series(40, 2)
    full, few, more = (synthetic.run_of(truth, count).footprint for count in (2000, 125, 700))
    ratio = float(np.square(more - full).sum() / np.square(few - full).sum())
    assert equivalent_particles(ratio, 125, 2000) == pytest.approx(700, rel=0.12)
    assert equivalent_particles(0.05, 125, 2000) is None


@pytest.mark.long
def test_each_option_is_scored_at_its_cost(cli, runs):
    full, guide = runs
    done = cli("evaluate full.nc --guide guide.nc --json")
    costs = (summary := json.loads(done.out))["costs"]
    options = {option["name"]: option for option in costs["options"]}
    assert list(summary["experiments"][0]["methods"]) == ["auto", "linear", "nearest"]
    assert options["raw guides"]["scores"]["mse_ratio"] == 1 and options["guided emulation"]["cost"] == 1 / 16
    assert {"interpolated by networks, 1 full run in 16", "linear, 1 full run in 12"} <= options.keys()
    assert options["linear, 1 full run in 2"]["cost"] == pytest.approx(0.5)

    def error(found):
        return float(np.square(found.footprint - full.footprint).sum())

    assert options["guided emulation"]["scores"]["mse_ratio"] == pytest.approx(
        error(emuray.emulate(guide=guide)) / error(guide), rel=1e-4
    )
    halves = (full.isel(receptor=np.arange(34) // 2 % 2 == phase) for phase in (0, 1))
    linear = np.mean([error(emuray.emulate(half, at=full, method="linear")) for half in halves])
    assert options["linear, 1 full run in 2"]["scores"]["mse_ratio"] == pytest.approx(linear / error(guide), rel=1e-4)
    assert (
        options["guided emulation"]["scores"]["root_mse_ratio"]
        < options["smoothed guides"]["scores"]["root_mse_ratio"]
        < 1
    )
    assert costs["full_inversion"]["error"] < options["linear, 1 full run in 12"]["inversion"]["error"]
    page = Path("emuray-report.html").read_text()
    assert "Guided emulation from 125 particles" in page and "Error against cost" in page
    assert len(emuray.plots.costs(summary).axes) == 4


def test_runs_that_cannot_be_compared(runs):
    full, guide = runs
    with pytest.raises(InputError, match="give --particles"):
        emuray.evaluate(full.drop_vars("particles"), guide="guide.nc")
    with pytest.raises(InputError, match=r"guide\.nc: no guide is at the place, height and time"):
        emuray.evaluate(full.assign(time=full.time + synthetic.HOUR // 2), guide="guide.nc")
    with pytest.raises(InputError, match="at least as many particles"):
        emuray.evaluate(guide, guide=full)
