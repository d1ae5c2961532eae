import json
import re
from pathlib import Path

import pytest

import emuray
from emuray.io.storage.model_file import load_model
from emuray.report.findings import opening
from emuray.report.units import mole_unit
from tests import synthetic
from tests.browser import open_page

pytestmark = pytest.mark.long
SITE, FILE = "<script>alert(1)</script> $_$", "<img src=x onerror=alert(2)>.nc"


@pytest.fixture(scope="module")
def evaluated(tmp_path_factory):
    folder, known = tmp_path_factory.mktemp("report"), synthetic.series(9)
    known.assign(site=known.site.copy(data=[SITE, "B"] * 9)).to_netcdf(folder / FILE)
    options = {"keep_every": 2, "hide_site": [SITE], "methods": "auto,eof", "samples": 4}
    return emuray.evaluate(folder / FILE, report=folder / "report.html", **options), folder / "report.html"


def test_the_page_opens_with_the_answer_and_needs_nothing_else(evaluated):
    summary, path = evaluated
    page, ratio = path.read_text(), summary["experiments"][0]["methods"]["auto"]["mse_ratio"]
    assert page.index(f"Skipping 44% of the runs (keep every 2), auto has {ratio:.2f}") < page.index("<img")
    error = summary["experiments"][0]["methods"]["auto"]["mole_relative_rmse"]
    assert page.index(f"an RMS error of {error:.1%} of the mean signal") < page.index("<table")
    assert set(re.findall(r'(?:src|href)="(\w+):', page)) == {"data"}
    assert SITE not in page and FILE not in page
    assert list(json.loads(json.dumps(summary, allow_nan=False))["experiments"][1]["methods"]) == [
        "auto",
        "eof",
        "linear",
        "nearest",
    ]


@pytest.mark.slow
def test_the_page_in_a_browser(evaluated):
    with open_page() as page:
        noticed = []
        for event in ("dialog", "pageerror"):
            page.on(event, lambda what: noticed.append(what))
        page.on("request", lambda request: request.url.startswith(("file:", "data:")) or noticed.append(request))
        page.goto(evaluated[1].as_uri())
        assert SITE in page.inner_text("body") and FILE in page.inner_text("body")
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 300)")
        first = page.inner_text("#when")
        page.locator("#slider").press("ArrowRight")
        assert page.locator("#slides img:visible").get_attribute("alt") == page.inner_text("#when") != first
        assert noticed == []
        page.set_viewport_size({"width": 1200, "height": 800})
        assert page.evaluate("[...document.querySelectorAll('.wide')].every(x => x.scrollWidth <= x.clientWidth)")
        page.set_viewport_size({"width": 400, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= 400


@pytest.mark.parametrize(
    ("flux_error", "changes", "advice"),
    [
        (0.1, {}, "are worth using"),
        (0.21, {}, "no better than the known runs alone"),
        (0.198, {}, "hardly better than the known runs alone"),
        (0.1, {"mole_rmse_ratio": 1.1}, "Use --method linear"),
        (0.1, {"mole_coverage": 0.6}, "only with a wider sd"),
    ],
)
def test_the_opening_says_whether_to_use_it(evaluated, flux_error, changes, advice):
    summary = json.loads(json.dumps(evaluated[0]))
    first = summary["experiments"][0]
    first["methods"]["auto"] |= {"mole_rmse": 2.5e-9, "mole_rmse_ratio": 0.7, "mole_coverage": 0.9} | changes
    first["inversion"]["auto, with its sd"]["error"] = flux_error
    first["inversion"]["known footprints alone"]["error"] = 0.2
    _, accuracy, verdict = opening(summary, mole_unit(4e-8))
    assert "2.5 ppb" in accuracy and advice in verdict


def test_equal_gaps_get_no_plot_over_gaps(known):
    emuray.evaluate(known, methods="linear", report="report.html")
    assert "Error against gap" not in Path("report.html").read_text()


def test_the_plots_are_functions_whose_axes_carry_units(evaluated, known):
    found, summary = (
        emuray.emulate(known.isel(receptor=slice(0, None, 4)), known, flux=synthetic.flux(known)),
        evaluated[0],
    )
    plots = emuray.plots
    for figure, unit in (
        (plots.footprint(found, 2), "°N"),
        (plots.comparison(known, {"auto": found}, 2), "mol/m2/s"),
        (plots.mole_fractions(found), "ppb"),
        (plots.savings(summary), "linear"),
        (plots.coverage(summary), "%"),
        (plots.inversion(summary), "%"),
        (plots.curves(load_model().card), "MSE"),
    ):
        assert any(unit in axes.get_ylabel() + axes.get_xlabel() for axes in figure.axes)
        figure.savefig(Path("figure.png"), dpi=30)
