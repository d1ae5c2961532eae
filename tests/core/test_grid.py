import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from emuray import InputError
from emuray.core.geometry.grid import EARTH_RADIUS_KM, Grid, orient
from emuray.core.maps import units
from emuray.core.maps.units import MOLAR, NS_PER_G, PPM, RESIDENCE, Units, recognise

AT_52N = Grid(np.array([52.0, 52.234]), np.array([0.0, 0.352]))


def test_cells_cover_the_sphere():
    globe = Grid(np.arange(-89.5, 90), np.arange(0.5, 360))
    assert 360 * globe.cell_areas().sum() == pytest.approx(4 * np.pi * (1e3 * EARTH_RADIUS_KM) ** 2)


@pytest.mark.parametrize(
    ("lat", "cause"), [([0, 1, 3], "evenly spaced"), ([1], "at least 2"), ([0, np.nan], "finite"), ([89, 91], "±90")]
)
def test_a_grid_checks_itself(lat, cause):
    with pytest.raises(InputError, match=cause):
        Grid(np.array(lat), np.arange(3))


@given(st.integers(-360, 360), st.randoms(use_true_random=False))
def test_any_order_and_convention_of_longitudes_gives_one_grid(west, random):
    lon = west + np.arange(20.0)
    given_lon = np.array(random.sample(list((lon + 180) % 360 - 180), 20))
    grid, _, cols = orient(np.arange(3.0), given_lon)
    assert grid.matches(Grid(np.arange(3.0), lon))
    np.testing.assert_allclose(given_lon[cols] % 360, lon % 360)


@pytest.mark.parametrize(
    ("source", "target", "factor"),
    [
        (Units(PPM), Units(MOLAR), 1),
        (Units(RESIDENCE, 100), Units(MOLAR), 2.89644e-4),
        (Units(RESIDENCE, 40), Units(MOLAR), 7.2411e-4),
        (Units(MOLAR), Units(NS_PER_G), 0.09942),
        (Units(RESIDENCE, 100), Units(NS_PER_G), 2.8795e-5),
        (Units(NS_PER_G), Units(NS_PER_G, species="co2"), 16.0425 / 44.0095),
    ],
)
def test_unit_factors_match_hand_calculation(source, target, factor):
    assert source.factor_to(target, AT_52N)[0, 0] == pytest.approx(factor, rel=2e-4)
    assert target.factor_to(source, AT_52N)[0, 0] == pytest.approx(1 / factor, rel=2e-4)


def test_ns_per_g_uses_each_cells_own_area():
    factor = Units(MOLAR).factor_to(Units(NS_PER_G), Grid(np.arange(61.0), np.arange(2.0)))
    assert factor[60, 0] / factor[0, 0] == pytest.approx(2)


def test_spellings():
    assert recognise("ppm/(µmol/m²/s)") == recognise("ppm (umol-1 m2 s)") == PPM
    for text in (
        "mol/mol/(mol/m2/s)",
        "(mol mol-1)/(mol m-2 s-1)",
        "s m^2 mol^{-1}",
        "m2 s/mol",
        "m² s mol⁻¹",
        "m2smol-1",
    ):
        assert recognise(text) == MOLAR
    for text in (
        "ppm per (umol m-2 s-1)",
        "ppm m2 s umol-1",
        "ppm/(umol/(m2 s))",
        "PPM/(micromol/m2/s)",
        "ppm/(umol/m2s)",
    ):
        assert recognise(text) == PPM
    assert [recognise(text) for text in ("s.m3/kg", "ns g-1", "seconds", "s kg/m3")] == [
        RESIDENCE,
        NS_PER_G,
        "s",
        "s kg m-3",
    ]
    assert [recognise(text) for text in ("ppb/(umol/m2/s)", "mol/m2/s", "s-1", "", "1", "unknown")] == [None] * 6


def test_a_fluxs_units_in_any_spelling():
    for text in (
        "µmol/m²/s",
        "umol m-2 s-1",
        "μmol m⁻² s⁻¹",
        "micromoles/m^2/s",
        "umol/m2s",
        "umolm-2s-1",
        "umol m^(-2) s^(-1)",
    ):
        assert units.factor(text, "mol/m2/s") == pytest.approx(1e-6), text
    assert [units.factor(text, "mol/m2/s") for text in ("kg/m2/s", "m2 s/mol", "", "furlongs a")] == [None] * 4


@pytest.mark.parametrize(("source", "cause"), [(Units("s"), "air density"), (Units(RESIDENCE), "--layer-height")])
def test_what_cannot_be_converted_says_why(source, cause):
    with pytest.raises(InputError, match=cause):
        source.factor_to(Units(MOLAR), AT_52N)
