"""The error of each observation, with the emulation's in it, under the names that inversion packages read."""

import numpy as np
import pandas as pd

from emuray.core.geometry.grid import Array
from emuray.core.maps.prediction import Prediction
from emuray.core.measurements.samples import Samples
from emuray.errors import warn
from emuray.io.text.tables import targets_csv
from emuray.uncertainty.inflation import correlated_sums

TOTAL_NAMES = ("obserror", "err_obs", "err", "mf_error")  # These are CIF's, LUMIA's, FLEXINVERT's and RHIME's names.
# The table is made of these variables of an output.
IN_ERRORS = {"mole_fraction", "mole_fraction_sd", "error_share", "error_coordinates"}
IN_ERRORS |= {"baseline", "baseline_sd", "transport_sd"}
_UNITS = {-6: "ppm", -9: "ppb", -12: "ppt", -15: "ppq", 0: "mol/mol"}


def errors_csv(samples: Samples, found: Prediction) -> str:
    """A row for each sample, in the unit of its own file, or else in ppb. With a baseline, `model` is all of `obs`."""
    assert found.mole_fraction is not None and found.mole_fraction_sd is not None
    at = samples.receptors
    measured = samples.measured
    molar = np.isfinite(measured.scale)
    if odd := int((np.isfinite(measured.value) & ~molar).sum()):
        warn(f"{odd:,} observations are not in a unit of mole fraction, so their rows of --errors have no total error")
    scale = np.where(molar, measured.scale, 1e-9)
    obs_sd = np.where(molar, measured.sd, np.nan)
    sd = inflated = found.mole_fraction_sd
    if found.error_share is not None and found.error_coordinates is not None:
        inflated = np.sqrt(sd * correlated_sums(sd, found.error_share, found.error_coordinates))
    total = np.hypot(_measurement_errors(samples, molar), inflated / scale)
    parts = {"model": found.mole_fraction, "emulation_sd": sd, "inflated_sd": inflated}
    if found.baseline is not None and found.baseline_sd is not None:
        prior_part = np.nan_to_num(measured.prior_part)
        parts |= {"model": found.mole_fraction + found.baseline + prior_part, "regional": found.mole_fraction}
        parts |= {"baseline": found.baseline, "baseline_sd": found.baseline_sd}
        parts |= {"prior_part": prior_part} if prior_part.any() else {}
        total = np.hypot(total, found.baseline_sd / scale)
    if found.transport_sd is not None:
        parts["transport_sd"] = found.transport_sd
    if exact := int((total == 0).sum()):
        warn(f"{exact:,} rows of --errors are real runs with no observation, so they have no total error")
    columns = {"time": at.time, "site": at.site, "lat": at.lat, "lon": at.lon, "height": at.height}
    columns |= {
        "seconds": at.duration,
        "unit": np.array([_UNITS.get(round(np.log10(x)), f"{x:g}") for x in scale]),
        "obs": np.where(molar, measured.value, np.nan),
        "obs_sd": obs_sd,
        **{name: values / scale for name, values in parts.items()},
    }
    # An inversion would trust a total of 0 without limit.
    total = np.where((molar | np.isnan(measured.value)) & (total > 0), total, np.nan)
    return targets_csv(pd.DataFrame(columns | dict.fromkeys(TOTAL_NAMES, total)))


def _measurement_errors(samples: Samples, molar: Array) -> Array:
    """(row,) each observation's sd in its own unit, and 0 where nothing was measured.

    An observation that states none gets the median of its site's others of that gas, or NaN if they state none either.
    """
    measured = samples.measured
    observed = molar & np.isfinite(measured.value)
    sd = pd.Series(np.where(observed, measured.sd * measured.scale, np.nan))
    usual = sd.groupby([samples.receptors.names, measured.species]).transform("median").to_numpy() / measured.scale
    lacking = observed & np.isnan(measured.sd)
    if count := int((lacking & np.isfinite(usual)).sum()):
        warn(f"{count:,} observations state no sd, so their total error has the median of their site's others")
    if count := int((lacking & np.isnan(usual)).sum()):
        warn(f"{count:,} observations state no sd, nor do their site's others: add yours to `inflated_sd` in --errors")
    return np.where(observed, np.where(lacking, usual, measured.sd), 0)
