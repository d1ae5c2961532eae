"""Inventories to one `Flux`. Only the cells and times that footprints feel are read, and they are kept on disk."""

import hashlib
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from fnmatch import fnmatchcase
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from emuray.config.sections import Emulating
from emuray.core.fluxes.calendar import HOUR, MOMENTS, Calendar
from emuray.core.fluxes.flux import TIMED_HOURS, Flux, Inventory
from emuray.core.geometry.grid import TOLERANCE, Array, Grid
from emuray.core.geometry.regridding import Remapping
from emuray.core.measurements.description import check_gases
from emuray.core.work.rows import DiskRows
from emuray.errors import InputError, warn
from emuray.io.flux.dating import dates_of
from emuray.io.flux.fields import Fields, keeps_sectors
from emuray.io.flux.joining import Piece, inventories
from emuray.io.flux.series import Series
from emuray.io.netcdf.opening import open_netcdf
from emuray.io.storage.atomic import atomic_path
from emuray.io.storage.file_errors import naming_the_file
from emuray.io.storage.finding import Input, label, listed
from emuray.io.storage.urls import AnyPath


class FluxRequest(NamedTuple):
    """What a flux is wanted for."""

    grid: Grid
    factor: Array  # (lat, 1) that takes the footprints to (mol/mol)/(mol/m2/s)
    targets: Array  # There must be a flux at these times.
    others: Array  # The runs at these times only calibrate, so the nearest map will do.
    hours_back: int = 0  # The footprints have this many hourly layers.


class FluxFiles:
    """The inventories that a user gave: a path, glob, Dataset or DataArray, or a list of these.

    Whatever can be wrong with them alone is found at once.

    Attributes:
        series: The files of each inventory.
        descriptions: How each inventory is understood.
    """

    def __init__(self, given: Any, settings: Emulating, species: str | None = None) -> None:
        self.settings = settings
        self.species = species
        items: list[Input] = [
            item.to_dataset(name=item.name or "flux") if isinstance(item, xr.DataArray) else item
            for item in listed(given)
        ]
        pieces = []
        names: dict[str, None] = {}
        for item in items:
            with self._open(item) as fields:
                pieces.append(_piece(item, fields))
                names |= dict.fromkeys(map(str, fields.dataset.data_vars))
        for pattern in settings.flux_variable:
            if not any(fnmatchcase(name, pattern) for name in names):
                raise InputError(f"{label(items[0])}: no variable is called {pattern!r}: it has {', '.join(names)}")
        self.series = [Series(files, settings.repeat_flux) for files in inventories(pieces, settings.repeat_flux)]
        self.descriptions = [series.describe() for series in self.series]
        check_gases(self.descriptions)

    @property
    def hours(self) -> float:
        """The usual time between maps, in the inventory where that is shortest."""
        return min(series.calendar.hours for series in self.series)

    @property
    def varies_within_a_day(self) -> bool:
        """Whether any of them does."""
        return self.hours < TIMED_HOURS

    def read(self, need: FluxRequest, folder: AnyPath) -> Flux:
        """The flux of all the inventories, or of each of their sectors. Maps that change are kept in `folder`."""
        names = [series.name for series in self.series]
        sources: list[Inventory] = []
        for number, (series, name) in enumerate(zip(self.series, names, strict=True), 1):
            unique = name if names.count(name) == 1 else f"{name} {number}"
            remarks = _other_dates(series, need.targets)
            steps, months = _wanted(series, need, remarks)
            counts: Counter[str] = Counter()
            for own_name, sector in self._sectors(series, unique).items():
                read = partial(self._maps, series, sector, need, remarks, counts)
                path = folder / f"flux-{len(sources) + 1}.f32"
                sources.append(_inventory(own_name, series.calendar, steps, months, read, path))
            if counts["missing"] == counts["cells"]:
                raise InputError(f"{series.label}: its flux has no values on the footprints' grid")
            if counts["missing"]:
                remarks.append(f"{counts['missing']:,} missing flux cells were set to zero")
            for remark in dict.fromkeys(remarks):
                warn(f"{series.label}: {remark}")
        return Flux(tuple(sources))

    def _sectors(self, series: Series, name: str) -> dict[str, str | None]:
        """The sources that an inventory of some name becomes, by their names. None stands for the whole of it."""
        sectors = list(dict.fromkeys(sector for piece in series.files for sector in piece.sectors))
        if len(sectors) == 1 or not keeps_sectors(self.settings):
            return {name: None}
        return {sector if len(self.series) == 1 else f"{name} {sector}": sector for sector in sectors}

    def _maps(
        self,
        series: Series,
        sector: str | None,
        need: FluxRequest,
        remarks: list[str],
        counts: Counter[str],
        steps: Array,
    ) -> Iterator[Array]:
        """(lat, lon) in the footprints' units, for each of a series' ascending steps. See `Fields.maps`.

        One file is open at a time.
        """
        for piece, (first, after) in zip(series.files, pairwise(series.first_steps), strict=True):
            own = steps[(first <= steps) & (steps < after)] - first
            if not own.size:
                continue
            with self._open(piece.item) as fields:
                remarks += fields.remarks
                regrid = _regridding(fields, need.grid, remarks)
                factors = partial(series.period_factors, first_step=first)
                for values in fields.maps(own, regrid, factors, counts, sector):
                    yield values * need.factor

    @contextmanager
    def _open(self, item: Input) -> Iterator[Fields]:
        """One file's flux; errors name the file."""
        with naming_the_file(item), open_netcdf(item) as dataset:
            yield Fields.of(dataset, self.settings, self.species)


