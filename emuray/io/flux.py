"""A surface flux map, on the footprints' grid."""

from pathlib import Path

import numpy as np
import xarray as xr

from emuray.core.grid import TOLERANCE, Array, Grid
from emuray.core.units import factor
from emuray.errors import InputError, refuse_url, warn
from emuray.io.readers.registry import blaming, label, open_netcdf
from emuray.io.readers.source import Axes


def read_flux(flux: str | Path | xr.Dataset | xr.DataArray, grid: Grid) -> Array:
    """(lat, lon) in mol/m2/s, regridded conservatively if need be."""
    item = (
        flux.to_dataset(name="flux")
        if isinstance(flux, xr.DataArray)
        else flux
        if isinstance(flux, xr.Dataset)
        else Path(flux)
    )
    refuse_url(item if isinstance(item, Path) else "")
    with blaming(item), open_netcdf(item) as dataset:
        if "flux" not in dataset.variables:
            raise InputError(f"it has no variable `flux`, only {', '.join(map(str, dataset.data_vars))}")
        axes = Axes(dataset)
        if dataset["flux"].sizes.get("time", 1) > 1:
            raise InputError(
                "its flux changes with time, but footprints are summed over time: select or average one map"
            )
        variable = axes.require(dataset, "flux")
        stated = ({str(k).lower(): v for k, v in attrs.items()} for attrs in (variable.attrs, dataset.attrs))
        units = next(
            (str(attrs[key]) for attrs in stated for key in ("units", "unit", "flux_units") if attrs.get(key)), ""
        )
        if not units:
            raise InputError("its flux has no units: give it an attribute `units`, such as mol/m2/s")
        if (to_molar := factor(units, "mol/m2/s")) is None:
            raise InputError(f"expected a flux in mol/m2/s, got {units!r}")
        values = axes.arrange(variable).astype(np.float64) * to_molar
        missing = ~(np.abs(values) < 1e30)
        if missing.all():
            raise InputError("its flux has no values")
        if missing.any():
            warn(f"{label(item)}: {missing.sum():,} missing flux cells were set to zero")
        values[missing] = 0
        return values if axes.grid.matches(grid) else regrid(values, axes.grid, grid)


def regrid(values: Array, source: Grid, target: Grid) -> Array:
    """Area-weighted means on the sphere, which conserve the total emission."""

    def edges(centres: Array, step: float) -> Array:
        return centres[0] + step * (np.arange(centres.size + 1) - 0.5)

    def shares(old: Array, new: Array) -> Array:
        overlap = np.minimum(new[1:, None], old[1:]) - np.maximum(new[:-1, None], old[:-1])
        return np.maximum(overlap, 0) / np.diff(new)[:, None]

    north = shares(*(np.sin(np.radians(np.clip(edges(g.lat, g.dlat), -90, 90))) for g in (source, target)))
    east = sum(shares(edges(source.lon, source.dlon) + turn, edges(target.lon, target.dlon)) for turn in (-360, 0, 360))
    covered_north, covered_east = north.sum(1, keepdims=True), np.sum(east, axis=1, keepdims=True)
    if min(covered_north.min(), covered_east.min()) < 1 - TOLERANCE:
        raise InputError(
            f"its grid ({source}) does not cover the footprints' ({target}); coordinates must be cell centres"
        )
    return (north / covered_north) @ values @ (east / covered_east).T
