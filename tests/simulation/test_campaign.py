"""Closing the loop: the audit, the stopping rule, and the report of a job from meteorology."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import emuray
from emuray import InputError
from emuray.config.kinds import PACKAGED
from emuray.evaluation.stopping import Round, next_round, outcome_of
from emuray.uncertainty.audit import Pairs, Targets, judged
from emuray.workflows import campaign
from tests.conftest import ROOT
from tests.runtime.tools import recorded, run

pytestmark = pytest.mark.filterwarnings("ignore::emuray.EmurayWarning")
CONFIG = ROOT / "conf/campaign.yaml"
ALPS = PACKAGED / "sample_alps"
SAMPLE = {"met": ALPS / "weather.zip", "like": ALPS / "options", "flux": ALPS / "inventory.nc"}
OBSERVED = str(ALPS / "observations/*.nc")


@pytest.fixture
def small(made_up, quick_fits):
    settings = {f"emulate.{key}": path for key, path in made_up.items()}
    settings |= {"lpdm.particles": 500, "campaign.first_runs": 4, "campaign.audit_runs": 6, "campaign.budget": 24}
    return settings | {"compute.local": True, "tracking.track": False, "output": "out"}


def page(path="out/report.html"):
    return re.sub(r"\s+", " ", re.sub(r"<[^>]+>", " ", Path(path).read_text()))


@pytest.mark.parametrize("tails", [30, 5])
@pytest.mark.parametrize("wrong_sd", [0.3, 3])
def test_the_bound_holds_nine_times_in_ten_however_wrong_the_stated_sd_is(tails, wrong_sd):
    rng = np.random.default_rng(0)
    real = rng.lognormal(0, 0.7, 2000)
    sd = 0.03 * real * rng.lognormal(0, 0.3, real.size)
    pairs = Pairs(real, real + sd * rng.standard_t(tails, real.size), wrong_sd * sd)
    true = np.sqrt(np.square(pairs.errors).mean()) / real.mean()
    targets = Targets(real.mean(), np.square(pairs.sd).mean())
    checks = [judged(pairs[rng.choice(real.size, 16, replace=False)], targets, "audit", 0) for _ in range(1000)]
    assert 0.86 < np.mean([one["bound"] > true for one in checks]) < 0.97
    assert np.median([one["error"] for one in checks]) == pytest.approx(true, rel=0.2)


def test_the_stopping_rule():
    check = {"error": 0.2, "interval": [0.15, 0.35], "bound": 0.3, "bias": 0.02}
    assert outcome_of(check, 0.3, 1000, 50) == "met" and outcome_of(check, 0.05, 1000, 50) == "hopeless"
    # A bias is what a fit mends best, and a budget for nearly all the targets leaves little to emulate.
    assert outcome_of(check | {"bias": 0.19}, 0.05, 1000, 50) is outcome_of(check, 0.05, 1000, 900) is None
    assert [next_round(Round(12, 16), 12, runs) for runs in (100, 26, 15)] == [(6, 24), (2, 24), None]


@pytest.mark.long
def test_a_campaign_that_meets_its_accuracy_keeps_its_runs_and_hides_its_audit(small):
    done = emuray.run(CONFIG, small | {"campaign.accuracy": "50%"})["campaign"]
    assert (done["outcome"], done["runs"], done["targets"], len(done["rounds"])) == ("met", 10, 96, 1)
    found = xr.load_dataset("out/emulated.nc")
    runs = emuray.read("out/runs")
    np.testing.assert_array_equal(
        found.footprint[found.emulated == 0].sum(["lat", "lon"]).sortby("time").sum(),
        runs.footprint.sum(["lat", "lon"]).sum(),
    )
    assert json.loads(found.fit)["transport"]["runs"] == 4 and (found.emulated == 0).sum() == 10
    assert re.search(r"Use these footprints.*off by .* ppb.*is met after 10 real runs.*every target would take", page())

    before = {path: path.stat().st_mtime_ns for path in Path("out/runs").glob("*/output/*")}
    assert emuray.run(CONFIG, small | {"campaign.accuracy": "50%"})["campaign"] == done
    assert {path: path.stat().st_mtime_ns for path in Path("out/runs").glob("*/output/*")} == before


@pytest.mark.long
def test_one_that_does_not_adds_runs_and_audits_afresh_until_its_budget_is_spent(small, monkeypatch):
    monkeypatch.setattr(campaign, "MOST_TRIED", 30)
    monkeypatch.setattr("emuray.evaluation.stopping.BEST_GAIN", 0)
    done = emuray.run(CONFIG, small | {"campaign.accuracy": "0.5%"})["campaign"]
    assert done["outcome"] == "budget" and [(one["fitted_runs"], one["runs"]) for one in done["rounds"]] == [
        (4, 6),
        (12, 9),
    ]
    assert xr.load_dataset("out/emulated.nc").sizes["receptor"] == 96 and "the budget of 24 runs is spent" in page()


@pytest.mark.long
def test_one_whose_runs_are_too_noisy_says_so_after_its_first_audit(small):
    done = emuray.run(CONFIG, small | {"campaign.accuracy": "1%", "lpdm.particles": 20})["campaign"]
    assert (done["outcome"], done["runs"]) == ("hopeless", 10) and "more runs cannot help" in page()


def test_mistakes(small):
    for change, message in (
        ({"campaign.budget": 9}, "must allow at least"),
        ({"emulate.met": None}, "or none of them"),
        ({"emulate.flux": None}, "needs emulate.flux"),
        ({"emulate.files": "runs"}, "leave out emulate.files"),
        ({"campaign.accuracy": "500%"}, "campaign.accuracy"),
        ({"campaign.audit_runs": 95, "campaign.budget": 200}, "only 96 targets"),
    ):
        with pytest.raises(InputError, match=message):
            emuray.run(CONFIG, small | change)


@pytest.mark.release
@pytest.mark.slow
def test_the_shipped_campaign_makes_up_its_inputs_and_is_one_run_with_a_child_for_each_round(made_up):
    small = "simulate.days=1 simulate.hours_back=6 lpdm.particles=500 campaign.accuracy=50% campaign.first_runs=4"
    assert "is met after 20 real runs" in run(
        f"emuray run {CONFIG} " + " ".join(f"--set {one}" for one in small.split())
    )
    client, _ = recorded(Path("emuray-runs"))
    runs = client.search_runs([client.get_experiment_by_name("emuray").experiment_id])
    (parent,) = (one for one in runs if "mlflow.parentRunId" not in one.data.tags)
    assert (
        len(runs) == 2
        and parent.data.params["campaign.outcome"] == "met"
        and 0 < parent.data.metrics["audit_error"] < 0.3
    )
    assert "report.html" in [one.path for one in client.list_artifacts(parent.info.run_id)]


@pytest.mark.long
def test_the_reports_error_is_the_jobs_own(quick_fits):
    options = SAMPLE | {"audit": ALPS / "audit.nc", "boundary": ALPS / "boundary.nc", "method": "transport"}
    found = emuray.emulate(ALPS / "runs.nc", OBSERVED, report="report.html", **options).sortby(["site", "time"])
    real = emuray.read(ALPS / "all_runs.nc").sortby(["site", "time"])
    errors = found.mole_fraction.values - np.tensordot(real.footprint, xr.load_dataarray(SAMPLE["flux"]))
    true = 100 * np.sqrt(np.mean(errors**2)) / float(found.mole_fraction.mean())
    text = page("report.html")
    low, high = map(float, re.search(r"90 % interval of ([\d.]+) % to ([\d.]+) %", text).groups())
    assert low < true < high < 3 * true and "16 real runs at random targets" in text
    parts = [
        "By night",
        "Ridge 30 m",
        "worst map",
        "Modelled against observed",
        "subgrid terrain",
        "The baseline, since",
    ]
    assert re.search(".*".join([*parts, "For a paper", "Stohl, A."]), text) and "hardly better" not in text


def test_with_no_run_the_report_says_that_nothing_was_checked():
    at = pd.DataFrame({"time": ["2027-01-13T12:00"], "lon": 10, "lat": 46.5, "height": 30, "site": "<b>$A$"})
    emuray.emulate(at=at, report="report.html", **SAMPLE | {"flux": None})
    assert re.search("Before you publish.*measured elsewhere.*there was no real run", page("report.html"))
    with pytest.raises(InputError, match=r"--report, .* need the meteorology"):
        emuray.emulate(ALPS / "runs.nc", every="1h", report="report.html")


@pytest.mark.long
def test_evaluate_judges_the_targets_that_it_is_given(quick_fits):
    runs = emuray.read(ALPS / "all_runs.nc").isel(receptor=slice(None, None, 9))
    summary = emuray.evaluate(
        runs.assign(site=runs.site.str.replace("Lake", "<b>$A$")), at=OBSERVED, report="report.html", **SAMPLE
    )
    assert summary["check"]["basis"] == "left out" and summary["check"]["runs"] == 16
    text = Path("report.html").read_text()
    assert (
        "Over the 144 targets" in text
        and "<b>$A$" not in text
        and not re.search("hardly better|last row|auto, 1 full", text)
    )
