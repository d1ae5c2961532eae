"""The transport error, from an ensemble of weather."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import emuray
from emuray import EmurayWarning, InputError
from emuray.io.met.finding import met_files
from emuray.io.met.loading import open_members
from tests.inversion.air import FLUX, field, job, targets, weather
from tests.met.tools import state_of

WINDS = [(10, 0), (8, 2), (11, -3), (9, 1)]


def test_it_is_the_spread_of_the_members_own_results():
    members = [weather(*wind) for wind in WINDS]
    boundary = field(lambda hours, lat, lon, height: 1900 + 0.1 * lat)
    found = emuray.emulate(
        **job(met=None, met_member=members, boundary=boundary, regions=3, particles=4096, errors="errors.csv")
    )
    each = xr.concat(
        [emuray.emulate(**job(met=one, boundary=boundary, particles=4096)) for one in members],
        "met_member",
        data_vars="all",
    )
    np.testing.assert_allclose(found.mole_fraction, each.mole_fraction[0])
    np.testing.assert_allclose(found.mole_fraction_by_member.T, each.mole_fraction, rtol=0.05)
    np.testing.assert_allclose(found.baseline_by_member.T, each.baseline, rtol=1e-6)
    np.testing.assert_allclose(
        found.transport_sd, (each.mole_fraction + each.baseline).std("met_member", ddof=1), rtol=0.15
    )
    np.testing.assert_allclose(found.jacobian_by_member.sum("region"), found.mole_fraction_by_member, rtol=1e-5)
    table = pd.read_csv("errors.csv")
    np.testing.assert_allclose(table.transport_sd, 1e9 * found.transport_sd, rtol=1e-4)
    np.testing.assert_allclose(table.err, np.hypot(table.inflated_sd, table.baseline_sd), rtol=1e-4)


def test_the_particles_noise_is_taken_out():
    """Winds that differ by a little send the same particles into other cells, and that is all noise."""
    members = [weather(10 + 0.02 * number, 0.02 * number) for number in range(4)]
    options = job(
        met=None, met_member=members, at=targets(np.arange(0, 16, 0.5)), flux=FLUX**4 * 1e27, flux_units="mol/m2/s"
    )
    found = emuray.emulate(**options | {"particles": 8})
    plain = found.mole_fraction_by_member.var("met_member", ddof=1).mean()
    assert (found.transport_sd**2).mean() < 0.5 * plain
    same = emuray.emulate(**job(met_member=[weather()]))
    assert same.sizes["met_member"] == 2 and not same.transport_sd.any()


def test_era5s_number_gives_the_members():
    members = [weather(*wind) for wind in WINDS[:3]]
    xr.concat(members, pd.Index([0, 1, 2], name="number")).to_netcdf("ensemble.nc")
    found = emuray.emulate(**job(met="ensemble.nc"))
    apart = emuray.emulate(**job(met=None, met_member=members))
    assert found.met_member.values.tolist() == ["0", "1", "2"]
    np.testing.assert_allclose(found.mole_fraction_by_member, apart.mole_fraction_by_member, rtol=1e-5)
    with pytest.warns(EmurayWarning, match="it has 3 members, of which only member 0 is used"):
        assert "transport_sd" not in emuray.emulate(**job(met="ensemble.nc", flux=None))


@pytest.mark.parametrize("edition", [1, 2])
@pytest.mark.parametrize("together", [True, False])
def test_members_in_grib(edition, together, written):
    eccodes = pytest.importorskip("eccodes", reason="needs the extra `met`")
    Path("met").mkdir()
    for source in written("era5_grib").iterdir():
        with source.open("rb") as file:
            while handle := eccodes.codes_grib_new_from_file(file):
                values = eccodes.codes_get_values(handle)
                is_wind = eccodes.codes_get(handle, "shortName") == "u"
                eccodes.codes_set(handle, "setLocalDefinition", 1)
                eccodes.codes_set(handle, "localDefinitionNumber", 1)
                if edition == 2 and source.stem == "levels":
                    eccodes.codes_set(handle, "edition", 2)
                    eccodes.codes_set(handle, "productDefinitionTemplateNumber", 1)
                for number in (0, 4):
                    eccodes.codes_set(handle, "perturbationNumber", number)
                    eccodes.codes_set_values(handle, values + number * is_wind)
                    with Path("met", f"{source.stem}{0 if together else number}.grib").open("ab") as out:
                        eccodes.codes_write(handle, out)
                eccodes.codes_release(handle)
    members = open_members(met_files("met"), lambda items, _: items, Path("unpacked"))
    assert list(members) == [0, 4]
    first, second = (state_of(met, 3) for met in members.values())
    np.testing.assert_allclose(second.east_wind[-3:] - first.east_wind[-3:], 4, atol=0.01)
    np.testing.assert_allclose(second.north_wind, first.north_wind, atol=0.01)


def test_mistakes():
    weather().to_netcdf("met.nc")
    weather().isel(valid_time=slice(4)).to_netcdf("short.nc")
    for options, message in (
        ({"met": None, "met_member": ["met.nc"]}, "one member is no ensemble"),
        ({"met_member": ["met.nc", "met.nc"]}, "give each once"),
        ({"met_member": ["met.nc"], "flux": None}, "need a --flux"),
        ({"met_member": ["met.nc", "short.nc"]}, "short.nc: it runs from"),
        ({"met_member": ["met.nc"], "output": "met.nc"}, "one of the inputs"),
    ):
        with pytest.raises(InputError, match=message):
            emuray.emulate(**job(**options))
