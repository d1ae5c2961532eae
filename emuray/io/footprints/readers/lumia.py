"""LUMIA's sparse HDF5, which has a group for each footprint.

In the current layout a group is named as `nor.100m.20180101-120000`, and lists cells with the step of time of each.
In the earlier one it is named by its time alone, and holds a group for each period of the flux.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import netCDF4
import numpy as np

from emuray.config.sections import Reading
from emuray.core.geometry.grid import Array, check_cells, orient
from emuray.core.maps.quantity import Quantity
from emuray.core.maps.units import RESIDENCE, Units
from emuray.core.measurements.receptors import Receptors
from emuray.errors import InputError
from emuray.io.footprints.readers.metadata import given_receptor
from emuray.io.footprints.readers.source import Slice, Slices, Source, units_of
from emuray.io.netcdf.variables import check_count
from emuray.io.text.parsing import parse_time

AXES = ("latitudes", "longitudes")
LAYER_M = 100.0  # LUMIA converts s m3 kg-1 with the factor 0.0002897, which is that of a surface layer this thick.
_INLET = r"(?P<site>[A-Za-z0-9_-]+)\.(?P<height>\d+(?:\.\d+)?)m\."
_CURRENT = re.compile(_INLET + r"(?P<date>\d{8})-(?P<clock>\d{6})")
_EARLIER = re.compile(r"\d{14}")
# These are the start and the end of a period of the flux, and the rows, columns and values of its cells.
Period = tuple[np.datetime64, np.datetime64, Array, Array, Array]


def read(file: netCDF4.Dataset, name: str, reading: Reading) -> Source:
    """Either layout. The user gives the position and the units where the file does not."""
    file.set_auto_mask(False)
    is_current = any(map(_CURRENT.fullmatch, file.groups))
    groups = [file.groups[key] for key in sorted(file.groups) if (_CURRENT if is_current else _EARLIER).fullmatch(key)]
    if not groups:
        raise InputError(
            "it has LUMIA's axes, but no group named for a footprint, as SITE.HEIGHTm.YYYYMMDD-hhmmss or YYYYMMDDhhmmss"
        )
    check_count(len(groups))
    check_cells(*(file[axis].size for axis in AXES))
    grid, row_order, col_order = orient(file["latitudes"][:], file["longitudes"][:])
    row_at = np.argsort(row_order)
    col_at = np.argsort(col_order)

    problems: list[str] = []
    if is_current:
        receptors = Receptors.concat([_current_receptor(group, reading) for group in groups])
        units = _current_units(file, groups, reading, problems)
    else:
        receptors = _earlier_receptors(groups, name, reading)
        units = units_of(getattr(file, "units", None), reading, problems)

    def slices(rows: slice) -> Iterator[Slice]:
        for row in range(len(groups))[rows]:
            periods = _current_periods(file, groups[row]) if is_current else _earlier_periods(groups[row])
            for start, end, i, j, values in periods:
                if i.size and (min(i.min(), j.min()) < 0 or i.max() >= row_at.size or j.max() >= col_at.size):
                    raise InputError(f"the group {groups[row].path} has cells outside the grid")
                hours = (np.array([start, end]) - receptors.time[row]) / np.timedelta64(1, "h")
                cells = row_at[i] * col_at.size + col_at[j]
                yield Slice(row, hours[0], hours[1], np.bincount(cells, values, grid.size).reshape(grid.shape))

    integrate = Slices(slices).summed(len(groups), grid)
    return Source(
        "LUMIA", grid, receptors, units, integrate, Quantity(kind="surface"), problems=problems, slices=Slices(slices)
    )


def _text(owner: Any, key: str) -> str:
    """An attribute as text, which some files keep in an array of one."""
    return str(np.ravel(owner.getncattr(key))[0])


def _current_receptor(group: netCDF4.Group, reading: Reading) -> Receptors:
    """One footprint's receptor: from its group's name, and the attributes of its release if it has them."""
    named = _CURRENT.fullmatch(group.name)
    assert named is not None
    stated = set(group.ncattrs())
    place: dict[str, Any] = {}
    for axis in ("lat", "lon"):
        if corners := [float(_text(group, key)) for key in stated if re.fullmatch(f"release_{axis}[12]?", key)]:
            place[axis] = np.mean(corners)
    if len(place) < 2:
        place = given_receptor(reading, needs_time=False)
    place |= {"site": named["site"].upper(), "height": float(named["height"])}
    if not {"release_start", "release_end"} <= stated:
        return Receptors.of(parse_time(named["date"] + named["clock"]), **place)
    start, end = sorted(parse_time(_text(group, key)) for key in ("release_start", "release_end"))
    return Receptors.of(start, duration=(end - start) / np.timedelta64(1, "s"), **place)


def _current_units(file: netCDF4.Dataset, groups: list[netCDF4.Group], reading: Reading, problems: list[str]) -> Units:
    """The units of the values, which must be the same for every footprint."""
    if missing := [key for key in ("origin", "run_loutstep") if key not in file.ncattrs()]:
        raise InputError(f"it lacks LUMIA's attributes {' and '.join(missing)}, which give its steps of time")
    for group in groups:
        if missing := [key for key in ("itims", "ilats", "ilons", "sensi") if key not in group.variables]:
            raise InputError(f"the group {group.path} lacks LUMIA's {', '.join(missing)}")
    labels = {_text(group["sensi"], "units") if "units" in group["sensi"].ncattrs() else "" for group in groups}
    if len(labels) > 1:
        raise InputError(f"its footprints are in several units: {', '.join(map(repr, sorted(labels)))}")
    units = units_of(labels.pop(), reading, problems)
    if units.name == RESIDENCE and units.layer_height is None:
        problems.append(f"its surface layer is taken to be {LAYER_M:g} m, as in LUMIA: --layer-height gives another")
        return replace(units, layer_height=LAYER_M)
    return units


def _current_periods(file: netCDF4.Dataset, group: netCDF4.Group) -> Iterator[Period]:
    """One footprint's cells for each step of time. Step n begins n steps after the file's `origin`."""
    origin = parse_time(_text(file, "origin"))
    step = np.timedelta64(abs(round(float(_text(file, "run_loutstep")))), "s")
    steps, rows, cols, values = (group[key][:] for key in ("itims", "ilats", "ilons", "sensi"))
    for number in np.unique(steps).tolist():
        now = steps == number
        yield origin + number * step, origin + (number + 1) * step, rows[now], cols[now], values[now]


def _earlier_receptors(groups: list[netCDF4.Group], name: str, reading: Reading) -> Receptors:
    """The file's `name` gives the site and the inlet, as in nor.100m.2017-01.h5."""
    place = given_receptor(reading, needs_time=False)
    if named := re.match(_INLET, name):
        place |= {"site": named["site"].upper(), "height": float(named["height"])}
    return Receptors.of([parse_time(group.name) for group in groups], **place)


def _earlier_periods(footprint: netCDF4.Group) -> Iterator[Period]:
    """One footprint's cells for each period of the flux."""
    for period, group in footprint.groups.items():
        if not re.fullmatch(r"\d{14}_\d{14}", period) or period[:14] == period[15:]:
            raise InputError(f"expected the group {group.path} to be named for its period, as start_end")
        start, end = sorted(map(parse_time, period.split("_")))
        yield start, end, group["ilats"][:], group["ilons"][:], group["resp"][:]
