"""The far field that a job's targets share, against analytic answers and particles that take all their own steps."""

import json
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numba import njit

import emuray
from emuray import EmurayWarning, InputError
from emuray.config.kinds import PACKAGED
from emuray.core.atmosphere.met import METRES_PER_DEGREE
from emuray.core.geometry.grid import Grid
from emuray.core.measurements.receptors import Receptors
from emuray.core.work.executor import InProcess
from emuray.io.met.leg_files import LegFiles
from emuray.methods.surrogate.job import Sharing
from emuray.methods.surrogate.surrogate import Surrogate
from emuray.methods.transport import sharing
from emuray.transport.far_field import legs
from emuray.transport.far_field.boxes import Boxes, Roots, box_at
from emuray.transport.flight import Order, Wanted
from emuray.transport.processes.loss import Loss
from emuray.transport.randomness import Sampling
from emuray.transport.release import Releasing
from emuray.transport.rules import Rules
from emuray.uncertainty.receptor_correlation import ErrorCorrelation
from emuray.uncertainty.surrogate_errors import SHARED_HOURS, Errors, SharedErrors
from tests.transport.worlds import FREE, MOLES_IN_LAYER, START, about, centre, met, surrogate

pytestmark = pytest.mark.filterwarnings("ignore::emuray.EmurayWarning")

GRID = about(50, 0, 81, 0.25)
NODES = about(50, 0, 25, 1)
JOB = {"met": PACKAGED / "sample_met", "like": "flexpart", "hours_back": 40, "column": [0, 3000]}
JOB |= dict.fromkeys(("grid", "flux"), PACKAGED / "sample_inventory.nc")


@pytest.fixture(autouse=True)
def quick_check(monkeypatch):
    monkeypatch.setattr(sharing, "CHECKED_TARGETS", 12)


def shared(model, rules, targets, column=None):
    own = Surrogate(model, Releasing(column), rules)
    return sharing.share_far_field(own, targets, Sharing(LegFiles(Path()), is_forced=True), InProcess())


def tower(start=START, seconds=0, lat=50, lon=0, height=50):
    return Receptors.of(start, lat, lon, height, "", seconds)


def soundings(count):
    inventory = xr.load_dataset(JOB["grid"])
    lat, lon = np.random.default_rng(0).uniform(-1, 1, (2, count))
    place = {"lat": float(inventory.lat.mean()) + lat, "lon": float(inventory.lon.mean()) + lon}
    return pd.DataFrame({"time": pd.Timestamp("2026-07-24T19:00")} | place)


@pytest.mark.parametrize("seed", range(5))
def test_boxes_tile_the_weather_and_each_point_is_found_in_its_own(seed):
    rng = np.random.default_rng(seed)
    roots = Roots.over(about(rng.uniform(-60, 60), rng.uniform(170, 190), 21, 0.5))
    middle = np.array([roots.south + 5, roots.middle])
    plumes = (middle + rng.normal(0, 2, (30, 1, 2)) + rng.normal(0, 0.3, (30, 48, 2))).astype(np.float32)
    plumes[::3, ::2] = np.nan
    boxes = Boxes.fitted(roots, plumes, np.ones(30))
    assert np.square(boxes.squares[:, 2]).sum() == roots.rows * roots.cols < len(boxes.squares)
    box = np.arange(len(boxes.squares))
    lat, lon = boxes.points_within(box, rng.uniform(0.02, 0.98, (2, box.size)))
    find = njit(lambda *arguments: box_at(*arguments))
    found = np.array([find(roots, boxes.tree.ctypes.data, *point) for point in zip(lat, lon - 360, strict=True)])
    assert found[:, 0].tolist() == box.tolist() and found[:, 1] == pytest.approx(boxes.squares[:, 2])


def test_boxes_are_small_only_where_one_plumes_particles_crowd():
    roots = Roots.over(about(50, 0, 65, 0.5))
    crowd = np.random.default_rng(0).normal((50.3, 0.3), 0.1, (48, 2)).astype(np.float32)
    assert Boxes.fitted(roots, crowd[None], np.ones(1)).squares[:, 2].min() <= 1 / 8
    assert len(Boxes.fitted(roots, crowd[:, None], np.ones(48)).squares) == 256
    assert len(Boxes.fitted(roots, crowd[None][:0], np.ones(0)).squares) == 256


@pytest.mark.parametrize(("minutes", "seconds", "step"), [(0, 0, 900), (-97, 3600, 900), (200, 0, 700)])
def test_riders_keep_the_time_in_the_surface_layer_the_loss_and_the_wind(minutes, seconds, step):
    model = surrogate(met(lambda *_: (3, -1), NODES), GRID, 44.5)
    target = tower(START + 60 * minutes, seconds)
    riding = shared(model, FREE.changed(step_seconds=step), target).surrogate
    (found,) = riding.ensembles(target, np.array([40.0]))
    assert found.parts.sum() == pytest.approx(44.5 * 3600 / MOLES_IN_LAYER, rel=0.005)
    hours = 42.25 + seconds / 7200 / 2
    lat, lon = centre(found.parts[1], GRID)
    assert lat == pytest.approx(50 + hours * 3600 / METRES_PER_DEGREE, abs=0.03)
    assert lon == pytest.approx(-3 * hours * 3600 / METRES_PER_DEGREE / np.cos(np.radians(50.7)), abs=0.08)

    (lost,) = replace(riding, model=replace(model, loss=Loss.of(20))).ensembles(target)
    assert lost.parts.sum() == pytest.approx(20 * 3600 * (1 - np.exp(-44.5 / 20)) / MOLES_IN_LAYER, rel=0.01)


