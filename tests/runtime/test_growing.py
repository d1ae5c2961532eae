"""A cluster that starts with no CPUs, and whose nodes see none of the driver's files: all they share is S3."""

import re
import shlex
import shutil
import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

import emuray
from emuray.io.storage.model_file import load_model
from emuray.io.storage.transfers import upload
from emuray.runtime.ray.cluster import private_settings
from tests import synthetic
from tests.conftest import ROOT
from tests.io.test_zarr import assert_same
from tests.runtime.stores import s3_server
from tests.runtime.tools import Program, recorded, table

pytestmark = pytest.mark.slow


class Growing(Program):
    def __init__(self, home):
        self.env = private_settings(home) | {"RAY_TMPDIR": str(home)}
        settings = self.env | {"PYTHONPATH": str(ROOT)}
        super().__init__("python -m tests.runtime.autoscaling", home, env=settings, folder=home)

    def busy_nodes(self):
        """Each has one CPU, and Ray names a worker after its task."""
        with suppress(psutil.Error):
            return sum(" ".join(process.cmdline()).startswith("ray::_task") for process in self.family())

    def command(self, line):
        """The driver works in a folder that is mounted for it alone, and keeps its temporary files there too."""
        Path("private").mkdir(exist_ok=True)
        address = re.search(r"address (\S+:\d+)\n$", self.said)[1]
        script = "mount -t tmpfs none private && cd private && cp ../*.nc . && export TMPDIR=$PWD && "
        script += f"emuray {line} --address {address}"
        uri = f"sqlite:///{Path('runs/mlflow.db').resolve()}"
        return Program("unshare -rm bash -c", script, env=self.env | {"MLFLOW_TRACKING_URI": uri})


@pytest.fixture(scope="module")
def store():
    with pytest.MonkeyPatch.context() as patch, s3_server(patch) as started:
        yield started


@pytest.fixture(scope="module")
def cluster(store):
    if not shutil.which("unshare") or subprocess.run(["unshare", "-rm", "true"], capture_output=True).returncode:
        pytest.skip("needs a mount namespace to hide the driver's files")
    with tempfile.TemporaryDirectory(dir="/tmp", ignore_cleanup_errors=True) as home, Growing(Path(home)) as started:
        started.until(lambda: re.search(r"address 127\S+\n$", started.said), "the head was up")
        yield started


def test_nodes_are_asked_for_and_used_and_an_outage_changes_nothing(cluster, store, known):
    bucket = store.bucket()
    for row in range(known.sizes["receptor"]):
        known.isel(receptor=[row]).to_netcdf("one")
        upload(Path("one"), bucket / f"runs/{row:02d}.nc")
    events = set()

    def failing(request):
        """From the third chunk, until the second node has a task. On a busy machine that is long after it has come."""
        if "/footprint/2." in request["PATH_INFO"]:
            events.add("began")
        if events == {"began"} and store.refused > 2 and cluster.busy_nodes() == 2:
            events.add("ended")
        return events == {"began"}

    store.failing = failing
    with cluster.command(f"emulate {bucket}/runs --every 4min --method blend -o {bucket}/out.zarr") as driver:
        assert "Waiting for the cluster to have 1 CPU (it has 0)" in driver.finish()
    emuray.emulate(known, every="4min", method="blend", output="here.nc")
    assert_same(f"{bucket}/out.zarr", "here.nc")
    client, runs = recorded(Path("runs"))
    assert store.refused > 2 and table(client, runs["emulate"], "stages").nodes["Emulating"] == 2
    assert {name.partition("/")[0] for name in bucket.sizes()} == {"runs", "out.zarr"}


def test_training_needs_no_shared_folder(cluster, store):
    bucket, settings = store.bucket(), synthetic.TINY | {"train.cvae.restarts": 1, "train.blend.epochs": 0}
    synthetic.scattered(40).to_netcdf("plumes.nc")
    upload(Path("plumes.nc"), bucket / "plumes.nc")
    line = f"train {bucket}/plumes.nc -o {bucket}/model.safetensors --storage {bucket}/scratch --no-track"
    with cluster.command(f"{line} {shlex.join(synthetic.flags(settings))}") as driver:
        driver.finish()
    assert load_model(bucket / "model.safetensors").hash == emuray.train("plumes.nc", "here", settings=settings)["hash"]


def test_what_the_nodes_cannot_see_is_refused_and_what_they_lack_is_awaited(cluster, store, known):
    line = f"emulate known.nc --every 1h --method linear --no-track --storage {store.bucket()} -o out.zarr"
    with cluster.command(line) as driver:
        assert "a worker cannot see" in driver.finish(2)
    with cluster.command("train known.nc -o model --gpus 1 --no-track") as driver:
        driver.until(lambda: "Waiting for the cluster to have 1 GPU (it has 0)" in driver.said, "it waited")