def _piece(item: Input, fields: Fields) -> Piece:
    """What decides whether other files continue this one."""
    name, meaning = next(iter(fields.meanings.items()))
    dataset = fields.dataset
    file_name = Path(label(item)).name
    dates = dates_of(dataset, name, fields.times, fields.calendar, file_name, monthly=meaning.unit.per == "month")
    sectors = tuple(dict.fromkeys(term.sector for term in fields.terms))
    return Piece(item, fields.meanings, str(dataset[name].attrs.get("source", "")), fields.calendar, dates, sectors)


def _other_dates(series: Series, targets: Array) -> list[str]:
    """Remarks on maps that serve for any date: that they were made for another, or that a month's length is unknown."""
    dated = series.dated
    if dated is None:
        monthly = any(meaning.unit.per == "month" for meaning in series.files[0].variables.values())
        unknown = monthly and not series.calendar.axes
        return ["it is a total for a month, but does not say which, so that is taken as 30.44 days"] * unknown
    served = series.calendar.covers(targets) & ~dated.covers(targets)
    if series.repeat or not served.any():
        return []
    span = f"{dated.axes[0].starts[0].astype('M8[D]')} to {(dated.axes[0].ends[-1] - 1).astype('M8[D]')}"
    return [
        f"it is for {span}, but serves for {served.sum():,} targets outside that, the first on "
        f"{targets[served].min().astype('M8[D]')}. --repeat-flux says that this is meant"
    ]


def _regridding(fields: Fields, grid: Grid, remarks: list[str]) -> Remapping:
    """From a file's cells to the footprints' grid."""
    regrid = fields.cells.onto(grid)
    covered = regrid.covered
    if not covered.any():
        raise InputError(f"its grid has nothing in common with the footprints' ({grid})")
    if covered.min() < 1 - TOLERANCE:
        remarks.append(f"it covers {covered.mean():.1%} of the footprints' grid, and is zero outside")
    return regrid


def _inventory(
    name: str, calendar: Calendar, steps: Array, months: Array, read: Callable[[Array], Iterator[Array]], path: AnyPath
) -> Inventory:
    """Gather an inventory's maps.

    Args:
        name: What the output calls it.
        calendar: Its periods.
        steps: The indices of those that the footprints feel.
        months: The months whose means they feel.
        read: Gives the maps (lat, lon) of ascending steps.
        path: Where maps that change with time are kept.
    """
    if not calendar.axes:
        (values,) = read(steps)
        return Inventory(name, values[None], np.abs(values))
    weights = [dict(zip(*calendar.shares(month, month + 1), strict=True)) for month in months]
    # A month that the inventory lacks is needed only to calibrate, and gets the nearest map.
    weights = [x or {calendar.step(np.array([month]))[0]: 1.0} for x, month in zip(weights, months, strict=True)]
    needed = np.union1d(steps, [step for shares in weights for step in shares]).astype(int)
    means: list[Any] = [0.0] * months.size
    typical: Any = 0.0
    digest = hashlib.sha256()
    kept = set(steps.tolist())
    with atomic_path(path) as unfinished, unfinished.open("wb") as file:
        for step, values in zip(needed.tolist(), read(needed), strict=True):
            for month, shares in enumerate(weights):
                if step in shares:
                    means[month] += shares[step] * values
            digest.update(stored := values.astype(np.float32).tobytes())
            if step in kept:
                file.write(stored)
                typical += np.abs(values) / steps.size
        file.write(np.array(means, np.float32).tobytes())
    return Inventory(name, DiskRows(path, typical.shape), typical, calendar, steps, months, digest.hexdigest())


def _wanted(series: Series, need: FluxRequest, remarks: list[str]) -> tuple[Array, Array]:
    """The steps that the footprints feel, and the months whose means they do."""
    calendar = series.calendar
    outside = need.targets[~calendar.covers(need.targets)]
    if outside.size:
        axis = next(axis for axis in calendar.axes if not axis.covers(outside[:1])[0])
        raise InputError(
            f"{series.label}: it has no flux for {outside.size:,} targets, the first at "
            f"{outside.min().astype('M8[s]')}: its maps run "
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
