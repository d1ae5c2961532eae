"""The notebooks, and the commands and code that the manual shows."""

import re
import shutil
from pathlib import Path

import nbformat
import pytest
import xarray as xr
from nbclient import NotebookClient
from typer.main import get_command

from emuray.cli import app
from emuray.config import Config, keys
from tests import synthetic
from tests.conftest import ROOT
from tests.files import makers

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(language):
    pattern = re.compile(rf"^```{language}\n(.*?)^```", re.S | re.M)
    return [(page.name, block) for page in PAGES for block in pattern.findall(page.read_text())]


def commands():
    lines = (line for _, block in blocks("sh") for line in block.replace("\\\n", "").splitlines())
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
    known.to_netcdf("footprints/march.nc")
    Path("plumes").mkdir()
    synthetic.scattered(24).to_netcdf("plumes/all.nc")
    Path("name").mkdir()
    makers.acrg(known.isel(receptor=known.site == "TAC")).to_netcdf("name/TAC-100magl.nc")
    Path("targets.csv").write_text("time,site\n" + "".join(f"2024-03-01 {h:02d}:00,TAC\n" for h in range(1, 24, 2)))
    synthetic.flux(on).to_netcdf("flux.nc")
    shutil.copytree(ROOT / "conf", "conf")


@pytest.mark.parametrize("line", commands())
def test_commands(cli, users_files, line):
    name, *words = line.split()
    flags = {flag for option in get_command(app).commands[name].params for flag in option.opts}
    assert {word for word in words if re.match(r"--?[a-z]", word)} <= flags
    # These need a server, a cluster or the training data, and have tests of their own.
    if name in ("demo", "ui") or re.search(r"conf/|runs:/|--address|best\.yaml", line):
        return
    small = synthetic.flags(synthetic.TINY | {"tune.trials": 1, "train.cvae.epochs": 1})
    done = cli(line.split(" > ")[0], *(small if name in ("train", "tune") else []))
    assert done.code == 0, done.err


@pytest.mark.parametrize("page", sorted({name for name, _ in blocks("python")} - {"clusters.md"}))
def test_python(users_files, page):
    names = {}
    for name, block in blocks("python"):
        if name == page:
            exec(block, names)
    assert any(isinstance(value, xr.Dataset) and "footprint_sd" in value for value in names.values())


def test_every_key_is_documented():
    text = (ROOT / "docs" / "commands.md").read_text()
    sections = {key.rpartition(".")[0] for key in keys(Config)}
    assert [key for key in keys(Config) if key not in sections and f"{key.split('.')[-1]}`" not in text] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"]\((?!http)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
def test_notebooks(path):
    notebook = NotebookClient(nbformat.read(path, 4), timeout=400).execute()
    assert any("image/png" in output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", []))
