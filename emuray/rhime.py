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
from emuray.uncertainty.inflation import correlated_sums

Merged = TypeVar("Merged", bound=Any)
_NEEDED = ("mole_fraction_sd", "error_share", "error_coordinates")


def add_to_rhime(merged: Merged, files: str | Path | Sequence[str | Path], *, inflate: bool = True) -> Merged:
    """RHIME's merged data, with the emulation error added in quadrature to each site's `mf_error`.

    Where RHIME averages over a period, so does this, with the correlation of the errors in time. Flasks are never
    averaged.

    Args:
        merged: What `retrieve_or_reload_rhime_data` returns. It is not changed.
        files: The PARIS files that RHIME's footprints came from, or their folder. They must have been emulated with
            the prior flux as `--flux`, and all in one command.
        inflate: Allow for the correlation between observations, which RHIME ignores. If false, each gets its own sd.

    Returns:
        What to give `run_rhime` as `merged_data`. Each site also has the added error alone, as `mf_emulation_error`.
    """
    paths = [Path(files)] if isinstance(files, str | Path) else list(map(Path, files))
    parts = [found for path in paths for found in _read(path)]
    each = [_series(parts, site, paths[0]) for site in merged.sites]
    releases = xr.concat(each, "time")
    firsts = np.cumsum([0, *(series["time"].size for series in each)])
    spans = {
        site: [first + _span(series, time, period, site) for time in merged.fp_all[site]["time"].values]
        for site, period, series, first in zip(merged.sites, _periods(merged), each, firsts, strict=False)
    }
    sd, share, places = (releases[name].values for name in _NEEDED)
    weight = np.zeros(sd.size)  # This is each release's weight in all the observations together.
    for rows in (rows for site in spans.values() for rows in site):
        weight[rows] += 1 / rows.size
    everything = correlated_sums(weight * sd, share, places)

    def variance(rows: np.ndarray) -> float:
        sums = everything[rows] if inflate else correlated_sums(sd[rows] / rows.size, share[rows], places[rows])
        return float(np.mean(sd[rows] * sums))

    fp_all = dict(merged.fp_all)
    for site, observations in spans.items():
        data = fp_all[site]
        values = np.sqrt([variance(rows) for rows in observations]) / fp_all[".units"]
        if "mf_emulation_error" in data:
            raise InputError(f"the emulation error has been added to {site} already")
        added = xr.DataArray(values, {"time": data["time"]}, attrs={"units": data["mf_error"].attrs.get("units")})
        total = np.hypot(data["mf_error"], added).assign_attrs(data["mf_error"].attrs)
        fp_all[site] = data.assign(mf_error=total, mf_emulation_error=added)
    return replace(merged, fp_all=fp_all)


def _periods(merged: Any) -> list[str | None]:
    """The period over which each site was averaged. RHIME keeps a flask site's `averaging_period`, but ignores it."""
    platforms = getattr(merged, "platform", None) or [None] * len(merged.sites)
    return [
        None if str(platform).lower() == "flask" else period
        for platform, period in zip(platforms, merged.averaging_period, strict=True)
    ]


def _read(path: Path) -> Iterator[xr.Dataset]:
    """The small variables of a file, or of each in a folder."""
    for file in sorted(path.glob("*.nc")) if path.is_dir() else [path]:
        try:
            with xr.open_dataset(file, decode_timedelta=False) as found:
                if "srr" not in found or not all(name in found for name in _NEEDED):
                    raise InputError(
                        f"{file}: expected the output of `emulate --format paris --flux PRIOR`, without --as-published"
                    )
                yield found[list(_NEEDED)].load()
        except (OSError, ValueError) as error:
            raise error if isinstance(error, InputError) else InputError(f"{file}: cannot be read ({error})") from None


def _series(parts: list[xr.Dataset], site: str, where: Path) -> xr.Dataset:
    """The releases of one site, in order of time."""
    own = [found for found in parts if found.attrs.get("site", "").lower() == site.lower()]
    if not own:
        raise InputError(f"{where}: no file is of the site {site}")
    if len({found.attrs.get("inlet_height") for found in own}) > 1:
        raise InputError(f"{where}: {site} has several inlets: give only the files of the one that RHIME uses")
    return xr.concat(own, "time").sortby("time")


def _span(series: xr.Dataset, start: np.datetime64, period: str | None, site: str) -> np.ndarray:
    """The releases that begin in an observation's period, or else the last one before it."""
    times = series["time"].values
    first, stop = np.searchsorted(times, [start, start + pd.Timedelta(period or "1ns").to_timedelta64()])
    if first == stop and (not first or start - times[first - 1] > max(np.diff(times), default=np.timedelta64(0))):
        raise InputError(f"the files have no footprint of {site} at {start.astype('M8[s]')}")
    return np.arange(first - (first == stop), stop)
