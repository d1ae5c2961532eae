import os

# Before numpy loads: tests run side by side, and threads that spin while they wait would slow them many times.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import shlex
import shutil
import sys
from functools import cache
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import settings

from tests import synthetic

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"
GUARD = SHARED / "bin" / "loopback"

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")
os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
# No test may reach a real store, use anyone's credentials, or ask a cloud's metadata service for some.
os.environ.update(
    AWS_EC2_METADATA_DISABLED="true", AWS_ENDPOINT_URL="http://127.0.0.1:9", AWS_DEFAULT_REGION="us-east-1"
)
os.environ.update(AWS_ACCESS_KEY_ID="testing", AWS_SECRET_ACCESS_KEY="testing")
for name in ("MLFLOW_TRACKING_URI", "RAY_ADDRESS", "AWS_ENDPOINT_URL_S3", "AWS_PROFILE", "AWS_SESSION_TOKEN"):
    os.environ.pop(name, None)


def pytest_collection_modifyitems(items):
    """Files with slow tests go first, so that the workers finish together."""
    slow = {item.path for item in items if item.get_closest_marker("slow")}
    items.sort(key=lambda item: item.path not in slow)


def pytest_runtest_setup(item):
    # The guard's network has no routes.
    if item.get_closest_marker("slow") and GUARD.exists() and Path("/proc/net/route").read_text().count("\n") > 1:
        pytest.skip("starts Ray or MLflow: run it under ../shared/bin/loopback, as `make test` does")


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def shared():
    if not (SHARED / "data").is_dir():
        pytest.skip("needs the real files in ../shared/data")
    return SHARED / "data"


@pytest.fixture
def known():
    """Two sites, two-hourly for a day; also saved as known.nc."""
    made = synthetic.series()
    made.to_netcdf("known.nc")
    return made


@pytest.fixture(scope="session")
def world(tmp_path_factory):
    """GRIB, and runs on it."""
    from tests.transport.grib import World

    return World(tmp_path_factory.mktemp("world"))


@pytest.fixture(scope="session")
def made_up(tmp_path_factory):
    """A day of four towers, with weather and options for Debian's FLEXPART, by the keys of `emulate`."""
    from emuray.config.sections import Simulate
    from emuray.simulation import by_flexpart, example

    if why := by_flexpart.lacking():
        pytest.skip(why)
    return example.write_inputs(tmp_path_factory.mktemp("made_up") / "inputs", Simulate(days=1, hours_back=6), 0)


@pytest.fixture
def quick_fits(monkeypatch):
    """For tests that need a fit in this process, but not a good one."""
    from emuray.methods.transport import fitting, misfit, teaching

    monkeypatch.setattr(teaching, "MOST_FITTED", fitting.LEAST_RUNS)
    monkeypatch.setattr(fitting, "PROBES", ())
    monkeypatch.setattr(misfit, "TRIAL_SAMPLING", misfit.TRIAL_SAMPLING._replace(particles=96))


@pytest.fixture
def case(tmp_path):
    """Copies a folder of fixtures/cases into the test's own."""
    return lambda name: shutil.copytree(ROOT / "tests/fixtures/cases" / name, tmp_path, dirs_exist_ok=True)


class Outcome(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def cli(capsys):
    """Runs the command line in this process. Commands that could start Ray or MLflow are details not to."""
    from emuray.cli import make_app

    def run(line, *more):
        words = [*shlex.split(line), *map(str, more)]
        if words[0] in ("emulate", "evaluate", "simulate", "suggest", "train", "tune", "run"):
            words += ["--local", "--no-track"]
        capsys.readouterr()
        with pytest.raises(SystemExit) as stopped:
            make_app(words)(words, prog_name="emuray")
        return Outcome(stopped.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def written(tmp_path_factory):
    """Gives the folder that holds the analytic atmosphere in a format. Copy it before changing it."""
    from tests.met.writers import WRITERS

    @cache
    def folder_of(name):
        WRITERS[name](folder := tmp_path_factory.mktemp(name))
        return folder

    return folder_of
