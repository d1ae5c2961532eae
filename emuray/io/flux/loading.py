"""Inventories to one `Flux`. Only the cells and times that footprints feel are read, and they are kept on disk."""

import hashlib
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from emuray.config.sections import Emulating
from emuray.core.calendar import HOUR, MOMENTS, Calendar
from emuray.core.flux import TIMED_HOURS, Flux, Inventory
from emuray.core.grid import TOLERANCE, Array, Grid
from emuray.core.regridding import Regridding
from emuray.core.rows import DiskRows
from emuray.errors import InputError, warn
from emuray.io.flux.fields import Fields
from emuray.io.netcdf.opening import open_netcdf
from emuray.io.storage.atomic import atomic_path
from emuray.io.storage.file_errors import naming_the_file
from emuray.io.storage.finding import Input, label, listed
from emuray.io.storage.urls import AnyPath


class FluxRequest(NamedTuple):
    """What a flux is wanted for."""

    grid: Grid
    factor: Array  # (lat, 1) that takes the footprints to (mol/mol)/(mol/m2/s)
    targets: Array  # times, for which there must be a flux
    others: Array  # times of runs that only calibrate, for which the nearest map will do
    hours_back: int = 0  # the footprints' hourly layers


class FluxFiles:
    """The inventories that a user gave: a path, glob, Dataset or DataArray, or a list of these.

    Whatever can be wrong with them alone is found at once.
    """

    def __init__(self, given: Any, settings: Emulating, species: str | None = None) -> None:
        self.settings = settings
        self.species = species
        self.items: list[Input] = [
            item.to_dataset(name=item.name or "flux") if isinstance(item, xr.DataArray) else item
            for item in listed(given)
        ]
        self.hours = np.inf
        names: list[str] = []
        for item in self.items:
            with self._open(item) as fields:
                self.hours = min(self.hours, fields.calendar.hours)
                names += map(str, fields.dataset.data_vars)
        for pattern in settings.flux_variable:
            if not any(fnmatchcase(name, pattern) for name in names):
                raise InputError(
                    f"{label(self.items[0])}: no variable is called {pattern!r}: it has {', '.join(names)}"
                )

    @property
    def varies_within_a_day(self) -> bool:
        """Whether any of them does."""
        return self.hours < TIMED_HOURS

    def read(self, need: FluxRequest, folder: AnyPath) -> Flux:
        """Maps that change with time are kept in `folder`."""
        names = [_name(item) for item in self.items]
        sources = []
        for number, (item, name) in enumerate(zip(self.items, names, strict=True), 1):
            with self._open(item) as fields:
                unique = name if names.count(name) == 1 else f"{name} {number}"
                sources.append(_inventory(unique, fields, need, folder / f"flux-{number}.f32"))
            for remark in fields.remarks:
                warn(f"{label(item)}: {remark}")
        return Flux(tuple(sources))

    @contextmanager
    def _open(self, item: Input) -> Iterator[Fields]:
        """One file's flux; errors name the file."""
        with naming_the_file(item), open_netcdf(item) as dataset:
            yield Fields.of(dataset, self.settings, self.species)


def _name(item: Input) -> str:
    """Of a source in the output: its file's, or else its variable's."""
    unnamed = isinstance(item, xr.Dataset) and "source" not in item.encoding
    return str(next(iter(item.data_vars))) if isinstance(item, xr.Dataset) and unnamed else Path(label(item)).stem


def _inventory(name: str, fields: Fields, need: FluxRequest, path: AnyPath) -> Inventory:
    """One file's maps, in the footprints' units."""
    lat_bounds, lon_bounds = fields.bounds()
    regrid = Regridding.between(lat_bounds, lon_bounds, need.grid)
    calendar = fields.calendar
    counts: Counter[str] = Counter()
    covered = regrid.covered
    if not covered.any():
        raise InputError(f"its grid has nothing in common with the footprints' ({need.grid})")
    if covered.min() < 1 - TOLERANCE:
        if (len(lat_bounds), len(lon_bounds)) == need.grid.shape and _half_a_cell_off(regrid):
            raise InputError("its grid is the footprints', but half a cell off: coordinates must be cell centres")
        fields.remarks.append(f"it covers {covered.mean():.1%} of the footprints' grid, and is zero outside")
    steps, months = _wanted(calendar, need, fields.remarks)
    weights = [dict(zip(*calendar.shares(month, month + 1), strict=True)) for month in months]
    # A month that the inventory lacks is needed only to calibrate, and gets the nearest map.
    weights = [x or {calendar.step(np.array([month]))[0]: 1.0} for x, month in zip(weights, months, strict=True)]
    read = np.union1d(steps, [step for shares in weights for step in shares]).astype(int)
    maps = (values * need.factor for values in fields.maps(read, regrid, counts))
    if not calendar.axes:
        (values,) = maps
        inventory = Inventory(name, values[None], np.abs(values))
    else:
        means = np.zeros((months.size, *need.grid.shape))
        typical = np.zeros(need.grid.shape)
        digest = hashlib.sha256()
        kept = set(steps.tolist())
        with atomic_path(path) as partial, partial.open("wb") as file:
            for step, values in zip(read.tolist(), maps, strict=True):
                for mean, shares in zip(means, weights, strict=True):
                    if step in shares:
                        mean += shares[step] * values
                digest.update(stored := values.astype(np.float32).tobytes())
                if step in kept:
                    file.write(stored)
                    typical += np.abs(values) / steps.size
            file.write(means.astype(np.float32).tobytes())
        store = DiskRows(path, need.grid.shape)
        inventory = Inventory(name, store, typical, calendar, steps, months, digest.hexdigest())
    if counts["missing"] == counts["cells"]:
        raise InputError("its flux has no values on the footprints' grid")
    if counts["missing"]:
        fields.remarks.append(f"{counts['missing']:,} missing flux cells were set to zero")
    return inventory


def _half_a_cell_off(regrid: Regridding) -> bool:
    """Whether every cell lies astride two of the footprints', along either axis."""
    return any(np.allclose(shares.data, 0.5, atol=TOLERANCE) for shares in (regrid.north, regrid.east))


def _wanted(calendar: Calendar, need: FluxRequest, remarks: list[str]) -> tuple[Array, Array]:
    """The steps that the footprints feel, and the months whose means they do."""
    outside = need.targets[~calendar.covers(need.targets)]
    if outside.size:
        axis = next(axis for axis in calendar.axes if not axis.covers(outside[:1])[0])
        raise InputError(
            f"it has no flux for {outside.size:,} targets, the first at {outside.min().astype('M8[s]')}: its maps run "
            f"from {axis.starts[0]} to {axis.ends[-1]}" + ("" if axis.repeats else ". --repeat-flux uses other years'")
        )
    times = np.unique(np.append(need.targets, need.others))
    steps = [calendar.step(times)]
    months = times[:0].astype("M8[M]")
    if calendar.hours <= TIMED_HOURS and need.hours_back:
        lags = np.arange(need.hours_back) * HOUR
        steps += [np.unique(calendar.step(times[:, None] - lag + MOMENTS)) for lag in lags]
        months = np.unique(times.astype("M8[M]"))
        if early := int((~calendar.covers(need.targets - lags[-1])).sum()):
            remarks.append(f"{early:,} targets feel hours that it lacks, for which the month's mean flux stands in")
    elif calendar.hours < TIMED_HOURS:
        remarks.append(
            "its flux varies within a day, but the footprints have no hourly layers: each feels the flux at its release"
        )
    return np.unique(np.concatenate(steps)), months
