"""The regions of `--regions FILE`: a map of labels, as OpenGHG's basis functions are, or a map of shares for each."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse

from emuray.core.geometry.grid import Array, Grid
from emuray.core.geometry.regions import Regions
from emuray.core.geometry.regridding import Remapping
from emuray.errors import InputError, warn
from emuray.io.flux.cells import cells_of, is_coordinate
from emuray.io.flux.periods import is_time
from emuray.io.netcdf.opening import open_netcdf
from emuray.io.netcdf.variables import strings
from emuray.io.storage.file_errors import naming_the_file
from emuray.io.storage.finding import Input, label

USUAL_NAMES = (
    "basis",
    "region_map",
    "region",
    "regions",
    "country",
    "mask",
    "fraction",
    "fractions",
    "country_fraction",
)
MOST_REGIONS = 20_000
ROUNDING = 1e-3  # Shares that miss a sum of 1 by less than this are taken to be rounded.
REST = "rest"  # This region has whatever is in no other, so that the Jacobian adds up to the mole fraction.

Shares = Callable[[int], Array]  # It gives one region's share (row, column) of each of the file's cells.


def read_regions(item: Input, grids: Sequence[Grid]) -> list[Regions]:
    """The same regions on each of some grids. Those that have no part in any are kept, so that all jobs agree."""
    with naming_the_file(item), open_netcdf(item) as dataset:
        cells = cells_of(dataset)
        names, shares = _regions_in(dataset, cells.dims)
        if names.size > MOST_REGIONS:
            raise InputError(f"it has {names.size:,} regions, and at most {MOST_REGIONS:,} are taken")
        each = [_on_grid(shares, names.size, cells.onto(grid)) for grid in grids]
        if not any(one.nnz for one in each):
            raise InputError(f"none of its regions lies on the footprints' grid ({grids[0]})")
        sums = [one.sum(0) for one in each]
        if (most := max(own.max() for own in sums)) > 1 + ROUNDING:
            raise InputError(f"its regions overlap: their shares of one cell add up to {most:.3g}")
    rests = [np.where(own < 1 - ROUNDING, 1 - own, 0) for own in sums]
    each = [
        one * np.divide(1 - rest, own, where=own > 0, out=0 * own)
        for one, own, rest in zip(each, sums, rests, strict=True)
    ]
    if any(rest.any() for rest in rests):
        rest_name = REST if names.dtype.kind == "U" else min(names.min() - 1, -1)
        warn(
            f"{label(item)}: {rests[0].mean():.1%} of the grid is in none of its regions, and is the region {rest_name}"
        )
        names = np.append(names, rest_name)
        each = [sparse.vstack([one, sparse.csr_array(rest[None])]) for one, rest in zip(each, rests, strict=True)]
    return [Regions(names, sparse.csr_array(one), grid.shape) for one, grid in zip(each, grids, strict=True)]


def _on_grid(shares: Shares, count: int, regrid: Remapping) -> sparse.csr_array:
    """(region, cell) the shares of so many regions in a grid's cells."""
    if not regrid.covered.any():
        return sparse.csr_array((count, regrid.covered.size))
    maps = (regrid(shares(number)[np.ix_(regrid.rows, regrid.cols)].astype(np.float64)) for number in range(count))
    return sparse.csr_array(sparse.vstack([sparse.csr_array(one.reshape(1, -1)) for one in maps]))


def _regions_in(dataset: xr.Dataset, plane: tuple[Any, Any]) -> tuple[Array, Shares]:
    """The names (region,) of a file's regions, and their shares."""
    name = _chosen(dataset, plane)
    variable = dataset.variables[name].to_base_variable()
    for dim, size in variable.sizes.items():
        if dim not in plane and (size == 1 or is_time(dataset, dim)):
            first = variable.isel({dim: 0})
            if not all(first.equals(variable.isel({dim: step})) for step in range(1, size)):
                raise InputError(f"its {name} changes with {dim}: give the map of one time")
            variable = first
    others = [dim for dim in variable.dims if dim not in plane]
    if len(others) > 1 or variable.dtype.kind not in "biuf":
        raise InputError(
            f"expected {name} to be numbers on {plane} and at most one of regions, got {dict(variable.sizes)}"
        )
    variable = variable.transpose(*others, *plane)
    if not others:
        return _labelled(dataset, name, variable.values)
    names = dataset[others[0]].values
    names = names.astype(int) if names.dtype.kind in "iu" else strings(dataset[others[0]].variable)
    if np.unique(names).size < names.size:
        raise InputError(f"its {others[0]} has a name twice")
    return names, lambda number: _checked(name, variable[number].values)


def _labelled(dataset: xr.Dataset, name: str, values: Array) -> tuple[Array, Shares]:
    """The same for one map, which has labels, or else the shares of a single region."""
    labels = np.unique(values[np.isfinite(values)])
    if not labels.size:
        raise InputError(f"its {name} has no values")
    if (labels % 1).any():
        shares = _checked(name, values)
        return np.array([name]), lambda _: shares
    return _names_of(dataset, name, labels.astype(int)), lambda number: values == labels[number]


def _names_of(dataset: xr.Dataset, name: str, labels: Array) -> Array:
    """Those that CF's flags or a country file's `name` give some labels; or else the labels themselves."""
    attrs = dataset.variables[name].attrs
    meanings = dict(zip(np.ravel(attrs.get("flag_values", [])), str(attrs.get("flag_meanings")).split(), strict=False))
    if not meanings and "name" in dataset.variables and name == "country":
        meanings = dict(enumerate(strings(dataset.variables["name"]).tolist()))
    names = [meanings.get(number) for number in labels]
    return np.array(names) if all(names) and len(set(names)) == len(names) else labels


def _checked(name: str, shares: Array) -> Array:
    """A map of shares, with 0 for those that are missing."""
    shares = np.nan_to_num(shares)
    if shares.min() < -ROUNDING or shares.max() > 1 + ROUNDING:
        raise InputError(
            f"expected its {name} to be whole numbers as labels, or shares from 0 to 1, got {shares.min():g} to "
            f"{shares.max():g}"
        )
    return shares.clip(0)


def _chosen(dataset: xr.Dataset, plane: tuple[Any, Any]) -> str:
    """The name of the variable that has the regions."""
    mapped = [str(name) for name, one in dataset.data_vars.items() if set(plane) <= set(one.dims)]
    mapped = [name for name in mapped if not is_coordinate(name)]
    usual = [name for wanted in USUAL_NAMES for name in mapped if name.lower() == wanted]
    if usual or len(mapped) == 1:
        return (usual or mapped)[0]
    found = f"several that could be: {', '.join(mapped)}" if mapped else "none on its lat and lon"
    raise InputError(f"it has no variable `basis` or `region`, and {found}")
