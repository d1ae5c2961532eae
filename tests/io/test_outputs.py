"""No output may destroy an input, another output, or a file of a similar name."""

import shutil
from pathlib import Path

import pytest
import yaml

import emuray
from emuray import InputError
from emuray.config.declaration import settings_of
from emuray.config.kinds import PACKAGED
from emuray.config.sections import Config
from emuray.io.storage.finding import listed
from emuray.runtime.workspace import workspace
from tests import synthetic

LINE = "emulate known.nc --every 1h --method linear --flux flux.nc"


@pytest.fixture(autouse=True)
def _inputs(known):
    synthetic.flux(known).to_netcdf("flux.nc")


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("-o new.nc --errors new.nc", "both --errors and the footprints"),
        ("-o new.nc --errors ./folder/../new.nc", "both --errors and the footprints"),
        ("-o new.nc --errors link", "both --errors and the footprints"),
        ("-o new.zarr --errors new.zarr/errors.csv", "lies within new.zarr"),
        ("-o new --format paris --errors new", "both --errors and the footprints"),
        ("-o new --format paris --errors new/A-50magl_LPDM_DOMAIN_inert_202403.nc", "both --errors and the footprints"),
        ("-o new.nc --errors flux.nc", "one of the inputs"),
        ("-o new.nc --errors known.nc", "one of the inputs"),
    ],
)
def test_outputs_that_collide_are_refused_before_anything_is_written(cli, flags, cause):
    Path("folder").mkdir()
    Path("link").symlink_to("new.nc")
    before = contents()
    done = cli(f"{LINE} {flags}")
    assert done.code == 2 and cause in done.err and contents() == before


@pytest.mark.parametrize(
    ("line", "victim"),
    [
        ("evaluate known.nc --met met --like fit.json -o", "fit.json"),
        ("evaluate known.nc --met met/AVAILABLE -o", "met/AVAILABLE"),
        ("emulate known.nc --every 1h --met met/AVAILABLE -o", "met/AVAILABLE"),
        ("emulate known.nc --every 1h --met met -o", "met/AVAILABLE"),
        ("emulate known.nc --every 1h --met met/AVAILABLE -o new.nc --save-fit", "met/AVAILABLE"),
        ("emulate known.nc --every 1h --met met/AVAILABLE -o new.nc --save-fit", "met/EN26072419"),
        ("emulate known.nc --every 1h --met met --like options -o new.nc --errors", "options/COMMAND"),
        ("emulate known.nc --every 1h --model fit.json -o", "fit.json"),
        ("convert known.nc --grid flux.nc -o", "flux.nc"),
        ("plan --at known.nc --particles 9 --budget 9 --met met/RELEASES -o", "met"),
        ("plan --at known.nc --like era5_requests.json --era5", "."),
        ("train known.nc --set train.blend.start_from=fit.json -o", "fit.json"),
    ],
)
def test_no_command_writes_over_a_file_that_it_opens(cli, line, victim):
    shutil.copytree(PACKAGED / "sample_met", "met")
    for name in ("AVAILABLE", "RELEASES"):
        Path("met", name).write_text("20260724 190000 EN26072419 ON DISC\n")
    for name in ("fit.json", "era5_requests.json"):
        shutil.copy(PACKAGED / "like_flexpart.json", name)
    Path("options").mkdir()
    Path("options/COMMAND").write_text("&COMMAND LDIRECT=-1 /")
    before = contents()
    done = cli(f"{line} {victim}")
    assert done.code == 2 and "is one of the inputs" in done.err and contents() == before


def test_every_setting_that_takes_a_path_is_known_to_name_files():
    def takes_path(setting):
        shown = setting.offer.metavar in ("FILE", "FILES", "FOLDER", "DIR", "MET", "GUIDES", "NETCDF", "JSON", "CSV")
        return shown or "Path" in str(setting.offer.accepts)

    taking = [setting for setting in settings_of(Config) if takes_path(setting)]
    assert len(taking) > 15 and [setting.key for setting in taking if not setting.names_files] == []


def test_the_errors_may_lie_beside_paris_files(cli):
    assert cli(f"{LINE} -o new --format paris --errors new/errors.csv").code == 0 and Path("new/errors.csv").exists()


def test_nothing_is_written_into_an_input_store_and_no_store_over_an_input(known):
    emuray.convert(known, "in.zarr")
    with pytest.raises(InputError, match="within one Zarr store"):
        emuray.convert("in.zarr", "in.zarr/more.nc")
    known.to_netcdf("in.zarr/known.nc")
    with pytest.raises(InputError, match="within one Zarr store"):
        emuray.convert("in.zarr/known.nc", "in.zarr")


@pytest.mark.parametrize(
    "changes",
    [{"evaluate.files": "out/emulated.nc"}, {"emulate.errors": "job.yaml"}, {"emulate.errors": "out/report.html"}],
)
def test_no_stage_of_a_run_writes_over_what_another_reads_or_writes(known, changes):
    Path("out").mkdir()
    known.to_netcdf("out/emulated.nc")
    job = {"files": "known.nc", "every": "1h", "method": "linear", "flux": "flux.nc"}
    Path("job.yaml").write_text(yaml.safe_dump({"output": "out", "emulate": job}))
    before = contents()
    with pytest.raises(InputError, match=r"one of the inputs|is given for both"):
        emuray.run("job.yaml", changes | {"compute.local": True, "tracking.track": False})
    assert contents() == before


def test_a_model_is_not_written_over_its_configuration():
    Path("job.yaml").write_text("seed: 1\n")
    with pytest.raises(InputError, match="one of the inputs"):
        emuray.train("known.nc", "job.yaml", config="job.yaml")


def test_only_an_outputs_own_partial_files_are_cleared():
    mine, others = Path(".out[1].nc.7.partial"), Path(".out1.nc.7.partial")
    mine.touch()
    others.touch()
    with workspace(Path("out[1].nc"), None):
        assert others.exists() and not mine.exists()


def test_a_folder_that_exists_is_no_glob():
    for folder in ("run[1]", "run1"):
        Path(folder).mkdir()
        Path(folder, "a.nc").touch()
    assert listed("run[1]/*.nc") == [Path("run[1]/a.nc")]
