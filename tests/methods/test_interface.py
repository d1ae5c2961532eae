"""What holds for every method."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import ndimage

import emuray
from tests import synthetic
from tests.synthetic import HOUR, START

METHODS = ["auto", "blend", "cvae", "eof", "linear", "nearest"]
pytestmark = pytest.mark.filterwarnings("ignore::emuray.EmurayWarning")


def at(*hours, site="A"):
    return {"time": START + (3600 * np.array(hours)).astype("m8[s]"), "site": [site] * len(hours)}


@pytest.mark.parametrize("method", METHODS)
def test_rows_are_the_targets_and_known_ones_pass_through(known, method):
    flux = synthetic.flux(known)
    found = emuray.emulate(known, at(7, 2, 3, 7), method=method, flux=flux, members=3, samples=8)
    assert ((found.time - START) / HOUR).values.tolist() == [7, 2, 3, 7]
    assert found.emulated.values.tolist() == [1, 0, 1, 1] and not found.extrapolated.any()
    np.testing.assert_array_equal(found.footprint[1], known.footprint[2])
    # On some processors, torch's rounding depends on the place in a batch.
    np.testing.assert_allclose(found.footprint[0], found.footprint[3], atol=1e-5 * float(found.footprint.max()))
    assert (found.mole_fraction_sd > 0).values.tolist() == found.footprint_sd.any(["lat", "lon"]).values.tolist()
    assert not found.footprint_sd[1].any() and found.footprint_sd[0].any()
    assert found.footprint.min() >= 0 and found.footprint_members.min() >= 0
    assert found.footprint_members.shape == (4, 3, 32, 36)
    np.testing.assert_allclose(found.mole_fraction, (found.footprint * flux).sum(["lat", "lon"]), rtol=1e-4)
    assert found.attrs["method"] == method and found.footprint.units == known.footprint.units


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("factor", [1e-12, 3e7])
def test_scaling_the_input_scales_the_output(known, method, factor):
    scaled = known.assign(footprint=known.footprint.copy(data=known.footprint.values * np.float32(factor)))
    plain, other = (emuray.emulate(x, at(5), method=method, samples=8) for x in (known, scaled))
    for name in ("footprint", "footprint_sd"):
        np.testing.assert_allclose(other[name] / factor, plain[name], atol=0.01 * float(plain[name].max()))


@pytest.mark.parametrize(
    "on",
    [
        synthetic.grid(12, 12),
        synthetic.grid(40, 40, 40.7, -112, 0.01),
        synthetic.grid(30, 50, -35, 179),
        synthetic.grid(293, 391, 45, -30, 0.234),
    ],
    ids=["12x12", "0.01 degrees", "south across 180", "293x391"],
)
def test_any_grid(on):
    truth = synthetic.series(9, 1, on, step=3)
    hidden, errors = truth.isel(receptor=[3, 5]), {}
    for method in ("blend", "cvae", "eof", "linear"):
        found = emuray.emulate(truth.isel(receptor=slice(0, None, 2)), hidden, method=method, samples=8)
        errors[method] = float(((found.footprint - hidden.footprint) ** 2).sum() / (hidden.footprint**2).sum())
    assert errors["blend"] < errors["linear"]
    assert max(errors["cvae"], errors["eof"]) < 0.5


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("case", ["one", "identical", "zeros"])
def test_degenerate_input_gives_a_sound_result(known, method, case):
    known = known.isel(receptor=[0] if case == "one" else slice(0, 12, 2)).copy(deep=True)
    known.footprint[:] = 0 if case == "zeros" else known.footprint.values[0]
    found = emuray.emulate(known, at(0.5), method=method, flux=synthetic.flux(known), members=2, samples=8)
    assert all(np.isfinite(found[name]).all() for name in found if name.startswith(("footprint", "mole")))
    assert float(found.footprint.sum()) == pytest.approx(float(known.footprint[0].sum()), rel=0.4)
    if case == "identical" and method in ("auto", "linear"):
        np.testing.assert_allclose(found.footprint[0], known.footprint[0], rtol=1e-5)


@pytest.mark.parametrize("method", ["auto", "cvae"])
def test_a_result_depends_on_its_seed_but_not_on_other_targets(known, method):
    def members(hours, seed):
        return emuray.emulate(known, at(*hours), method=method, members=2, samples=8, seed=seed).footprint_members[-1]

    np.testing.assert_allclose(members([9, 1, 5], 0), members([5], 0), atol=1e-4)
    assert not np.allclose(members([5], 1), members([5], 0), atol=1e-3)


@pytest.mark.parametrize("method", ["auto", "eof", "linear"])
def test_two_inlets_are_never_mixed(known, method):
    upper = known.assign(release_height=known.release_height + 100, time=known.time + HOUR)
    upper["footprint"] = known.footprint.copy(data=50 * known.footprint.values[::-1])
    both, wanted = xr.concat([known, upper], "receptor"), at(5, 11) | {"height": [50, 50]}
    alone, together = (emuray.emulate(x, wanted, method=method, samples=8).footprint for x in (known, both))
    assert float(((alone - together) ** 2).sum() / (alone**2).sum()) < (1e-4 if method == "linear" else 0.03)
    with pytest.raises(emuray.InputError, match="needs a height"):
        emuray.emulate(both, at(5), method=method)


@pytest.mark.parametrize("method", ["linear", "eof"])
def test_two_inlets_get_different_members(known, method):
    both = xr.concat([known, known.assign(release_height=known.release_height + 100)], "receptor")
    found = emuray.emulate(both, at(5, 5) | {"height": [50, 150]}, method=method, members=2, samples=8)
    np.testing.assert_allclose(found.footprint[0], found.footprint[1], atol=1e-6)
    assert not np.allclose(found.footprint_members[0], found.footprint_members[1], atol=1e-3)


def test_linear_and_nearest_are_what_they_say(known):
    before, after = known.footprint.values[[2, 4]]
    linear, nearest = (emuray.emulate(known, at(2.5), method=name).footprint[0] for name in ("linear", "nearest"))
    np.testing.assert_allclose(linear, 0.75 * before + 0.25 * after, atol=1e-7)
    np.testing.assert_array_equal(nearest, before)


@pytest.mark.parametrize("cells", [(0.3, -2.6), (-7.5, 11.01), (2, -1)])
def test_at_a_new_place_linear_moves_the_footprint(known, cells):
    one = known.isel(receptor=[0]).copy(deep=True)
    one.footprint.values += 0.01
    target = {"time": one.time, "lat": one.release_lat + 0.25 * cells[0], "lon": one.release_lon + 0.375 * cells[1]}
    moved = ndimage.shift(one.footprint[0], cells, order=1)
    np.testing.assert_allclose(
        emuray.emulate(one, target, method="linear").footprint[0, 3:, :-2], moved[3:, :-2], atol=1e-6
    )


def test_far_targets_are_flagged_with_a_warning(known):
    with pytest.warns(emuray.EmurayWarning, match="1 of 2 targets are far"):
        assert emuray.emulate(known, at(5, 200)).extrapolated.values.tolist() == [0, 1]


def test_every_fills_each_series(known):
    found = emuray.emulate(known, every="30min", method="linear")
    assert pd.Series(found.site).value_counts().to_dict() == {"A": 49, "B": 49}
    assert int((found.emulated == 0).sum()) == known.sizes["receptor"]


@pytest.mark.parametrize("as_published", [False, True])
@pytest.mark.parametrize("option", [{"kernel": "matern"}, {"nugget": True}])
def test_gp_options_change_the_fit(known, option, as_published):
    options = {"method": "eof", "samples": 8, "as_published": as_published}
    plain, other = (emuray.emulate(known, at(5), **options, **x) for x in ({}, option))
    assert plain.attrs["fit"] != other.attrs["fit"]
    assert 0 < float(((plain.footprint - other.footprint) ** 2).sum() / (plain.footprint**2).sum()) < 0.2
