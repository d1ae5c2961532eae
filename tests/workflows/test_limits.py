"""Jobs that cannot fit are refused at once, under caps on memory and time that doing them would break."""

import resource
import shlex
import shutil
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest

import emuray
from emuray import EmurayWarning, InputError
from emuray.config.declaration import settings_of
from emuray.config.sections import Config
from emuray.core.measurements.receptors import Receptors
from emuray.evaluation.planning import allocate, least_with_full_runs
from tests import synthetic


def capped():
    resource.setrlimit(resource.RLIMIT_DATA, (2 * 2**30, 2 * 2**30))
    resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
    resource.setrlimit(resource.RLIMIT_FSIZE, (10**8, 10**8))


@pytest.mark.long
@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("emulate year.nc --every 5s -o out.nc", "6,307,201 targets would take about 5.36 GB of the driver's memory"),
        ("suggest year.nc --every 5s -n 3", "split them among 2 commands"),
        ("emulate year.nc --every 10s --members 1000 -o out.zarr", "or ask for fewer --members"),
        ("evaluate year.nc --keep-every 100000000", "less than or equal to 10000"),
        ("evaluate year.nc --keep-every 10000", "hides nothing"),
        ("emulate year.nc --every 1h --release-hours 100000000 -o out.nc", "less than or equal to 8784"),
    ],
)
def test_what_cannot_fit_is_refused(line, cause):
    synthetic.series(366, 1, synthetic.grid(64, 64), step=24).to_netcdf("year.nc")
    command = [sys.executable, "-m", "emuray", *shlex.split(line), "--local", "--no-track"]
    done = subprocess.run(command, capture_output=True, text=True, preexec_fn=capped)
    assert done.returncode == 2 and cause in done.stderr, done.stderr


def test_the_estimate_of_the_disk_is_near_what_is_written_and_below_it(known, monkeypatch):
    (written,) = emuray.emulate(known, every="10min", members=3, method="linear", output="out.nc")
    for share, fits in ((2, True), (0.6, False)):
        monkeypatch.setattr(shutil, "disk_usage", lambda _, x=share: SimpleNamespace(free=x * written.stat().st_size))
        if fits:
            emuray.emulate(known, every="10min", members=3, method="linear", output="again.nc")
        else:
            with pytest.raises(InputError, match="290 targets need about"):
                emuray.emulate(known, every="10min", members=3, method="linear", output="refused.nc")


def test_a_result_too_large_to_return_must_be_written(known):
    with pytest.raises(InputError, match="write them to an `output`"):
        emuray.emulate(known.isel(receptor=[0, 24]), every="1s", members=1000)


def test_the_limit_of_memory_is_the_users(known):
    with pytest.raises(InputError, match="raise --max-memory"):
        emuray.emulate(known, every="1min", max_memory=0.001)


def test_every_number_has_a_range():
    def unbounded(schema):
        inner = [*schema.get("anyOf", []), *([schema["items"]] if "items" in schema else [])]
        low, high = {"minimum", "exclusiveMinimum"}, {"maximum", "exclusiveMaximum"}
        is_number = schema.get("type") in ("integer", "number")
        return (is_number and not (low & schema.keys() and high & schema.keys())) or any(map(unbounded, inner))

    schema = Config.model_json_schema()
    sections = [schema, *(section for name, section in schema["$defs"].items() if name != "Range")]
    properties = [item for section in sections for item in section["properties"].items()]
    assert len(properties) > len(settings_of(Config))
    assert [name for name, one in properties if unbounded(one)] == []


@pytest.mark.parametrize(("count", "particles"), [(240, 8000), (24, 8000), (5, 1000), (3000, 2000)])
def test_a_plan_without_full_runs_says_what_they_would_need(count, particles):
    targets = {"time": synthetic.START + synthetic.HOUR * np.arange(count), "lon": 0, "lat": 52, "height": 10}
    least = least_with_full_runs(count, particles)
    with pytest.warns(EmurayWarning, match=f"makes no full run.* {least:,} particles"):
        emuray.plan(targets, particles=particles, budget=least - 1, release_hours=1)
    assert allocate(Receptors.of(**targets), particles, least).full.size >= 3
