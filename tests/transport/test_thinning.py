"""Fewer old particles, and the count that an accuracy needs."""

import platform
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import emuray
from emuray import EmurayWarning, InputError
from emuray.config.kinds import PACKAGED
from emuray.core.work.executor import perform
from emuray.transport.counters.end_points import lost_within
from emuray.transport.counters.exits import Leaving
from emuray.transport.randomness import Sampling
from emuray.transport.release import Release
from emuray.transport.rules import Rules
from tests.transport.worlds import FREE, MOLES_IN_LAYER, START, about, met, surrogate, traced

THINNING = ((2, 0.5), (4, 0.2))
ALPS = PACKAGED / "sample_alps"
JOB = {"met": ALPS / "weather.zip", "like": ALPS / "options", "flux": ALPS / "inventory.nc"}
AT = pd.DataFrame({"time": pd.date_range("2027-01-12T18", periods=24, freq="h"), "lon": 10, "lat": 46.5, "height": 30})


@pytest.mark.parametrize("steady", [False, True])
def test_the_survivors_keep_the_time_in_the_surface_layer_and_take_fewer_steps(steady):
    model = surrogate(met(lambda *_: (2, 0), about(50, 0, 11, 1)), about(50, 0), 12)
    found = traced(
        model, Release(START, 3600.0, 50, 0, 50, 50), FREE, Sampling(2000, 4, steady=steady, thinning=THINNING)
    )
    assert found.maps.sum() / 4 == pytest.approx(12 * 3600 / MOLES_IN_LAYER, rel=0.005)
    # A particle is followed for half an hour on average before the release is over.
    assert found.steps == pytest.approx(2000 * 4 * (2.5 + 2 * 0.5 + 7.5 * 0.2), rel=0.01)


def test_thinning_leaves_the_mean_of_a_turbulent_plume_as_it_is():
    model = surrogate(met(lambda *_: (2, 0), about(50, 0, 11, 1), heat_flux=-10), about(50, 0), 10)
    release = Release(START, 0.0, 50, 0, 0, 2000)
    whole, thinned = (
        np.array([traced(model, release, Rules.of("flexpart"), how, n, edges=[4]).maps[1].sum() for n in range(60)])
        for how in (Sampling(1000), Sampling(1000, thinning=THINNING))
    )
    assert abs(thinned.mean() - whole.mean()) < 3 * np.hypot(thinned.std(), whole.std()) / 60**0.5 < 0.05 * whole.mean()


def test_exits_and_losses_count_a_survivor_for_those_that_it_stands_for():
    weather = met(lambda *_: (6, 0), about(50, 0, 5, 1))
    model = surrogate(weather, about(50, 0, 101), 12)
    release = Release(START, 3600.0, 50, 0, 1400, 1400)
    found = traced(model, release, FREE, Sampling(2000, thinning=THINNING), exits=True)
    assert lost_within(model.grid, found.ends, 12 * 3600).share == pytest.approx(1)
    leaving = Leaving.of(found.exits, found.ends, found.weights, model.grid, FREE.step_seconds)
    assert leaving.shares.size == 400 and leaving.shares == pytest.approx(1 / 400)
    assert leaving.points["lon"] == pytest.approx(-2, abs=0.1)


@pytest.mark.filterwarnings("ignore::emuray.EmurayWarning")
def test_an_accuracy_gives_about_the_noise_that_it_leaves_room_for():
    fine = emuray.emulate(at=AT, particles=20_000, seed=9, **JOB).mole_fraction.values
    noise = {}
    for accuracy in ("4%", 0.1):
        found = emuray.emulate(at=AT, accuracy=accuracy, **JOB)
        errors = found.mole_fraction.values - fine
        noise[accuracy] = np.sqrt(np.mean(errors**2)) / fine.mean()
        assert np.mean(np.abs(errors) < 1.645 * found.mole_fraction_sd) >= 0.85
    # The shipped fit has an error of 3.3 % in any case.
    assert noise["4%"] == pytest.approx(np.sqrt(0.04**2 - 0.033**2), rel=0.3) and noise["4%"] < noise[0.1] < 0.1


@pytest.mark.long
def test_a_fit_measures_its_error_with_the_count_that_its_accuracy_gave(quick_fits, cli):
    AT[:4].to_csv("at.csv", index=False)
    job = f"emulate {ALPS}/runs.nc --at at.csv -o out.nc --met {JOB['met']} --like {JOB['like']} --method transport"
    assert "for --accuracy 50%, each target has 128 particles" in cli(f"{job} --accuracy 50%").err


def test_an_accuracy_that_no_count_reaches_is_told_and_one_beside_a_count_is_refused():
    with pytest.warns(EmurayWarning) as warned:
        emuray.emulate(at=AT[:1], accuracy="1%", **JOB)
    assert any("--accuracy 1% is out of reach: about 3.3 %" in str(one.message) for one in warned)
    with pytest.raises(InputError, match="give it or a count"):
        emuray.emulate(at=AT, accuracy="5%", particles=100, **JOB)


@pytest.mark.long
def test_a_job_with_no_run_imports_no_torch():
    AT[:2].to_csv("at.csv", index=False)
    options = {name: str(path) for name, path in JOB.items()}
    code = f"import sys, emuray; emuray.emulate(at='at.csv', **{options}); sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc sets the processor's modes")
def test_work_takes_denormal_numbers_as_zero_and_leaves_the_processor_as_it_was():
    tiny = np.full(1, np.finfo(np.float32).tiny)
    assert perform(np.divide, tiny, 2).view(np.int32) == 0 < (tiny / 2).view(np.int32)
