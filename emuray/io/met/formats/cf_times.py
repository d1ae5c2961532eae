"""The times at which a NetCDF variable is valid, and the periods that it is a mean or a sum over."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from emuray.core.geometry.grid import Array
from emuray.core.measurements.receptors import whole_seconds
from emuray.errors import InputError
from emuray.io.met.formats.cf_meaning import factor_to
from emuray.io.netcdf.variables import times as decoded_times

VERSIONS = "expver"  # ERA5's final data are version 1, and its preliminary data version 5.
_LEADS = ("step", "forecast_hour", "forecast_period", "lead_time")


class Clock(NamedTuple):
    """The times of a variable: those in the variable `name` plus any in `lead`, along the dimensions `dims`."""

    name: str = ""
    lead: str = ""
    dims: tuple[str, ...] = ()

    @classmethod
    def of(cls, dataset: xr.Dataset, variable: xr.Variable) -> "Clock":
        """It has no name if the variable has no time."""
        dims = [str(dim) for dim in variable.dims]
        names = (name for name in ("valid_time", *dims, "time") if _is_time(dataset, name))
        name = next((name for name in names if set(dataset.variables[name].dims) <= set(dims)), "")
        if not name:
            return cls()
        own = dataset.variables[name]
        is_start = "initial" in name or own.attrs.get("standard_name") == "forecast_reference_time"
        lead = _lead_of(dataset, variable) if is_start else ""
        along = {*own.dims, *(dataset.variables[lead].dims if lead else ())}
        return cls(name, lead, tuple(dim for dim in dims if dim in along))

    def times(self, dataset: xr.Dataset) -> Array:
        """datetime64[s] on its dimensions, to the nearest second."""
        if not self.name:
            return np.zeros(0, "M8[s]")
        own = dataset.variables[self.name]
        seconds = _times(own).astype(np.int64)
        total = xr.Variable(own.dims, seconds.reshape(own.shape))
        if self.lead:
            total = total + _seconds(dataset, self.lead)
        return total.transpose(*self.dims).values.astype("M8[s]")

    def bounds(self, dataset: xr.Dataset) -> Array | None:
        """(time, 2) the starts and the ends of its periods, if it states them."""
        if not self.name or self.lead or len(self.dims) > 1:
            return None
        axis = dataset.variables[self.name]
        if (edges := dataset.variables.get(axis.attrs.get("bounds", axis.encoding.get("bounds")))) is None:
            return None
        return _times(xr.Variable("edge", edges.values.ravel(), axis.attrs)).reshape(-1, 2)

    def are_preliminary(self, dataset: xr.Dataset) -> Array:
        """Whether each of its times has ERA5's preliminary version, on its dimensions."""
        sizes = {dim: dataset.sizes[dim] for dim in self.dims}
        versions = dataset.variables.get(VERSIONS)
        if versions is None or not set(versions.dims) <= set(sizes):
            return np.zeros(list(sizes.values()), bool)
        return xr.Variable(versions.dims, _is_preliminary(versions)).set_dims(sizes).values


def versions_in_order(dataset: xr.Dataset) -> Array:
    """The indices along a dimension of ERA5's versions, with the final one first."""
    if VERSIONS not in dataset.variables:
        return np.arange(dataset.sizes.get(VERSIONS, 0))
    return np.argsort(np.ravel(_is_preliminary(dataset.variables[VERSIONS])), kind="stable")


def longest_lead(dataset: xr.Dataset, variable: xr.Variable) -> int:
    """The most seconds by which a variable's times follow the start of their forecast, or 0 if it does not say."""
    lead = _lead_of(dataset, variable)
    return int(_seconds(dataset, lead).max()) if lead else 0


def _is_preliminary(versions: xr.Variable) -> Array:
    """They may be numbers, or text such as 0005."""
    return np.isin(versions.values.astype(str), ["5", "0005", "5.0"])


def _lead_of(dataset: xr.Dataset, variable: xr.Variable) -> str:
    """The name of the variable that says how far into its forecast another is, or ""."""
    present = (name for name in _LEADS if name in dataset.variables)
    return next((name for name in present if set(dataset.variables[name].dims) <= set(variable.dims)), "")


def _is_time(dataset: xr.Dataset, name: str) -> bool:
    """Whether there is a variable of this name that holds dates."""
    variable = dataset.variables.get(name)
    return variable is not None and (variable.dtype.kind == "M" or " since " in str(variable.attrs.get("units", "")))


def _times(variable: xr.Variable) -> Array:
    """(time,) all of a variable's dates."""
    flat = xr.Variable("time", np.ravel(variable.values), variable.attrs)
    return whole_seconds(decoded_times(xr.Dataset({"dates": flat}), "dates"))


def _seconds(dataset: xr.Dataset, name: str) -> xr.Variable:
    """A variable that holds lengths of time."""
    variable = dataset.variables[name]
    if variable.dtype.kind == "m":
        return xr.Variable(variable.dims, variable.values.astype("m8[s]").astype(np.int64))
    if not (scale := factor_to(str(variable.attrs.get("units", "")), "s")):
        raise InputError(f"its {name} has no unit of time")
    return xr.Variable(variable.dims, np.round(scale * variable.values).astype(np.int64))
