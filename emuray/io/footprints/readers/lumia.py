"""LUMIA's sparse HDF5: a group for each footprint, and in it one for each period of the flux."""

import re
from collections.abc import Iterator
from typing import Any

import netCDF4
import numpy as np

from emuray.config.sections import Reading
from emuray.core.grid import check_cells, orient
from emuray.core.quantity import Quantity
from emuray.core.receptors import Receptors
from emuray.errors import InputError
from emuray.io.footprints.readers.metadata import given_receptor
from emuray.io.footprints.readers.source import Slice, Slices, Source, units_of
from emuray.io.netcdf.variables import check_count
from emuray.io.text.parsing import parse_time

AXES = ("latitudes", "longitudes")


def read(file: netCDF4.Dataset, name: str, reading: Reading) -> Source:
    """`name` gives the site and inlet, as in nor.100m.2017-01.h5. The position and the units are the user's."""
    file.set_auto_mask(False)
    stamps = sorted(key for key in file.groups if re.fullmatch(r"\d{14}", key))
    if not stamps:
        raise InputError("it has LUMIA's axes, but no group named for a footprint's time, as YYYYMMDDhhmmss")
    check_count(len(stamps))
    check_cells(*(file[axis].size for axis in AXES))
    grid, *orders = orient(*(file[axis][:] for axis in AXES))
    row_at, col_at = map(np.argsort, orders)
    problems: list[str] = []
    named = re.match(r"([A-Za-z0-9]+)\.(\d+(?:\.\d+)?)m\.", name)
    place: dict[str, Any] = given_receptor(reading, needs_time=False)
    place |= {"site": named[1].upper(), "height": float(named[2])} if named else {}
    receptors = Receptors.of([parse_time(stamp) for stamp in stamps], **place)

    def slices(rows: slice) -> Iterator[Slice]:
        for row in range(len(stamps))[rows]:
            for period, group in file[stamps[row]].groups.items():
                if not re.fullmatch(r"\d{14}_\d{14}", period) or period[:14] == period[15:]:
                    raise InputError(f"expected the group {group.path} to be named for its period, as start_end")
                i = group["ilats"][:]
                j = group["ilons"][:]
                values = group["resp"][:]
                if i.size and (min(i.min(), j.min()) < 0 or i.max() >= row_at.size or j.max() >= col_at.size):
                    raise InputError(f"the group {group.path} has cells outside the grid")
                edges = np.array([parse_time(text) for text in sorted(period.split("_"))]) - receptors.time[row]
                start, end = edges / np.timedelta64(1, "h")
                cells = row_at[i] * col_at.size + col_at[j]
                yield Slice(row, start, end, np.bincount(cells, values, grid.size).reshape(grid.shape))

    units = units_of(getattr(file, "units", None), reading, problems)
    quantity = Quantity(kind="surface")
    integrate = Slices(slices).summed(len(stamps), grid)
    return Source("LUMIA", grid, receptors, units, integrate, quantity, problems=problems, slices=Slices(slices))
