"""Zarr stores, and reading in shards."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import emuray
from emuray import EmurayWarning, InputError
from emuray.io.footprints import loading
from emuray.io.footprints.writers.zarr_store import Unfinished
from emuray.methods.interpolation import coverage
from tests import synthetic

LINE = "emulate known.nc --every 10min --method linear -o out.zarr"


def assert_same(store, file):
    one, two = xr.open_zarr(store).load(), xr.load_dataset(file)
    for dataset in (one, two):
        dataset.attrs = {k: v for k, v in dataset.attrs.items() if k not in ("history", "command")}
    xr.testing.assert_identical(one, two)


def names(folder="."):
    return sorted(path.name for path in Path(folder).iterdir())


def test_a_store_holds_what_a_file_does_and_is_read_back(known):
    options = {"every": "20min", "members": 2, "flux": synthetic.flux(known), "method": "linear"}
    for name in ("out.zarr", "out.nc"):
        assert emuray.emulate(known, output=name, **options) == [Path(name)]
    assert_same("out.zarr", "out.nc")
    xr.testing.assert_equal(emuray.read("out.zarr"), emuray.read("out.nc"))
    assert names() == ["known.nc", "out.nc", "out.zarr"] and ".emuray" not in names("out.zarr")
    assert json.loads(Path("out.zarr/.zattrs").read_text())["emuray_format_version"] == 1


def test_convert_writes_a_store_that_is_found_inside_a_folder(known):
    emuray.convert(known, "runs/known.zarr")
    xr.testing.assert_equal(emuray.read("runs"), emuray.read(known))


def test_a_configuration_can_ask_for_a_store(cli, known):
    Path("job.yaml").write_text("emulate: {files: known.nc, every: 1h, method: linear, format: zarr}")
    assert cli("run job.yaml -o out").code == 0 and xr.open_zarr("out/emulated.zarr").emulated.sum() == 24


def interrupted(cli, monkeypatch, line, after=3):
    honest = Unfinished.put

    def put(store, first, values):
        if first == after * store.batch:
            raise OSError("the disk went away")
        return honest(store, first, values)

    with monkeypatch.context() as patched:
        patched.setattr(Unfinished, "put", put)
        assert cli(line).code == 1


@pytest.mark.parametrize("change", ["", "--units ns/g"])
def test_an_interrupted_store_keeps_its_chunks_and_the_earlier_store(cli, known, monkeypatch, change):
    emuray.convert(known, "out.zarr")
    interrupted(cli, monkeypatch, LINE)
    assert xr.open_zarr("out.zarr").sizes["receptor"] == known.sizes["receptor"]
    assert len(names(".out.zarr.unfinished/footprint")) == 3
    assert not [path for path in Path(".out.zarr.work").rglob("*.npz") if "footprint.chunks" in np.load(path)]

    assert ("Keeping 3 finished chunks" in cli(f"{LINE} {change}").err) == (not change)
    cli(f"{LINE.replace('.zarr', '.nc')} {change}")
    assert_same("out.zarr", "out.nc")
    assert names() == ["known.nc", "out.nc", "out.zarr"]


def test_mistakes(cli, known):
    known.to_zarr("theirs.zarr", zarr_format=2)
    xr.testing.assert_equal(emuray.read("theirs.zarr"), emuray.read(known))
    Path("half.zarr").mkdir()
    for line, cause in (
        ("convert known.nc -o theirs.zarr", "not emuray's store"),
        ("convert theirs.zarr -o theirs.zarr", "one of the inputs"),
        ("convert half.zarr -o out.nc", "half.zarr: it is not a whole Zarr store"),
        ("convert known.nc -o out.nc --format zarr", "must end in .zarr"),
        ("convert known.nc -o out.zarr --format paris", "PARIS files are NetCDF"),
    ):
        done = cli(line)
        assert done.code == 2 and cause in done.err


def test_shards_of_any_size_give_the_same(known, monkeypatch):
    known["particles"] = "receptor", np.arange(known.sizes["receptor"]) + 200
    emulated = emuray.emulate(known.isel(receptor=slice(16, None)), every="1h", method="linear")
    files = [f"{name}.nc" for name in "abcd"]
    for name, part in zip(files, [emulated, *(known.isel(receptor=x) for x in (slice(14), [14], [15]))], strict=True):
        part.to_netcdf(name)
    whole = emuray.read(files)
    monkeypatch.setattr(loading, "SHARD_BYTES", Path("c.nc").stat().st_size // 2)
    assert len(loading.plan_reading(list(map(Path, files)))) > 12
    xr.testing.assert_equal(emuray.read(files), whole)


@pytest.mark.parametrize("first", [True, False])
def test_a_file_that_is_bad_in_one_part_is_skipped_whole(known, monkeypatch, first):
    good, bad = known.isel(receptor=slice(10)), known.isel(receptor=slice(10, None)).copy(deep=True)
    bad.footprint[-1, 0, 0] = -1e9
    empty = bad.copy(deep=True)
    empty.footprint[:] = np.nan
    for name, part in (("good.nc", good), ("bad.nc", bad), ("empty.nc", empty)):
        part.to_netcdf(name)
    monkeypatch.setattr(loading, "SHARD_BYTES", Path("good.nc").stat().st_size // 3)
    with pytest.warns(EmurayWarning, match="skipped 2 bad files"):
        found = emuray.read(["bad.nc", "empty.nc", "good.nc"][:: 1 if first else -1], skip_bad=True)
    xr.testing.assert_equal(found, emuray.read(good))
    with pytest.raises(InputError, match=r"empty\.nc: none of its footprints"):
        emuray.read(["good.nc", "empty.nc"])


def test_targets_are_surveyed_alike_in_blocks(known, monkeypatch):
    whole = emuray.emulate(known, every="40min", method="linear")
    monkeypatch.setattr(coverage, "BLOCK", 5)
    xr.testing.assert_equal(emuray.emulate(known, every="40min", method="linear"), whole)
