"""The demo, shortened, on an embedded Ray and the default MLflow store; and what can be done with its runs."""

import json
import re
import time
from pathlib import Path
from typing import NamedTuple

import psutil
import pytest
import xarray as xr

import emuray
from emuray.config.kinds import PACKAGED
from emuray.io.storage.model_file import load_model
from emuray.runtime.tracking.connection import import_mlflow
from tests import synthetic
from tests.browser import open_page
from tests.runtime.tools import PATIENCE, Program, free_port, recorded, run, table

pytestmark = pytest.mark.slow
SHORT = {"train.cvae.epochs": 3, "train.blend.epochs": 1, "train.blend.steps": 2}
SHORT |= {"tune.trials": 2, "tune.space": "{cvae.kl_weight: {low: 1.0e-11, high: 1.0e-7, log: true}, latent_dim: [4]}"}
SHORT |= {"evaluate.keep_every": 2, "evaluate.methods": "cvae", "evaluate.samples": 10}
LOOPBACK = {"127.0.0.1", "::1", "localhost", "::ffff:127.0.0.1"}


def of_the_demo(test):
    """These all go to one worker, which runs the demo once."""
    return pytest.mark.release(pytest.mark.xdist_group("demo")(test))


class Demo(NamedTuple):
    folder: Path
    home: Path
    said: str
    listened: set
    contacted: list
    left: list


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder, home = tmp_path_factory.mktemp("demo"), tmp_path_factory.mktemp("home")
    # The product gets no helpful settings. The watcher refuses, before it is tried, any address but loopback.
    env = dict.fromkeys(["RAY_USAGE_STATS_ENABLED", "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER", "MLFLOW_DISABLE_TELEMETRY"])
    env |= dict.fromkeys(["PYTEST_CURRENT_TEST", "CI", "XDG_CACHE_HOME"])
    env |= {"HOME": str(home), "PYTHONPATH": str(Path(__file__).parent / "watch")}
    env |= {"TEST_ADDRESSES": str(folder / "addresses")}
    listened, deadline = set(), time.monotonic() + 2 * PATIENCE
    with Program("emuray demo -o out", *synthetic.flags(SHORT), env=env, folder=folder) as program:
        while program.process.poll() is None and time.monotonic() < deadline:
            family = {process.pid for process in program.family()}
            sockets = psutil.net_connections("tcp")
            listened |= {one.laddr.ip for one in sockets if one.pid in family and one.status == psutil.CONN_LISTEN}
            time.sleep(3)
        said, left = program.finish(), program.family()
    return Demo(folder / "out", home, said, listened, (folder / "addresses").read_text().split(), left)


@of_the_demo
def test_it_keeps_to_loopback_and_out_of_the_home(demo):
    assert demo.listened and demo.listened <= LOOPBACK
    assert demo.contacted.count("watching") > 2 and set(demo.contacted) <= {*LOOPBACK, "watching"}
    kept = {str(path.relative_to(demo.home)) for path in demo.home.rglob("*") if path.is_file()}
    assert {name for name in kept if not name.startswith(".cache/")} == set()
    assert demo.left == []


@of_the_demo
def test_it_is_quiet_and_says_what_it_wrote(demo):
    for name in (
        "model.safetensors",
        "emulated.nc",
        "footprints.png",
        "scores.csv",
        "report.html",
        "from_meteorology.png",
    ):
        assert (demo.folder / name).stat().st_size and f"out/{name}" in demo.said
    assert not [word for word in ("INFO", "WARNING", "pid=", "Traceback", "alembic") if word in demo.said], demo.said


@of_the_demo
def test_local_gives_the_same_numbers(demo):
    model = demo.folder / "model.safetensors"
    here = emuray.emulate(PACKAGED / "sample_uk.nc", every="1h", model=model)
    xr.testing.assert_equal(here, xr.load_dataset(demo.folder / "emulated.nc"))
    scores = emuray.evaluate(
        PACKAGED / "sample_plains.nc",
        guide=PACKAGED / "sample_plains_guide.nc",
        model=model,
        keep_every=2,
        methods="cvae",
        samples=10,
    )
    assert scores == json.loads((demo.folder / "scores.json").read_text())
    assert emuray.train(None, "model", config=demo.folder / "best.yaml")["hash"] == load_model(model).hash


@of_the_demo
def test_every_stage_is_recorded(demo):
    client, runs = recorded(demo.folder / "emuray-runs")
    parent = runs.pop("demo")
    from_met = runs.pop("emulate").data.metrics
    assert from_met["surrogate_error"] < 0.05 and 0 < from_met["audit_error"] < from_met["audit_bound"] < 0.05
    assert set(runs) == {"blend", "restart-01", "restart-02", "trial-01", "trial-02"}
    assert parent.data.params["train.latent_dim"] == "4"
    assert parent.data.params["train.cvae.kl_weight"] == parent.data.params["best.cvae.kl_weight"]
    assert {child.data.tags["mlflow.parentRunId"] for child in runs.values()} == {parent.info.run_id}
    assert [m.step for m in client.get_metric_history(runs["restart-02"].info.run_id, "validation_mse")] == [1, 2, 3]
    assert {"data_hash", "train.cvae.kl_weight", "emulate.model_hash"} <= set(parent.data.params)
    scores = table(client, parent, "scores")
    assert parent.data.metrics["mse_ratio"] == pytest.approx(scores.mse_ratio.iloc[0]) and len(parent.data.metrics) < 20
    assert "u01" in set(table(client, parent, "evaluate_gaussian_processes").feature)
    assert table(client, parent, "stages").seconds["Training"] < parent.data.metrics["seconds"]
    names = {"sample_scattered.nc", "sample_prairie.nc", "sample_uk.nc", "sample_plains.nc", "sample_plains_guide.nc"}
    assert {one.dataset.name for one in client.get_run(parent.info.run_id).inputs.dataset_inputs} == names
    assert parent.data.tags["mlflow.source.name"] == "emuray demo" and parent.data.tags["mlflow.user"]


