"""`emuray plan`."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import emuray
from emuray import EmurayWarning, InputError
from emuray.core.measurements.receptors import Receptors
from emuray.evaluation.planning import allocate
from tests import synthetic


@pytest.fixture
def targets():
    times = pd.date_range("2024-03-01", periods=240, freq="h")
    sites = pd.DataFrame({"site": ["=A 1", 'B"/'], "lon": [0.1, 359.5], "lat": [52.1, 51.6], "height": [100, 20]})
    (table := sites.merge(pd.DataFrame({"time": times}), how="cross")).to_csv("targets.csv", index=False)
    return table


@given(st.lists(st.integers(1, 60), min_size=1, max_size=4), st.integers(50, 9000), st.floats(0.001, 1.2))
def test_the_budget_is_never_passed_and_guides_stay_over_100(lengths, particles, share):
    site = np.repeat(np.arange(len(lengths)), lengths)
    targets = Receptors.of(
        synthetic.START + synthetic.HOUR * np.concatenate([np.arange(n) for n in lengths]), 50 + site, 0, 10
    )
    budget = int(share * len(targets) * particles)
    try:
        guides, few, full = allocate(targets, particles, budget)
    except InputError:
        assert budget < 125 * 2 * len(lengths)
        return
    spent = guides.size * few + full.size * particles
    assert min(budget, len(targets) * particles) - max(125, len(targets)) <= spent <= budget
    assert not guides.size or 100 < few < particles
    assert targets.scattered or set(site[np.append(guides, full)]) == set(site)


def test_every_target_gets_a_guide_and_some_a_full_run_at_all_hours(cli, targets):
    done = cli("plan --at targets.csv --particles 8000 --budget 10% --release-hours 1 -o out")
    assert done.code == 0 and "480 guides of 600 particles and 12 full runs" in done.out
    table = pd.read_csv("out/plan.csv", parse_dates=["time"])
    full = table[table.run == "full"]
    assert table.particles.sum() == 384_000 and set(table.site) == {"'=A 1", 'B"/'}
    assert full.site.nunique() == 2 and (full.time.dt.hour // 6).nunique() == 4
    first = Path("out/RELEASES").read_text().splitlines()[14:26]
    assert first == [
        "20240301 000000",
        "20240301 010000",
        *["0.10000", "52.10000"] * 2,
        "1",
        "100.00",
        "100.00",
        "600",
        "1.0",
        "_A_1",
    ]
    assert Path("out/RELEASES.full").read_text().count("\n8000\n") == 12


def test_a_small_budget_guides_some_targets_evenly_with_both_ends(targets):
    table = emuray.plan(targets, particles=8000, budget=20_000, release_hours=1)
    assert set(table.particles) == {125} and len(table) == 160
    for _, series in table.groupby("site"):
        assert [series.time.min(), series.time.max()] == [targets.time.min(), targets.time.max()]
        assert series.time.diff().max() <= pd.Timedelta("4h")


def test_namelists_and_columns(targets):
    columns = targets.assign(height=1500, duration="15min")
    emuray.plan(columns, particles=6000, budget=0.025, output="out", depth=3000, namelist=True, species_number=7)
    head, *releases = Path("out/RELEASES").read_text().split("&RELEASE\n")
    last = dict(re.findall(r"(\w+) = ([^,]+),", releases[-1]))
    assert "SPECNUM_REL = 7" in head and len(releases) == 480 and not Path("out/RELEASES.full").exists()
    assert [last[key] for key in ("ITIME2", "LON1", "Z1", "Z2", "PARTS", "COMMENT")] == [
        "231500",
        "-0.50000",
        "0.00",
        "3000.00",
        "150",
        '"B__"',
    ]


def test_a_plan_is_a_table_of_targets_and_a_stage_of_run(cli, known):
    Path("at.csv").write_text("time,lon,lat,height\n" + "2024-03-01 01:00,0.3,52.2,50\n" * 2)
    Path("job.yaml").write_text("reading: {release_hours: 2}\nplan: {at: at.csv, particles: 900, budget: 50%}")
    with pytest.warns(EmurayWarning, match="1 targets came twice"):
        assert emuray.run("job.yaml")["plan"]["guide_particles"] == 450
    done = cli("emulate known.nc --at emuray-out/plan/plan.csv --release-hours 2 --method linear -o out.nc")
    assert done.code == 0 and "warning" not in done.err


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"budget": "lots"}, "expected --budget"),
        ({"budget": 300}, "need at least 500"),
        ({"release_hours": None}, "line 2: the length of its release is unknown"),
        ({"depth": 100}, "underground"),
        ({"at": {"time": ["2024-03-01"], "lon": [0], "lat": [50]}}, "a release needs"),
    ],
)
def test_mistakes(targets, change, cause):
    with pytest.raises(InputError, match=cause):
        emuray.plan(
            **{"at": "targets.csv", "particles": 8000, "budget": "5%", "release_hours": 1, "output": "out"} | change
        )
    assert not Path("out").exists()


def test_stilts_tables_hold_the_same_runs(targets):
    table = emuray.plan(targets, particles=8000, budget="10%", release_hours=0, depth=30, output="out")
    for run, suffix in (("guide", ""), ("full", ".full")):
        rows = table[table.run == run]
        stilt = pd.read_csv(f"out/stilt_receptors{suffix}.csv", parse_dates=["run_time"])
        assert stilt.run_time.tolist() == rows.time.tolist() and set(stilt.long) == {0.1, -0.5}
        assert (stilt.zagl + 15).tolist() == (stilt.zagl_top - 15).tolist() == rows.height.tolist()
        ends = pd.read_csv(f"out/pystilt_receptors{suffix}.csv").groupby("r_idx").altitude
        assert ends.min().tolist() == stilt.zagl.tolist() and ends.max().tolist() == stilt.zagl_top.tolist()
