"""The notebooks, and the commands and code that the manual shows."""

import re
import shutil
from contextlib import chdir
from pathlib import Path

import nbformat
import numpy as np
import pytest
import xarray as xr
from nbclient import NotebookClient
from typer.main import get_command

from emuray.cli import make_app
from emuray.config.declaration import settings_of
from emuray.config.kinds import PACKAGED
from emuray.config.sections import Config
from emuray.report.observed import with_background
from emuray.simulation import by_flexpart
from tests import keys, synthetic
from tests.conftest import ROOT
from tests.io import makers
from tests.runtime.tools import Program, free_port, recorded, run

PAGES = {str(page.relative_to(ROOT)): page for page in [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]}
NEEDS_A_SERVER = re.compile(r"^ui|runs:/")
OWN_MODEL = "docs/guide/your-model.md"


def blocks(language):
    pattern = re.compile(rf"^```{language}\n(.*?)^```", re.S | re.M)
    return [(name, block) for name, page in PAGES.items() for block in pattern.findall(page.read_text())]


def commands(page=None):
    text = "".join(block for name, block in blocks("sh") if page in (None, name))
    lines = text.replace("\\\n", "").splitlines()
    return list(
        dict.fromkeys(line.split("  #")[0].removeprefix("emuray ") for line in lines if line.startswith("emuray "))
    )


@pytest.fixture
def users_files():
    """The files that the manual's examples name."""
    on = synthetic.grid(20, 20)
    known = synthetic.series(14, 2, on)
    known = known.assign(site=known.site.copy(data=["TAC", "RGL"] * 14))
    Path("footprints").mkdir()
    synthetic.run_of(known, 8000).to_netcdf("footprints/march.nc")
    Path("guides").mkdir()
    synthetic.run_of(known, 125).to_netcdf("guides/march.nc")
    Path("wanted.csv").write_text(
        "time,lon,lat,height\n" + "".join(f"2024-03-{1 + h // 24:02d} {h % 24:02d}:00,1,52,100\n" for h in range(240))
    )
    Path("plumes").mkdir()
    synthetic.scattered(24).to_netcdf("plumes/all.nc")
    Path("name").mkdir()
    makers.acrg(known.isel(receptor=known.site == "TAC")).to_netcdf("name/TAC-100magl.nc")
    Path("targets.csv").write_text("time,site\n" + "".join(f"2024-03-01 {h:02d}:00,TAC\n" for h in range(1, 24, 2)))
    rows = "".join(f"TAC;50;2024;03;01;{h:02d};00;2024.1;{2000 + h};O\n" for h in range(24))
    Path("tac_ch4.txt").write_text(
        "# MEASUREMENT UNIT: ppb\n#Site;SamplingHeight;Year;Month;Day;Hour;Minute;DecimalDate;ch4;Flag\n" + rows
    )
    synthetic.flux(on).to_netcdf("flux.nc")
    for day in (1, 2, 3):
        runs = synthetic.series(12, 1, on, seed=day)
        folder = Path("flexpart", "test" if day == 1 else f"day{day}")
        folder.mkdir(parents=True)
        makers.flexpart_of(runs.assign(time=runs.time + 24 * day * synthetic.HOUR)).to_netcdf(folder / "grid_time.nc")
    shutil.copytree(ROOT / "conf", "conf")
    exec(re.search(r'python -c "(.*)"', PAGES["docs/guide/first-job.md"].read_text())[1], {})
    shutil.copytree(PACKAGED / "sample_met", "weather")
    Path("particles").mkdir()
    shutil.copy(ROOT / "tests/fixtures/stilt/pystilt.parquet", "particles")


@pytest.fixture
def short_demo(monkeypatch):
    """The demo leaves out its last stage, as it does without ecCodes. tests/runtime/test_embedded.py runs that."""
    monkeypatch.setattr("emuray.cli.runs.find_spec", lambda _: None)


@pytest.mark.parametrize("line", commands())
def test_commands_have_the_flags_shown(line):
    name, *words = line.split()
    flags = {flag for option in get_command(make_app()).commands[name].params for flag in option.opts}
    assert {word for word in words if re.match(r"--?[a-z]", word)} <= flags


