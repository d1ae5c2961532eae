"""Decoded weather is kept, reused and renewed, and a process holds only a window of it."""

import json
import multiprocessing
import shutil
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import emuray
from emuray import EmurayWarning
from emuray.core.measurements.receptors import Receptors
from emuray.core.work.executor import InProcess
from emuray.io.met.cache import Cache
from emuray.io.storage.transfers import upload
from emuray.particle_model import surrogate_of
from emuray.transport.rules import Rules
from emuray.transport.schemes.registry import SCHEMES
from emuray.transport.weather.above_ground import ABOVE_GROUND
from emuray.transport.weather.domain import SPARE_TIMES
from emuray.transport.weather.layout import Layout
from tests.met import writers
from tests.met.atmosphere import TIMES
from tests.met.tools import opened, read_all
from tests.runtime.stores import s3_server
from tests.transport.grib import GRID, every
from tests.transport.worlds import about, fit_of, trace, weather_of


def cache_of(folder, indices):
    return Cache.of(Layout.of(opened(folder), ABOVE_GROUND, about(48, 0, 21), np.array(indices)), Path().resolve())


def filled(cache, executor=None):
    return cache.filled(executor or InProcess(), 1e9)


def all_values(cache):
    (domain,) = filled(cache).domains
    return np.array(domain.hold(range(domain.times.size), 0))


def test_only_what_is_new_changed_or_cut_is_decoded_again(written):
    shutil.copytree(written("gfs"), "met")
    first = cache_of("met", [1, 2, 3])
    before = filled(first)
    assert cache_of("met", [2, 3, 4]).missing[0].tolist() == [2]
    shutil.copy(written("gfs") / "gfs.f001", "met")
    (first.shelves[0].folder / first.shelves[0].names[2]).write_bytes(b"cut")
    again = cache_of("met", [1, 2, 3])
    assert again.missing[0].tolist() == [0, 2]
    (shelf,) = again.shelves
    assert filled(again).digest != before.digest and sorted(path.name for path in shelf.folder.iterdir()) == shelf.names


@pytest.mark.parametrize("byte", [b"\xff", b"\0", b"\x7f"])
def test_a_file_of_the_right_size_that_is_damaged_is_decoded_again(written, byte):
    before = all_values(first := cache_of(written("gfs"), [1, 2]))
    path = first.shelves[0].folder / first.shelves[0].names[1]
    path.write_bytes(byte * path.stat().st_size)
    again = cache_of(written("gfs"), [1, 2])
    assert again.missing[0].tolist() == [1]
    np.testing.assert_array_equal(all_values(again), before)


def test_two_files_of_one_folder_keep_each_others_cache():
    writers.arl(Path(), "plain", name="one")
    writers.arl(Path(), "plain", name="other", extra_wind=3.0)
    (domain,) = filled(cache_of("one", [1, 2])).domains
    others = all_values(cache_of("other", [1, 2]))
    assert not cache_of("one", [1, 2]).missing_bytes and not np.array_equal(domain.values(0), others[0])


@pytest.mark.parametrize("scheme", SCHEMES)
def test_no_value_of_the_weather_can_lead_compiled_code_astray(world, scheme):
    """In a process of its own, which a wrong index would kill."""

    def follow():
        rules = Rules.of(scheme).toggled(*SCHEMES[scheme].switches)
        model = surrogate_of(emuray.ParticleModel(world.folder, like=fit_of(rules), grid=GRID, hours_back=2), at).model
        trace(model, rules, 50, 0, particles=64, start=at.time[0])
        rng = np.random.default_rng(0)
        for share in (0.01, 0.3, 1):
            for values in weather_of(model).domains[0].held.values():
                is_damaged = rng.random(values.size) < share
                values[is_damaged] = rng.choice([np.nan, np.inf, -np.inf, -1e30, 1e30, -500, 0], is_damaged.sum())
            with np.errstate(all="ignore"), suppress(ValueError, MemoryError):
                trace(model, rules, 50, 0, particles=256, start=at.time[0])

    at = Receptors.of(world.times[5], 50, 0)
    process = multiprocessing.get_context("fork").Process(target=follow)
    process.start()
    process.join()
    assert process.exitcode == 0


def test_other_code_has_a_cache_of_its_own(written, monkeypatch):
    filled(cache_of(written("gfs"), [1, 2]))
    assert not cache_of(written("gfs"), [1, 2]).missing_bytes
    monkeypatch.setattr("emuray.io.met.cache.source_digest", lambda *_: "edited")
    assert cache_of(written("gfs"), [1, 2]).missing[0].tolist() == [0, 1]


def test_decoding_goes_on_where_it_was_stopped(written, monkeypatch):
    class Killed(InProcess):
        def map(self, work, shared, items, *more):
            yield from super().map(work, shared, items[:2], *more)
            raise KeyboardInterrupt

    monkeypatch.setattr("emuray.io.met.decoding.MOST_BLOCK", 2)
    with pytest.raises(KeyboardInterrupt):
        filled(cache_of(written("era5_new"), range(7)), Killed())
    cache = cache_of(written("era5_new"), range(7))
    assert cache.missing[0].tolist() == [4, 5, 6]
    resumed = all_values(cache)
    shutil.rmtree(cache.shelves[0].folder)
    monkeypatch.setattr("emuray.io.met.decoding.MOST_BLOCK", 7)
    np.testing.assert_array_equal(all_values(cache_of(written("era5_new"), range(7))), resumed)


def test_a_process_holds_a_window_however_long_the_period(world):
    weather = filled(cache_of(world.folder, range(40)))
    (domain,) = weather.domains
    for latest in domain.seconds[8:]:
        weather.hold(latest - 8 * 3600, latest)
    assert len(domain.held) == 9 + SPARE_TIMES < domain.times.size / 2


def test_a_command_reuses_the_cache_and_records_what_was_derived(world, cli, quick_fits):
    every(6, world.tower).to_netcdf("known.nc")
    line = f"emulate known.nc --every 3h --met {world.folder} --hours-back 8 --method transport -o"
    assert "emuray-met has 0 of the" in cli(line, "one.nc").err
    said = cli(line, "two.nc").err
    assert "Reading the meteorology" not in said and "boundary-layer height from the Richardson number" in said
    xr.testing.assert_equal(found := xr.load_dataset("one.nc"), xr.load_dataset("two.nc"))
    assert list(json.loads(found.meteorology)[0]["derived"]) == ["boundary-layer height"]


def test_weather_that_would_not_fit_gives_the_same_a_window_at_a_time(world, quick_fits):
    def emulated(**options):
        return emuray.emulate(every(6, world.tower), every="3h", method="transport", **world.options, **options)

    with pytest.warns(EmurayWarning, match="a worker will hold .* kB of weather, which is two of its times"):
        found = emulated(met_memory=1e-6)
    xr.testing.assert_identical(found.footprint, emulated().footprint)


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
        filled(cache_of(str(bucket), [0, 1]))
        assert not cache_of(str(bucket), [0, 1]).missing_bytes
