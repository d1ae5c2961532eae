"""What release 1.1 stored must open in every later release. Never regenerate these fixtures.

`runs.tar.xz` is what a tracked training of every part left: its inputs, its store, and a logged model of format 2.
`outputs.tar.xz` holds what that model emulated, as NetCDF, Zarr and PARIS files.
"""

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

V2 = Path(__file__).parent / "fixtures" / "v2"


@pytest.fixture
def model():
    """The logged model's file. MLflow records where its files were, so that is changed to where they are now."""
    unpack(V2 / "runs.tar.xz")
    here = Path("emuray-runs/artifacts").resolve().as_uri()
    with sqlite3.connect("emuray-runs/mlflow.db") as database:
        (there,) = database.execute("select artifact_location from experiments where name = 'emuray'").fetchone()
        database.execute("update runs set artifact_uri = replace(artifact_uri, ?, ?)", [there, here])
        database.execute("update logged_models set artifact_location = replace(artifact_location, ?, ?)", [there, here])
    return next(Path("emuray-runs").rglob("*.safetensors"))


def arguments(method):
    full = xr.load_dataset("full.nc")
    known = full.isel(receptor=np.arange(40) // 2 % 2 == 0)
    guide = "guide.nc" if method == "guided" else None
    return {"files": known, "at": full.isel(receptor=[3, 18]), "method": method, "guide": guide}


def assert_as_released(found, method):
    with np.load(V2 / "expected.npz") as expected:
        for name in ("footprint", "footprint_sd"):
            released = expected[f"{method}.{name}"]
            np.testing.assert_allclose(found[name], released, rtol=0, atol=pins.OF_THE_PEAK * released.max())


@pytest.mark.parametrize("name", ["emulated.nc", "emulated.zarr"])
def test_an_output_opens_whole(name):
    unpack(V2 / "outputs.tar.xz")
    stored = xr.load_dataset("emulated.nc", decode_timedelta=False)
    assert {"footprint_members", "footprint_by_hour", "mole_fraction_by_source", "error_share"} <= set(stored)
    found = emuray.read(name)
    layers = ["footprint_by_hour", "footprint_residual"]
    xr.testing.assert_equal(found.drop_vars(layers), stored.drop_vars(layers))
    # Reading scales layers so that rounding never takes their sum over the footprint.
    xr.testing.assert_allclose(found[layers], stored[layers], rtol=1e-6, atol=1e-7)


def test_paris_files_open_whole():
    unpack(V2 / "outputs.tar.xz")
    stored = xr.load_dataset("emulated.nc", decode_timedelta=False).sortby(["time", "site"])
    found = emuray.read("paris").sortby(["time", "site"])
    for name in ("time", "footprint", "footprint_sd", "footprint_by_hour", "mole_fraction_sd", "emulated"):
        np.testing.assert_allclose(found[name].astype("f8"), stored[name].astype("f8"), rtol=1e-4, atol=0, err_msg=name)


@pytest.mark.parametrize("method", ["blend", "cvae", "eof", "guided"])
def test_a_model_still_gives_what_it_gave(model, method):
    assert load_model(model).format == 2
    assert_as_released(emuray.emulate(**arguments(method), model=model), method)


def test_auto_gives_the_maps_that_it_gave_with_totals_no_further_from_linears(model):
    found, linear = (emuray.emulate(**arguments(method), model=model) for method in ("auto", "linear"))
    with np.load(V2 / "expected.npz") as expected:
        released = expected["auto.footprint"]
        np.testing.assert_allclose(found.footprint_sd, expected["auto.footprint_sd"], rtol=0.01)
    ours, theirs, plain = (np.sum(np.asarray(maps), (1, 2)) for maps in (found.footprint, released, linear.footprint))
    scaled = found.footprint * (theirs / ours)[:, None, None]
    np.testing.assert_allclose(scaled, released, rtol=0, atol=pins.OF_THE_PEAK * released.max())
    shares = (ours - plain) / (theirs - plain)
    assert 0 <= shares[0] <= 1 and shares[1] == pytest.approx(shares[0], abs=0.01)


def test_a_store_is_used_without_reading_the_plumes_again(model, cli):
    settings = TINY | {"train.cvae.restarts": 1, "train.cvae.epochs": 1, "train.weak_percentile": 80}
    done = cli("train full.nc -o again", *flags(settings))
    assert done.code == 0 and "Reading and aligning" not in done.err
    assert load_model(Path("again")).card["data"].items() <= load_model(model).card["data"].items()


@pytest.mark.slow
def test_a_logged_model_loads_by_uri_and_as_a_pyfunc(model, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{Path('emuray-runs/mlflow.db').resolve()}")
    uri = f"models:/{model.parents[2].name}"
    assert_as_released(emuray.emulate(**arguments("blend"), model=uri), "blend")
    assert_as_released(import_mlflow().pyfunc.load_model(uri).predict(arguments("guided")), "guided")
