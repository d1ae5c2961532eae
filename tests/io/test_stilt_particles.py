"""STILT's tables of particles.

The fixtures are one run of PYSTILT through the lab's weather, as HYSPLIT, PYSTILT and R's `saveRDS` wrote it, and the
footprint that PYSTILT made of it.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import emuray
from emuray import EmurayWarning, InputError
from tests.conftest import ROOT

FOLDER = ROOT / "tests/fixtures/stilt"
EDGES = "24.00005,51.20005,26.00005,52.80005,0.02,0.02"  # No particle is on an edge, where rounding decides its cell.
NAMED = "202605270800_25_52_20_traj.parquet"
FILES = ["pystilt.parquet", "r_traj.rds", "PARTICLE_STILT.DAT"]


@pytest.fixture
def rows():
    return pd.read_parquet(FOLDER / "pystilt.parquet").drop(columns="receptor")


def assert_is_stilts(found, theirs):
    np.testing.assert_allclose(found.footprint[0], theirs.sum("time"), atol=3e-4 * float(theirs.max()))
    layers = found.footprint_by_hour[0, 1 : theirs.sizes["time"] + 1]
    np.testing.assert_allclose(layers, theirs[::-1], atol=3e-4 * float(theirs.max()))


@pytest.mark.parametrize("name", FILES)
def test_each_table_gives_pystilts_footprint_its_layers_and_its_receptor(name):
    if name.endswith(".rds"):
        pytest.importorskip("rdata", reason="needs the extra `stilt`")
    found = emuray.read(FOLDER / name, grid=EDGES, layers="keep")
    assert_is_stilts(found, xr.load_dataset(FOLDER / "made_by_pystilt.nc").foot)
    assert found.time.values[0] == np.datetime64("2026-05-27T08") and found.transport_model == "STILT"
    assert [float(found[key][0]) for key in ("release_lon", "release_lat", "release_height", "particles")] == [
        25,
        52,
        20,
        12,
    ]


def test_r_stilts_own_footprint_of_a_run_on_hrrr(shared):
    folder = shared / "formats/stilt_particles"
    options = {"grid": folder / "r_foot.nc", "receptor": "2015-12-10T00:00,-112,40.5,5", "layers": "keep"}
    assert_is_stilts(emuray.read(folder / "r_traj.parquet", **options), xr.load_dataset(folder / "r_foot.nc").foot)


def test_the_older_spelling_in_a_folder_across_the_date_line(rows, cli):
    Path("out").mkdir()
    moved = rows.assign(lon=(rows.lon + 155 + 180) % 360 - 180)
    moved.rename(columns={"age": "time", "particle": "indx", "lon": "long", "lat": "lati"}).to_parquet(
        "out/202605270800_180_52_20_traj.parquet"
    )
    assert cli("convert out --grid 179.00005,51.20005,-178.99995,52.80005,0.02,0.02 -o moved.nc").code == 0
    theirs = xr.load_dataset(FOLDER / "made_by_pystilt.nc").foot.sum("time")
    np.testing.assert_allclose(xr.load_dataset("moved.nc").footprint[0], theirs, atol=1e-3 * float(theirs.max()))


def test_a_smaller_grid_is_a_part_of_the_larger_one():
    grids = ([24, 51.2, 26, 52.8, 0.02, 0.02], [24.9, 51.9, 25.1, 52.1, 0.02, 0.02])
    whole, part = (emuray.read(FOLDER / FILES[0], grid=grid) for grid in grids)
    assert 0 < part.footprint.sum() < whole.footprint.sum()
    np.testing.assert_allclose(part.footprint, whole.footprint[:, 35:45, 45:55], atol=1e-7)


def test_guides_are_put_on_the_full_runs_grid(rows):
    rows.to_parquet(NAMED)
    full = emuray.read(NAMED, grid=EDGES).drop_vars("particles")
    with pytest.warns(EmurayWarning, match="12 particles"):
        found = emuray.emulate(full.assign(time=full.time - np.timedelta64(1, "h")), guide=NAMED)
    assert json.loads(found.fit)["guided"]["guided"] == 1 and found.footprint.shape == full.footprint.shape
    assert float(found.footprint.sum() / full.footprint.sum()) == pytest.approx(1, abs=0.1)


def test_tables_that_cannot_be_read(rows):
    for table, message in (
        (rows.assign(age=-rows.age), "forward in time"),
        (rows.drop(columns="foot"), "no column foot"),
        (rows.assign(lat=rows.lat.mask(rows.index == 7)), "column lat has values that are not numbers"),
        (pd.concat([rows, rows]), "comes twice"),
        (rows.assign(receptor=rows.index % 2), "several receptors"),
        (rows[:0], "no particles"),
    ):
        table.to_parquet(NAMED)
        with pytest.raises(InputError, match=f"{NAMED}: .*{message}"):
            emuray.read(NAMED, grid=EDGES)
    shutil.copy(FOLDER / FILES[2], ".")
    with pytest.raises(InputError, match=r"SETUP\.CFG of its run, which is not beside it"):
        emuray.read(FILES[2], grid=EDGES)


def test_hysplits_table_cut_within_its_last_number_is_truncated():
    shutil.copytree(FOLDER, "run")
    Path("run", FILES[2]).write_bytes((FOLDER / FILES[2]).read_bytes().rstrip()[:-1])
    with pytest.raises(InputError, match=f"{FILES[2]}: it is truncated"):
        emuray.read(f"run/{FILES[2]}", grid=EDGES)


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        (None, "need a grid: give --grid"),
        ("24,51,26,53", "expected --grid WEST"),
        ("26,51,24,53,0.1,0.1", "west before east"),
        ("24,51,26,53,0.3,0.1", "20 x 6.667 cells"),
        ("0,-90,360,90,0.001,0.001", "outside the limit"),
        ("nowhere.nc", "nowhere.nc: no such file"),
    ],
)
def test_grids_that_are_refused(grid, message):
    with pytest.raises(InputError, match=message):
        emuray.read(FOLDER / FILES[0], grid=grid)


def test_footprints_are_not_put_on_another_grid(known):
    with pytest.raises(InputError, match="is not that of --grid"):
        emuray.read(known, grid=EDGES)


@pytest.mark.filterwarnings("ignore::emuray.EmurayWarning")
@pytest.mark.parametrize("name", FILES)
def test_damage_ends_in_a_clear_error_or_a_footprint(name):
    if name.endswith(".rds"):
        pytest.importorskip("rdata", reason="needs the extra `stilt`")
    shutil.copytree(FOLDER, "run")
    whole = (FOLDER / name).read_bytes()
    rng = np.random.default_rng(0)
    Path("run", name).write_bytes(whole[:-9])
    with pytest.raises(InputError, match=name):
        emuray.read(f"run/{name}", grid=EDGES)
    for _ in range(12):
        damaged = np.frombuffer(whole, np.uint8).copy()
        damaged[rng.integers(damaged.size, size=2)] = rng.integers(256, size=2)
        Path("run", name).write_bytes(damaged.tobytes())
        try:
            assert np.isfinite(emuray.read(f"run/{name}", grid=EDGES).footprint).all()
        except InputError as error:
            assert name in str(error)
