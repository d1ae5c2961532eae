"""Two real Ray nodes of one CPU each, on loopback, with token authentication."""

import shutil
import tempfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import yaml

import emuray
from emuray.config import build
from emuray.io.config_file import dump_config
from emuray.io.model_file import load_model
from emuray.pipeline.cluster import private_settings
from tests import synthetic
from tests.conftest import ROOT
from tests.processes.tools import Program, free_port, listening, recorded, run, tracking_server

pytestmark = pytest.mark.slow
TRAINING = synthetic.TINY | {"train.workers": 2, "train.cvae.restarts": 1, "train.cvae.epochs": 40}
EMULATING = {"every": "10min", "method": "cvae", "samples": 200}


class Cluster:
    def __init__(self, home):
        self.home, port, self.dashboard = home, free_port(), free_port()
        self.address, self.env = f"127.0.0.1:{port}", private_settings(home)
        head = f"--head --port {port} --dashboard-port {self.dashboard} --temp-dir {home} --disable-usage-stats"
        self.nodes = []
        self.add(head)
        self.nodes[0].until(lambda: listening(self.dashboard), "the dashboard listened")
        self.add()

    def add(self, role=None):
        sizes = "--num-cpus 1 --object-store-memory 200000000 --min-worker-port 0 --max-worker-port 0"
        line = f"ray start --block --node-ip-address 127.0.0.1 {sizes} --dashboard-agent-listen-port {free_port()}"
        settings = self.env | {"PYTHONUNBUFFERED": "1", "RAY_health_check_period_ms": "1000"}
        node = Program(f"{line} {role or f'--address {self.address}'}", env=settings, folder=self.home)
        self.nodes.append(node)
        node.until(lambda: "Ray runtime started" in node.said, "the node started")

    def titled(self, prefix):
        return [process for node in self.nodes for process in node.titled(prefix)]

    def command(self, line, *more):
        return Program(f"emuray {line} --address {self.address} --no-track", *more, env=self.env)


@pytest.fixture(scope="module")
def cluster():
    home = Path(tempfile.mkdtemp(prefix="emu", dir="/tmp"))  # the paths of sockets may not be long
    started = Cluster(home)
    yield started
    for node in started.nodes:
        node.kill()
    shutil.rmtree(home, ignore_errors=True)


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    folder = tmp_path_factory.mktemp("data")
    synthetic.series(40).to_netcdf(folder / "known.nc")
    synthetic.scattered(60).to_netcdf(folder / "plumes.nc")
    return folder


@pytest.fixture(scope="module")
def submitted(cluster, data, tmp_path_factory):
    """A job sent as docs/clusters.md says: its output folder, and its MLflow runs."""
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
        return storage / "out", runs, {item.path for item in client.list_artifacts(runs["run"].info.run_id)}


def test_a_submitted_job_works_on_both_nodes_and_is_tracked(submitted):
    output, runs, artifacts = submitted
    assert {"model.safetensors", "emulated.nc", "report.html"} == {path.name for path in output.iterdir()}
    assert {run.info.status for run in runs.values()} == {"FINISHED"}
    metrics = runs["run"].data.metrics
    assert metrics["nodes.Fitting_GPs"] == metrics["nodes.Emulating"] == 2
    assert {"model", "config.yaml", "report.html", "curves.png"} <= artifacts


def test_two_workers_learn_what_one_does(submitted, data):
    alone = emuray.train(data / "plumes.nc", "model", settings=TRAINING)["curves"]["restart-01"]
    together = load_model(submitted[0] / "model.safetensors").card["curves"]["restart-01"]
    np.testing.assert_allclose(*([epoch["loss"] for epoch in curve[:10]] for curve in (alone, together)), rtol=0.02)


def test_a_killed_training_worker_changes_nothing(cluster, data, submitted):
    with cluster.command(f"train {data}/plumes.nc -o model", *synthetic.flags(TRAINING)) as driver:
        driver.until(lambda: list(Path().glob(".model.work/saved-*/restart-01.safetensors")), "an epoch ended")
        cluster.titled("ray::RayTrainWorker")[-1].kill()
        driver.finish()
    assert load_model(Path("model")).hash == load_model(submitted[0] / "model.safetensors").hash


def test_a_killed_actor_task_and_node_change_nothing(cluster, data):
    expected = emuray.emulate(data / "known.nc", **EMULATING)
    options = [word for key, value in EMULATING.items() for word in (f"--{key}", value)]
    with cluster.command(f"emulate {data}/known.nc -o out.nc", *options) as driver:
        driver.until(lambda: cluster.titled("ray::Worker.call"), "a GP was being fitted")[0].kill()
        driver.until(lambda: cluster.titled("ray::_call"), "the Monte Carlo began")[0].kill()
        driver.until(lambda: cluster.nodes[1].titled("ray::_call"), "the second node had a task")
        cluster.nodes.pop().kill()
        driver.finish()
    cluster.add()
    xr.testing.assert_equal(xr.load_dataset("out.nc"), expected)


def test_more_than_the_cluster_has_is_refused(cluster, data):
    with cluster.command(f"train {data}/plumes.nc -o model --gpus 1") as driver:
        assert "1 GPUs were asked for, but there are 0" in driver.finish(2)
