"""Which variables of a file are its flux, and their values on the footprints' grid."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from emuray.config.sections import Emulating
from emuray.core.fluxes.calendar import Calendar
from emuray.core.geometry.grid import Array
from emuray.core.geometry.regridding import Remapping
from emuray.core.measurements.gases import parent_gas
from emuray.errors import InputError
from emuray.io.flux.cells import Cells, is_coordinate
from emuray.io.flux.layouts.registry import maps_of
from emuray.io.flux.meaning import Meaning, meaning_of
from emuray.io.flux.periods import is_time, time_axis
from emuray.io.flux.units import parse_unit, stated_units
from emuray.io.netcdf.variables import strings

READ_CELLS = 4_000_000
FILL_VALUE = 1e30
_SECTORS = ("sector", "source", "region", "category", "categorie", "emissions_zdim", "emissions_zdim_stag")
_MEMBERS = ("model", "member", "ensemble", "ens", "ensemble_member", "realization", "realisation", "number")
_TOTAL = re.compile(r"(?<![a-z])(totals?|tot|sum|all)(?![a-z])", re.IGNORECASE)


class Term(NamedTuple):
    """One term of the sum that is a file's flux.

    Attributes:
        variable: On the times, lat and lon.
        factor: What takes it to mol/m2/s into the air, where months and years have their mean length.
        per: The calendar unit that it is a total for, if any.
        per_cell: Whether it is yet to be divided by the cells' areas.
        sector: Its variable's name if there are several, and its label along any dimension of sectors or regions.
    """

    variable: xr.Variable
    factor: float
    per: str | None
    per_cell: bool
    sector: str


@dataclass
class Fields:
    """The variables whose sum is a file's flux. Nothing large is read until `maps` is.

    Attributes:
        dataset: The file's maps.
        cells: Where they lie.
        meanings: That of each variable.
        terms: What is summed.
        times: The dimensions of time that have more than one value.
        calendar: Their periods.
        remarks: What was assumed.
    """

    dataset: xr.Dataset
    cells: Cells
    meanings: dict[str, Meaning]
    terms: list[Term]
    times: list[Any]
    calendar: Calendar
    remarks: list[str]

    @classmethod
    def of(cls, dataset: xr.Dataset, settings: Emulating, species: str | None) -> "Fields":
        """Those that the settings name, or else `flux`, or else the only one that could be a flux."""
        dataset, cells, usual, noted = maps_of(dataset, parent_gas(species))
        plane = list(cells.dims)
        names = _chosen(dataset, plane, settings.flux_variable or list(usual))
        times = [dim for dim, size in dataset[names[0]].sizes.items() if size > 1 and is_time(dataset, dim)]
        meanings = {x: meaning_of(x, dataset[x].attrs, dataset.attrs, settings.flux_units, species) for x in names}
        remarks = [remark for meaning in meanings.values() for remark in meaning.remarks]
        remarks += [*_counted_twice(names), *(() if settings.flux_variable and usual else noted)]
        terms = []
        for name, meaning in meanings.items():
            if meaning.unit.per_cell and not cells.areas:
                raise InputError(f"expected {name} for each area, got {meaning.units!r}")
            own = _terms(dataset, name, (*times, *plane), meaning, remarks, is_apart=keeps_sectors(settings))
            terms += [term._replace(sector=f"{name} {term.sector}".strip()) for term in own] if len(names) > 1 else own
        calendar = Calendar(tuple(time_axis(dataset, dim) for dim in times))
        return cls(dataset, cells, meanings, terms, times, calendar, remarks)

    def maps(
        self,
        steps: Array,
        regrid: Remapping,
        period_factors: Callable[[str | None, Array], Array],
        counts: Counter[str],
        sector: str | None = None,
    ) -> Iterator[Array]:
        """The flux (lat, lon) in mol/m2/s at each step.

        Args:
            steps: Ascending indices in the file's calendar.
            regrid: To the footprints' grid.
            period_factors: Gives (step,) the corrections of totals for each month or year, at some steps.
            counts: Gains the `cells` that were read, and the `missing` among them.
            sector: That of the terms which are wanted. None stands for all.
        """
        lat, lon = self.cells.dims
        # Runs of the needed cells are read whole: NetCDF is slow at anything but slices.
        rows = slice(regrid.rows[0], regrid.rows[-1] + 1)
        col_runs = [slice(run[0], run[-1] + 1) for run in _runs(regrid.cols)]
        most = max(READ_CELLS // ((rows.stop - rows.start) * regrid.cols.size), 1)
        per_area = self._per_area(regrid)
        terms = [term for term in self.terms if sector in (None, term.sector)]
        for run in _runs(steps, *self.calendar.shape[-1:]):
            for part in np.array_split(run, -(-run.size // most)):
                at: list[Any] = list(np.unravel_index(part[0], self.calendar.shape)) if self.times else []
                at[-1:] = [slice(last, last + part.size) for last in at[-1:]]
                total = np.zeros((part.size, regrid.rows.size, regrid.cols.size))
                for variable, factor, per, per_cell, _ in terms:
                    where = dict(zip(self.times, at, strict=True)) | {lat: rows}
                    pieces = [variable.isel(where | {lon: cols}).load().transpose(..., lat, lon) for cols in col_runs]
                    values = np.concatenate([piece.values for piece in pieces], -1)[..., regrid.rows - rows.start, :]
                    present = np.abs(values) < FILL_VALUE
                    counts.update(cells=present.size, missing=int(present.size - present.sum()))
                    factors = factor * period_factors(per, part)[:, None, None]
                    factors = factors * per_area if per_cell else factors
                    total += factors * np.where(present, values, 0).astype(np.float64)
                yield from map(regrid, total)

    def _per_area(self, regrid: Remapping) -> Array | float:
        """(row, col) one over the m² of the cells that are read, if any term is a total for each; and 0 for no area."""
        if not (self.cells.areas and any(term.per_cell for term in self.terms)):
            return 1.0
        areas = self.cells.areas()[np.ix_(regrid.rows, regrid.cols)]
        return np.divide(1, areas, out=np.zeros(areas.shape), where=areas > 0)


def keeps_sectors(settings: Emulating) -> bool:
    """Whether each sector is a source of its own, as a Jacobian needs. If not, they are summed."""
    return getattr(settings, "regions", None) is not None


def _terms(
    dataset: xr.Dataset, name: str, dims: tuple[Any, ...], meaning: Meaning, remarks: list[str], is_apart: bool
) -> list[Term]:
    """A variable's maps on `dims`. An ensemble's members are averaged, and each sector is summed or `is_apart`."""
    variable = dataset.variables[name]
    others = {dim: size for dim, size in variable.sizes.items() if dim not in dims}
    weight = 1.0
    labels = {}
    for dim, size in others.items():
        kind = str(dim).lower().removesuffix("s")
        if size > 1 and kind in _SECTORS:
            labels[dim] = strings(dataset[dim].variable).tolist()
            remarks += [] if is_apart else [f"{name} is summed over the {size} values of its {dim}"]
            remarks += _counted_twice(labels[dim])
        elif size > 1 and kind in _MEMBERS:
            remarks.append(f"{name} is the mean of the {size} members along its {dim}")
            weight /= size
        elif size > 1:
            raise InputError(f"expected {name} on {dims}, got {dict(variable.sizes)}")
    if not set(dims) <= set(variable.dims):
        raise InputError(f"expected {name} on {dims}, got {dict(variable.sizes)}")
    terms = []
    for at in np.ndindex(*others.values()):
        place = dict(zip(others, at, strict=True))
        sector = " ".join(own[place[dim]] for dim, own in labels.items())
        terms.append(
            Term(variable.isel(place), weight * meaning.factor, meaning.unit.per, meaning.unit.per_cell, sector)
        )
    return terms


def _counted_twice(names: list[str]) -> list[str]:
    """A remark, if one of the things that are summed is named as their total."""
    totals = [name for name in names if _TOTAL.search(name)]
    if len(totals) != 1 or len(names) == 1:
        return []
    return [f"{totals[0]} is summed with the others, though it may be their total"]


def _runs(indices: Array, restart: int = 0) -> list[Array]:
    """Ascending indices in consecutive runs, which also break at each multiple of `restart`."""
    breaks = (np.diff(indices) != 1) | (indices[1:] % restart == 0 if restart else False)
    return np.split(indices, np.flatnonzero(breaks) + 1)


def _chosen(dataset: xr.Dataset, plane: list[Any], patterns: list[str]) -> list[str]:
    """The names of the variables to sum."""
    mapped = [str(name) for name, variable in dataset.data_vars.items() if set(plane) <= set(variable.dims)]
    mapped = [name for name in mapped if not is_coordinate(name) or name in patterns]
    units = {x: unit for x in mapped if (unit := parse_unit(stated_units(dataset[x].attrs, dataset.attrs)))}
    # An inventory may give the same both for each area and as each cell's total, which must not be added.
    fluxes = [name for name in units if not units[name].per_cell] or list(units)
    named = [name for name in fluxes or mapped if any(fnmatchcase(name, pattern) for pattern in patterns)]
    if named := list(dict.fromkeys(named + [name for name in patterns if name in mapped])):
        return named
    for name in (name for name in patterns if name in dataset.data_vars):
        raise InputError(f"expected {name} to be maps on {tuple(plane)}, got {dict(dataset[name].sizes)}")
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
