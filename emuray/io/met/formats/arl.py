"""The packed format of NOAA's Air Resources Laboratory, which HYSPLIT and STILT read: GDAS, HRRR, NAM, NGM and others.

The HYSPLIT User's Guide (S141) describes it. arlmet gives the projections and unpacks the records. The index is parsed
here, since arlmet cannot read one that spans several records, as those of small grids do.
"""

import os
import re
from collections.abc import Iterator
from functools import lru_cache, partial
from itertools import groupby
from typing import IO, NamedTuple

import numpy as np

from emuray.core.geometry.grid import Array, check_cells
from emuray.errors import InputError
from emuray.io.extras import extra
from emuray.io.met.fields import Field
from emuray.io.met.in_memory import MetFile, on_disk
from emuray.io.met.levels import Levels
from emuray.io.met.meshes import Mesh, Window
from emuray.io.met.parts import Holding, Part, Request, Sign

LABEL = 50  # Each record begins with so many characters.
FIXED = 108  # An index begins with so many.
SIGMA, PRESSURE, TERRAIN, HYBRID, WRF_HYBRID = 1, 2, 3, 4, 5
# Heights that follow the terrain flatten towards a top in m, which is one of these unless the index says another. Under
# a top above the first, as COAMPS has, WWND is in m/s.
USUAL_TOP_M = 20_000.0
COAMPS_TOP_M = 34_800.0
UPWARD = Sign(False, "ARL's convention")
# HYSPLIT's converter leaves ERA5's heat flux positive downward, unless its user changes its table.
SIGNS = {"ERA5": UPWARD._replace(certainty="unknown")}
# These are the variables' names, with the factors to the fields' units. Of two for one field, the first is taken.
_ON_LEVELS = {
    "UWND": (Field.U, 1.0),
    "VWND": (Field.V, 1.0),
    "WWND": (Field.OMEGA, 100.0),
    "DZDT": (Field.W, 1.0),
    "TEMP": (Field.TEMPERATURE, 1.0),
    "SPHU": (Field.HUMIDITY, 1.0),
    "RELH": (Field.RELATIVE_HUMIDITY, 0.01),
    "PRES": (Field.PRESSURE, 100.0),
    "HGTS": (Field.ALTITUDE, 1.0),
}
_AT_SURFACE = {
    "PRSS": (Field.SURFACE_PRESSURE, 100.0),
    "SHGT": (Field.OROGRAPHY, 1.0),
    "U10M": (Field.U10, 1.0),
    "V10M": (Field.V10, 1.0),
    "T02M": (Field.T2, 1.0),
    "DP2M": (Field.DEW_POINT, 1.0),
    "SPH2": (Field.HUMIDITY2, 1.0),
    "RH2M": (Field.RELATIVE_HUMIDITY2, 0.01),
    "SHTF": (Field.HEAT_FLUX, 1.0),
    "HFLX": (Field.HEAT_FLUX, 1.0),
    "UMOF": (Field.STRESS_X, 1.0),
    "VMOF": (Field.STRESS_Y, 1.0),
    "USTR": (Field.FRICTION_VELOCITY, 1.0),
    "EXCO": (Field.EXCHANGE, 1.0),
    "PBLH": (Field.MIXING_HEIGHT, 1.0),
}
REMAINDER = "DIFW"  # This record holds what the packing of the vertical velocity lost.


class _Layout(NamedTuple):
    """What an index says, besides its time and its checksums.

    Attributes:
        model: Its four letters.
        projection: The twelve numbers that define the grid. The last is the pressure in hPa at σ = 0, or the top in m.
        shape: Rows and columns.
        vertical: One of SIGMA, PRESSURE, TERRAIN, HYBRID and WRF_HYBRID.
        heights: Of each level in that coordinate. Level 0 is the surface.
        records: The level and the variable of each record that follows.
        index_records: How many the index itself fills.
    """

    model: str
    projection: tuple[float, ...]
    shape: tuple[int, int]
    vertical: int
    heights: tuple[float, ...]
    records: tuple[tuple[int, str], ...]
    index_records: int

    @property
    def record_bytes(self) -> int:
        """The length of each."""
        return LABEL + self.shape[0] * self.shape[1]

    @property
    def top_m(self) -> float:
        """The height at which levels of the kind TERRAIN are flat."""
        return next((top for top in (self.projection[-1], USUAL_TOP_M) if top > max(self.heights)), COAMPS_TOP_M)

    def on_levels(self) -> dict[str, tuple[Field, float]]:
        """Its entries of _ON_LEVELS."""
        is_in_metres = self.vertical == TERRAIN and self.top_m > USUAL_TOP_M
        return _ON_LEVELS | {"WWND": (Field.W, 1.0)} if is_in_metres else _ON_LEVELS


