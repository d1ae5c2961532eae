"""Weather as it is published gives the footprint of its plainer twin."""

import re
import shlex
import warnings
from pathlib import Path

import numpy as np
import pytest

import emuray
from tests.met.tools import opened, state_of
from tests.transport.worlds import centre

TWINS = ["era5_ncar_names", "height_in_gpm", "merra2", "ncep_heat_flux_sign", "subset_across_greenwich"]


def emulated(shared, name, met="met"):
    folder = shared.parent / "cases_published" / f"met_{name}"
    words = shlex.split((folder / "EXPECTED.txt").read_text().splitlines()[0])
    options = {key: words[words.index(f"--{key.replace('_', '-')}") + 1] for key in ("grid", "hours_back")}
    with warnings.catch_warnings(action="ignore"):
        return emuray.emulate(at=folder / "targets.csv", met=folder / met, like="flexpart", **options)


@pytest.mark.parametrize("name", TWINS)
def test_it_is_as_its_twin(shared, name):
    found, twin = (emulated(shared, name, met).footprint.values.sum() for met in ("met", "twin"))
    assert found == pytest.approx(twin, rel=0.01)


@pytest.mark.parametrize("name", ["grib_file_per_level", "model_levels_file_per_time"])
def test_it_is_as_its_files_joined(shared, name):
    paths = sorted((shared.parent / "cases_published" / f"met_{name}" / "met").iterdir())
    Path("all.grib").write_bytes(b"".join(path.read_bytes() for path in paths))
    found, joined = (emulated(shared, name, met).footprint for met in ("met", Path("all.grib").resolve()))
    np.testing.assert_allclose(found, joined, rtol=1e-4)


@pytest.mark.parametrize("name", ["grib_lambert", "winds_along_lambert_grid"])
def test_a_west_wind_gives_a_plume_to_the_west(shared, name):
    found = emulated(shared, name).isel(receptor=0)
    north, east = np.subtract(centre(found.footprint.values, found), (found.release_lat, found.release_lon))
    assert np.degrees(np.arctan2(east * np.cos(np.radians(38)), north)) == pytest.approx(-90, abs=3)


def test_the_others(shared):
    assert emulated(shared, "grib_byte_after_last_message").footprint.values.sum() == pytest.approx(0.858, rel=0.05)
    assert re.search(r'"derived": {"friction velocity": "[^"]*"}', emulated(shared, "cds_zip").meteorology)
    with pytest.raises(emuray.InputError, match=r"accum\.nc: its sshf .* accumulated over a longer time"):
        emulated(shared, "heat_summed_since_midnight")


def test_flexparts_own_test_winds(shared, capfd):
    met = opened(shared / "met/flexpart_test_winds")
    assert met.times.size == 3 and list(met.source.derived) == ["boundary-layer height"]
    # ecCodes gives this file's sshf a mean of -25.7.
    assert state_of(met, 1).heat_flux.mean() == pytest.approx(25.7, abs=0.3) and not capfd.readouterr().err
