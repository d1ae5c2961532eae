"""Which variables of a file are its flux, and their values on the footprints' grid."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
import xarray as xr

from emuray.config.sections import Emulating
from emuray.core.calendar import Calendar
from emuray.core.grid import Array
from emuray.core.regridding import Regridding, cell_bounds
from emuray.errors import InputError
from emuray.io.flux.periods import is_time, time_axis
from emuray.io.flux.units import measure, stated_units, to_molar
from emuray.io.netcdf.variables import coordinates

READ_CELLS = 4_000_000
FILL_VALUE = 1e30
_SECTORS = ("sector", "source", "category")


@dataclass
class Fields:
    """The variables whose sum is a file's flux. Nothing large is read until `maps` is."""

    dataset: xr.Dataset
    scaled: list[tuple[xr.Variable, float]]  # each on the times, lat and lon, with its factor to mol/m2/s
    times: list[Any]  # dimensions
    calendar: Calendar
    remarks: list[str]

    @classmethod
    def of(cls, dataset: xr.Dataset, settings: Emulating, species: str | None) -> "Fields":
        """Those that the settings name, or else `flux`, or else the only one that could be a flux."""
        plane = [variable.dims[0] for variable in coordinates(dataset)]
        names = _chosen(dataset, plane, settings.flux_variable)
        scaled = []
        remarks = []
        times = [dim for dim, size in dataset[names[0]].sizes.items() if size > 1 and is_time(dataset, dim)]
        for name in names:
            variable = dataset.variables[name]
            stated = stated_units(variable.attrs, dataset.attrs)
            units = stated if measure(stated) else settings.flux_units or stated
            if settings.flux_units and measure(units) != measure(settings.flux_units):
                remarks.append(f"--flux-units is ignored, since it states its own ({units})")
            factor, remark = to_molar(units, name, variable.attrs, dataset.attrs, species)
            others = {dim: size for dim, size in variable.sizes.items() if dim not in (*plane, *times)}
            sectors = [dim for dim in others if others[dim] > 1 and str(dim).lower().removesuffix("s") in _SECTORS]
            if not set(times) <= set(variable.dims) or any(others[dim] > 1 for dim in others.keys() - sectors):
                raise InputError(f"expected {name} on {(*times, *plane)}, got {dict(variable.sizes)}")
            remarks += [remark] if remark else []
            remarks += [f"{name} is summed over the {others[dim]} values of its {dim}" for dim in sectors]
            scaled += [
                (variable.isel(dict(zip(others, at, strict=True))), factor) for at in np.ndindex(*others.values())
            ]
        calendar = Calendar(tuple(time_axis(dataset, dim, settings.repeat_flux) for dim in times))
        return cls(dataset, scaled, times, calendar, list(dict.fromkeys(remarks)))

    def bounds(self) -> Iterator[Array]:
        """(cell, 2) along lat, and then along lon."""
        for axis, name in zip(coordinates(self.dataset), ("lat", "lon"), strict=True):
            bounds = cell_bounds(axis.values.astype(np.float64), name)
            key = axis.attrs.get("bounds", axis.encoding.get("bounds"))
            if key in self.dataset.variables and self.dataset[key].shape == bounds.shape:
                stated = self.dataset[key].values.astype(np.float64)
                if name == "lon":  # A cell may straddle the seam.
                    stated = stated - 360 * np.round((stated - axis.values[:, None]) / 360)
                bounds = np.where(np.diff(bounds) > 0, np.sort(stated), 0)
            yield bounds

    def maps(self, steps: Array, regrid: Regridding, counts: Counter[str]) -> Iterator[Array]:
        """(lat, lon) in mol/m2/s for each of these ascending steps. `counts` gains the `cells` and the `missing`."""
        lat, lon = (variable.dims[0] for variable in coordinates(self.dataset))
        # Runs of the needed cells are read whole: NetCDF is slow at anything but slices.
        rows = slice(regrid.rows[0], regrid.rows[-1] + 1)
        col_runs = [slice(run[0], run[-1] + 1) for run in _runs(regrid.cols)]
        most = max(READ_CELLS // ((rows.stop - rows.start) * regrid.cols.size), 1)
        for run in _runs(steps, *self.calendar.shape[-1:]):
            for part in np.array_split(run, -(-run.size // most)):
                at: list[Any] = list(np.unravel_index(part[0], self.calendar.shape)) if self.times else []
                at[-1:] = [slice(last, last + part.size) for last in at[-1:]]
                total = np.zeros((part.size, regrid.rows.size, regrid.cols.size))
                for variable, factor in self.scaled:
                    where = dict(zip(self.times, at, strict=True)) | {lat: rows}
                    pieces = [variable.isel(where | {lon: cols}).load().transpose(..., lat, lon) for cols in col_runs]
                    values = np.concatenate([piece.values for piece in pieces], -1)[..., regrid.rows - rows.start, :]
                    present = np.abs(values) < FILL_VALUE
                    counts.update(cells=present.size, missing=int(present.size - present.sum()))
                    total += factor * np.where(present, values, 0).astype(np.float64)
                yield from map(regrid, total)


def _runs(indices: Array, restart: int = 0) -> list[Array]:
    """Ascending indices in consecutive runs, which also break at each multiple of `restart`."""
    breaks = (np.diff(indices) != 1) | (indices[1:] % restart == 0 if restart else False)
    return np.split(indices, np.flatnonzero(breaks) + 1)


def _chosen(dataset: xr.Dataset, plane: list[Any], patterns: list[str]) -> list[str]:
    """The names of the variables to sum."""
    mapped = [str(name) for name, variable in dataset.data_vars.items() if set(plane) <= set(variable.dims)]
    fluxes = [name for name in mapped if measure(stated_units(dataset[name].attrs, dataset.attrs))]
    named = [name for name in fluxes or mapped if any(fnmatchcase(name, pattern) for pattern in patterns)]
    if named := list(dict.fromkeys(named + [name for name in patterns if name in mapped])):
        return named
    if "flux" in mapped:
        return ["flux"]
    if len(fluxes or mapped) == 1:
        return fluxes or mapped
    if not mapped:
        raise InputError(f"it has no variable on its lat and lon, only {', '.join(map(str, dataset.data_vars))}")
    raise InputError(
        f"it has no variable `flux`, and several that could be: {', '.join(fluxes or mapped)}. "
        "Choose with --flux-variable, which sums a list or a pattern such as 'emissions_*'"
    )
