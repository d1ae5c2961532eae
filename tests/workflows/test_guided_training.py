"""`train --guide`."""

import lzma
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from safetensors import safe_open

import emuray
from emuray import InputError
from emuray.core.work.executor import InProcess
from emuray.io.storage.model_file import load_model
from emuray.training.error_fit import fit_guided_errors
from tests import synthetic
from tests.conftest import ROOT
from tests.methods.guided.test_network import noisy
from tests.runtime.tools import recorded, run, table

ALONE = {"train.cvae.restarts": 0, "train.blend.epochs": 0, "train.guided.epochs": 1, "train.guided.steps": 2}
SMALL = ALONE | {"train.guided.width": 16, "train.guided.depth": 1, "train.guided.grid_width": 8}


@pytest.fixture
def repeats():
    truth = synthetic.series(20, 2, synthetic.grid(20, 20), step=1)
    made = synthetic.run_of(truth, 1000), synthetic.run_of(truth, 125)
    for one, name in zip(made, ("full.nc", "guide.nc"), strict=True):
        one.to_netcdf(name)
    return made


@pytest.mark.long
def test_it_learns_and_joins_a_model_of_format_1_whose_other_results_stay(repeats, known):
    Path("old").write_bytes(lzma.decompress((ROOT / "tests/fixtures/v1/model.safetensors.xz").read_bytes()))
    settings = SMALL | {"train.guided.epochs": 3, "train.guided.steps": 6, "train.blend.start_from": "old"}
    curve = emuray.train(repeats[0], "new", guide=repeats[1], settings=settings)["curves"]["guided"]
    assert curve[-1]["validation_poisson_ratio"] < min(curve[0]["validation_poisson_ratio"], 0.8)
    assert (
        load_model(Path("new")).card["guided"]["width"] == 16
        and safe_open("new", "numpy").metadata()["format_version"] == "2"
    )
    before, after = (emuray.emulate(known, every="1h", method="blend", model=name) for name in ("old", "new"))
    np.testing.assert_array_equal(before.footprint, after.footprint)
    assert emuray.emulate(guide="guide.nc", model="new").footprint_sd.any()


def test_a_training_without_guides_keeps_the_shipped_network():
    emuray.train(synthetic.scattered(20), "model", settings=synthetic.TINY | {"train.cvae.epochs": 1})
    ours, shipped = load_model(Path("model")), load_model()
    assert (
        ours.card["guided_errors"] == shipped.card["guided_errors"]
        and ours.part("guided").keys() == shipped.part("guided").keys()
    )


def test_runs_that_cannot_teach_it(repeats):
    full, guide = repeats
    full.footprint.values = (7 * full.footprint.values + guide.footprint.values) / 8
    full.to_netcdf("whole.nc")
    guide.drop_vars("particles").to_netcdf("bare.nc")
    guide.assign(time=guide.time + 99 * synthetic.HOUR).to_netcdf("later.nc")
    for files, guides, cause in (
        ("whole.nc", "guide.nc", r"guide\.nc: its particles are among those of .*whole\.nc"),
        ("full.nc", "bare.nc", r"bare\.nc: it does not state its count"),
        ("full.nc", "later.nc", "both a full run and a guide"),
    ):
        with pytest.raises(InputError, match=cause):
            emuray.train(files, "model", guide=guides, settings=SMALL)


@pytest.mark.long
def test_the_error_model_widens_for_guides_that_are_noisier_than_they_say():
    truth, factors = synthetic.footprints(125, 2, synthetic.grid(16, 16), step=1), []
    for stated in (125, 12_500):
        guides = replace(noisy(truth, 125), counts=np.full(len(truth), stated))
        factors.append(
            fit_guided_errors(load_model(), 2 * [[noisy(truth, 10**6, 1), guides]], InProcess()).cell_factors
        )
    assert np.divide(factors[1], factors[0]).max() > 2  # at the gap that these guides have


@pytest.mark.slow
def test_on_ray_it_trains_and_emulates_as_here_and_is_tracked(repeats):
    repeats[0].isel(receptor=slice(None, None, 5)).to_netcdf("some.nc")
    Path("job.yaml").write_text(
        "train: {files: full.nc, guide: guide.nc}\nemulate: {files: some.nc, guide: guide.nc, every: 30min, members: 2}"
    )
    run("emuray run job.yaml", *synthetic.flags(SMALL))
    model = Path("emuray-out/model.safetensors")
    assert emuray.train("full.nc", "here", guide="guide.nc", settings=SMALL)["hash"] == load_model(model).hash
    here = emuray.emulate("some.nc", guide="guide.nc", every="30min", members=2, model=model)
    np.testing.assert_array_equal(emuray.read("emuray-out/emulated.nc").footprint_members, here.footprint_members)
    client, runs = recorded(Path("emuray-runs"))
    assert table(client, runs["run"], "emulate_calibration").pairs["guided"] == 8
    assert "validation_mse_ratio" in runs["guided"].data.metrics
