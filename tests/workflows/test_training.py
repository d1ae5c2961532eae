import json
from pathlib import Path

import numpy as np
import pytest
import torch

import emuray
from emuray import EmurayWarning, InputError
from emuray.io.model_file import load_model
from emuray.methods.latent.loss import CVAETask
from tests import synthetic
from tests.synthetic import TINY, flags


@pytest.fixture
def plumes():
    synthetic.scattered(40).to_netcdf("plumes.nc")
    return "plumes.nc"


def train(files, **changes):
    return emuray.train(files, "model", settings=TINY | {f"train.{key}": value for key, value in changes.items()})


def test_a_trained_model_emulates_and_is_reproducible(plumes, known):
    card = train(plumes)
    assert card["chosen"] == min(card["restarts"], key=lambda name: card["restarts"][name]["validation_mse"])
    assert card["curves"]["restart-01"] != card["curves"]["restart-02"]
    assert emuray.emulate(known, every="3h", model="model", method="cvae", samples=4).model_hash == card["hash"]
    assert train(plumes)["hash"] == card["hash"]


def test_the_papers_rule_picks_the_lowest_training_error(plumes):
    card = train(plumes, **{"cvae.select": "train_mse", "cvae.restarts": 3, "cvae.epochs": 1})
    assert card["chosen"] == min(card["restarts"], key=lambda name: card["restarts"][name]["train_mse"])


def test_the_store_is_reused_until_data_or_settings_change(cli, plumes):
    def reads(**changes):
        settings = TINY | {"train.cvae.epochs": 1, "train.cvae.restarts": 1} | changes
        return "Reading and aligning" in cli("train plumes.nc -o model", *flags(settings)).err

    assert [reads(), reads(seed=1), reads(**{"train.frame.spacing": 0.5})] == [True, False, True]
    synthetic.scattered(40, seed=1).to_netcdf(plumes)
    assert reads()


def test_weak_plumes_are_found_over_the_whole_set():
    strong, faint = synthetic.scattered(30), synthetic.scattered(10, seed=1)
    faint.footprint.values *= 1e-3
    values = np.concatenate([strong.footprint, faint.footprint])
    weak = ((values > np.percentile(values, 98)).sum((1, 2)) <= 10).sum()
    assert train([strong, faint], weak_percentile=98)["data"]["weak"] == weak >= 10


def test_regions_can_be_split_and_held_out():
    for number, count in enumerate((20, 9, 12)):
        synthetic.scattered(count, number, synthetic.grid(lon=40 * number)).to_netcdf(f"region{number}.nc")
    data = train("region*.nc", split="region", hold_out="region2.nc")["data"]
    assert (sorted([data["train"], data["validation"]]), data["held_out"]) == ([9, 20], 12)


def test_the_blend_network_learns(plumes):
    synthetic.series(30, 2, synthetic.grid(14, 14)).to_netcdf("series.nc")
    small = {"files": "series.nc", "epochs": 3, "steps": 6, "width": 16, "depth": 1, "channels": 4}
    curve = train(plumes, **{f"blend.{key}": value for key, value in small.items()})["curves"]["blend"]
    assert curve[-1]["train_mse_ratio"] < curve[0]["train_mse_ratio"]
    assert load_model(Path("model")).card["blend"]["width"] == 16


def test_a_restart_that_diverges_is_left_out(plumes, monkeypatch):
    honest, calls = CVAETask.loss, iter([torch.nan])
    monkeypatch.setattr(CVAETask, "loss", lambda *args: honest(*args) * next(calls, 1))
    with pytest.warns(EmurayWarning, match="restart-01 diverged"):
        assert list(train(plumes)["restarts"]) == ["restart-02"]


def test_if_all_diverge_no_model_is_written(plumes):
    with pytest.warns(EmurayWarning), pytest.raises(InputError, match="every restart diverged"):
        train(plumes, **{"cvae.learning_rate": 1e12})
    assert not Path("model").exists()


def test_too_few_plumes():
    with pytest.raises(InputError, match="training needs 8"):
        train(synthetic.scattered(5))


@pytest.mark.parametrize("objective", ["validation_mse", "emulation --series known.nc"])
def test_train_accepts_the_winner_of_a_search(cli, plumes, known, objective):
    small = TINY | {"tune.space": "{latent_dim: [2, 5], cvae.learning_rate: {low: 0.001, high: 0.01, log: true}}"}
    found = json.loads(cli(f"tune plumes.nc --trials 3 --json --objective {objective}", *flags(small)).out)
    assert len(found["trials"]) == 3
    assert found["best"]["objective"] == min(trial["objective"] for trial in found["trials"] if trial["epoch"] == 4)
    assert cli("train -c best.yaml -o model").code == 0
    settings = load_model(Path("model")).card["settings"]
    assert found["best"]["values"] == {
        "latent_dim": settings["latent_dim"],
        "cvae.learning_rate": settings["cvae"]["learning_rate"],
    }
