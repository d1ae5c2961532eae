"""The package outside the checkout, and its files in the real OpenGHG."""

import os
import shutil
import subprocess
import sys
import zipfile
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import emuray
from emuray.config.kinds import PACKAGED
from tests import synthetic
from tests.conftest import GUARD, ROOT
from tests.io import makers

GUARDED = [GUARD] if GUARD.exists() else []
STANDARDISE = """
import json, sys, xarray
from openghg.retrieve import get_footprint
from openghg.standardise import standardise_footprint
from openghg.util import create_config

create_config(silent=True)
arguments = json.loads(xarray.load_dataset(sys.argv[1]).openghg_arguments)
standardise_footprint(sys.argv[1], store="user", **arguments)
keys = ("site", "satellite", "domain", "model", "inlet", "species")
about = {key: arguments[key] for key in keys if key in arguments}
get_footprint(**about).data.load().drop_attrs().drop_encoding().to_netcdf("returned.nc")
"""


ALPS = "package:sample_alps"
FROM_METEOROLOGY = ["emulate", "--at", f"{ALPS}/observations/ridge.nc", "--met", f"{ALPS}/weather.zip", "-o", "alps.nc"]
FROM_METEOROLOGY += ["--like", f"{ALPS}/options"]


def check_first_job():
    """Its footprints have the totals of FLEXPART's."""
    runs = emuray.read(PACKAGED / "sample_alps/all_runs.nc")
    real = runs.isel(receptor=runs.site == "Ridge").sortby("time").footprint.sum(["lat", "lon"])
    assert emuray.read("alps.nc").footprint.sum(["lat", "lon"]).values == pytest.approx(real.values, rel=0.3)


def call(*command, **options):
    done = subprocess.run([*map(str, command)], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr


def environment(*requirements):
    call(sys.executable, "-m", "venv", "env")
    call("env/bin/pip", "install", "-q", *requirements)
    return Path("env/bin").resolve()


@pytest.fixture
def wheel():
    shutil.copytree(ROOT / "emuray", "source/emuray", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, "source")
    call(sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", "dist", "source")
    return next(Path("dist").glob("*.whl"))


@pytest.mark.long
def test_the_wheel_holds_every_file_of_the_package(wheel):
    files = (path for path in (ROOT / "emuray").rglob("*") if path.is_file() and "__pycache__" not in path.parts)
    assert {str(path.relative_to(ROOT)) for path in files} <= set(zipfile.ZipFile(wheel).namelist())
    assert (PACKAGED / "model.safetensors").stat().st_size < 10e6
    assert sum(path.stat().st_size for path in PACKAGED.glob("sample_*.nc")) <= 6e6


@pytest.mark.release
@pytest.mark.slow
def test_the_main_job_runs_from_the_wheel_outside_the_checkout(wheel, known):
    """The wheel is installed on its own, ahead of the checkout, and uses this environment's dependencies."""
    call(sys.executable, "-m", "pip", "install", "--no-deps", "--no-index", "--target", "site", wheel)
    shutil.rmtree("source")
    settings = os.environ | {"PYTHONPATH": str(Path("site").resolve())}
    call(sys.executable, "-c", f"import emuray; assert not emuray.__file__.startswith({str(ROOT)!r})", env=settings)
    call("site/bin/emuray", "emulate", "known.nc", "--every", "1h", "-o", "out.nc", env=settings)
    xr.testing.assert_equal(xr.load_dataset("out.nc"), emuray.emulate(known, every="1h"))
    call("site/bin/emuray", *FROM_METEOROLOGY, env=settings)
    check_first_job()


@pytest.mark.install
@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_an_installed_package_runs(origin, wheel, known):
    tools = environment(
        "-c", ROOT / "constraints.txt", f"{wheel}[met]" if origin == "wheel" else f"emuray[met] @ git+file://{ROOT}"
    )
    shutil.rmtree("source")
    call(*GUARDED, tools / "emuray", "demo")
    call(*GUARDED, tools / "emuray", "emulate", "known.nc", "--every", "1h", "-o", "out.nc")
    assert Path("emuray-demo/report.html").exists() and xr.load_dataset("out.nc").emulated.sum() == 24
    call(*GUARDED, tools / "emuray", *FROM_METEOROLOGY)
    check_first_job()
    shutil.rmtree("env")


@pytest.mark.install
def test_openghg_returns_what_was_written(tmp_path):
    python = os.environ.get("OPENGHG_PYTHON") or environment("openghg") / "python"
    tower, cases = makers.acrg(synthetic.series(sites=1)), ROOT / "tests/fixtures/cases"
    jobs = [
        (tower, {"every": "1h", "flux": synthetic.flux(tower)}),
        (makers.acrg(synthetic.series(sites=1), boundary=False), {"every": "1h"}),
        (tower.assign_attrs(species="co2"), {"every": "1h"}),
        (tower.isel(time=[0]), {"at": {"time": tower.time.values[:1], "site": ["TAC"]}}),
        (cases / "paris_period_shrinks/fp.nc", {"at": cases / "paris_period_shrinks/flask.csv"}),
        (cases / "decaying_species_labelled_inert/radon.nc", {"every": "1h"}),
        (cases / "soundings_in_one_second_to_paris/column.nc", {}),
    ]
    for number, (known, targets) in enumerate(jobs):
        write = partial(emuray.emulate, **targets) if targets else emuray.convert
        (path,) = write(known, format="paris", output=f"paris{number}")
        (home := tmp_path / f"home{number}").mkdir()
        call(python, "-c", STANDARDISE, path, env=os.environ | {"HOME": str(home)})
        written, returned = xr.load_dataset(path), xr.load_dataset("returned.nc")
        np.testing.assert_array_equal(returned.time, written.time)
        np.testing.assert_array_equal(returned.fp.transpose("time", "lat", "lon"), written.srr)
        np.testing.assert_array_equal(
            returned.particle_locations_n.transpose("time", "height", "lon"), written.particle_locations_n
        )


MODEL_CO2 = """
import json, sys, xarray
from openghg.analyse import ModelScenario
from openghg.retrieve import get_flux, get_footprint
from openghg.standardise import standardise_flux, standardise_footprint
from openghg.util import create_config

create_config(silent=True)
arguments = json.loads(xarray.load_dataset(sys.argv[1]).openghg_arguments)
del arguments["time_resolved"]
standardise_footprint(sys.argv[1], store="user", **arguments)
about = {"species": "co2", "domain": arguments["domain"]}
standardise_flux("flux.nc", source="all", time_resolved=True, store="user", **about)
footprint = get_footprint(site=arguments["site"], **about)
scenario = ModelScenario(footprint=footprint, flux=get_flux(source="all", **about))
scenario.calc_modelled_obs(output_units="mol/mol").mf_mod_high_res.load().drop_attrs().to_netcdf("modelled.nc")
"""


@pytest.mark.install
def test_openghg_models_the_same_co2(tmp_path):
    python = os.environ.get("OPENGHG_PYTHON") or environment("openghg") / "python"
    tower = makers.acrg(synthetic.with_layers(synthetic.series(sites=1), 24)).assign_attrs(species="co2")
    synthetic.daily_flux(tower).to_netcdf("flux.nc")
    (path,) = emuray.emulate(tower, every="1h", flux="flux.nc", format="paris", output="paris")
    call(python, "-c", MODEL_CO2, path, env=os.environ | {"HOME": str(tmp_path)})
    np.testing.assert_allclose(xr.load_dataarray("modelled.nc"), xr.load_dataset(path).mole_fraction, rtol=1e-4)
