"""Running the user's own FLEXPART or STILT."""

import json
import os
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import f90nml
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import emuray
from emuray import InputError
from emuray.config.sections import Simulate
from emuray.io.text.flexpart_options import released, with_dates
from emuray.simulation import flexpart, worlds
from tests.runtime.tools import recorded, run
from tests.transport.grib import total_error

pytestmark = pytest.mark.filterwarnings("ignore:the fit .* was made in other conditions")
HOSTILE = 'a "b", /\n&RELEASE $(touch ran)'


@pytest.fixture
def job(made_up):
    """Three targets that share weather, and a fourth that is a day later."""
    at = pd.read_csv(made_up["at"]).iloc[[0, 1, 6, -1]]
    model = {"like": shutil.copytree(made_up["like"], "options"), "program": flexpart.PROGRAM, "particles": 300}
    return {"at": at, "output": "runs", "met": made_up["met"], **model}


def stamps(pattern="*/output/*"):
    return {path: path.stat().st_mtime_ns for path in Path("runs").glob(pattern)}


def test_releases_that_share_weather_share_a_run_and_none_is_made_twice(job, made_up):
    job["at"] = job["at"].replace({"site": {"B": HOSTILE}})
    assert emuray.simulate(**job) == {"receptors": 4, "runs": 2, "finished_before": 0, "made": 2}
    found = emuray.read("runs", units="(mol/mol)/(mol/m2/s)")
    assert (found.time.values == pd.to_datetime(job["at"].time).dt.tz_localize(None)).all() and (
        found.particles == 300
    ).all()
    ours = emuray.emulate(at=found, met=job["met"], like=job["like"])
    assert total_error(ours.footprint, found.footprint) < 0.15 and not list(Path().rglob("ran"))
    for path in Path("runs").glob("*/options"):
        changed = set((path / "COMMAND").read_text().splitlines()) - set(
            Path("options/COMMAND").read_text().splitlines()
        )
        assert {line.split()[-1] for line in changed} == {"BEGIN", "END"}
        assert (path / "OUTGRID").read_bytes() == Path("options/OUTGRID").read_bytes()

    before = stamps()
    more = pd.concat([job["at"], pd.read_csv(made_up["at"]).iloc[[2]]])
    assert emuray.simulate(**job | {"at": more}) == {"receptors": 5, "runs": 3, "finished_before": 2, "made": 1}
    assert before.items() <= stamps().items()
    with pytest.raises(InputError, match="made with other particles"):
        emuray.simulate(**job | {"particles": 500})


def test_a_run_that_fails_is_named_with_its_log_and_the_others_are_kept(job, program):
    last = f"{pd.Timestamp(job['at'].time.iloc[-1]):%Y%m%d %H}"
    failing = program(
        f'grep -q "{last}" options/RELEASES && echo x > output/header && echo NO WIND && exit 0\n'
        f"exec {flexpart.PROGRAM}"
    )
    with pytest.raises(InputError, match=rf"(?s)the run .*runs/{last.replace(' ', '')}.* failed.*NO WIND"):
        emuray.simulate(**job | {"program": failing})
    assert emuray.read("runs").sizes["receptor"] == 3 and not list(Path().rglob("ran"))
    assert emuray.simulate(**job)["made"] == 1 and emuray.read("runs").sizes["receptor"] == 4


def test_prepared_runs_are_made_by_the_script_or_by_hand(job, program, cli):
    job["at"].to_csv("at.csv", index=False)
    line = f"simulate --at at.csv --met {job['met']} --like options --particles 50 --prepare-only -o 'my runs'"
    done = cli(line, "--program", program(f"exec {flexpart.PROGRAM}"))
    assert "2 are ready to run" in done.out and "--array=0-1" in Path("my runs/slurm.sh").read_text()
    for _ in range(2):
        subprocess.run(["bash", "my runs/slurm.sh"], env=os.environ | {"SLURM_ARRAY_TASK_ID": "0"}, check=True)
    subprocess.run([flexpart.PROGRAM], cwd=max(Path("my runs").glob("2*")), check=True, capture_output=True)
    assert emuray.simulate(**job | {"output": "my runs", "particles": 50})["finished_before"] == 2
    assert emuray.read("my runs").sizes["receptor"] == 4 and not list(Path().rglob("ran"))


def test_without_age_classes_each_time_has_a_run_of_its_own(job):
    command = Path("options/COMMAND")
    command.write_text(command.read_text().replace("1    LAGESPECTRA", "0    LAGESPECTRA"))
    with pytest.raises(InputError, match="give --hours-back"):
        emuray.simulate(**job)
    assert emuray.simulate(**job, hours_back=6, prepare_only=True)["runs"] == 3


