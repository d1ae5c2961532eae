"""The emulation error in RHIME: on a stand-in for its merged data, and in the real one."""

import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import emuray
from benchmarks.inversion import invert
from emuray import InputError
from emuray.uncertainty.inflation import correlated_sums
from emuray.uncertainty.receptor_correlation import ErrorCorrelation
from tests import synthetic
from tests.synthetic import HOUR, START
from tests.test_package import environment

pytestmark = pytest.mark.filterwarnings("ignore:.*particle_locations")


@dataclass
class Merged:
    fp_all: dict
    sites: tuple
    averaging_period: tuple
    platform: tuple = ()


def merged(hours, period, site="B"):
    error = xr.DataArray(np.full(len(hours), 0.3), {"time": START + HOUR * np.array(hours)}, attrs={"units": "1e-9"})
    return Merged({site: xr.Dataset({"mf_error": error}), ".units": 1e-9}, (site,), (period,))


@pytest.fixture
def written(known):
    paths = emuray.emulate(known, every="1h", flux=synthetic.flux(known), format="paris", output="paris")
    return xr.load_dataset(max(paths))


def test_the_error_is_added_in_quadrature_in_the_observations_unit(written):
    given = merged([0, 1, 5], None)
    found = emuray.add_to_rhime(given, "paris", inflate=False).fp_all["B"]
    np.testing.assert_allclose(found.mf_error, np.hypot(0.3, 1e9 * written.mole_fraction_sd[[0, 1, 5]]))
    assert found.mf_error.units == "1e-9" and found.mf_error[1] > found.mf_error[0]
    assert (given.fp_all["B"].mf_error == 0.3).all()


def test_an_averaging_period_has_the_sd_of_correlated_errors(written):
    found = emuray.add_to_rhime(merged([0, 6], "6h"), "paris", inflate=False).fp_all["B"]
    some = written.isel(time=slice(6, 12))
    sd, tied = some.mole_fraction_sd.values, ErrorCorrelation(some.error_share.values, some.error_coordinates.values)
    assert found.mf_emulation_error[1] == pytest.approx(1e9 * np.sqrt(sd @ tied.correlation() @ sd) / 6)


def test_flasks_are_not_averaged_though_they_have_a_period(written):
    flasks = merged([1, 7], "6h")
    flasks.platform = ("Flask",)
    found = emuray.add_to_rhime(flasks, "paris", inflate=False).fp_all["B"]
    np.testing.assert_allclose(found.mf_emulation_error, 1e9 * written.mole_fraction_sd[[1, 7]])


def test_by_default_each_variance_is_a_row_sum_of_the_covariance_of_all_sites_means(written):
    given, other = merged([0, 6], "6h"), merged([1, 3, 5], None, "A")
    both = Merged(given.fp_all | other.fp_all, ("A", "B"), (None, "6h"))
    rows = xr.concat([xr.load_dataset(min(Path("paris").glob("*.nc"))), written], "time")
    sd, means = 1e9 * rows.mole_fraction_sd.values, np.zeros((5, 50))
    means[[0, 1, 2], [1, 3, 5]], means[3, 25:31], means[4, 31:37] = 1, 1 / 6, 1 / 6
    covariance = (
        means
        * sd
        @ ErrorCorrelation(rows.error_share.values, rows.error_coordinates.values).correlation()
        @ (means * sd).T
    )
    found = emuray.add_to_rhime(both, "paris").fp_all
    variances = np.concatenate([found[site].mf_emulation_error ** 2 for site in "AB"])
    np.testing.assert_allclose(variances, covariance.sum(1), rtol=1e-4)
    assert np.linalg.eigvalsh(np.diag(variances) - covariance).min() > -1e-4 * variances.max()


def test_correlated_sums_over_many_blocks():
    rng = np.random.default_rng(0)
    tied, sd = (
        ErrorCorrelation(rng.random(900), rng.random((900, 5)) * [200, 1, 1, 1, 1]),
        rng.random(900) * (rng.random(900) < 0.8),
    )
    found = correlated_sums(sd, tied.share, tied.coordinates)
    np.testing.assert_allclose(sd * found, sd * (tied.correlation() @ sd), rtol=1e-4)


def test_mistakes(written, known):
    emuray.convert(known, "plain", format="paris")
    for given, files, cause in (
        (merged([0], None, "C"), "paris", "no file is of the site C"),
        (merged([40], None), "paris", "no footprint of B at 2024-03-02T16"),
        (merged([0], None), "plain", "--flux PRIOR"),
        (merged([0], None), "absent.nc", r"absent\.nc: cannot be read"),
        (emuray.add_to_rhime(merged([0], None), "paris"), "paris", "already"),
    ):
        with pytest.raises(InputError, match=cause):
            emuray.add_to_rhime(given, files)


@pytest.mark.long
def test_it_needs_none_of_emurays_own_dependencies():
    code = "import sys; from emuray import add_to_rhime; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"torch", "ray", "mlflow", "pydantic", "cf_units", "numba"} & set(loaded)


@pytest.mark.install
def test_openghg_inversions_is_less_sure_with_the_error():
    python = os.environ.get("RHIME_PYTHON") or environment("openghg_inversions") / "python"
    found = {(x["footprints"], x["error"]): x for x in invert(synthetic.series(49, step=1.0), None, str(python), 1)}
    assert found["true", "exact"]["coverage"] > 0.7
    claimed = [found[key]["claimed"] for key in (("emulated", "exact"), ("emulated", "added"), ("known", "exact"))]
    assert claimed[0] < claimed[1] < claimed[2]
