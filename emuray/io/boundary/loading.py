"""From the files of `--boundary` to a `Boundary`. Only the nodes and times that particles reach are read."""

import hashlib
from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from emuray.core.atmosphere.met import Terrain
from emuray.core.fluxes.boundary import Boundary, Times
from emuray.core.fluxes.calendar import DAY, HOUR
from emuray.core.geometry.grid import Array, Grid
from emuray.core.maps.units import factor
from emuray.core.measurements.description import Description, check_gases
from emuray.core.measurements.gases import AIR, MOLAR_MASSES, gases_in, parent_gas
from emuray.core.measurements.receptors import Receptors
from emuray.core.work.rows import DiskRows
from emuray.errors import InputError, warn
from emuray.io.boundary import curtains, fields
from emuray.io.flux.periods import is_dated, is_time, stamped_axis, stamps_of
from emuray.io.netcdf.opening import open_netcdf
from emuray.io.observations.observed import mole_scale
from emuray.io.storage.atomic import atomic_path
from emuray.io.storage.file_errors import naming_the_file
from emuray.io.storage.finding import Input, label, listed
from emuray.io.storage.urls import AnyPath

MOST_MOLE_FRACTION = 0.01  # No trace gas has more mol/mol than this.
LONE_TIME_SERVES = 31 * DAY


class _File(NamedTuple):
    """What is known of one without its values.

    Attributes:
        item: The file.
        variable: The name of that which has the gas; for curtains, of the first.
        scale: What takes its values to mol/mol.
        time: Its dimension of time, or None.
        stamps: (time,) as datetime64[s]. It is NaT if there is no date.
        description: How it is understood.
    """

    item: Input
    variable: str
    scale: float
    time: Any
    stamps: Array
    description: Description

    @property
    def has_curtains(self) -> bool:
        """If not, it has a field."""
        return self.variable in curtains.NAMES


class BoundaryFiles:
    """Those that a user gave, which continue each other in time. `gases` are the job's, with the likeliest first.

    Attributes:
        label: What messages call them.
        times: Those of all of them.
        description: How they are understood.
    """

    def __init__(self, given: Any, gases: Sequence[str]) -> None:
        files = [_file(item, gases) for item in listed(given)]
        check_gases([file.description for file in files])
        self.label = label(files[0].item) + (f" and {len(files) - 1:,} more" if len(files) > 1 else "")
        places = [(stamp, file, step) for file in files for step, stamp in enumerate(file.stamps)]
        self._places = sorted(places, key=lambda place: place[0])
        stamps = np.array([stamp for stamp, _, _ in self._places])
        for (stamp, file, _), (next_stamp, other, _) in zip(self._places, self._places[1:], strict=False):
            if not stamp < next_stamp or file.has_curtains != other.has_curtains:
                raise InputError(
                    f"{label(other.item)} does not continue {label(file.item)}: give curtains or a field, with each "
                    "time once"
                )
        self.times = Times(stamps, stamped_axis(stamps, "") if Times.are_means(stamps) else None)
        span = f"{stamps.size:,} times from {stamps[0]} to {stamps[-1]}" if stamps.size > 1 else "one for all times"
        first = files[0].description
        self.description = Description(self.label, first.role, first.gas, first.units, first.amount, period=span)

    def read(self, grid: Grid, terrain: Terrain, targets: Receptors, hours_back: float, folder: AnyPath) -> Boundary:
        """For the particles of some targets on a grid. `terrain` serves levels above the sea, and `folder` keeps it."""
        steps = self._needed(targets, hours_back)
        path = folder / "boundary.f32"
        digest = hashlib.sha256(self.times.stamps[steps].tobytes())
        reference = None
        with atomic_path(path) as partial, partial.open("wb") as file:
            for nodes, heights, values in self._values(steps, grid, terrain):
                reference = float(values.flat[0]) if reference is None else reference
                file.write(stored := (values - reference).astype(np.float32).tobytes())
                digest.update(stored + heights.tobytes() + nodes.lat.tobytes() + nodes.lon.tobytes())
        assert reference is not None
        digest.update(repr(reference).encode())
        kind: Any = "curtains" if self._places[0][1].has_curtains else "field"
        return Boundary(
            kind, nodes, heights, self.times[steps], DiskRows(path, values.shape), reference, digest.hexdigest()
        )

    def _needed(self, targets: Receptors, hours_back: float) -> Array:
        """The ascending indices of the times that particles may meet. Targets at other times are refused."""
        times = self.times
        starts = np.unique(targets.time.astype("M8[s]"))
        if times.stamps.size == 1:
            if (far := starts[np.abs(starts - times.stamps[0]) > LONE_TIME_SERVES]).size:
                warn(f"{self.label}: it is for {times.stamps[0]}, but serves for targets as far off as {far[0]}")
            return np.zeros(1, int)
        if (outside := starts[~times.covers(starts)]).size:
            raise InputError(
                f"{self.label}: it has nothing for the targets at {outside[0]}: it runs from {times.stamps[0]} to "
                f"{times.stamps[-1]}" + ", with a gap" * bool(times.stamps[0] < outside[0] < times.stamps[-1])
            )
        earliest = starts - np.timedelta64(round(3600 * hours_back), "s")
        if (early := earliest[~times.covers(earliest)]).size:
            warn(f"{self.label}: particles may go back to {early[0]}, which it lacks. Its nearest times stand in")
        latest = starts + np.timedelta64(round(np.nan_to_num(targets.duration).max()), "s") + HOUR
        stops = np.minimum(times.about(latest)[0] + 2, times.stamps.size)
        size = times.stamps.size + 1
        spans = np.bincount(times.about(earliest)[0], minlength=size) - np.bincount(stops, minlength=size)
        return np.flatnonzero(spans.cumsum())

    def _values(self, steps: Array, grid: Grid, terrain: Terrain) -> Iterator[tuple[Grid, Array, Array]]:
        """For each of some of its times: the nodes, the heights, and the values in mol/mol. See `Boundary`."""
        first: curtains.Curtains | fields.Field | None = None
        for _, places in groupby((self._places[step] for step in steps), key=lambda place: id(place[1])):
            own = list(places)
            file = own[0][1]
            with naming_the_file(file.item), open_netcdf(file.item) as dataset:
                air = (
                    curtains.Curtains(dataset, grid)
                    if file.has_curtains
                    else fields.Field(dataset, file.variable, grid, terrain)
                )
                first = first or air
                is_alike = not file.has_curtains or np.array_equal(air.heights, first.heights)
                if not (is_alike and air.nodes.matches(first.nodes)):
                    raise InputError("its grid or its heights are not those of the files before it")
                air.heights = first.heights
                for stamp, _, step in own:
                    values = file.scale * air.values({file.time: step} if file.time else {})
                    _check_values(values, file, stamp)
                    yield first.nodes, first.heights, values


