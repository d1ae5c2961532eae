"""Two real Ray nodes of one CPU each, on loopback, with token authentication."""

import re
import shlex
import signal
import tempfile
from pathlib import Path

import numpy as np
import psutil
import pytest
import xarray as xr
import yaml

import emuray
from emuray.config.building import build
from emuray.io.storage.model_file import load_model
from emuray.io.text.config_file import dump_config
from emuray.runtime.ray.cluster import private_settings
from tests import synthetic
from tests.conftest import ROOT
from tests.runtime.tools import Program, free_port, listening, recorded, run, table, tracking_server

pytestmark = pytest.mark.slow
TRAINING = synthetic.TINY | {"train.workers": 2, "train.cvae.restarts": 1, "train.cvae.epochs": 6}
EMULATING = {"every": "10min", "method": "cvae", "samples": 80, "as_published": True}


class Cluster(Program):
    def __init__(self, home):
        self.dashboard, self.env = free_port(), private_settings(home) | {"RAY_TMPDIR": str(home)}
        settings = self.env | {"PYTHONPATH": str(ROOT), "RAY_health_check_period_ms": "500"}
        super().__init__("python -m tests.runtime.nodes", self.dashboard, env=settings, folder=home)

    def raylets(self):
        return [
            psutil.Process(int(pid)) for pid in re.findall(r"raylet (\d+)", self.said) if psutil.pid_exists(int(pid))
        ]

    def command(self, line, *more):
        address = re.search(r"address (\S+:\d+)", self.said)[1]
        return Program(f"emuray {line} --address {address} --no-track", *more, env=self.env)


@pytest.fixture(scope="module")
def cluster():
    # The paths of sockets may not be long.
    with tempfile.TemporaryDirectory(dir="/tmp", ignore_cleanup_errors=True) as home, Cluster(Path(home)) as started:
        started.until(lambda: len(started.raylets()) == 2 and listening(started.dashboard), "both nodes were up")
        yield started


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    folder = tmp_path_factory.mktemp("data")
    synthetic.series(40).to_netcdf(folder / "known.nc")
    synthetic.scattered(60).to_netcdf(folder / "plumes.nc")
    return folder


@pytest.fixture(scope="module")
def submitted(cluster, data, tmp_path_factory):
    """A job sent as docs/guide/clusters.md says: its output folder, and its MLflow runs."""
    project, storage = tmp_path_factory.mktemp("project"), tmp_path_factory.mktemp("storage")
    settings = TRAINING | {f"emulate.{key}": value for key, value in EMULATING.items()}
    settings |= {"train.files": data / "plumes.nc", "emulate.files": data / "known.nc"}
    (project / "job.yaml").write_text(dump_config(build({}, settings), only_set=True))
    with tracking_server(tmp_path_factory.mktemp("server")) as (_, uri):
        environment = yaml.safe_load((ROOT / "conf" / "ray" / "runtime-env.yaml").read_text())
        environment["env_vars"]["MLFLOW_TRACKING_URI"] = uri
        (project / "env.yaml").write_text(yaml.safe_dump(environment))
        submit = f"ray job submit --address http://127.0.0.1:{cluster.dashboard} --runtime-env env.yaml --"
        job = f"emuray run job.yaml --storage {storage} -o {storage}/out"
        refused = run(f"{submit} {job}", env=cluster.env | {"RAY_AUTH_TOKEN": "wrong"}, folder=project, code=1)
        assert "token" in refused.lower()
        run(f"{submit} {job}", env=cluster.env, folder=project)
        client, runs = recorded(uri)
        artifacts = {item.path for item in client.list_artifacts(runs["run"].info.run_id)}
        artifacts |= {model.name for model in client.search_logged_models([runs["run"].info.experiment_id])}
        return storage / "out", runs, artifacts, table(client, runs["run"], "stages").nodes


def test_a_submitted_job_works_on_both_nodes_and_is_tracked(submitted):
    output, runs, artifacts, nodes = submitted
    assert {"model.safetensors", "emulated.nc", "report.html"} == {path.name for path in output.iterdir()}
    assert {run.info.status for run in runs.values()} == {"FINISHED"}
    assert nodes["Fitting GPs"] == nodes["Emulating"] == 2
    assert {"model", "config.yaml", "report.html", "curves.png"} <= artifacts


@pytest.mark.release
def test_a_submitted_campaign_gives_an_inversion_what_one_process_does(cluster, made_up, tmp_path):
    settings = {f"emulate.{key}": path for key, path in made_up.items()} | {"emulate.regions": 4}
    settings |= {"lpdm.particles": 500, "campaign.first_runs": 4, "campaign.audit_runs": 6, "campaign.accuracy": 0.5}
    submit = f"ray job submit --address http://127.0.0.1:{cluster.dashboard} --"
    job = f"emuray run {ROOT}/conf/campaign.yaml --no-track -o {tmp_path}/out"
    assert "is met after 10 real runs" in run(
        f"{submit} {job} {shlex.join(synthetic.flags(settings))}", env=cluster.env
    )
    found = xr.load_dataset("out/emulated.nc")
    np.testing.assert_allclose(found.jacobian.sum("region"), found.mole_fraction, rtol=1e-4)
    emuray.run(
        ROOT / "conf/campaign.yaml", settings | {"output": "out", "compute.local": True, "tracking.track": False}
    )
    xr.testing.assert_equal(xr.load_dataset("out/emulated.nc"), found)


def test_two_workers_learn_what_one_does(submitted, data):
    alone = emuray.train(data / "plumes.nc", "model", settings=TRAINING)["curves"]["restart-01"]
    together = load_model(submitted[0] / "model.safetensors").card["curves"]["restart-01"]
    np.testing.assert_allclose(*([epoch["loss"] for epoch in curve] for curve in (alone, together)), rtol=0.02)


def test_a_killed_training_worker_changes_nothing(cluster, data, submitted):
    with cluster.command(f"train {data}/plumes.nc -o model", *synthetic.flags(TRAINING)) as driver:
        driver.until(lambda: list(Path().glob(".model.work/saved-*/restart-01.safetensors")), "an epoch ended")
        cluster.titled("ray::RayTrainWorker")[-1].kill()
        driver.finish()
    assert load_model(Path("model")).hash == load_model(submitted[0] / "model.safetensors").hash


def test_a_killed_actor_task_and_node_change_nothing(cluster, data):
    expected = emuray.emulate(data / "known.nc", **EMULATING)
    options = [f"--{key}={value}" for key, value in EMULATING.items() if key != "as_published"] + ["--as-published"]
    with cluster.command(f"emulate {data}/known.nc -o out.nc", *options) as driver:
        driver.until(lambda: cluster.titled("ray::Worker.call"), "a GP was being fitted")[0].kill()
        driver.until(lambda: cluster.titled("ray::_task"), "the Monte Carlo began")[0].kill()
        raylet = cluster.raylets()[1]
        driver.until(lambda: set(raylet.children()) & set(cluster.titled("ray::_task")), "the second node had a task")
        for process in [raylet, *raylet.children()]:
            process.kill()
        driver.finish()
    cluster.process.send_signal(signal.SIGUSR1)
    xr.testing.assert_equal(xr.load_dataset("out.nc"), expected)


def test_more_than_the_cluster_has_is_refused(cluster, data):
    with cluster.command(f"train {data}/plumes.nc -o model --gpus 1") as driver:
        assert "1 GPUs were asked for, but there are 0" in driver.finish(2)
