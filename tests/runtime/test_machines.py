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
from emuray.config.building import build
from emuray.runtime.ray.cluster import allowed_cpus
from emuray.runtime.session import session
from tests import synthetic
from tests.conftest import ROOT
from tests.runtime.tools import recorded, run


def test_slurms_grant_limits_the_cpus(monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "1")
    assert allowed_cpus() == 1


@pytest.mark.slow
def test_ray_keeps_to_the_cpus_that_the_process_is_bound_to(known):
    line = f"taskset -c {min(os.sched_getaffinity(0))} emuray emulate known.nc --every 1h -o out.nc --no-track --cpus 2"
    assert "2 CPUs were asked for, but there are 1" in run(line, code=2)


@pytest.mark.parametrize(
    ("name", "compute", "seconds", "local"),
    [
        ("emulate", {}, 5, True),
        ("emulate", {}, 500, False),
        ("emulate", {"cpus": 1}, 5, False),
        ("emulate", {"local": False}, 5, False),
        ("emulate", {"address": "127.0.0.1:1"}, 5, False),
        ("run", {}, 5, False),
    ],
)
def test_only_a_small_emulate_that_was_left_the_choice_does_without_ray(monkeypatch, name, compute, seconds, local):
    monkeypatch.setattr("emuray.runtime.ray.cluster.allowed_cpus", lambda: 4)
    with session(build({"compute": compute}), name, "") as opened:
        opened.stay_local_if_small(seconds)
        assert opened.workers.local == local


@pytest.mark.slow
def test_a_small_job_says_that_it_starts_no_ray_and_is_tracked(known):
    said = run("emuray emulate known.nc --every 1h --method linear -o out.nc")
    found = recorded(Path("emuray-runs"))[1]["emulate"]
    assert "runs in one process" in said and "Starting Ray" not in said and found.info.run_id in said
    assert found.info.status == "FINISHED" and found.data.metrics["emulated"] == 24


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
    said = run(
        " ".join(as_another),
        "emuray",
        "emulate",
        "known.nc",
        "--every",
        "1h",
        "-o",
        "out.nc",
        "--cpus",
        "1",
        env=settings,
    )
    assert xr.load_dataset("out.nc").emulated.sum() == 24 and "MLflow run" in said
    assert not list(Path("site").rglob("__pycache__"))


def test_the_kuberay_recipe_names_the_ray_that_is_installed():
    (text,) = re.findall(r"```yaml\n(.*?)```", (ROOT / "docs/reference/clusters.md").read_text(), re.S)
    spec = yaml.safe_load(text)["spec"]["rayClusterSpec"]
    assert f"ray=={spec['rayVersion']}\n" in (ROOT / "constraints.txt").read_text()
    assert spec["authOptions"] == {"mode": "token"}