def _file(item: Input, gases: Sequence[str]) -> _File:
    """Whatever can be wrong with a file alone is found here."""
    with naming_the_file(item), open_netcdf(item) as dataset:
        has_curtains = curtains.recognises(dataset)
        name = curtains.NAMES[0] if has_curtains else fields.gas_variable(dataset, gases)
        if name not in dataset.variables:
            raise InputError(f"it has curtains, but lacks {name}")
        attrs = dataset.attrs | dataset.variables[name].attrs
        in_name = gases_in(Path(label(item)).name, short_formulas=False)
        gas = parent_gas(name) or parent_gas(attrs.get("species")) or (in_name.pop() if len(in_name) == 1 else None)
        # OpenGHG's own curtains state no unit.
        units = str(attrs.get("units", "mol/mol"))
        time, stamps = _times(dataset, name)
        what = "curtains" if has_curtains else f"the field {name}"
        description = Description(label(item), "boundary values", gas, units, what)
        return _File(item, name, _scale(units, gas or next(iter(gases), None)), time, stamps, description)


def _scale(units: str, gas: str | None) -> float:
    """What takes a value in some unit to mol/mol."""
    if np.isfinite(scale := mole_scale(units)):
        return scale
    if "g" in units and (by_mass := factor(units.replace("**", ""), "kg/kg")) and gas in MOLAR_MASSES:
        return by_mass * AIR / MOLAR_MASSES[gas]
    raise InputError(f"its unit is {units!r}: expected a mole fraction, or a mass fraction with its --species")


def _times(dataset: xr.Dataset, name: str) -> tuple[Any, Array]:
    """See `_File`."""
    time = next((dim for dim in dataset.variables[name].dims if is_time(dataset, dim)), None)
    dated = time or "time"
    if dated in dataset.variables and is_dated(dataset.variables[dated]):
        starts, ends, _ = stamps_of(dataset, dated)
        # A mean over some hours is taken as the value in their middle.
        is_short = ends is not None and (ends - starts < DAY).all()
        return time, starts + (ends - starts) // 2 if ends is not None and is_short else starts
    if time and dataset.sizes[time] > 1:
        raise InputError(f"its {time} needs units such as 'hours since 2020-01-01'")
    return time, np.array(["NaT"], "M8[s]")


def _check_values(values: Array, file: _File, stamp: np.datetime64) -> None:
    """Those of one time, in mol/mol, must be mole fractions of a trace gas."""
    when = "" if np.isnat(stamp) else f" for {stamp}"
    if not np.isfinite(values).all():
        raise InputError(f"some of its values{when} are missing")
    if (most := np.abs(values).max()) > MOST_MOLE_FRACTION:
        raise InputError(
            f"its values{when} reach {most / file.scale:g}, which cannot be in {file.description.units}: give "
            f"{file.variable} the attribute `units`, such as ppb"
        )
