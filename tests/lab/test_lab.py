"""The lab, from GRIB winds through the real FLEXPART to footprints."""

import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

import emuray
from emuray.io.met.formats.centres import NCEP
from tests.conftest import ROOT
from tests.transport.grib import total_error

eccodes = pytest.importorskip("eccodes", reason="needs the extra `lab`")


def write_grib(path, east, north):
    """A steady wind over the globe, six-hourly for three days."""
    message = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib1")
    keys = {"Ni": 72, "Nj": 37, "iDirectionIncrementInDegrees": 5, "jDirectionIncrementInDegrees": 5}
    keys |= {"latitudeOfFirstGridPointInDegrees": 90, "latitudeOfLastGridPointInDegrees": -90}
    keys |= {"longitudeOfFirstGridPointInDegrees": 0, "longitudeOfLastGridPointInDegrees": 355}
    with path.open("wb") as file:
        for step in range(12):
            for name, speed in (("10u", east), ("10v", north)):
                when = {"shortName": name, "dataDate": 20240301 + step // 4, "dataTime": step % 4 * 600}
                for key, value in (keys | when).items():
                    eccodes.codes_set(message, key, value)
                eccodes.codes_set_values(message, np.full(72 * 37, float(speed)))
                eccodes.codes_write(message, file)


@pytest.fixture
def west_wind():
    if not shutil.which("flexpart.ecmwf") or not Path("/usr/share/doc/flexpart/examples").is_dir():
        pytest.skip("needs Debian's flexpart")
    from lab import winds

    write_grib(Path("gfs.grib"), east=6, north=0)
    winds.gather([Path("gfs.grib")]).to_netcdf("winds.nc")


@pytest.mark.long
def test_a_west_wind_gives_footprints_to_the_west_and_independent_twins(west_wind):
    from lab import simulate

    line = "world --winds winds.nc --start 2024-03-01 --at 20,50 --days 1 --every 6 --sites 1 --back 12"
    line += " --particles 400,200"
    first, second = map(emuray.read, simulate.simulate(simulate.parse(line.split())))
    assert first.time.dt.hour.values.tolist() == [0, 6, 12, 18] and (first.release_seconds == 6 * 3600).all()
    total = first.footprint.sum(["lat", "lon"])
    travelled = first.release_lon - (first.footprint * first.lon).sum(["lat", "lon"]) / total
    assert ((travelled > 0.5) & (travelled < 6)).all()  # 6 m/s for at most 12 h is 3.6 degrees, and more aloft
    assert 0 < float(abs(second.footprint.sum() / total.sum() - 1)) < 0.15


@pytest.mark.long
def test_flexpart_runs_a_plan_and_its_output_is_emulated(west_wind):
    from emuray.simulation import flexpart
    from lab import weather

    # FLEXPART gives times that are off the minute back up to a second off.
    times = pd.date_range("2024-03-02", periods=8, freq="3607s")
    targets = pd.DataFrame({"time": times, "lon": 20.1, "lat": 50.2, "height": 40, "site": "Tower 1"})
    emuray.plan(targets, particles=2000, budget="10%", release_hours=1, output="plan")
    world = weather.World(Path("winds.nc"), 20, 50, pd.Timestamp("2024-03-01"), 36, 0, 0.5, 0.5, 0)
    weather.write_weather(world, Path("weather").resolve())
    options = flexpart.write_options(Path("options"), flexpart.Output(20, 50, cells=32, back_hours=12))
    model = {"like": options, "program": flexpart.PROGRAM, "particles": 1, "prepare_only": True}
    emuray.simulate(targets, "runs", met="weather", release_hours=1, **model)
    (output,) = Path("runs").glob("*/output")
    shutil.copy("plan/RELEASES", output.parent / "options")
    subprocess.run([flexpart.PROGRAM], cwd=output.parent, check=True, capture_output=True)
    guides = emuray.read(output)
    assert guides.particles.values.tolist() == [200] * 8 and (guides.release_seconds == 3600).all()
    found = emuray.emulate(guide=output, at=targets, method="guided")
    assert json.loads(found.fit)["guided"]["guided"] == 8 and (found.time == times).all()
    assert float(found.footprint.sum() / guides.footprint.sum()) == pytest.approx(1, abs=0.05)


@pytest.mark.release
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the fit stilt was made in other conditions")
def test_pystilt_runs_a_plan_and_the_shipped_fit_imitates_it():
    stilt = pytest.importorskip("stilt", reason="needs the extra `lab`")
    from emuray.simulation import flexpart
    from lab import stilt_runs, weather, winds

    write_grib(Path("gfs.grib"), east=4, north=1)
    winds.gather([Path("gfs.grib")]).to_netcdf("winds.nc")
    world = weather.World(Path("winds.nc"), 20, 50, pd.Timestamp("2024-03-01"), 14, 90, 0.5, 0.3, 0)
    stilt_runs.write_weather(world, Path("weather"))
    targets = pd.DataFrame({"time": world.times[[3, 13]], "lon": 20.1, "lat": 50.2, "height": 40})
    emuray.plan(targets, particles=500, budget="100%", release_hours=0, depth=20, output="columns")
    assert [(one.bottom, one.top) for one in stilt.read_receptors("columns/pystilt_receptors.csv")] == [(30, 50)] * 2
    emuray.plan(targets, particles=500, budget="100%", release_hours=0, output="plan")
    releases = [
        flexpart.Release(one.longitude, one.latitude, one.altitude, one.altitude, one.time, one.time, 500)
        for one in stilt.read_receptors("plan/pystilt_receptors.csv")
    ]
    output = flexpart.Output(20, 50, 32, 0.15, 0.1, back_hours=3, step_seconds=300)
    _, theirs = stilt_runs.run(Path("weather"), output, releases, tables=Path("tables"))

    emuray.convert("tables", "runs.nc", grid=[17.6, 48.4, 22.4, 51.6, 0.15, 0.1])
    np.testing.assert_allclose(emuray.read("runs.nc").footprint, theirs, atol=5e-3 * theirs.max())
    Path("SETUP.CFG").write_text("&SETUP OUTDT=5 /\n")
    ours = emuray.emulate(at=targets, met="weather", like="SETUP.CFG", grid="runs.nc", hours_back=3).footprint.values
    # With other seeds, STILT's own noise puts the weaker footprint's error between 0.01 and 0.03.
    assert (np.square(ours - theirs).sum((1, 2)) < 0.05 * np.square(theirs).sum((1, 2))).all()

    few = [releases[0]._replace(particles=10)] * 2
    first, again = (stilt_runs.run(Path("weather"), output, few, seed=1)[1] for _ in range(2))
    assert (first == again).all() and (first[0] != first[1]).any()


@pytest.mark.parametrize(("recipe", "count"), [("model", 40), ("guided", 71)])
def test_the_shipped_models_recipes_name_worlds_that_the_lab_makes(recipe, count):
    from fnmatch import fnmatch

    from lab.__main__ import worlds

    made = [
        f"{world.out}{f'.{k}_{count:.0f}' * bool(k)}.nc"
        for world in worlds(["*"], Path(), Path("lab/data"))
        for k, count in enumerate(world.particles)
    ]
    recipe = yaml.safe_load((ROOT / f"conf/{recipe}.yaml").read_text())["train"]
    used = {name for name in made for pattern in recipe["files"] if fnmatch(name, pattern)}
    assert len(used) == count and not any("/series/" in name or "/spare/" in name for name in used)
    assert all(any(fnmatch(Path(name).name, pattern) for name in used) for pattern in recipe["hold_out"])


@pytest.mark.release
@pytest.mark.parametrize(
    ("world", "most_error"),
    [
        ("--rugged --at=28,-13 --set LCONVECTION=1,LSUBGRID=1,CTL=5,IFINE=5", 0.05),
        ("--gfs --at=30,-24", 0.06),
    ],
)
def test_from_its_command_the_surrogate_imitates_flexpart_as_people_run_it(world, most_error, monkeypatch, capsys):
    from lab import __main__ as lab
    from lab import simulate

    monkeypatch.setattr("lab.free_air.FOLDERS", (Path("nowhere"),))
    line = "world --start 2026-01-10 --days 1 --every 6 --sites 2 --back 12 --particles 2000"
    settings = simulate.parse(f"{line} {world}".split())
    weather = lab.weather_of(settings, Path("weather"))
    monkeypatch.setattr(simulate, "write_weather", lambda _, folder: folder.symlink_to(weather.resolve()))
    runs = emuray.read(simulate.simulate(settings)[0])
    assert "a climatological sounding" in capsys.readouterr().out

    def error(like):
        model = emuray.ParticleModel(weather, like=like, grid=runs, hours_back=12, release_hours=6)
        return total_error(model.footprints(runs, particles=1000).footprint, runs.footprint)

    assert error(lab.command_of(settings, Path())) < most_error
    # The same check fails without the settings, or if the weather is not known to be NCEP's.
    monkeypatch.setattr("emuray.io.met.formats.grib.NCEP", NCEP._replace(number=0))
    monkeypatch.setattr("emuray.io.met.formats.grib_records._answers", {})
    assert error("flexpart") > 2 * most_error
