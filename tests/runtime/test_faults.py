"""Drivers that die, disks that fill and servers that vanish."""

import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest
import xarray as xr

import emuray
from emuray.io.storage.model_file import load_model
from tests import synthetic
from tests.runtime.tools import Program, recorded, run, tracking_server

pytestmark = pytest.mark.slow
EMULATE = "emuray emulate known.nc --every 2min --method blend --cpus 2 -o out.nc"


def saved(pattern):
    return list(Path().glob(f".*.work/saved-*/{pattern}"))


def test_emulation_resumes_after_the_driver_is_killed(cli, known):
    with Program(f"{EMULATE} --no-track") as driver:
        driver.until(lambda: len(saved("*/*.npz")) > 5, "some work was saved")
        driver.process.kill()
    assert not Path("out.nc").exists()
    finished = len(saved("**/*.npz"))
    shutil.copytree(".out.nc.work", "stale")

    assert f"Resuming after {finished} finished" in cli(EMULATE.removeprefix("emuray")).err
    resumed = xr.load_dataset("out.nc")
    assert [path.name for path in Path().glob("*out.nc*")] == ["out.nc"]

    shutil.copytree("stale", ".out.nc.work")
    known.footprint.values *= 2
    known.to_netcdf("known.nc")
    assert "Resuming" not in cli(EMULATE.removeprefix("emuray")).err
    xr.testing.assert_allclose(xr.load_dataset("out.nc").footprint, 2 * resumed.footprint, rtol=1e-4, atol=1e-7)


def test_training_resumes_after_the_driver_is_killed(cli):
    synthetic.scattered(40).to_netcdf("plumes.nc")
    settings = synthetic.TINY | {"train.cvae.epochs": 30}
    line, flags = "train plumes.nc -o model", synthetic.flags(settings)
    with Program(f"emuray {line} --local --no-track", *flags) as driver:
        driver.until(lambda: saved("restart-02.safetensors"), "the second restart began")
    shutil.copytree(".model.work", "stale")
    assert int(re.search(r"Resuming after (\d+) finished epochs", cli(line, *flags).err)[1]) > 30
    assert load_model(Path("model")).hash == emuray.train("plumes.nc", "unbroken", settings=settings)["hash"]

    shutil.copytree("stale", ".model.work")
    assert "Resuming" not in cli(line, *flags, "--set", "train.cvae.kl_weight=1e-8").err


def test_a_search_resumes_after_the_driver_is_killed():
    synthetic.scattered(40).to_netcdf("plumes.nc")
    flags = synthetic.flags(synthetic.TINY | {"train.cvae.epochs": 40})
    line = "emuray tune plumes.nc --trials 4 --cpus 1 --no-track --json"
    with Program(line, *flags) as driver:
        driver.until(lambda: len(saved("trial-*.json")) > 1, "a second trial was judged")
        driver.process.kill()
    begun, first = json.loads(saved("begun.json")[0].read_text()), min(saved("trial-*.json"), key=os.path.getmtime)
    rungs = json.loads(first.read_text())
    rungs[-1][2] = 1e-30  # no training would give this
    first.write_text(json.dumps(rungs))
    said = run(line, *flags)
    found = json.loads(said[said.index("{\n") : said.rindex("}") + 1])
    assert "Resuming after" in said and found["best"]["objective"] == 1e-30
    assert [trial["values"] for trial in found["trials"]][: len(begun)] == begun and len(found["trials"]) == 4


def test_ctrl_c(known):
    Path("out.nc").write_text("earlier")
    with Program(EMULATE) as driver:
        driver.until(lambda: list(Path().glob(".out.nc.*.partial")), "writing began")
        driver.interrupt()
        said = driver.finish(130)
        assert driver.family() == []
    assert said.splitlines()[-1].startswith("interrupted") and "Traceback" not in said
    assert Path("out.nc").read_text() == "earlier" and not list(Path().glob(".*.partial"))
    assert recorded(Path("emuray-runs"))[1]["emulate"].info.status == "KILLED"


def test_a_full_disk(known):
    if not shutil.which("unshare") or subprocess.run(["unshare", "-rm", "true"], capture_output=True).returncode:
        pytest.skip("needs a mount namespace for a small disk")
    Path("disk").mkdir()
    # The disk has room at first, or the job would be refused. Something else fills it once the writing has begun.
    script = f"""
        mount -t tmpfs -o size=100m none disk && echo earlier > disk/out.nc
        (until ls disk/.out.nc.*.partial; do sleep 0.05; done; cat /dev/zero > disk/other) &> /dev/null &
        {EMULATE.replace("out.nc", "disk/out.nc")} --storage scratch
        code=$?; kill %1 2> /dev/null; rm disk/other; cp -r disk after; exit $code"""
    with Program("unshare -rm bash -c", script) as driver:
        said = driver.finish(1)
        assert driver.family() == []
    assert said.splitlines()[-1] == "error: disk/out.nc: No space left on device" and "Traceback" not in said
    assert {path.name: path.read_text() for path in Path("after").iterdir()} == {"out.nc": "earlier\n"}
    assert recorded(Path("emuray-runs"))[1]["emulate"].info.status == "FAILED"


def test_the_work_outlives_the_tracking_server(known, tmp_path):
    with (
        tracking_server(tmp_path) as (server, uri),
        Program(f"{EMULATE} --local", env={"MLFLOW_TRACKING_URI": uri}) as driver,
    ):
        driver.until(lambda: saved("*.npz"), "the work began")
        server.kill()
        assert driver.finish().count("is not available, so the work goes on untracked") == 1
    assert xr.load_dataset("out.nc").footprint.notnull().all()


def test_more_cpus_than_exist_are_refused(known):
    assert "4096 CPUs were asked for" in run(f"{EMULATE.replace('--cpus 2', '--cpus 4096')} --no-track", code=2)