class _Index(NamedTuple):
    """That of one time, with the checksum of each record."""

    time: np.datetime64
    layout: _Layout
    checksums: list[int]


def is_arl(beginning: bytes) -> bool:
    """Whether a file's first bytes are the label of an index."""
    return re.match(rb"[ \d]{8}[-\d ]{4}..INDX", beginning, re.S) is not None


def _text(file: IO[bytes], start: int, length: int) -> str:
    """Exactly so many characters."""
    file.seek(start)
    if len(found := file.read(length)) < length:
        raise InputError("it is truncated")
    return found.decode("latin-1")


def _read_index(file: IO[bytes], start: int) -> _Index:
    """The one at a byte."""
    try:
        return _parse_index(file, start)
    except ValueError as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"its index at byte {start:,} is damaged ({error})") from None


def _parse_index(file: IO[bytes], start: int) -> _Index:
    """The same, with Python's own errors for what is no number."""
    label, fixed = _text(file, start, LABEL), _text(file, start + LABEL, FIXED)
    if label[14:18] != "INDX":
        raise ValueError("it is not where the one before says")
    year, month, day, hour = (int(label[at : at + 2]) for at in range(0, 8, 2))
    year += 2000 if year < 40 else 1900
    time = np.datetime64(f"{year}-{month:02d}-{day:02d}T{hour:02d}:{int(fixed[7:9]):02d}", "s")
    # Two letters of the label give the thousands of a large grid.
    thousands = [1000 * (ord(letter) - ord("@")) if "A" <= letter <= "Z" else 0 for letter in label[12:14]]
    shape = (int(fixed[96:99]) + thousands[1], int(fixed[93:96]) + thousands[0])
    check_cells(*shape)
    cells = shape[0] * shape[1]
    if min(shape) < 2 or cells < FIXED:
        raise ValueError(f"its grid has {shape[0]} x {shape[1]} cells")

    length = int(fixed[104:108])
    count = -(-length // cells)
    starts = start + LABEL + (LABEL + cells) * np.arange(count)
    text = "".join(_text(file, int(at), min(cells, length)) for at in starts)
    heights = []
    records = []
    checksums = []
    at = FIXED
    for level in range(int(fixed[99:102])):
        heights.append(float(text[at : at + 6]))
        variables = int(text[at + 6 : at + 8])
        entries = [text[at + 8 * number : at + 8 * number + 8] for number in range(1, variables + 1)]
        records += [(level, entry[:4]) for entry in entries]
        checksums += [int(entry[4:7]) for entry in entries]
        at += 8 + 8 * len(entries)
    if not records:
        raise ValueError("it lists no records")
    projection = tuple(float(fixed[at : at + 7]) for at in range(9, 93, 7))
    layout = _Layout(fixed[:4].strip(), projection, shape, int(fixed[102:104]), tuple(heights), tuple(records), count)
    return _Index(time, layout, checksums)


def index(path: MetFile) -> list[Part]:
    """A part for each run of times with the same layout."""
    found: list[tuple[np.datetime64, int, _Layout]] = []
    with on_disk(path).open("rb") as file:
        size = file.seek(0, os.SEEK_END)
        start = 0
        while start < size:
            time, layout, _ = _read_index(file, start)
            if found and time <= found[-1][0]:
                raise InputError(f"its times are out of order, at {time}")
            found.append((time, start, layout))
            start += layout.record_bytes * (layout.index_records + len(layout.records))
        if start > size:
            raise InputError("it is truncated")
        reader = partial(_read, has_checksums=_has_checksums(file))
    parts = []
    for layout, run in groupby(found, key=lambda one: one[2]):
        times, places, _ = zip(*run, strict=True)
        parts.append(Part(path, f"ARL ({layout.model})", np.array(times), np.array(places), _holdings(layout), reader))
    return parts


def _has_checksums(file: IO[bytes]) -> bool:
    """Whether the program that wrote it made them, as two of its first records show. HYSPLIT does not need them."""
    first = _read_index(file, 0)
    sums = (_checksum(_record(file, 0, first.layout, number)[1]) for number in range(min(3, len(first.checksums))))
    return sum(found == stated for found, stated in zip(sums, first.checksums, strict=False)) >= 2


def _checksum(packed: bytes) -> int:
    """That of a record's packed values."""
    return extra("arlmet", "ARL").packing.calculate_checksum(packed)


def _record(file: IO[bytes], start: int, layout: _Layout, number: int) -> tuple[str, bytes]:
    """The label and the packed values of one of the records that follow the index at the byte `start`."""
    label = _text(file, start + layout.record_bytes * (layout.index_records + number), LABEL)
    return label, file.read(layout.record_bytes - LABEL)


@lru_cache(maxsize=16)
def _holdings(layout: _Layout) -> dict[Field, Holding]:
    """The fields that a layout has."""
    mesh = _mesh(layout)
    holdings: dict[Field, Holding] = {}
    for name, (field, scale) in _AT_SURFACE.items():
        if (0, name) in layout.records:
            sign = SIGNS.get(layout.model, UPWARD) if field is Field.HEAT_FLUX else None
            holdings.setdefault(field, Holding(mesh, None, name, scale, sign=sign))
    for name, (field, scale) in layout.on_levels().items():
        if keys := [level for level, variable in layout.records if level and variable == name]:
            holdings[field] = Holding(mesh, _levels(layout, np.array(keys)), name, scale)
    if layout.vertical == WRF_HYBRID and Field.PRESSURE not in holdings:
        raise InputError("its levels are WRF's hybrid ones, whose pressures only PRES gives, and it lacks that")
    return holdings


def _levels(layout: _Layout, keys: Array) -> Levels:
    """Those with these numbers."""
    values = np.array(layout.heights)[keys]
    if layout.vertical in (SIGMA, WRF_HYBRID):  # Near the ground the two are alike, and higher up PRES is used.
        return Levels.of("pressure", 100 * layout.projection[-1] * (1 - values), values, keys)
    if layout.vertical == PRESSURE:
        return Levels.of("pressure", 100 * values, 0, keys)
    if layout.vertical == TERRAIN:
        return Levels.of("height", values, 1 - values / layout.top_m, keys)
    if layout.vertical == HYBRID:  # The whole part is in hPa, and the fraction is σ.
        return Levels.of("pressure", 100 * np.floor(values), values % 1, keys)
    raise InputError(f"its vertical coordinate is number {layout.vertical}, and only 1 to 5 are known")


def _mesh(layout: _Layout) -> Mesh:
    """Its nodes."""
    arlmet = extra("arlmet", "ARL")
    projection = arlmet.Projection(*layout.projection[:11])
    rows, cols = map(np.arange, layout.shape)
    if projection.is_latlon:  # Then the numbers of the tangent point are the spacings.
        return Mesh(
            projection.sync_lat + projection.tangent_lat * rows, projection.sync_lon + projection.tangent_lon * cols
        )
    metres = 1e3 * projection.grid_size
    crs = arlmet.Grid(projection, nx=cols.size, ny=rows.size).crs
    return Mesh(metres * rows, metres * cols, crs.to_wkt(), x_in_degrees=False)


def _read(part: Part, requests: list[Request], has_checksums: bool) -> Iterator[Array]:
    """See `Part.reader`."""
    with on_disk(part.path).open("rb") as file:
        starts = {int(start) for request in requests for start in part.places[request.indices]}
        indices = {start: _read_index(file, start) for start in starts}
        for field, wanted, window, levels in requests:
            names = [part.holdings[field].label]
            names += [REMAINDER] * (field in (Field.OMEGA, Field.W))
            found = []
            for start in part.places[wanted].tolist():
                records = indices[start].layout.records
                for level in levels.keys if levels else [0]:
                    numbers = [records.index((level, name)) for name in names if (level, name) in records]
                    each = (_unpacked(file, start, indices[start], one, window, has_checksums) for one in numbers)
                    found.append(np.sum(list(each), axis=0))
            yield np.reshape(found, (wanted.size, -1, *np.shape(found[0])))


def _unpacked(file: IO[bytes], start: int, index: _Index, number: int, window: Window, is_checked: bool) -> Array:
    """(row, column) a window of one of the records that follow the `index` at the byte `start`."""
    label, packed = _record(file, start, index.layout, number)
    level, name = index.layout.records[number]
    which = f"its {name} on level {level} for {index.time}"
    if label[8:10] == "-1":
        raise InputError(f"{which} is marked as missing")
    if label[14:18] != name or (is_checked and _checksum(packed) != index.checksums[number]):
        raise InputError(f"{which} is damaged")
    arlmet = extra("arlmet", "ARL")
    rows, cols = index.layout.shape
    scaling = (float(label[22:36]), int(label[18:22]), float(label[36:50]))

    def unpack(run: slice) -> Array:
        within = arlmet.grid.GridWindow(run.start, run.stop, window.rows.start, window.rows.stop)
        return arlmet.packing.unpack(packed, cols, rows, *scaling, window=within)

    return window.gather(unpack)
