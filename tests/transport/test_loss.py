"""First-order loss, and radon."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import emuray
from emuray import InputError
from emuray.io.flux.units import parse_unit
from tests import synthetic
from tests.io import makers
from tests.transport.grib import GRID, every, total_error
from tests.transport.worlds import FREE, MOLES_IN_LAYER, START, about, fit_of, met

pytestmark = pytest.mark.filterwarnings("ignore:the fit .* was made in other conditions")
RADON_SECONDS = 3.8235 * 86_400 / np.log(2)


def test_in_still_air_a_footprint_is_the_integral_of_what_survives():
    source = met(lambda *_: (0, 0), about(50, 0, 11, 1))
    at = {"time": [START], "lon": [0], "lat": [50], "height": [50]}
    fit = fit_of(FREE.changed(first_contact=0.5))
    found = emuray.ParticleModel(source, like=fit, grid=about(50, 0), hours_back=24, lifetime="12h").footprints(at)
    assert found.footprint.sum() == pytest.approx(12 * 3600 * (1 - np.exp(-2)) / MOLES_IN_LAYER, rel=0.003)
    assert found.species_lifetime_hrs == 12


@pytest.mark.parametrize(("spelling", "becquerels"), [("Bq m-2 s-1", 1), ("mBq/m2/s", 1e-3), ("Bq m-2 h-1", 1 / 3600)])
def test_an_activity_is_so_many_atoms_of_radon(spelling, becquerels):
    unit = parse_unit(spelling)
    assert unit.gas == "rn" and unit.scale * 6.02214076e23 == pytest.approx(becquerels * RADON_SECONDS)


def test_a_flux_of_radon_brings_its_loss(world):
    at = pd.DataFrame({"time": world.times[[3, 18]], "lon": 0.0, "lat": 50.0, "height": 30})
    flux = xr.DataArray(np.full(GRID.shape, 20.0), {"lat": GRID.lat, "lon": GRID.lon}, attrs={"units": "mBq m-2 s-1"})
    options = {"at": at, "like": "flexpart", "grid": flux, **world.options}
    inert = emuray.emulate(**options)
    radon = emuray.emulate(flux=flux, **options)
    assert radon.species == "rn" and radon.species_lifetime_hrs == pytest.approx(RADON_SECONDS / 3600)
    totals = radon.footprint.sum(["lat", "lon"])
    kept = totals / inert.footprint.sum(["lat", "lon"])
    assert (kept > np.exp(-8 * 3600 / RADON_SECONDS)).all() and (kept < 0.995).all()
    np.testing.assert_allclose(radon.mole_fraction, totals * 0.02 * RADON_SECONDS / 6.02214076e23, rtol=1e-4)
    assert (radon.mole_fraction_sd / radon.mole_fraction > 0.01).all()
    with pytest.raises(InputError, match="an activity of cs137"):
        emuray.emulate(flux=flux.assign_attrs(species="Cs-137"), **options)


def test_runs_give_their_own_lifetime_and_inert_ones_serve_a_gas_that_is_lost(world):
    model = emuray.ParticleModel(world.folder, like=fit_of(world.rules), grid=GRID, hours_back=8, lifetime="2h")
    truth = model.footprints(world.tower, particles=2000).drop_vars(["emulated", "footprint_sd"]).drop_attrs(deep=False)
    truth = truth.assign_attrs(species_lifetime_hrs=2.0)
    assert total_error(world.tower.footprint, truth.footprint) > 0.5
    options = {"at": truth, "method": "transport", **world.options}

    found = emuray.emulate(every(4, truth), **options)
    assert total_error(found.footprint, truth.footprint) < 0.08 and not found.emulated.all()
    found = emuray.emulate(every(4, world.tower).assign_attrs(species="ch4"), lifetime="2h", **options)
    assert total_error(found.footprint, truth.footprint) < 0.08 and found.emulated.all()
    assert found.species_lifetime_hrs == 2 and "species" not in found.attrs


def test_other_losses_and_mistakes_are_refused(world):
    deposited = makers.flexpart_of(every(4, world.tower))
    deposited.spec001_mr.attrs |= {"decay": 1e-6, "dryvel": 0.01}
    for known, more, message in (
        (deposited, {}, "which is deposited or reacts with OH"),
        (world.tower.assign_attrs(species="co"), {}, "do not say how fast: give --lifetime"),
        (world.tower.assign_attrs(species="rn"), {"lifetime": "3.8d"}, "the known footprints have a lifetime of 132"),
        (world.tower, {"lifetime": "5.5"}, "with a unit as in 5.5d"),
    ):
        with pytest.raises(InputError, match=message):
            emuray.emulate(known, every="30min", **world.options, **more)
    with pytest.raises(InputError, match="need the meteorology"):
        emuray.emulate(synthetic.series(), every="30min", lifetime="5d")
