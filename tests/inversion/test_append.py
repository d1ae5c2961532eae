"""Adding next month's receptors to a store or to a folder of PARIS files."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import emuray
from emuray import InputError
from emuray.io.footprints.writers import paris, zarr_outline, zarr_store
from emuray.methods.output import sizing
from emuray.workflows.steps import parts
from tests import synthetic
from tests.inversion.air import GRID, curtains, job, targets
from tests.transport.grib import every
from tests.transport.worlds import about

pytestmark = pytest.mark.filterwarnings("ignore::emuray.EmurayWarning")
FORMS = {"zarr": {"output": "out.zarr"}, "paris": {"output": "paris", "format": "paris"}}
EARLY, LATE = [-3, -2, 0, 1, 4], [1, 2, 4, 9, 15]
ALL = sorted({*EARLY, *LATE})


@pytest.fixture(autouse=True)
def tiny(monkeypatch):
    """The new rows then begin within a chunk."""
    monkeypatch.setattr(sizing, "MOST_BATCH", 3)
    monkeypatch.setattr(zarr_outline, "SMALL_CHUNK", 4)


def stored(form, output=None):
    """In order of time, with each period of any PARIS file."""
    if form == "zarr":
        return xr.load_dataset(output or "out.zarr").sortby("time")
    each = [xr.load_dataset(path, decode_timedelta=False) for path in sorted(Path(output or "paris").glob("*.nc"))]
    each = [one.drop_vars("period_end", errors="ignore") for one in each]
    return xr.concat(each, "time", data_vars="minimal", join="outer", compat="no_conflicts").fillna(0)


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.mark.parametrize("form", FORMS)
def test_two_commands_give_what_one_does(form):
    options = job(flux=synthetic.daily_flux(GRID), boundary=curtains(lambda side, along, _: 1900 + along), regions=5)
    options |= FORMS[form] | {"period": "6h", "end_points": True, "particles": 32, "append": True}
    emuray.emulate(**options | {"at": targets(EARLY)})
    regions = stored(form).region_map.astype(int) + 1
    emuray.emulate(**options | {"at": targets(LATE)})
    whole = "whole" + Path(options["output"]).suffix
    emuray.emulate(**options | {"at": targets(ALL), "output": whole, "regions": regions})
    found = stored(form)
    assert found.time.size == len(ALL)
    xr.testing.assert_allclose(found, stored(form, whole), rtol=1e-5, atol=0)

    before = contents(options["output"])
    emuray.emulate(**options | {"at": targets(ALL)})
    assert contents(options["output"]) == before


def test_a_job_in_parts_is_added_and_what_was_there_is_on_record(monkeypatch, cli):
    emuray.emulate(**job(at=targets(EARLY), particles=32), output="out.zarr")
    targets([*EARLY, 5, 6, 7, 8]).to_csv("at.csv", index=False)
    monkeypatch.setattr(parts, "PART", 3)
    emuray.emulate(**job(at="at.csv", particles=32), output="out.zarr", append=True)
    found = xr.load_dataset("out.zarr")
    xr.testing.assert_allclose(found, emuray.emulate(**job(at="at.csv", particles=32)), rtol=1e-5, atol=0)
    assert [one["rows"] for one in json.loads(found.earlier_fits)] == [5] and found.history.count("\n") == 1


def test_observations_can_join_plain_targets(known):
    Path("first.csv").write_text("time,site\n2024-03-01T01:00,A\n")
    place = known.isel(receptor=0)
    times = synthetic.START + synthetic.HOUR * np.array([1, 3])
    attrs = {"site": "A", "species": "ch4", "inlet_height_magl": 50}
    attrs |= {"station_latitude": float(place.release_lat), "station_longitude": float(place.release_lon)}
    xr.Dataset({"ch4": ("time", [1.0, 2000.0], {"units": "ppb"})}, {"time": times}, attrs).to_netcdf("second.nc")
    for at in ("first.csv", "second.nc"):
        emuray.emulate(
            known, at, flux=synthetic.flux(synthetic.grid()), method="linear", output="out.zarr", append=True
        )
    found = xr.load_dataset("out.zarr")
    np.testing.assert_allclose(found.observed, [np.nan, 2e-6])
    # Other runs may have been known the second time, so the errors are stated as independent.
    assert abs(np.diff(found.error_coordinates[:, -1])) > 50


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"grid": synthetic.flux(about(50, 0, 11, 0.1))}, "its grid is 21 x 21"),
        ({"like": "stilt"}, "another fit|already"),
        ({"hours_back": 4}, "another fit: its (hours back|gain)"),
        ({"regions": None}, "it has jacobian, which the new rows lack"),
        ({"regions": 4}, "its jacobian has the shape"),
        ({"regions": (synthetic.flux(GRID) > 1e-9) + 1}, "its regions are not those"),
        ({"lifetime": "1d"}, "its species_lifetime_hrs is not stated"),
        ({"units": "ppm/(umol/m2/s)"}, "give --units|always in"),
    ],
)
def test_what_is_unlike_it_is_refused_and_nothing_changes(form, change, message):
    if form == "paris" and "like" in change:
        change = {"particles": 32, "like": "flexpart", "hours_back": 5}  # Another model's files have other names.
    options = job(particles=32, regions=2) | FORMS[form] | {"append": True}
    emuray.emulate(**options)
    before = contents(options["output"])
    with pytest.raises(InputError, match=message):
        emuray.emulate(**options | {"at": targets([12])} | change)
    assert contents(options["output"]) == before


def test_another_fit_is_added_when_told_and_a_saved_one_needs_no_telling(world, quick_fits):
    at = pd.DataFrame({"time": world.times[1:4], "lon": 0, "lat": 50, "height": 30})
    options = world.options | {"output": "out.zarr", "append": True, "method": "transport"}
    emuray.emulate(every(5, world.tower), at[:1], save_fit="fit.json", **options)
    emuray.emulate(at=at[:2], like="fit.json", grid=world.tower, **options)
    with pytest.raises(InputError, match="--mix-fits"):
        emuray.emulate(at=at, like="flexpart", grid=world.tower, **options)
    emuray.emulate(at=at, like="flexpart", grid=world.tower, mix_fits=True, **options)
    assert xr.load_dataset("out.zarr").time.size == 3


@pytest.mark.parametrize(
    ("form", "owner", "step"),
    [
        ("zarr", zarr_store.Growing, "add"),
        ("zarr", zarr_store, "store_files"),
        ("zarr", zarr_store, "_move"),
        ("paris", paris.netcdf, "filling"),
    ],
)
def test_a_kill_leaves_the_old_rows_whole_and_the_command_can_be_given_again(form, owner, step, monkeypatch):
    def killed(*_):
        raise KeyboardInterrupt

    options = job(particles=32) | FORMS[form] | {"append": True}
    emuray.emulate(**options | {"at": targets(EARLY)})
    before = contents(options["output"])
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(owner, step, killed)
        emuray.emulate(**options | {"at": targets(LATE)})
    assert contents(options["output"]) == before
    if step == "_move":
        Path("out.zarr").rename(".out.zarr.earlier")
    emuray.emulate(**options | {"at": targets(LATE)})
    np.testing.assert_allclose(
        stored(form).mole_fraction, emuray.emulate(**job(at=targets(ALL), particles=32)).mole_fraction
    )


def test_mistakes(known):
    emuray.convert(known, "known.zarr")
    emuray.emulate(known, every="1h", method="linear", output="mine.zarr")
    xr.Dataset({"mine": ("receptor", np.ones(50))}).to_zarr("mine.zarr", mode="a", zarr_format=2)
    for options, message in (
        ({"output": "out.nc"}, "--append adds to a Zarr store"),
        ({"output": "known.zarr"}, "not an output of `emuray emulate`"),
        ({"output": "out.zarr", "errors": "errors.csv"}, "cannot be made with --append"),
        ({"output": "mine.zarr"}, "its mine is not emuray's|not emuray's store"),
    ):
        with pytest.raises(InputError, match=message):
            emuray.emulate(known, every="30min", method="linear", append=True, **options)