def small(line):
    """Flags that shrink a command's training to seconds, on the files at hand."""
    name = line.split()[0]
    settings = synthetic.TINY | {"tune.trials": 1, "train.cvae.epochs": 1, "train.cvae.restarts": 1}
    settings |= {"train.guided.epochs": 1, "train.guided.steps": 1}
    if "campaign" in line:
        settings = {"simulate.days": 1, "simulate.hours_back": 6, "lpdm.particles": 500, "campaign.accuracy": 0.5}
    elif name in ("run", "demo"):
        settings |= {"train.files": "plumes", "train.blend.files": [], "evaluate.methods": "linear"}
        settings |= {"emulate.files": "footprints", "evaluate.files": "footprints", "evaluate.keep_every": 2}
        settings |= {"evaluate.guide": [], "tune.epochs": 1, "tune.space": "{latent_dim: [4]}"}
    if name == "demo":
        settings |= {"compute.local": True, "tracking.track": False}
    return synthetic.flags(settings) if name in ("train", "tune", "run", "demo") else []


@pytest.mark.release
@pytest.mark.parametrize("page", [name for name in PAGES if commands(name) or name == "docs/reference/uncertainty.md"])
def test_a_pages_commands_and_then_its_code_run_in_order(cli, users_files, short_demo, quick_fits, page):
    lines = [line for line in commands(page) if not NEEDS_A_SERVER.search(line)]
    if any("campaign" in line for line in lines) and (why := by_flexpart.lacking()):
        pytest.skip(why)
    if page == OWN_MODEL:  # It goes on in the folder of its campaign.
        follow(cli, lines.pop(0))
    names = {}
    with chdir("emuray-campaign" if page == OWN_MODEL else "."):
        for line in lines:
            follow(cli, line)
        code = [block for name, block in blocks("python") if name == page]
        for block in code:
            exec(block, names)
    assert not code or any(isinstance(value, xr.Dataset) and "footprint_sd" in value for value in names.values())
    if page == "docs/guide/inversion.md":
        true = xr.load_dataset("alps/regions.nc").true_scaling.values
        assert (np.abs(names["x"] - true) < 3 * np.diag(names["covariance"]) ** 0.5).all()
        assert np.median(np.abs(names["x"] - true)) < 0.3 * np.median(np.abs(1 - true))
        # The soundings are FLEXPART's, with a background of 1900 ppb and a noise of 2 ppb.
        modelled, background = with_background(names["columns"])
        assert background == pytest.approx(1900e-9, abs=1e-9) and Path("columns.png").stat().st_size
        assert (names["columns"].observed - modelled).std() < 2.6e-9 < names["columns"].observed.std() / 2


def follow(cli, line):
    command, _, kept = line.partition(" > ")
    done = cli(command, *small(line))
    assert done.code == 0, f"{line}\n{done.err}"
    if kept:
        Path(kept).write_text(done.out)


@pytest.mark.release
@pytest.mark.slow
def test_the_commands_that_need_mlflow(cli, users_files, short_demo):
    done = cli("demo --local", *small("run"))
    assert done.code == 0 and "pip install eccodes" in done.err
    store = Path("emuray-demo/emuray-runs")
    settings = {"MLFLOW_TRACKING_URI": f"sqlite:///{store.resolve()}/mlflow.db"}
    lines = [line for line in commands() if NEEDS_A_SERVER.search(line)]
    assert {line.split()[0] for line in lines} == {"ui", "emulate"}
    for line in lines:
        if line.startswith("ui"):
            with Program(f"emuray {line} --port {free_port()}") as ui:
                ui.until(lambda ui=ui: "The runs are at" in ui.said, "the UI was up")
        else:
            line = line.replace("RUN_ID", recorded(store)[1]["demo"].info.run_id)
            assert "footprints emulated" in run(f"emuray {line} --local", env=settings)


def test_every_key_is_documented():
    assert [one.key for one in settings_of(Config) if not (one.meaning or one.offer.keyword_help)] == []
    assert keys.PATH.read_text() == keys.text(), "run `make stub`"


@pytest.mark.parametrize("page", PAGES.values(), ids=PAGES)
def test_links_lead_somewhere(page):
    targets = re.findall(r"]\((?!http)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.release
@pytest.mark.slow
@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
def test_notebooks(path):
    notebook = NotebookClient(nbformat.read(path, 4), timeout=400).execute()
    assert any("image/png" in output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", []))