@of_the_demo
def test_the_logged_model_emulates(demo, known, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{demo.folder}/emuray-runs/mlflow.db")
    uri = f"runs:/{recorded(demo.folder / 'emuray-runs')[1]['demo'].info.run_id}/model"
    expected = emuray.emulate(known, every="3h", model=demo.folder / "model.safetensors")
    loaded = import_mlflow().pyfunc.load_model(uri)
    xr.testing.assert_equal(loaded.predict({"files": "known.nc", "every": "3h"}), expected)
    assert emuray.emulate(known, every="3h", model=uri).model_hash == expected.model_hash
    client, runs = recorded(demo.folder / "emuray-runs")
    (logged,) = client.search_logged_models([runs["demo"].info.experiment_id])
    assert logged.params["hash"] == expected.model_hash
    version = import_mlflow().register_model(logged.model_uri, "towers").version
    client.set_registered_model_alias("towers", "best", version)
    monkeypatch.delenv("MLFLOW_TRACKING_URI")
    store = f"sqlite:///{demo.folder}/emuray-runs/mlflow.db"
    for name in (uri, "models:/towers@best"):
        assert emuray.emulate(known, every="3h", model=name, uri=store).model_hash == expected.model_hash


@of_the_demo
def test_the_report_shows_the_search_the_restarts_and_the_gaussian_processes(demo):
    with open_page() as page:
        page.goto((demo.folder / "report.html").as_uri())
        assert re.search("Use these footprints.*For a paper.*The Gaussian processes", page.inner_text("body"), re.S)
        assert page.locator("#search tr").count() == 3 and page.inner_text("#search").count("(best)") == 1
        assert page.locator("#restarts tr").count() == 3 and page.inner_text("#restarts").count("(chosen)") == 1
        assert page.locator("#processes tr").count() == 1 + 4 + 2


@of_the_demo
def test_the_ui_shows_results_the_report_and_the_search_without_any_setting_up(demo):
    port, parent = free_port(), recorded(demo.folder / "emuray-runs")[1]["demo"]
    with Program(f"emuray ui {demo.folder} --port {port}") as ui, open_page() as page:
        ui.until(lambda: "The runs are at" in ui.said, "the UI was up")
        search, runs = re.findall(r"http://\S+", ui.said)
        page.set_default_timeout(1e3 * PATIENCE)
        page.set_viewport_size({"width": 1200, "height": 900})
        page.goto(runs)
        page.get_by_role("link", name="emulate: 2 files in sample_alps").wait_for()
        headline = page.locator('.ag-cell[col-id="metrics.`mse_ratio`"]', has_text=re.compile(r"\d"))
        assert float(headline.inner_text().rstrip(".")) == pytest.approx(parent.data.metrics["mse_ratio"], abs=0.01)
        assert "Prompts" not in page.inner_text("body")
        for name in ("audit_error", "mse_ratio"):
            box = page.locator(f'.ag-header-cell[col-id="metrics.`{name}`"]').bounding_box()
            table_box = page.locator(".ag-root").bounding_box()
            assert box["x"] + box["width"] <= table_box["x"] + table_box["width"], name

        page.get_by_role("link", name="demo: demo.yaml").click()
        page.get_by_text("The emulated mole fractions had an RMS error of").wait_for()
        with page.expect_popup() as opened:
            page.get_by_text("Open the report").click()
        opened.value.frame_locator("iframe").get_by_text("The Gaussian processes").wait_for(timeout=1e3 * PATIENCE)

        page.goto(search)
        page.locator(".scatterlayer .point").nth(3).wait_for()  # Each trial is in the chart of each setting.
        shown = page.inner_text("body")
        assert "log10.cvae.kl_weight" in shown and "trial-02: " in shown and "restart-01" not in shown
        ui.interrupt()
        ui.finish()


def test_a_search_on_one_cpu():
    synthetic.scattered(40).to_netcdf("plumes.nc")
    space = "{cvae.kl_weight: {low: 1.0e-11, high: 1.0e-7, log: true}, frame.stretch: [0.12]}"  # which reads again
    said = run("emuray tune plumes.nc --trials 3 --cpus 1", *synthetic.flags(synthetic.TINY | {"tune.space": space}))
    _, runs = recorded(Path("emuray-runs"))
    assert set(runs) == {"tune", "trial-01", "trial-02", "trial-03"} and "wrote best configuration: best.yaml" in said
    trials = [found.data for name, found in runs.items() if name != "tune"]
    assert all({"objective", "first_objective"} <= set(trial.metrics) for trial in trials)
    assert all(-11 <= float(trial.params["log10.cvae.kl_weight"]) <= -7 for trial in trials)
