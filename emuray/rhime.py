"""The emulation error in RHIME, the inversion of `openghg_inversions`.

This imports only what RHIME itself needs, so that `pip install --no-deps` into its environment is enough.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from emuray.errors import InputError

Merged = TypeVar("Merged", bound=Any)
_NEEDED = ("mole_fraction_sd", "error_share", "error_coordinates")


def add_to_rhime(merged: Merged, files: str | Path | Sequence[str | Path]) -> Merged:
    """RHIME's merged data, with the emulation error added in quadrature to each site's `mf_error`.

    Where RHIME averages over a period, so does this, with the correlation of the errors in time.

    Args:
        merged: What `retrieve_or_reload_rhime_data` returns. It is not changed.
        files: The PARIS files that RHIME's footprints came from, or their folder. They must have been emulated with
            the prior flux as `--flux`.

    Returns:
        What to give `run_rhime` as `merged_data`. Each site also has the added error alone, as `mf_emulation_error`.
    """
    paths = [Path(files)] if isinstance(files, str | Path) else list(map(Path, files))
    rows = [found for path in paths for found in _read(path)]
    fp_all = dict(merged.fp_all)
    for site, period in zip(merged.sites, merged.averaging_period, strict=True):
        data = fp_all[site]
        if "mf_emulation_error" in data:
            raise InputError(f"the emulation error has been added to {site} already")
        if not (own := [found for found in rows if found.attrs.get("site", "").lower() == site.lower()]):
            raise InputError(f"{paths[0]}: no file is of the site {site}")
        if len({found.attrs.get("inlet_height") for found in own}) > 1:
            raise InputError(f"{paths[0]}: {site} has several inlets: give only the files of the one that RHIME uses")
        series = xr.concat(own, "time", data_vars="all").sortby("time")
        sd = [_mean_sd(series, time, period, site) / fp_all[".units"] for time in data["time"].values]
        added = xr.DataArray(sd, {"time": data["time"]}, attrs={"units": data["mf_error"].attrs.get("units")})
        total = np.hypot(data["mf_error"], added).assign_attrs(data["mf_error"].attrs)
        fp_all[site] = data.assign(mf_error=total, mf_emulation_error=added)
    return replace(merged, fp_all=fp_all)


def _read(path: Path) -> Iterator[xr.Dataset]:
    """The small variables of a file, or of each in a folder."""
    for file in sorted(path.glob("*.nc")) if path.is_dir() else [path]:
        try:
            with xr.open_dataset(file, decode_timedelta=False) as found:
                if "srr" not in found or "mole_fraction_sd" not in found:
                    raise InputError(f"{file}: expected the output of `emuray emulate --format paris --flux PRIOR`")
                yield found[[name for name in _NEEDED if name in found]].load()
        except (OSError, ValueError) as error:
            raise error if isinstance(error, InputError) else InputError(f"{file}: cannot be read ({error})") from None


def _mean_sd(series: xr.Dataset, start: np.datetime64, period: str | None, site: str) -> float:
    """In mol/mol: the sd of the mean of the releases that begin in a period, or else of the last one before it."""
    times = series["time"].values
    first, stop = np.searchsorted(times, [start, start + pd.Timedelta(period or "1ns").to_timedelta64()])
    first -= first == stop
    if first < 0 or start - times[first] > max(np.diff(times), default=np.timedelta64(0)):
        raise InputError(f"the files have no footprint of {site} at {start.astype('M8[s]')}")
    some = series.isel(time=slice(first, stop))
    sd = some["mole_fraction_sd"].values
    if "error_share" not in some:  # nothing is known of their correlation, so it is taken to be full
        return float(sd.mean())
    tied, places = sd * np.sqrt(some["error_share"].values), some["error_coordinates"].values
    covariance = np.outer(tied, tied) * np.exp(-np.linalg.norm(places[:, None] - places, axis=-1))
    np.fill_diagonal(covariance, sd**2)
    return float(np.sqrt(covariance.sum()) / sd.size)
