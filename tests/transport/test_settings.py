"""FLEXPART's own settings: from its option files and its output, into the layout and the surrogate's rules."""

import json
import warnings
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import emuray
from emuray import EmurayWarning, InputError
from emuray.core.measurements.receptors import Receptors
from emuray.fits.like import read_like
from emuray.particle_model import surrogate_of
from emuray.transport.rules import Rules
from tests.io import makers
from tests.transport.grib import GRID, every, total_error
from tests.transport.worlds import fit_of

pytestmark = pytest.mark.filterwarnings("ignore:the fit .* was made in other conditions")
EXAMPLES = Path("/usr/share/doc/flexpart/examples")
ELEVEN = {"meander": 0, "first_meander": 0, "eta_levels": 1}
TEN = """\
***************************************************
* Any text may stand here, and it's not Fortran's *
***************************************************
&COMMAND
 LDIRECT=  -1, ! Simulation direction: 1 (forward) or -1 (backward)
 lsynctime= 600, CTL= -5.0000000,
 LSUBGRID= 1,
 LCONVECTION= 1, LAGESPECTRA= 1
 OHFIELDS_PATH= "../../flexin/",
 /
"""
NINE = "-1\n20240301 000000\n20240302 000000\n3600\n3600\n900\n99999\n900\n-5.0 CTL\n4\n" + "1\n" * 14
OUTGRID = "&OUTGRID\n OUTLON0=-2.05, OUTLAT0=47.95, NUMXGRID=41, NUMYGRID=41, DXOUT=0.100000001, DYOUT=0.1,\n"
OUTGRID += " OUTHEIGHTS=50.0, 500.0,\n/\n"


def command(**changes):
    settings = {"LSYNCTIME": 900, "CTL": -5, "LSUBGRID": 0, "LCONVECTION": 0} | changes
    lines = "".join(f" {key}={value},\n" for key, value in settings.items() if value is not None)
    Path("settings.txt").write_text(f"&COMMAND\n{lines}/\n")
    return "settings.txt"


def options(**changes):
    Path("options").mkdir(exist_ok=True)
    ages = "&AGECLASS\n NAGECLASS=2,\n LAGE=3600, 14400,\n/\n"
    for name, text in ({"COMMAND": TEN, "OUTGRID": OUTGRID, "AGECLASSES": ages} | changes).items():
        Path("options", name).write_text(text)
    return "options"


def targets(world):
    return pd.DataFrame({"time": world.times[[3, 18]], "lon": 0.0, "lat": 50.0, "height": 30})


@pytest.mark.parametrize(
    ("settings", "rules"),
    [
        ({}, Rules.of("flexpart")),
        ({"LCONVECTION": 1, "LTURBULENCE_MESO": 0}, Rules.of("flexpart", convection=1, **ELEVEN)),
        ({"LOUTRESTART": -1}, Rules.of("flexpart", **ELEVEN)),
        ({"LTURBULENCE_MESO": 1}, Rules.of("flexpart", eta_levels=1)),
        ({"CTL": 3.0, "LSYNCTIME": 300, "LSUBGRID": 1}, Rules.of("flexpart_fine", ctl=3, step_seconds=300, subgrid=1)),
        ({"HMIXMIN": 50}, Rules.of("flexpart", least_mixing_m=50)),
    ],
)
def test_a_command_gives_the_rules(settings, rules):
    with warnings.catch_warnings(action="error"):
        assert read_like(command(**settings)).rules == rules


def test_an_options_folder_gives_the_grid_the_layer_and_the_hours_back(world, cli):
    targets(world).to_csv("at.csv", index=False)
    done = cli(f"emulate --met {world.folder} --like {options()} --at at.csv -o out.nc")
    assert done.code == 0 and "settings are VERSION=10 LSYNCTIME=600 CTL=-5 LSUBGRID=1 LCONVECTION=1" in done.err
    found = xr.load_dataset("out.nc")
    parameters = json.loads(found.fit)["transport"]["parameters"]
    # On these small cells, plain `--like flexpart` would take a shorter step.
    assert (parameters["step_seconds"], parameters["layer_m"], found.hours_back) == (600, 50, 4)
    assert found.lat.values == pytest.approx(GRID.lat) and "LSUBGRID=1" in found.transport_settings
    alone = emuray.ParticleModel(world.folder, like="options").footprints("at.csv")
    xr.testing.assert_allclose(alone.footprint, found.footprint)

    refused = cli(f"emulate --met {world.folder} --like options --at at.csv -o options/OUTGRID")
    assert refused.code and Path("options/OUTGRID").read_text() == OUTGRID
    assert read_like(options(COMMAND=TEN.replace("LAGESPECTRA= 1", "LAGESPECTRA= 0"))).own_hours is None


@pytest.mark.skipif(not EXAMPLES.is_dir(), reason="needs Debian's flexpart")
def test_version_9s_three_forms_of_command():
    for name in ("COMMAND", "COMMAND.alternative", "COMMAND.reference"):
        assert read_like(str(EXAMPLES / name)).rules == Rules.of("flexpart", subgrid=1, convection=1)
    fit = read_like(str(EXAMPLES))
    assert (fit.grid, fit.own_hours) == ("-179,-90,181,90,1,1", 480)


