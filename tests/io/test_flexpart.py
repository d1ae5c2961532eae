import struct
import tempfile
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import emuray
from emuray import EmurayWarning, InputError
from tests import synthetic
from tests.io import makers
from tests.io.makers import FIELD, RELEASES, SURFACE, flexpart_binary, flexpart_netcdf, flexpart_of


def check(found, factor=1):
    np.testing.assert_allclose(found.footprint, factor * SURFACE, rtol=1e-5)
    np.testing.assert_array_equal(found.time, RELEASES)
    assert [float(found[name][0]) for name in ("lat", "lon", "release_lat", "release_height")] == [50.25, 0.25, 51, 50]


def test_netcdf_sums_time_and_age_in_the_lowest_level(monkeypatch):
    monkeypatch.setattr("emuray.io.footprints.readers.flexpart.SLAB_CELLS", 90)
    flexpart_netcdf().to_netcdf("any name")
    check(emuray.read("any name"))
    check(emuray.read("any name", units="(mol/mol)/(mol/m2/s)"), 2.89644e-4)
    check(emuray.read(flexpart_netcdf(loutaver=-900)), 4)


@pytest.mark.parametrize(
    ("source", "receptor", "units"), [(1, 1, "s"), (1, 2, "s m3 kg-1"), (2, 1, "s kg m-3"), (2, 2, "s")]
)
def test_every_unit_emulates_and_is_kept(source, receptor, units):
    found = emuray.emulate(flexpart_netcdf(ind_source=source, ind_receptor=receptor), every="30min", method="linear")
    assert found.footprint.units == units
    np.testing.assert_allclose(found.footprint[1], SURFACE[:2].mean(0), rtol=1e-5)


def test_species_are_chosen_by_name_or_number():
    with pytest.warns(EmurayWarning, match="--tracer"):
        check(emuray.read(flexpart_netcdf(species=2)))
    for tracer in ("gas2", 2):
        check(emuray.read(flexpart_netcdf(species=2), tracer=tracer), 2)


@pytest.mark.parametrize(
    ("attributes", "cause"), [({"ldirect": 1}, "forward run"), ({"ind_receptor": 3}, "deposition run")]
)
def test_other_kinds_of_run_are_refused(attributes, cause):
    flexpart_netcdf(**attributes).to_netcdf("run.nc")
    with pytest.raises(InputError, match=f"run.nc: .*{cause}"):
        emuray.read("run.nc")


@pytest.mark.parametrize("layout", [{}, {"real": "d"}, {"version": 13}, {"order": ">"}])
def test_binary_agrees_with_netcdf(tmp_path, layout):
    check(emuray.read(flexpart_binary(tmp_path / "run", **layout)))


def test_a_nest_is_read_when_asked_for(tmp_path):
    run = flexpart_binary(flexpart_binary(tmp_path / "run"), nest=True, field=3 * FIELD)
    check(emuray.read(run))
    check(emuray.read(run, nest=True), 3)


def test_a_missing_field_file_is_named(tmp_path):
    (flexpart_binary(tmp_path / "run") / "grid_time_20240301090000_001").unlink()
    with pytest.raises(InputError, match="grid_time_20240301090000_001 is listed"):
        emuray.read("run")


def test_a_surface_only_nest_has_another_header(tmp_path):
    run = flexpart_binary(flexpart_binary(tmp_path / "run"), nest=True, field=3 * FIELD)
    (run / "header_nest").rename(run / "header_nest_grid_time")
    check(emuray.read(run, nest=True), 3)
    check(emuray.read(run / "header_nest_grid_time"), 3)


def test_a_file_for_each_release_is_refused_with_its_cause(tmp_path):
    run = flexpart_binary(tmp_path / "run")
    first = sorted(run.glob("grid_time_*"))[0]
    first.write_bytes(4 * first.read_bytes())
    with pytest.raises(InputError, match="LINVERSIONOUT=1"):
        emuray.read(run)


def test_a_binary_run_that_stopped_early(tmp_path):
    run = flexpart_binary(tmp_path / "run")
    (run / "header_txt").write_text(
        " # ibdate,ibtime, iedate, ietime, flexversion\n 20240301 80000 20240301 120000 10.4"
    )
    check(emuray.read(run))
    (run / "grid_time_20240301080000_001").unlink()
    (run / "dates").unlink()
    with pytest.raises(InputError, match="stopped early"):
        emuray.read(run)


