"""Every shipped configuration, by the command in its own heading, in a folder that holds nothing but conf/."""

import json
import re
import shutil
from functools import reduce
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import yaml

import emuray
from emuray.config.building import build
from emuray.config.kinds import PACKAGED
from emuray.io.storage.model_file import load_model
from emuray.simulation import flexpart
from tests import synthetic
from tests.conftest import ROOT

pytestmark = pytest.mark.release
# Only amounts are changed, and never a path.
SMALL = {"simulate.hours_back": 12, "simulate.days": 1, "tune.trials": 1, "tune.epochs": 1, "train.cvae.epochs": 1}
SMALL |= {"train.weak_cells": 3, "train.blend.steps": 1, "train.guided.epochs": 1, "train.guided.steps": 1}
SMALL |= {"emulate.samples": 2, "evaluate.samples": 2, "evaluate.methods": "cvae"}
AT_MOST = {"simulate.plumes": 48, "train.cvae.restarts": 1, "train.blend.epochs": 1}


@pytest.fixture(scope="module")
def storage(tmp_path_factory):
    return tmp_path_factory.mktemp("storage")


@pytest.fixture
def run(cli, storage, monkeypatch):
    """Runs a configuration where FLEXPART is not installed."""
    shutil.copytree(ROOT / "conf", "conf")
    monkeypatch.setattr(flexpart, "PROGRAM", "no-such-program")

    def small(name, *more):
        text = Path("conf", name).read_text()
        line = re.search(r"^#   emuray (.*?)( --footprints.*)?$", text, re.M)[1]
        settings = dict(SMALL)
        for key, most in AT_MOST.items():
            stated = yaml.safe_load(text)
            for part in key.split("."):
                stated = stated and stated.get(part)
            settings |= {key: min(stated, most)} if stated else {}
        done = cli(line, *synthetic.flags(settings), "--storage", storage, *more)
        assert done.code == 0, done.err
        return done

    return small


def stand_in_for_the_lab():
    """A few small runs under names that `python -m lab` gives, and the models of the recipes' earlier steps."""
    for number, name in enumerate(["training/chaco", "training/italy", "guided/nile", "imitated/ural"]):
        truth = synthetic.series(10, 2, synthetic.grid(16, 16, lon=9.0 * number), step=1)
        Path("lab/data", name).parent.mkdir(parents=True, exist_ok=True)
        for ending, particles in ((".nc", 1000), (".1_250.nc", 250)):
            synthetic.run_of(truth, particles).to_netcdf(f"lab/data/{name}{ending}")
    for name in ("korea", "texas"):
        shutil.copy("lab/data/training/chaco.1_250.nc", f"lab/data/training/{name}.1_250.nc")
    for name in ("model-1.0", "model-blend"):
        shutil.copy(PACKAGED / "model.safetensors", f"{name}.safetensors")


TRAINING = sorted(
    {path.name for path in (ROOT / "conf").glob("*.yaml")}
    - {"campaign.yaml", "demo.yaml", "paper.yaml", "paper-small.yaml"}
)


@pytest.mark.parametrize("name", TRAINING)
def test_a_recipe_gives_what_it_states(run, name):
    if "lab/data" in Path("conf", name).read_text():
        stand_in_for_the_lab()
    written = re.search(r"wrote (?:model|best configuration): (.*)", run(name).err)[1]
    stated = yaml.safe_load(Path("conf", name).read_text())
    if written.endswith(".yaml"):
        best = build(yaml.safe_load(Path(written).read_text()), {}).train.model_dump()
        for key, allowed in stated["tune"]["space"].items():
            value = reduce(dict.get, key.split("."), best)
            assert (
                value in allowed
                if isinstance(allowed, list)
                else float(allowed["low"]) <= value <= float(allowed["high"])
            )
        return

    settings = build(stated, {}).train
    model = load_model(Path(written))
    is_trained = {"cvae": settings.cvae.restarts, "blend": settings.blend.epochs, "guided": settings.guide}
    before = load_model()
    for part, is_wanted in is_trained.items():
        weights, earlier = model.part(part), before.part(part)
        is_same = weights.keys() == earlier.keys() and all(
            np.array_equal(weights[key], earlier[key]) for key in weights
        )
        assert is_same != bool(is_wanted), part
    if settings.cvae.restarts:
        assert (model.card["latent_dim"], model.card["architecture"]) == (
            settings.latent_dim,
            settings.cvae.architecture,
        )
    # Even so short a training must give a model that emulates: the hidden totals are found.
    series = synthetic.series(13, 1, step=1)
    truth = series.isel(receptor=slice(1, None, 2))
    method = "cvae" if settings.cvae.restarts else "auto"
    found = emuray.emulate(series.isel(receptor=slice(None, None, 2)), truth, model=written, method=method)
    assert (
        float(found.footprint.sum() / truth.footprint.sum()) == pytest.approx(1, abs=0.15) and found.footprint_sd.any()
    )


def test_the_papers_recipe_makes_its_own_footprints_and_says_how(run):
    said = " ".join(run("paper.yaml").err.split())
    assert (
        "48 plumes are made up: emulated by emuray's surrogate" in said and "no-such-program is not installed" in said
    )
    stages = ["Tuning", "Training", "Fitting GPs", "Emulating", "Writing the report"]
    assert re.search(".*".join(stages), said)
    folder = Path("emuray-paper")
    chosen = yaml.safe_load((folder / "best.yaml").read_text())["train"]
    found = xr.load_dataset(folder / "emulated.nc")
    assert len(json.loads(found.fit)["gp"]) == chosen["latent_dim"] + 2 and chosen["cvae"]["epochs"] == 1
    assert "emulated by emuray&#39;s surrogate in invented weather" in (folder / "report.html").read_text()


def test_one_setting_gives_it_the_users_plumes_and_series(run):
    Path("mine").mkdir()
    synthetic.scattered(24, on=synthetic.grid(20, 20)).to_netcdf("mine/scattered.nc")
    synthetic.series().to_netcdf("mine/towers.nc")
    done = run("paper-small.yaml", "--footprints", "mine", "--set", "train.weak_percentile=90")
    assert "made up" not in done.err and "26 of the footprints are in series" in done.err
    assert "the model was trained on" in done.err
    assert emuray.read("emuray-paper-small/emulated.nc").footprint.shape[1:] == synthetic.grid().shape


def test_flexpart_is_not_replaced_when_it_is_asked_for(run, cli):
    done = cli("run conf/paper.yaml --set simulate.model=flexpart")
    assert done.code == 2 and "simulate.model is flexpart, but Debian's no-such-program is not installed" in done.err


def test_nothing_that_is_shipped_names_a_folder_beside_the_checkout():
    files = [path for folder in ("conf", "benchmarks", "notebooks", "lab") for path in (ROOT / folder).glob("*.*")]
    assert len(files) > 30 and [path.name for path in files if "../shared" in path.read_text()] == []