def test_version_11s_own_files_agree(shared):
    folder = shared / "formats/flexpart11_backward"
    fit = read_like(str(folder))
    assert fit.rules == Rules.of("flexpart_fine", subgrid=1, convection=1, **ELEVEN) and fit.own_hours == 72
    assert fit.grid == "-70.528,-34.976,-25.472,-5.024,0.352,0.234"
    assert emuray.read(folder).transport_settings == fit.settings


def test_what_is_not_imitated_or_not_stated_is_said(world, cli):
    with pytest.warns(EmurayWarning, match=r"settings.txt: .* not imitate CBLFLAG=1 \(skewed .*; LOUTSAMPLE=1800"):
        assert read_like(command(CBLFLAG=1, LOUTSAMPLE=1800)).rules.name == "flexpart_fine"
    with pytest.warns(EmurayWarning, match="so LCONVECTION=1 is taken from the COMMAND that FLEXPART ships"):
        assert read_like(command(LCONVECTION=None)).rules.values["convection"] == 1
    targets(world).to_csv("at.csv", index=False)
    done = cli(f"emulate --met {world.folder} --like flexpart --grid=-2,48,2,52,1,1 --hours-back 1 --at at.csv -o o.nc")
    assert "LCONVECTION=0 and LSUBGRID=0, and its sd holds only for those: give your own COMMAND" in done.err


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"COMMAND": TEN.replace("600", "'soon'")}, "COMMAND: expected its LSYNCTIME to be a number"),
        ({"COMMAND": TEN.replace("600", "0")}, "options: expected its step_seconds to be from 10"),
        ({"COMMAND": TEN.removesuffix(" /\n")}, "COMMAND: its &COMMAND is not one Fortran namelist"),
        ({"COMMAND": "-1\n20240301 000000\n20240302 000000\n3600\n"}, "COMMAND: it ends before its LOUTAVER"),
        ({"COMMAND": NINE.replace("-5.0", "O.5")}, "COMMAND: the line of its CTL does not begin with a number"),
        ({"COMMAND": "nothing"}, "COMMAND: it is not FLEXPART's COMMAND"),
        ({"OUTGRID": OUTGRID.replace("NUMXGRID=41,", "")}, "OUTGRID: it lacks NUMXGRID"),
        ({"OUTGRID": OUTGRID.replace("DYOUT=0.1", "DYOUT=0")}, "OUTGRID: expected at least 2 x 2 cells"),
        ({"AGECLASSES": "&AGECLASS\n/\n"}, "AGECLASSES: it has no positive age"),
    ],
)
def test_damaged_options_are_refused_with_their_cause(files, message):
    with pytest.raises(InputError, match=message):
        read_like(options(**files))


def test_the_settings_in_its_output_are_kept_in_the_layout():
    stated = {"source": "Version 10.4 (2019-11-12) model output", "lsynctime": -300, "ctl": -0.2, "lconvection": 1}
    Path("run").mkdir()
    makers.flexpart_netcdf(**stated).to_netcdf("run/grid_time_20240301120000.nc")
    Path(command(LSYNCTIME=60, CBLFLAG=0)).rename("run/COMMAND.namelist")
    emuray.convert("run", output="kept.nc")
    expected = "VERSION=10 LSYNCTIME=300 CTL=-5 LSUBGRID=0 LCONVECTION=1 CBLFLAG=0"
    assert emuray.read("kept.nc").transport_settings == expected
    makers.flexpart_binary(Path("binary"))
    assert emuray.read("binary").transport_settings == "LOUTSAMPLE=900 METHOD=1 LSUBGRID=0 LCONVECTION=0"


def test_runs_with_other_settings_keep_only_those_that_they_share():
    runs = [makers.flexpart_netcdf(lconvection=n, lsubgrid=1, iedate=f"2024030{n + 1}") for n in (0, 1)]
    with pytest.warns(EmurayWarning, match="it was run with another LCONVECTION"):
        assert emuray.read(runs).transport_settings == "LSUBGRID=1"


@pytest.mark.long
def test_a_fit_starts_from_the_runs_settings_and_keeps_them_if_nothing_is_better(world, monkeypatch):
    rules = Rules.of("flexpart", step_seconds=450, **ELEVEN)
    monkeypatch.setattr(world, "rules", rules)
    model = emuray.ParticleModel(world.folder, like=fit_of(rules), grid=GRID, hours_back=8)
    monkeypatch.setattr(world, "model", surrogate_of(model, Receptors.of(world.times, 50, 0)).model)
    truth = world.runs(30, particles=2000)
    truth.attrs["transport_settings"] = "VERSION=11 LSYNCTIME=450 CTL=-5 LSUBGRID=0 LCONVECTION=0"
    errors = []
    for count in (1, 4, 10):
        known = every(-(-29 // count), truth)
        found = emuray.emulate(known, truth.isel(receptor=slice(1, None, 3)), method="transport", **world.options)
        fit = json.loads(found.fit)["transport"]
        assert fit["parameters"].items() >= rules.values.items()
        assert fit["mole_error_interval"][0] < fit["mole_error"] < fit["mole_error_interval"][1]
        errors.append(total_error(found.footprint, truth.footprint[1::3]))
    assert max(errors[1:]) < errors[0] + 0.005 < 0.04
