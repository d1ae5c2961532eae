"""Decoded weather is kept, reused and renewed, and a process holds only a window of it."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import emuray
from emuray import EmurayWarning
from emuray.core.executor import InProcess
from emuray.io.met.cache import Cache
from emuray.io.storage.transfers import upload
from emuray.transport.packing import nodes_for
from emuray.transport.weather import SPARE_TIMES
from tests.met.atmosphere import TIMES
from tests.met.tools import opened, read_all
from tests.runtime.stores import s3_server
from tests.transport.grib import World, every
from tests.transport.worlds import about


def cache_of(folder, indices):
    met = opened(folder)
    return Cache.of(met, np.array(indices), nodes_for(met, about(48, 0, 21)), Path().resolve())


def test_only_what_is_new_changed_or_cut_is_decoded_again(written):
    shutil.copytree(written("gfs"), "met")
    first = cache_of("met", [1, 2, 3])
    before = first.filled(InProcess())
    assert cache_of("met", [2, 3, 4]).missing().tolist() == [2]
    shutil.copy(written("gfs") / "gfs.f001", "met")
    (first.folder / first.names[2]).write_bytes(b"cut")
    again = cache_of("met", [1, 2, 3])
    assert again.missing().tolist() == [0, 2]
    after = again.filled(InProcess())
    assert after.digest != before.digest and sorted(path.name for path in again.folder.iterdir()) == again.names


def test_decoding_goes_on_where_it_was_stopped(written, monkeypatch):
    class Killed(InProcess):
        def map(self, work, shared, items, *more):
            yield from super().map(work, shared, items[:2], *more)
            raise KeyboardInterrupt

    monkeypatch.setattr("emuray.io.met.cache.MOST_BLOCK", 2)
    cache = cache_of(written("era5_new"), range(7))
    with pytest.raises(KeyboardInterrupt):
        cache.filled(Killed())
    assert cache.missing().tolist() == [4, 5, 6]
    resumed = np.array(cache.filled(InProcess()).window(0, 6))
    shutil.rmtree(cache.folder)
    monkeypatch.setattr("emuray.io.met.cache.MOST_BLOCK", 7)
    np.testing.assert_array_equal(cache.filled(InProcess()).window(0, 6), resumed)


def test_a_process_holds_a_window_however_long_the_period(tmp_path):
    world = World(tmp_path)
    assert len(world.model.weather._held) <= 8 + 2 + SPARE_TIMES < world.model.weather.times.size / 2


def test_a_command_reuses_the_cache_and_records_what_was_derived(world, cli):
    every(6, world.tower).to_netcdf("known.nc")
    line = f"emulate known.nc --every 3h --met {world.folder} --hours-back 8 --method transport -o"
    assert "emuray-met has 0 of the" in cli(line, "one.nc").err
    said = cli(line, "two.nc").err
    assert "Reading the meteorology" not in said and "boundary-layer height from the Richardson number" in said
    xr.testing.assert_equal(found := xr.load_dataset("one.nc"), xr.load_dataset("two.nc"))
    assert list(json.loads(found.meteorology)[0]["derived"]) == ["boundary-layer height"]


def test_weather_that_would_not_fit_is_thinned_and_that_is_said(world):
    with pytest.warns(EmurayWarning, match="one node in 2 is used along each axis"):
        found = emuray.emulate(every(6, world.tower), every="3h", method="transport", met_memory=2e-4, **world.options)
    assert json.loads(found.fit)["transport"]["error"] < 0.05


def test_files_that_are_alike_are_indexed_by_their_first_wind_alone(written, monkeypatch):
    from emuray.io.met.formats import grib

    whole = []
    index = grib._parts
    monkeypatch.setattr(grib, "_parts", lambda path, file: whole.append(path) or index(path, file))
    np.testing.assert_array_equal(opened(written("flex_extract")).times, TIMES)
    assert len(whole) == 1


@pytest.mark.slow
@pytest.mark.parametrize("name", ["era5_zarr", "arl_lambert", "era5_new"])
def test_weather_may_be_at_a_url(written, monkeypatch, name):
    with s3_server(monkeypatch) as store:
        bucket = store.bucket()
        for path in filter(Path.is_file, written(name).rglob("*")):
            upload(path, bucket / str(path.relative_to(written(name))))
        np.testing.assert_array_equal(read_all(str(bucket))[3].up_wind, read_all(written(name))[3].up_wind)
        cache_of(str(bucket), [0, 1]).filled(InProcess())
        assert not cache_of(str(bucket), [0, 1]).missing().size
