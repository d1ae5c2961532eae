"""Files of format version 1 must open in every later release. Never regenerate them."""

import lzma
import sqlite3
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import emuray
from emuray.io.storage.model_file import load_model
from emuray.runtime.tracking.connection import import_mlflow
from tests import pins
from tests.archives import unpack
from tests.synthetic import TINY, flags

V1 = Path(__file__).parent / "fixtures" / "v1"


def test_an_output_opens_whole():
    xr.testing.assert_equal(emuray.read(V1 / "emulated.nc"), xr.load_dataset(V1 / "emulated.nc"))


@pytest.mark.parametrize("method", ["blend", "cvae", "eof"])
def test_a_model_still_gives_what_it_gave(method):
    Path("model").write_bytes(lzma.decompress((V1 / "model.safetensors.xz").read_bytes()))
    stored = xr.load_dataset(V1 / "emulated.nc")
    known = stored.isel(receptor=stored.emulated == 0)
    found = emuray.emulate(
        known, stored.isel(receptor=[3]), model="model", method=method, as_published=method != "blend"
    ).footprint[0]
    with np.load(V1 / "expected.npz") as expected:
        np.testing.assert_allclose(found, expected[method], rtol=0, atol=pins.OF_THE_PEAK * expected[method].max())


@pytest.fixture
def runs():
    """What a tracked training left: plumes.nc, and emuray-runs with its store. The blend network is release 1's."""
    unpack(V1 / "runs.tar.xz")
    (artifacts,) = Path("emuray-runs/artifacts").resolve().glob("*/artifacts")
    with sqlite3.connect("emuray-runs/mlflow.db") as database:  # MLflow records where its files were
        database.execute("update runs set artifact_uri = ? where name = 'train'", [artifacts.as_uri()])
    return artifacts


def test_a_model_keeps_its_blend_mean(runs):
    found = pins.emulated("blend", model=next(runs.rglob("*.safetensors")))
    pins.assert_matches(found, V1 / "blend.npz", ["footprint"])


def test_training_goes_on_from_a_model(runs, known):
    settings = {"train.cvae.restarts": 0, "train.blend.start_from": next(runs.rglob("*.safetensors"))}
    emuray.train(known, "model", settings=settings | {"train.blend.epochs": 1, "train.blend.steps": 1})
    old, new = load_model(settings["train.blend.start_from"]), load_model(Path("model"))
    assert (old.format, new.format) == (1, 2)
    np.testing.assert_allclose(new.weights["blend.turning.embed.weight"], old.weights["blend.embed.weight"], atol=0.02)


def test_a_store_is_used_without_reading_the_plumes_again(runs, cli):
    settings = TINY | {"train.cvae.restarts": 1, "train.cvae.epochs": 1, "train.weak_percentile": 80}
    done = cli("train plumes.nc -o model", *flags(settings))
    assert done.code == 0 and "Reading and aligning" not in done.err
    assert (
        load_model(Path("model")).card["data"].items()
        >= load_model(next(runs.rglob("*.safetensors"))).card["data"].items()
    )


@pytest.mark.slow
def test_a_logged_model_loads_by_uri_and_as_a_pyfunc(runs, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{Path('emuray-runs/mlflow.db').resolve()}")
    uri = f"runs:/{runs.parent.name}/model"
    arguments = {"files": pins.FOLDER / "known.nc", "at": pins.FOLDER / "targets.csv", "method": "blend"}
    for found in (pins.emulated("blend", model=uri), import_mlflow().pyfunc.load_model(uri).predict(arguments)):
        pins.assert_matches(found, V1 / "blend.npz", ["footprint"])


def test_an_output_from_a_newer_release_is_refused(known):
    with pytest.raises(emuray.InputError, match="format version 2"):
        emuray.read(known.assign_attrs(emuray_format_version=2))
