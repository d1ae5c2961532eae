"""Inputs, outputs and scratch in an S3 server on loopback. test_growing.py has it with several nodes."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import emuray
from emuray import EmurayWarning, InputError
from emuray.io.storage import urls
from emuray.io.storage.model_file import load_model
from emuray.io.storage.transfers import local_copy, upload
from tests import synthetic
from tests.io import makers
from tests.io.test_zarr import assert_same, interrupted
from tests.runtime.stores import s3_server

pytestmark = pytest.mark.slow


@pytest.fixture
def store(monkeypatch):
    with s3_server(monkeypatch) as started:
        yield started


@pytest.fixture
def bucket(store, known):
    upload(Path("known.nc"), (made := store.bucket()) / "runs/known.nc")
    return made


def top(bucket):
    return {name.partition("/")[0] for name in bucket.sizes()}


def test_every_input_and_output_may_be_a_url(cli, bucket, known):
    flux = synthetic.flux(known)
    flux.expand_dims(time=known.time.values[0].astype("M8[Y]") + np.arange(2)).to_netcdf("flux.nc")
    Path("at.csv").write_text(f"time,site\n{known.time.values[0].astype('M8[h]') + 1}:00,A\n")
    for name in ("flux.nc", "at.csv"):
        upload(Path(name), bucket / name)
    line = "emulate {0}runs/*.nc --at {0}at.csv --flux {0}flux.nc --errors {0}errors.csv --method linear -o {0}"
    Path("runs").mkdir()
    Path("known.nc").rename("runs/known.nc")
    assert cli(line.format("") + "out.nc").code == 0
    for name in ("out.nc", "out.zarr", "paris --format paris"):
        done = cli(line.format(f"{bucket}/") + name)
        assert done.code == 0 and f"wrote footprints: {bucket}/" in done.err
    assert top(bucket) == {"runs", "flux.nc", "at.csv", "errors.csv", "out.nc", "out.zarr", "paris"}
    assert_same(f"{bucket}/out.zarr", "out.nc")
    for name in ("out.nc", "out.zarr"):
        xr.testing.assert_equal(emuray.read(f"{bucket}/{name}"), emuray.read("out.nc"))
    assert emuray.read(f"{bucket}/paris").emulated.sum() == 1


def test_a_binary_run_is_fetched_with_its_header(bucket):
    makers.flexpart_binary(Path("binary"))
    for path in Path("binary").iterdir():
        upload(path, bucket / "binary" / path.name)
    xr.testing.assert_equal(emuray.read(f"{bucket}/binary"), emuray.read("binary"))


def test_a_binary_run_that_stopped_early_is_refused_as_it_is_from_disk(bucket):
    run = makers.flexpart_binary(Path("binary"))
    (run / "header_txt").write_text(" # ibdate,ibtime, iedate, ietime\n 20240301 80000 20240301 120000 10.4")
    for path in set(run.iterdir()) - {run / "grid_time_20240301080000_001", run / "dates"}:
        upload(path, bucket / "binary" / path.name)
    with pytest.raises(InputError, match="stopped early"):
        emuray.read(f"{bucket}/binary")


@pytest.mark.parametrize("name", ["out[1].zarr", "out?.zarr", "out*.zarr"])
def test_names_are_literal_when_an_output_is_written_replaced_and_read(bucket, known, name):
    emuray.convert(known, f"{bucket}/out1.zarr")
    before = (bucket / "out1.zarr").sizes()
    for count in (3, 2):
        emuray.convert(known.isel(receptor=slice(count)), f"{bucket}/{name}")
        assert emuray.read(f"{bucket}/{name}").sizes["receptor"] == count
    assert (bucket / "out1.zarr").sizes() == before and top(bucket) == {"runs", "out1.zarr", name}


@pytest.mark.parametrize("replacing", [False, True])
def test_a_store_appears_whole_and_resumes(cli, bucket, known, monkeypatch, replacing):
    output, line = f"{bucket}/out.zarr", "emulate known.nc --every 10min --method linear -o"
    if replacing:
        assert emuray.convert(known, output) == [output]
    interrupted(cli, monkeypatch, f"{line} {output}")
    if replacing:
        assert xr.open_zarr(output).sizes["receptor"] == known.sizes["receptor"]
    else:
        with pytest.raises((FileNotFoundError, ValueError)):
            xr.open_zarr(output)
    assert "Keeping 3 finished chunks" in cli(f"{line} {output}").err
    cli(f"{line} out.nc")
    assert_same(output, "out.nc")
    assert top(bucket) == {"runs", "out.zarr"} and ".emuray" not in top(bucket / "out.zarr")


def test_training_with_everything_in_the_store(bucket):
    synthetic.scattered(40).to_netcdf("plumes.nc")
    upload(Path("plumes.nc"), bucket / "plumes.nc")
    model = bucket / "model.safetensors"
    emuray.train(f"{bucket}/plumes.nc", str(model), settings=synthetic.TINY, storage=f"{bucket}/scratch")
    with local_copy(model) as local:
        assert load_model(local).hash == emuray.train("plumes.nc", "model", settings=synthetic.TINY)["hash"]
    assert emuray.emulate("known.nc", every="3h", model=str(model)).model_hash == load_model(model).hash


def test_an_outage_is_waited_out_and_a_long_one_skips_no_file(cli, store, bucket, known, monkeypatch):
    store.failing = lambda request: request["REQUEST_METHOD"] == "GET" and store.refused < 3
    with pytest.warns(EmurayWarning, match="does not answer"):
        xr.testing.assert_equal(emuray.read(f"{bucket}/runs/known.nc"), emuray.read(known))
    monkeypatch.setattr(urls, "PATIENCE_SECONDS", 0)
    store.failing = lambda request: request["REQUEST_METHOD"] == "GET" and request["PATH_INFO"].endswith(".nc")
    done = cli(f"convert known.nc {bucket}/runs/known.nc --skip-bad -o out.nc")
    assert done.code == 1 and "the store did not answer" in done.err and not Path("out.nc").exists()


def test_mistakes(cli, bucket):
    for line, cause in (
        (f"convert {bucket}/none.nc -o out.nc", f"{bucket}/none.nc: no such file"),
        ("convert known.nc -o s3://nowhere/out.zarr", "there is no bucket s3://nowhere"),
        (f"convert {bucket}/runs -o {bucket}/runs/known.nc", "one of the inputs"),
        ("convert known.nc -o s3://", "names no bucket"),
    ):
        done = cli(line)
        assert done.code == 2 and cause in done.err, done.err