def test_riders_take_no_steps_and_other_releases_and_rules_take_all_of_theirs():
    model = surrogate(met(lambda *_: (1, 0), NODES), GRID, 42)
    far_field = shared(model, FREE, tower()).surrogate.far_field

    def steps(start, rules):
        order = Order(Releasing().of(tower(start), 0), rules, Sampling(100), wanted=Wanted(), far_field=far_field)
        return next(model.trace([order])).steps / 100 / 4

    assert steps(START, FREE) == 24
    assert steps(START - 3600, FREE) == 35
    assert steps(START, FREE.changed(turbulence=2)) == 42
    assert not legs.handovers_of(Releasing().of(tower(), 0), 24, 25)


def test_riders_leave_the_grid_and_the_weather_where_and_when_the_wind_takes_them():
    grid = about(50, 0, 49, 0.25)
    model = surrogate(met(lambda *_: (4, 0), about(50, 0, 17, 1)), grid, 47)
    (found,) = shared(model, FREE, tower()).surrogate.ensembles(tower(), with_exits=True)
    hours = 6.125 * METRES_PER_DEGREE * np.cos(np.radians(50)) / 4 / 3600
    points = found.leaving.points
    assert hours > 24 and found.leaving.has_left.all() and not found.left_weather
    assert np.abs(points["lon"] + 6.125).max() < 0.03
    assert points["age"].mean() / 3600 == pytest.approx(hours, rel=0.02)

    (cut,) = shared(replace(model, grid=GRID), FREE, tower()).surrogate.ensembles(tower())
    assert cut.left_weather > 0.9 and cut.is_cut_short


def test_riders_cross_the_date_line_and_pass_a_pole():
    globe = Grid(np.arange(-90, 90.1, 5), np.arange(0, 360, 5.0))

    def about_an_axis_in_the_equator(lat, lon):
        return 15 * np.sin(np.radians(lat)) * np.cos(np.radians(lon)), -15 * np.sin(np.radians(lon))

    model = surrogate(met(about_an_axis_in_the_equator, globe), globe, 46)
    target = tower(lat=75, lon=95)
    riding = shared(model, FREE, target).surrogate
    ours, theirs = (
        one.ensembles(target, np.array([36.0]))[0].parts for one in (riding, replace(riding, far_field=None))
    )
    lat, lon = np.radians(np.meshgrid(globe.lat, globe.lon, indexing="ij"))
    points = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    assert ours.sum() == pytest.approx(theirs.sum(), rel=0.005)
    assert np.degrees(np.linalg.norm(np.tensordot(points, (ours[1] - theirs[1]) / theirs[1].sum()))) < 4


@pytest.mark.parametrize("scheme", ["flexpart", "flexpart_fine", "general", "stilt"])
def test_a_turbulent_plume_is_as_strong_and_as_wide_as_with_its_own_steps(scheme):
    model = surrogate(met(lambda lat, _: (2 + 0.3 * (lat - 50), 0.5), NODES, heat_flux=60), GRID, 45, scheme)
    rules = Rules.of(scheme, step_seconds=600, **({"mesoscale_diffusivity": 7800} if scheme == "general" else {}))
    riding = replace(shared(model, rules, tower(), (0, 1500)).surrogate, particles=4000)
    ways = riding, replace(riding, far_field=None)
    ours, theirs = (one.ensembles(tower(), np.array([30.0]))[0].parts[1] for one in ways)
    assert ours.sum() == pytest.approx(theirs.sum(), rel=0.05)
    assert centre(ours, GRID) == pytest.approx(centre(theirs, GRID), abs=0.15)
    widths = [np.cov(GRID.lat, aweights=one.sum(1), ddof=0) ** 0.5 for one in (ours, theirs)]
    assert widths[0] == pytest.approx(widths[1], rel=0.2, abs=0.02)


def test_sharing_pays_for_many_targets_close_together_and_not_for_few():
    model = surrogate(met(lambda *_: (1, 0), NODES, heat_flux=60), GRID, 46)
    own = Surrogate(model, Releasing((0, 1000)), Rules.of("flexpart"))
    many = Receptors.of(np.full(2000, START + 6 * 3600), *np.random.default_rng(0).normal((50, 0), 0.3, (2000, 2)).T)
    freely = Sharing(LegFiles(Path()))
    assert sharing.share_far_field(own, many, freely, InProcess())
    assert not sharing.share_far_field(own, many[:50], freely, InProcess())


