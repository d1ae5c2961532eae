"""The general scheme, against real programs whose rules the fit is not given."""

import json
import warnings
from unittest.mock import patch

import numpy as np
import xarray as xr

import emuray
from benchmarks.measure import Results
from benchmarks.meteorology import mole_error
from benchmarks.set_ups import lab_worlds
from emuray.core.fluxes.flux import synthetic_flux
from emuray.core.maps.prediction import Z90
from emuray.transport.schemes.registry import SCHEMES

RUNS = 20
WORLDS = ("hysplit/beljaars", "hysplit/kantha", "rugged/kalahari", "rugged/carpathia", "rugged/rockies")


def blind() -> Results:
    """From 20 random runs. HYSPLIT has options that no scheme has, and FLEXPART's own schemes are withheld."""
    allowed = {name: scheme for name, scheme in SCHEMES.items() if scheme.model != "flexpart"}
    for world, path, options in lab_worlds(*WORLDS):
        series = xr.load_dataset(path).drop_encoding()
        order = np.random.default_rng(world.seed).permutation(series.sizes["receptor"])
        known, truth = (series.isel(receptor=np.sort(rows)) for rows in np.split(order, [RUNS]))
        flux = synthetic_flux(truth.footprint.shape[1:])
        options["flux"] = xr.DataArray(flux, [truth.lat, truth.lon], attrs={"units": "mol/m2/s"})
        with patch("emuray.methods.transport.fitting.SCHEMES", allowed), warnings.catch_warnings(action="ignore"):
            found = emuray.emulate(known, truth, method="transport", **options)
        errors = np.tensordot(found.footprint.values - truth.footprint.values, flux)
        fit = json.loads(found.fit)["transport"]
        yield {
            "world": world.out.name,
            "scheme": fit["scheme"],
            "mole_error": mole_error(found.footprint.values, truth.footprint.values),
            "reported": fit["mole_error"],
            "mole_coverage": float(np.mean(np.abs(errors) <= Z90 * found.mole_fraction_sd.values)),
        }
