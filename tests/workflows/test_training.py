import json
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import optuna
import pytest
import torch
import xarray as xr
from scipy import ndimage

import emuray
from emuray import EmurayWarning, InputError
from emuray.config.building import build
from emuray.config.sections import Tune
from emuray.core.model import Model
from emuray.core.work.executor import InProcess
from emuray.io.storage.model_file import load_model
from emuray.methods.blend.loss import BlendTask
from emuray.methods.latent.loss import CVAETask
from emuray.training.data.series import blend_splits, spool
from emuray.training.data.shards import files_digest
from emuray.training.error_fit import fit_errors
from emuray.training.space import Sampler, propose, trial_count
from emuray.uncertainty.receptor_correlation import error_correlation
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


@pytest.mark.long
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


SMALL = {
    f"blend.{key}": value for key, value in {"epochs": 1, "steps": 1, "width": 16, "depth": 1, "channels": 4}.items()
}
SMALL |= {"blend.grid_width": 8, "cvae.restarts": 0}


def write_series(name, times=30, **options):
    synthetic.series(times, 2, synthetic.grid(14, 14, **options)).to_netcdf(name)
    return name


@pytest.mark.long
def test_the_blend_network_learns_and_the_encoders_are_kept():
    curve = train(write_series("series.nc"), **SMALL | {"blend.epochs": 3, "blend.steps": 6})["curves"]["blend"]
    assert curve[-1]["train_root_mse_ratio"] < curve[0]["train_root_mse_ratio"] and "validation_mse_ratio" in curve[0]
    model = load_model(Path("model"))
    assert model.card["blend"]["width"] == 16 and model.format == 2
    np.testing.assert_array_equal(model.weights["eof.patterns"], load_model().weights["eof.patterns"])


def sides(files, **changes):
    config = build({}, {f"train.{key}": value for key, value in changes.items()})
    folder = Path(files_digest(files := [Path(file) for file in files]))
    return blend_splits(spool(files, config.reading, folder, InProcess()), config.train)


def test_the_blend_network_sees_every_footprint_but_those_held_out_or_for_validation():
    found = sides([write_series("long.nc", 2600), write_series("other.nc", lon=40)], hold_out="other.nc")
    (train_side,), (validation,), (held_out,) = found.values()
    assert (len(train_side), len(validation), len(held_out)) == (4420, 780, 60)
    assert (
        train_side.receptors.time.max() < validation.receptors.time.min()
        and held_out.grid.lon.mean() == pytest.approx(40)
    )
    np.testing.assert_array_equal(
        validation.read([-2, -1]).sum(0), xr.load_dataset("long.nc").footprint[-2:].sum("receptor")
    )


def test_independent_runs_of_one_receptor_are_never_each_others_neighbours():
    twin = xr.load_dataset(write_series("a.nc"))
    twin.footprint.values *= 1.01
    twin.to_netcdf("b.nc")
    assert [len(group) for group in sides(["a.nc", "b.nc"], **{"blend.validation_share": 0})["train"]] == [60, 60]


def test_changed_footprints_are_never_trained_on_from_an_earlier_runs_scratch(monkeypatch):
    seen = []

    def stop(task, rng):
        seen.append(task.splits["train"][0].read([0]).sum())
        raise KeyboardInterrupt

    monkeypatch.setattr(BlendTask, "batches", stop)
    for gain in (1, 2):
        series = synthetic.series(9, 1)
        series.footprint.values *= gain
        series.to_netcdf("series.nc")
        with pytest.raises(KeyboardInterrupt):
            train("series.nc", **SMALL)
    assert seen[1] == pytest.approx(2 * seen[0])


@pytest.mark.long
def test_the_error_model_is_fitted_to_unseen_footprints_and_counts_in_the_hash():
    series, shipped = synthetic.footprints(200, 1, synthetic.grid(12, 12), step=1), load_model()
    drift = ndimage.gaussian_filter1d(np.random.default_rng(0).normal(0, 0.5, 200), 1.5)[:, None, None]
    erratic = np.random.default_rng(0).normal(0, 0.3, (200, 1, 1))
    erratic[::2] = 0  # noise in the known rows would be shared by every target between them
    slow, quick = (
        fit_errors(shipped, [replace(series, store=series.store * np.float32(np.exp(x)))], InProcess())
        for x in (drift, erratic)
    )
    known, targets = series.receptors[::6], series.receptors[[2, 3]]
    assert (
        error_correlation(known, targets, np.ones(2, bool), slow).correlation()[0, 1]
        > 0.2 + error_correlation(known, targets, np.ones(2, bool), quick).correlation()[0, 1]
    )
    assert quick.total_factors[0] > slow.total_factors[0]
    assert Model(shipped.weights, shipped.card | {"errors": asdict(slow)}).hash != shipped.hash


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


@pytest.mark.long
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


def test_the_winner_of_a_search_on_a_dataset_can_be_trained():
    emuray.tune(synthetic.scattered(30), "best.yaml", trials=1, settings=TINY)
    assert emuray.train(None, "model", config="best.yaml")["data"]["footprints"] == 30


@pytest.mark.parametrize(
    "space", [{"a": [1e-9, 1e-8, 1e-7], "b": [8, 20]}, {"a": ["x", "y"], "b": {"low": 1, "high": 3}}]
)
def test_a_search_tries_no_point_twice_and_stops_when_there_are_none_left(space):
    settings = Tune(trials=10, space=space)
    study = optuna.create_study(sampler=Sampler(settings, 0))
    for _ in range(trial_count(settings) // 2):
        for trial in (pair := [study.ask(), study.ask()]):  # two at once, as on Ray
            propose(settings.space, trial)
        for trial in pair:
            study.tell(trial, trial.params["b"])
    assert len({tuple(trial.params.values()) for trial in study.trials}) == len(study.trials) == 6