def test_flexparts_own_nest_is_added_to_its_main_grid(job):
    region = worlds.towers(Simulate(days=1, hours_back=6), 0).region
    nest = flexpart.option_texts(flexpart.Output(region.lon, region.lat, 24, 0.088, 0.0585))["OUTGRID"]
    Path("options/OUTGRID_NEST").write_text(nest)
    command = Path("options/COMMAND")
    command.write_text(command.read_text().replace("0    NESTED_OUTPUT", "1    NESTED_OUTPUT"))
    emuray.simulate(**job | {"at": job["at"][:1], "particles": 3000})
    outer = emuray.read("runs", units="(mol/mol)/(mol/m2/s)")
    even = xr.ones_like(outer.footprint[0], float).drop_attrs().assign_attrs(units="nmol/m2/s")
    found = emuray.emulate(
        "runs", job["at"][:1], flux=even, with_nest=True, method="linear", units="(mol/mol)/(mol/m2/s)"
    )
    assert float(found.mole_fraction[0]) == pytest.approx(1e-9 * float(outer.footprint.sum()), rel=0.05, abs=0)
    assert found.nest_footprint.sum() > 0.5 * outer.footprint.sum()


def test_the_namelists_of_version_11_change_only_in_their_dates_and_releases(job, shared, program):
    theirs = shared / "formats/flexpart11_backward"
    for name in ("COMMAND", "OUTGRID", "RELEASES"):
        shutil.copyfile(theirs / f"{name}.namelist", f"options/{name}")
    Path("options/AGECLASSES").write_text("&NAGE\n NAGECLASS=1,\n/\n&AGECLASS\n LAGE=21600,\n/\n")
    at = job["at"][:1].assign(site=HOSTILE)
    emuray.simulate(**job | {"at": at, "particles": None, "program": program("")}, prepare_only=True)
    (folder,) = Path("runs").glob("*/options")
    ours, usual = (dict(f90nml.read(path)["command"]) for path in (folder / "COMMAND", theirs / "COMMAND.namelist"))
    assert {key for key in ours | usual if ours[key] != usual[key]} == {"ibdate", "ibtime", "iedate", "ietime"}
    begin, end = (pd.Timestamp(f"{ours[f'{key}date']} {ours[f'{key}time']:06d}") for key in ("ib", "ie"))
    start = pd.Timestamp(at.time.iloc[0]).tz_localize(None)
    assert (
        begin <= start - pd.Timedelta("6h")
        and end >= start + pd.Timedelta("1h")
        and (end - begin).seconds % 43_200 == 0
    )

    ours, usual = (f90nml.read(path) for path in (folder / "RELEASES", theirs / "RELEASES.namelist"))
    assert dict(ours["releases_ctrl"]) == dict(usual["releases_ctrl"]) and set(ours["release"]) == set(
        usual["release"][0]
    )
    assert ours["release"]["parts"] == 2000 and ours["release"]["lat1"] == at.lat.iloc[0]


@pytest.mark.parametrize("name", ["COMMAND", "COMMAND.alternative", "COMMAND.reference"])
def test_each_of_version_9s_layouts_gets_its_dates(name, made_up):
    text = (flexpart.EXAMPLES / name).read_text()
    changed = with_dates(text, np.datetime64("2024-03-01T06"), np.datetime64("2024-03-02T00"))
    lines = [new.split()[:2] for old, new in zip(text.splitlines(), changed.splitlines(), strict=True) if old != new]
    assert lines == [["20240301", "060000"], ["20240302", "000000"]]
    species, particles = released((flexpart.EXAMPLES / name.replace("COMMAND", "RELEASES")).read_text())
    assert (species, particles) == (([31] * 5, 4000) if name == "COMMAND" else ([24], 20_000))


def test_a_namelist_keeps_its_comments_and_gains_the_dates_that_it_lacks():
    text = "* heading\n&COMMAND\n IBDATE= 20120101, ! IEDATE=1 is later\n iedate=20120102, CTL=-5\n/\n"
    changed = with_dates(text, np.datetime64("2024-03-01T06"), np.datetime64("2024-03-02T00"))
    assert "! IEDATE=1 is later" in changed and changed.startswith("* heading")
    assert dict(f90nml.reads(changed)["command"]) == {
        "ibdate": 20240301,
        "ibtime": 60000,
        "iedate": 20240302,
        "ietime": 0,
        "ctl": -5,
    }