@pytest.mark.parametrize(
    ("label", "sites"),
    [
        (lambda n, site: f"{site}T_2024030100{n:02d}", {"AT", "BT"}),
        (lambda n, site: f"RELEASE {n}", {""}),
        (lambda n, site: "default", {""}),
        (lambda n, site: f"V{'AB'.index(site)}", {"V0", "V1"}),
    ],
)
def test_a_label_for_each_release_does_not_make_as_many_sites(known, label, sites):
    labels = [label(n, site) for n, site in enumerate(known.site.values)]
    whole = flexpart_of(known, names=labels)
    single = [flexpart_of(known.isel(receptor=[n]), names=[name]) for n, name in enumerate(labels)]
    assert set(np.ravel(emuray.read(whole).get("site", ""))) == sites
    assert {series["site"] for series in emuray.inspect(single)["series"]} == sites


def test_names_past_the_thousandth_release_are_not_believed():
    towers = synthetic.series(502, 2, synthetic.grid(6, 6))
    found = emuray.read(flexpart_of(towers, names=[*towers.site.values[:1000], *"BBBB"]))
    np.testing.assert_array_equal(found.site, towers.site)


def damaged(name, change):
    """What inspecting a damaged run gives, having checked that it allocates little."""
    with tempfile.TemporaryDirectory() as folder:
        path = flexpart_binary(Path(folder)) / name
        path.write_bytes(change(path.read_bytes()))
        tracemalloc.start()
        try:
            return emuray.inspect(folder)
        except InputError as error:
            return error
        finally:
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            assert peak < 20e6


PARTS = st.sampled_from(["header", "grid_time_20240301100000_001"])


@pytest.fixture(scope="module")
def _imported():
    emuray.inspect(flexpart_netcdf())


@pytest.mark.usefixtures("_imported")
@given(PARTS, st.floats(0, 0.999))
def test_truncation_anywhere_is_an_error_that_names_the_file(name, share):
    assert name in str(error := damaged(name, lambda data: data[: int(share * len(data))]))
    assert isinstance(error, InputError)


@pytest.mark.usefixtures("_imported")
@given(PARTS, st.integers(0, 33), st.sampled_from([-1, 2**31 - 1, 10**9, -(2**31)]))
def test_an_absurd_record_length_is_an_error(name, record, length):
    def change(data):
        at = 0
        for _ in range(record):
            at += 8 + struct.unpack_from("<i", data, at)[0]
        return data[:at] + struct.pack("<i", length) + data[at + 4 :]

    assert isinstance(damaged(name, change), InputError)


@pytest.mark.usefixtures("_imported")
@given(PARTS, st.floats(0, 0.99), st.integers(-(2**31), 2**31 - 1))
def test_any_overwritten_word_gives_an_error_or_finite_values(name, share, word):
    def change(data):
        at = int(share * len(data)) // 4 * 4
        return data[:at] + struct.pack("<i", word) + data[at + 4 :]

    found = damaged(name, change)
    assert isinstance(found, InputError) or np.isfinite(found["files"][0]["sum"])


def test_a_file_reads_as_its_dataset_does_however_it_is_packed_or_turned():
    made = makers.flexpart_netcdf(species=2)
    made["RELCOM"] = "numpoint", np.array([b"A", b"A", b"A"])
    plain = {name: {"_FillValue": None} for name in made.variables}
    for name, changed, encoding in (
        ("plain.nc", made, {"RELCOM": {"dtype": "S1"}}),
        ("packed.nc", made, {"spec001_mr": {"scale_factor": 0.5, "_FillValue": None}}),
        ("turned.nc", made.transpose("pointspec", ...), {}),
    ):
        changed.to_netcdf(name, encoding=plain | encoding)
        xr.testing.assert_equal(emuray.read(name, tracer=1), emuray.read(made, tracer=1))
        made.to_netcdf(name)  # the file was closed


def test_flexparts_other_netcdf_files_are_passed_over_beside_its_grids(known):
    Path("output").mkdir()
    makers.flexpart_of(known).to_netcdf("output/grid_time_20240302000000.nc")
    for name in ("totals", "partoutput_20240302000000"):
        xr.Dataset({"mass": ("time", [1.0])}).to_netcdf(f"output/{name}.nc")
    assert emuray.read("output").sizes["receptor"] == known.sizes["receptor"]
