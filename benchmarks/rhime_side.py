"""The part of the benchmark `rhime` that runs in RHIME's environment: the manual's walk-through, many times over.

It reads flux.nc, world.nc, basis/, any boundary.nc and a PARIS folder, and writes FOLDER.json.
"""

import json
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from openghg.standardise import standardise_bc, standardise_flux, standardise_footprint, standardise_surface
from openghg.util import create_config
from openghg_inversions.rhime import resolve_rhime_options, retrieve_or_reload_rhime_data, run_rhime

from emuray import add_to_rhime

DOMAIN = "BOX"


def store(folder: Path, world: xr.Dataset) -> dict[str, Any]:
    """Put the footprints, the flux and the first draw's observations in OpenGHG. Returns RHIME's settings."""
    create_config(silent=True)
    standardise_flux("flux.nc", species="ch4", source="prior", domain=DOMAIN, store="user", period="1 year")
    if has_boundary := Path("boundary.nc").exists():
        standardise_bc("boundary.nc", species="ch4", bc_input="prior", domain=DOMAIN, store="user", period="1 month")
    inlets = {}
    for path in sorted(folder.glob("*.nc")):
        arguments = json.loads((file := xr.open_dataset(path)).openghg_arguments)
        standardise_footprint(path, store="user", **arguments)
        inlets[site := arguments["site"]] = arguments["inlet"]
        measured = world["observed"].sel(site=site, draw=0, time=file["time"], drop=True).assign_attrs(units="ppb")
        error = xr.full_like(measured, world.attrs["noise"])
        about = {"site": site, "inlet": inlets[site], "network": "lab", "instrument": "none"}
        place = {f"station_{axis}": float(file[f"release_{axis[:3]}"][0]) for axis in ("latitude", "longitude")}
        words = dict.fromkeys(("data_owner", "data_owner_email", "station_long_name", "calibration_scale"), "none")
        attrs = about | place | words | {"species": "ch4", "station_height_masl": 0.0, "sampling_period": "3600"}
        xr.Dataset({"ch4": measured, "ch4_repeatability": error}, attrs=attrs).to_netcdf(name := f"{folder}-{site}.nc")
        standardise_surface(
            filepath=name, source_format="openghg", store="user", update_mismatch="from_source", **about
        )
    days = world["time"].values[[0, -1]].astype("M8[D]") + np.arange(2)
    return {
        "species": "ch4",
        "sites": list(inlets),
        "inlet": list(inlets.values()),
        "averaging_period": [None] * len(inlets),
        "start_date": str(days[0]),
        "end_date": str(days[1]),
        "domain": DOMAIN,
        "flux_sources": ["prior"],
        "fp_basis_case": "regions",
        "basis_directory": "basis",
        "use_bc": has_boundary,
        "bc_input": "prior",
        "bc_prior": {"pdf": "normal", "mu": 1.0, "sigma": float(world.attrs["side_sd"])},
        "x_prior": {"pdf": "normal", "mu": 1.0, "sigma": float(world.attrs["prior_sd"])},
        "mismatch_model": "fixed_error",
        "output_name": folder.name,
        "output_format": "none",
        "draws": 500,
        "tune": 400,
        "burn": 0,
        "chains": 1,
        "nuts_sampler": "numpyro",
        "sample_kwargs": {"random_seed": 0, "compute_convergence_checks": False, "progressbar": False},
    }


def most_off(merged: Any, folder: Path) -> float:
    """The greatest difference in ppb between OpenGHG's own baseline and that in the PARIS files."""
    files = [xr.load_dataset(path, decode_timedelta=False) for path in folder.glob("*.nc")]
    return max(float(abs(merged.fp_all[one.site]["bc_mod"] - 1e9 * one["baseline"]).max()) for one in files)


def main(folder: Path, ways: list[str]) -> None:
    """Invert each draw: with the footprints as `exact`, with each one's `own` sd, or with the error `added`."""
    world = xr.load_dataset("world.nc")
    settings = store(folder, world)
    merged = retrieve_or_reload_rhime_data(
        resolve_rhime_options(params=dict(settings), multisector=False).data_args, multisector=False
    )
    results: dict[str, Any] = {}
    if settings["use_bc"]:
        results["baseline"] = most_off(merged, folder)
    for way in ways:
        given = merged if way == "exact" else add_to_rhime(merged, folder, inflate=way == "added")
        posteriors = []
        for draw in world["draw"].values:
            fp_all = dict(given.fp_all)
            for site in given.sites:
                values = world["observed"].sel(site=site, draw=draw, time=fp_all[site]["time"]).values
                fp_all[site] = fp_all[site].assign(mf=fp_all[site]["mf"].copy(data=values))
            found = run_rhime(merged_data=replace(given, fp_all=fp_all), **settings)
            posteriors.append(found.idata.posterior["x"].values[0].tolist())
        results[way] = posteriors
    Path(f"{folder}.json").write_text(json.dumps(results))


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:])