def test_mistakes_are_found_before_any_run(job, written):
    Path("mine").mkdir()
    Path("mine/thesis.tex").touch()
    forward = shutil.copytree("options", "forward") + "/COMMAND"
    Path(forward).write_text(Path(forward).read_text().replace("-1    LDIRECT", "1    LDIRECT"))
    for change, message in (
        ({"program": None}, "give FLEXPART's executable"),
        ({"program": "no-such-flexpart"}, "no such program"),
        ({"like": "flexpart"}, "your own options folder"),
        ({"like": "forward"}, "forward/COMMAND: a footprint for each receptor needs LDIRECT=-1"),
        ({"particles": None}, "without a RELEASES, it needs --particles"),
        ({"hours_back": 9}, "its AGECLASSES says 6 h"),
        ({"met": written("era5_new")}, "FLEXPART reads only GRIB"),
        ({"at": job["at"].assign(time="2030-01-01")}, "the weather runs from"),
        ({"output": "mine"}, "not emuray's runs"),
        ({"output": "options/runs"}, "lies within the options"),
    ):
        with pytest.raises(InputError, match=message):
            emuray.simulate(**job | change)
    assert not Path("runs").exists()


@pytest.mark.slow
def test_on_ray_it_gives_the_same_and_is_tracked(job):
    job["at"].to_csv("at.csv", index=False)
    run(
        f"emuray simulate --at at.csv --met {job['met']} --like options"
        f" --program {flexpart.PROGRAM} --particles 300 -o ray"
    )
    emuray.simulate(**job)
    xr.testing.assert_equal(emuray.read("ray"), emuray.read("runs"))
    assert recorded(Path("emuray-runs"))[1]["simulate"].data.metrics["made"] == 2


@pytest.mark.slow
@pytest.mark.parametrize("like", ["project", "SETUP.CFG"])
def test_pystilt_runs_with_its_users_settings(like):
    pytest.importorskip("stilt", reason="needs the extra `lab`")
    from lab import stilt_runs, weather

    world = weather.World(None, 20, 50, pd.Timestamp("2024-06-01T20"), 14, 0, 0.5, 0.3, 0)
    stilt_runs.write_weather(world, Path("weather"))
    grid = {"xmin": 18, "xmax": 22, "ymin": 48.5, "ymax": 51.5, "xres": 0.1, "yres": 0.1}
    project = {"mets": {"mine": {"directory": "elsewhere"}}, "variants": {"low": {"veght": 0.25}}, "n_hours": -3}
    Path("project").mkdir()
    Path("project/config.yaml").write_text(
        "\n".join(f"{key}: {json.dumps(value)}" for key, value in (project | {"outdt": 5, "grid": grid}).items())
    )
    Path("SETUP.CFG").write_text("&SETUP OUTDT=5, VEGHT=0.25 /\n")
    more = {} if like == "project" else {"hours_back": 3, "grid": [18, 48.5, 22, 51.5, 0.1, 0.1]}
    at = pd.DataFrame({"time": world.times[[5, 13]], "lon": 20.1, "lat": 50.2, "height": 40})
    assert emuray.simulate(at, "runs", met="weather", like=like, particles=400, **more)["made"] == 1
    found = emuray.read("runs", units="(mol/mol)/(mol/m2/s)")
    ours = emuray.emulate(at=at, met="weather", like=like, **more)
    assert (found.time == at.time.values).all() and total_error(ours.footprint, found.footprint) < 0.12


@pytest.mark.long
def test_the_transport_error_is_flexparts_own_spread_between_worlds_that_differ_in_their_eddies(made_up):
    from emuray.simulation import grib

    region = replace(worlds.towers(Simulate(days=1, hours_back=6), 0).region, eddies=1.0)
    region = replace(region, times=region.times[10:26])
    at = pd.read_csv(made_up["at"])[:24:2]
    members = [Path(f"member-{number}") for number in range(4)]
    flux = xr.load_dataarray(made_up["flux"])
    each = []
    for number, folder in enumerate(members):
        grib.write(region, grib.flat_hours(replace(region, member=number)), folder)
        emuray.simulate(
            at, f"runs-{number}", met=folder, like=made_up["like"], program=flexpart.PROGRAM, particles=3000
        )
        each.append(np.tensordot(emuray.read(f"runs-{number}", units="(mol/mol)/(mol/m2/s)").footprint, flux))
    found = emuray.emulate(at=at, met_member=members, like=made_up["like"], flux=flux)
    theirs = np.std(each, 0, ddof=1)
    assert np.linalg.norm(found.transport_sd) == pytest.approx(np.linalg.norm(theirs), rel=0.2, abs=0)
    assert np.corrcoef(found.transport_sd, theirs)[0, 1] > 0.9 and theirs.mean() > 0.04 * np.mean(each)
