"""Machines unlike a laptop: CPUs granted by a batch system, GPUs that torch cannot use, and no home."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest
import xarray as xr
import yaml

import emuray
from emuray.runtime.ray.cluster import allowed_cpus
from tests import synthetic
from tests.conftest import ROOT
from tests.runtime.tools import run


def test_slurms_grant_limits_the_cpus(monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "1")
    assert allowed_cpus() == 1


@pytest.mark.slow
def test_ray_keeps_to_the_cpus_that_the_process_is_bound_to(known):
    line = f"taskset -c {min(os.sched_getaffinity(0))} emuray emulate known.nc --every 1h -o out.nc --no-track --cpus 2"
    assert "2 CPUs were asked for, but there are 1" in run(line, code=2)


def test_a_ray_client_address_is_refused_by_name(known):
    with pytest.raises(emuray.InputError, match=r"ray:// addresses are not supported.*ray job submit"):
        emuray.emulate(known, every="1h", local=False, address="ray://127.0.0.1:10001")


@pytest.mark.slow
def test_training_does_without_a_gpu_that_torch_cannot_use():
    import torch

    if torch.cuda.is_available():
        pytest.skip("this torch can use a GPU")
    synthetic.scattered(20).to_netcdf("plumes.nc")
    flags = synthetic.flags(synthetic.TINY | {"train.cvae.restarts": 1})
    said = run("emuray train plumes.nc -o model --no-track", *flags, env={"RAY_OVERRIDE_RESOURCES": '{"GPU": 1}'})
    assert "torch can use none, so training runs on CPUs" in said and Path("model").exists()


@pytest.mark.slow
def test_another_user_with_no_home_and_a_read_only_install(known):
    as_another = ["unshare", "--user", "--map-user=54321", "--map-group=54321"]
    if not shutil.which("unshare") or subprocess.run([*as_another, "true"], capture_output=True).returncode:
        pytest.skip("needs a user namespace")
    shutil.copytree(ROOT / "emuray", "site/emuray", ignore=shutil.ignore_patterns("__pycache__"))
    Path("locked").mkdir()
    subprocess.run(["chmod", "-R", "a-w", "site", "locked"], check=True)
    settings = dict.fromkeys(["XDG_CACHE_HOME", "USER", "LOGNAME"])
    settings |= {"HOME": str(Path("locked/home").resolve()), "PYTHONPATH": str(Path("site").resolve())}
    said = run(" ".join(as_another), "emuray", "emulate", "known.nc", "--every", "1h", "-o", "out.nc", env=settings)
    assert xr.load_dataset("out.nc").emulated.sum() == 24 and "MLflow run" in said
    assert not list(Path("site").rglob("__pycache__"))


def test_the_kuberay_recipe_names_the_ray_that_is_installed():
    (text,) = re.findall(r"```yaml\n(.*?)```", (ROOT / "docs/clusters.md").read_text(), re.S)
    spec = yaml.safe_load(text)["spec"]["rayClusterSpec"]
    assert f"ray=={spec['rayVersion']}\n" in (ROOT / "constraints.txt").read_text()
    assert spec["authOptions"] == {"mode": "token"}
