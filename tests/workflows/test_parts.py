"""Jobs of very many targets, which are done a part at a time. Here a part is tiny."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import emuray
from emuray.config.kinds import PACKAGED
from emuray.core.measurements.receptors import Receptors
from emuray.io.footprints import loading
from emuray.io.footprints.writers import zarr_outline
from emuray.io.footprints.writers.zarr_store import Unfinished
from emuray.methods.output import sizing
from emuray.workflows.steps import emulating, parts
from tests import synthetic

pytestmark = pytest.mark.filterwarnings("ignore::emuray.EmurayWarning")
GRID = synthetic.grid(16, 16)


@pytest.fixture(autouse=True)
def tiny(monkeypatch):
    """No size divides another, so that parts begin within chunks."""
    monkeypatch.setattr(parts, "PART", 30)
    monkeypatch.setattr(sizing, "MOST_BATCH", 7)
    monkeypatch.setattr(zarr_outline, "SMALL_CHUNK", 25)
    monkeypatch.setattr(loading, "SHARD_FILES", 1)


@pytest.fixture
def towers():
    synthetic.series(on=GRID).to_netcdf("known.nc")
    synthetic.flux(GRID).to_netcdf("flux.nc")
    time = synthetic.START + np.timedelta64(15, "m") * np.arange(80)
    table = pd.DataFrame({"time": time, "site": ["A", "B"] * 40})
    table.to_csv("targets.csv", index=False)
    return table


def overpasses(days=8, known=10, wanted=15):
    """A file of runs and a table of targets for every third day."""
    rng = np.random.default_rng(0)
    for day in range(days):
        lat, lon = (axis.mean() + rng.uniform(-0.5, 0.5, known + wanted) for axis in (GRID.lat, GRID.lon))
        time = synthetic.START + 72 * day * synthetic.HOUR + np.arange(known + wanted).astype("m8[s]")
        at = Receptors.of(time, lat, lon, 50.0)
        values = np.stack([(1 + day) * synthetic.plume(GRID, *place, day) for place in zip(lat, lon, strict=True)])
        synthetic.dataset(GRID, at[:known], values[:known]).to_netcdf(f"runs-{day}.nc")
        synthetic.run_of(synthetic.dataset(GRID, at, values), 200).to_netcdf(f"guides-{day}.nc")
        pd.DataFrame({"time": time, "lat": lat, "lon": lon})[known:].to_csv(f"at-{day}.csv", index=False)


def both(files, **options):
    emuray.emulate(files, output="out.zarr", **options)
    return xr.open_zarr("out.zarr").load(), emuray.emulate(files, **options)


def parts_of(found):
    return json.loads(found.fit).get("parts", [])


def test_with_few_runs_the_parts_give_what_the_whole_does(towers):
    found, whole = both("known.nc", at="targets.csv", flux="flux.nc", members=2, method="linear")
    assert [one["emulated"] + one["known"] for one in parts_of(found)] == [30, 30, 20]
    assert json.loads(found.fit)["emulated"] == whole.emulated.sum() == 70
    xr.testing.assert_allclose(found, whole, rtol=1e-5, atol=0)
    assert found.footprint.encoding["chunks"][0] == 7 and found.release_lat.encoding["chunks"] == (25,)


def test_only_the_scattered_runs_of_nearby_days_are_held(monkeypatch):
    overpasses()
    held = []
    honest = emulating.make_problem
    monkeypatch.setattr(emulating, "make_problem", lambda *given: held.append(len(given[2])) or honest(*given))
    synthetic.flux(GRID).to_netcdf("flux.nc")
    found, whole = both("runs-*.nc", at="at-*.csv", flux="flux.nc", method="linear")
    assert held == [30, 40, 40, 30, 80]
    xr.testing.assert_allclose(found.footprint, whole.footprint, rtol=1e-5, atol=0)
    assert found.seed == 0

    # Errors are correlated within a part, and not at all between parts.
    def correlation(dataset, first, second):
        return np.exp(-np.linalg.norm(dataset.error_coordinates[first] - dataset.error_coordinates[second]))

    assert 0.05 < max(correlation(found, 30, other) for other in range(31, 60)) < 1
    assert max(correlation(found, row, other) for row in range(30) for other in range(30, 60)) < 1e-20


def test_guides_are_their_own_targets_once_each():
    overpasses(days=4)
    found, whole = both(None, guide="guides-*.nc")
    assert len(parts_of(found)) == 3
    np.testing.assert_array_equal(found.time, whole.time)
    np.testing.assert_allclose(found.footprint, whole.footprint, rtol=0.03, atol=1e-5 * float(whole.footprint.max()))


def test_soundings_from_meteorology_alone_keep_their_kernels():
    with xr.open_dataset(PACKAGED / "sample_tropomi.nc") as soundings:
        along = soundings.qa_value.dims[0]
        for number, rows in enumerate([slice(45), slice(60, 75)]):
            soundings.isel({along: rows}).to_netcdf(f"orbit-{number}.nc")
    weather = {"met": PACKAGED / "sample_met", "like": "flexpart", "hours_back": 1, "column": [0, 3000]}
    found, whole = both(None, at="orbit-*.nc", grid=PACKAGED / "sample_inventory.nc", storage=".", **weather)
    assert len(parts_of(found)) == 2 and found.footprint.sum() > 0
    xr.testing.assert_allclose(found, whole, rtol=1e-5, atol=0)


def soundings(path, gas, start, count=40, lat=0.0, fraction=0):
    time = (
        synthetic.START + np.timedelta64(start, "h") + np.arange(count).astype("m8[s]") + np.timedelta64(fraction, "ms")
    )
    columns = {"latitude": GRID.lat.mean() + lat + np.linspace(-0.4, 0.4, count), "longitude": GRID.lon.mean()}
    columns = {name: ("time", np.broadcast_to(values, count)) for name, values in columns.items()}
    xr.Dataset(columns | {f"x{gas}": ("time", 400.0 + np.arange(count), {"units": "ppm"})}, {"time": time}).to_netcdf(
        path
    )


def test_parts_may_differ_in_what_they_measured_and_in_how_fine_their_times_are(towers):
    soundings("a.nc", "co2", 1)
    soundings("b.nc", "co2", 2, lat=30)
    soundings("c.nc", "ch4", 3, fraction=250)
    found, whole = both("known.nc", at=["targets.csv", "a.nc", "b.nc", "c.nc"], method="linear")
    assert len(parts_of(found)) == 4 and found.sizes["receptor"] == 160
    for name in ("time", "observed", "site", "footprint"):
        np.testing.assert_array_equal(found[name], whole[name])
    gases = [json.loads(found.observed_kinds)[int(kind)]["species"] for kind in found.observed_kind[80:]]
    assert gases == ["co2"] * 40 + ["ch4"] * 40 and found.observed_kind[:80].isnull().all()
    assert [one["name"] for one in json.loads(found.inputs_understood)] == ["a.nc", "c.nc"]


def test_a_part_with_no_target_left_is_passed_over(towers):
    soundings("late.nc", "co2", 2000)
    soundings("good.nc", "co2", 1)
    with pytest.warns(emuray.EmurayWarning, match="part 1 is left out: late.nc.*outside the footprints' times"):
        emuray.emulate("known.nc", at=["late.nc", "good.nc"], output="out.zarr", method="linear")
    assert xr.open_zarr("out.zarr").sizes["receptor"] == 40
    soundings("later.nc", "co2", 3000)
    with pytest.raises(emuray.InputError, match="No target is left"):
        emuray.emulate("known.nc", at=["late.nc", "later.nc"], output="none.zarr", method="linear")


LINE = "emulate known.nc --at targets.csv --method linear -o out.zarr"


@pytest.mark.parametrize(("mended", "rewritten"), [(np.s_[:], {60}), (np.s_[:50], {30}), (np.s_[3:], {0, 30, 60})])
def test_a_bad_row_is_named_and_the_parts_before_it_are_kept(towers, cli, monkeypatch, mended, rewritten):
    towers.assign(site=[*towers.site[:70], "Z", *towers.site[71:]]).to_csv("targets.csv", index=False)
    done = cli(LINE)
    assert done.code == 2 and "targets.csv, line 72" in done.err and not Path("out.zarr").exists()

    offsets = set()
    honest = Unfinished.put
    monkeypatch.setattr(Unfinished, "put", lambda part, *given: offsets.add(part.offset) or honest(part, *given))
    towers[mended].to_csv("targets.csv", index=False)
    assert cli(LINE).code == 0 and offsets == rewritten
    whole = emuray.emulate("known.nc", at="targets.csv", method="linear")
    xr.testing.assert_allclose(xr.open_zarr("out.zarr"), whole, rtol=1e-5, atol=0)
    assert len(list(Path("out.zarr/footprint").glob("*.0.0"))) == np.ceil(len(towers[mended]) / 7)
    assert sorted(path.name for path in Path().glob(".out*")) == []


@pytest.mark.parametrize("options", [{"date_format": "%d/%m/%Y %H:%M"}, {"encoding": "utf-16"}])
def test_a_table_whose_rows_need_each_other_is_not_cut(towers, options):
    last = pd.DataFrame({"time": [synthetic.START + 400 * synthetic.HOUR], "site": ["A"]})
    pd.concat([towers, last]).to_csv("targets.csv", index=False, **options)
    emuray.emulate("known.nc", at="targets.csv", output="out.zarr", method="linear")
    found = xr.open_zarr("out.zarr")
    assert not parts_of(found) and (found.time[:80] == towers.time.values).all()


def test_runs_that_no_part_holds_together_must_still_agree():
    overpasses()
    for day in range(4, 8):
        runs = xr.load_dataset(f"runs-{day}.nc")
        runs.assign_attrs(transport_model="NAME").to_netcdf(f"runs-{day}.nc")
    xr.load_dataset("runs-0.nc").assign_attrs(transport_model="FLEXPART").to_netcdf("runs-0.nc")
    with pytest.raises(emuray.InputError, match=r"runs-\d.nc: .*NAME.*runs-0.nc"):
        emuray.emulate("runs-*.nc", at="at-*.csv", output="out.zarr", method="linear")