def test_a_far_field_is_sent_without_its_legs_and_refuses_a_file_that_was_cut():
    model = surrogate(met(lambda *_: (1, 0), NODES), GRID, 40)
    riding = shared(model, FREE, tower()).surrogate
    riding.ensembles(tower())
    sent = pickle.dumps(riding.far_field)
    file = next(Path().glob("legs-*"))
    assert len(sent) < 10_000 < file.stat().st_size
    content = file.read_bytes()
    file.unlink()
    file.write_bytes(content[:-1000])
    with pytest.raises(InputError, match="have been cut"):
        replace(riding, far_field=pickle.loads(sent)).ensembles(tower())


def test_the_stated_correlation_gives_long_sums_the_variance_of_both_parts():
    hourly = Receptors.of(START + 3600 * np.arange(1000), 50, 0, 30)
    own = Errors(1, 1, 0.4, 3.0)
    apart = np.abs(np.subtract.outer(*[np.arange(1000)] * 2))
    true = 0.04**2 * own.correlation(hourly, 0).correlation() + 0.015**2 * np.exp(-apart / SHARED_HOURS)
    stated = SharedErrors(0.015, 0.015, 0).correlation(own, 0.04, hourly, 0)
    assert (0.04**2 + 0.015**2) * stated.correlation().sum() == pytest.approx(true.sum(), rel=0.05)
    both = ErrorCorrelation.concat([stated[:50], own.correlation(hourly[:50], 0)])
    assert both.correlation()[:50, 50:].max() < 1e-9


@pytest.mark.long
def test_a_job_states_the_error_that_sharing_adds_in_its_sd_and_its_correlation():
    at = soundings(60)
    own = emuray.emulate(at=at, particles=3072, **JOB)
    found = emuray.emulate(at=at, particles=3072, far_field="shared", **JOB)
    other = emuray.emulate(at=at, particles=3072, seed=1, **JOB)
    assert "far_field" not in json.loads(own.fit)["transport"]
    stated = json.loads(found.fit)["transport"]["far_field"]
    ours, first, second = (one.footprint.sum(("lat", "lon")).values for one in (found, own, other))
    added = np.mean((ours - first) * (ours - second)) ** 0.5 / first.mean()
    assert stated["least_hours"] == 6 and 0.5 * added < stated["error"] < 2 * added < 0.15
    assert ours.mean() == pytest.approx(first.mean(), rel=0.03)
    assert np.square(found.mole_fraction_sd).mean() > np.square(own.mole_fraction_sd).mean()
    assert not np.allclose(found.error_share, own.error_share)


@pytest.mark.long
def test_auto_shares_only_where_that_pays_and_adds_little_error(monkeypatch):
    def shares(**options):
        found = emuray.emulate(at=soundings(40), **JOB | {"particles": 200} | options)
        return "far_field" in json.loads(found.fit)["transport"]

    monkeypatch.setattr(sharing, "FEWEST_TARGETS", 10)
    monkeypatch.setattr(sharing, "MOST_ERROR", 1)
    assert not shares()  # Most particles soon leave this small weather.
    monkeypatch.setattr(sharing, "WORTH_SHARING", np.inf)
    assert shares() and not shares(far_field="own")
    monkeypatch.setattr(sharing, "MOST_ERROR", 0.001)
    with pytest.warns(EmurayWarning, match="a shared far field would add"):
        assert not shares()
    monkeypatch.setattr(LegFiles, "has_room", lambda *_: False)
    with pytest.warns(EmurayWarning, match="which are not free"):
        assert not shares()
    with pytest.raises(InputError, match="give --storage on a larger disk"):
        shares(far_field="shared")


@pytest.mark.long
def test_an_interrupted_job_keeps_its_legs_and_its_report_tells_of_them(monkeypatch):
    job = JOB | {"at": soundings(10), "particles": 100, "far_field": "shared"}
    whole = emuray.emulate(**job)

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(sharing, "_errors", interrupt)
        emuray.emulate(**job, output="out.nc")
    monkeypatch.setattr(legs, "flown", interrupt)
    emuray.emulate(**job, output="out.nc", report="report.html")
    np.testing.assert_array_equal(emuray.read("out.nc").mole_fraction, whole.mole_fraction)
    assert "followed a shared set of trajectories" in Path("report.html").read_text()


def test_a_shared_far_field_needs_meteorology():
    with pytest.raises(InputError, match=r"--far-field.* need the meteorology"):
        emuray.emulate(PACKAGED / "sample_plains.nc", every="30min", far_field="shared")


@pytest.mark.slow
def test_two_workers_give_what_one_process_does(cli):
    soundings(100).to_csv("at.csv", index=False)
    job = f"emulate --at at.csv --met {JOB['met']} --like flexpart --hours-back 40 --column 0,3000 --grid {JOB['grid']}"
    job += f" --flux {JOB['flux']} --regions 6 --particles 200 --far-field shared --no-track"
    assert "the targets share their far field beyond 6 h" in cli(f"{job} -o one.nc --local").err
    assert cli(f"{job} -o two.nc --cpus 2").code == 0
    xr.testing.assert_equal(xr.load_dataset("one.nc"), xr.load_dataset("two.nc"))
    assert not list(Path().rglob("legs-*"))
