"""FLEXPART 9, 10 and 11 binary output: a `header`, and a sparse field for each output time."""

import re
import struct
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from emuray.config.sections import Reading
from emuray.core.geometry.grid import Array, Grid, check_cells
from emuray.errors import InputError
from emuray.io.footprints.readers.flexpart_run import (
    Releases,
    Run,
    choose_tracer,
    clock_time,
    quantity_of,
    with_oldest,
    with_settings,
)
from emuray.io.footprints.readers.source import Slice, Slices, Source, units_of
from emuray.io.netcdf.variables import check_count
from emuray.io.storage.urls import AnyPath

_PART = re.compile(r"dates|header(_nest)?(_grid_time)?|grid_(time|conc|drydep|wetdep)_(nest_)?\d{14}_\d{3}")
TEXT_HEADER = "header_txt"


def header_of(path: AnyPath, nest: bool) -> AnyPath | None:
    """The header of the run that `path` is part of, if it is part of one."""
    if not _PART.fullmatch(path.name):
        return None
    header = path.with_name("header_nest" if nest or "nest" in path.name else "header")
    surface_only = header.with_name(f"{header.name}_grid_time")  # SURF_ONLY=1 gives it this name.
    return surface_only if surface_only.exists() else header


def is_header(path: AnyPath) -> bool:
    """Whether it is named as the header of a binary run."""
    return path.name.startswith("header") and bool(_PART.fullmatch(path.name))


def field_files(header: AnyPath) -> list[Any]:
    """Those of every time and species beside a header."""
    return sorted(header.parent.glob(f"{_prefix(header)}{'[0-9]' * 14}_[0-9][0-9][0-9]"))


def _prefix(header: AnyPath) -> str:
    """How the names of a header's field files begin."""
    return "grid_time_nest_" if "_nest" in header.name else "grid_time_"


class Records:
    """Fortran sequential records, mapped rather than read. No length is trusted further than the file is long."""

    def __init__(self, path: Path, order: str | None = None) -> None:
        self.name = path.name
        self.at = 0
        if path.stat().st_size < 8:
            raise self.damage("is empty or truncated")
        self.data = memoryview(np.memmap(path, np.uint8, "r"))  # type: ignore[arg-type]
        self.order = order or min("<>", key=lambda order: struct.unpack_from(f"{order}I", self.data)[0])

    def damage(self, what: str) -> InputError:
        """The error to raise for what is wrong at the present byte."""
        return InputError(f"{self.name} {what} (at byte {self.at})")

    def next(self) -> memoryview:
        """The next record's bytes."""
        left = len(self.data) - self.at - 8
        if left < 0:
            raise self.damage("is truncated")
        (length,) = struct.unpack_from(f"{self.order}I", self.data, self.at)
        if length > left:
            raise self.damage(f"is truncated or damaged: a record claims {length:,} bytes, and {left:,} remain")
        start = self.at + 4
        if struct.unpack_from(f"{self.order}I", self.data, start + length)[0] != length:
            raise self.damage("is damaged: the two markers of a record differ")
        self.at = start + length + 4
        return self.data[start : start + length]

    def unpack(self, layout: str, open_ended: bool = False) -> tuple:
        """The next record, by a layout of `struct`. With `open_ended` more may follow in it."""
        record = self.next()
        size = struct.calcsize(self.order + layout)
        if len(record) < size or (len(record) > size and not open_ended):
            raise self.damage(f"is damaged: expected a record of {size} bytes, got {len(record)}")
        return struct.unpack_from(self.order + layout, record)

    def counted(self, code: str) -> Array:
        """A count, then a record of that many values."""
        (count,) = self.unpack("i")
        record = self.next()
        if len(record) != count * struct.calcsize(code):
            raise self.damage(f"is damaged: {count:,} values do not fill a record of {len(record):,} bytes")
        return np.frombuffer(record, self.order + code)


def read(header: Path, reading: Reading) -> Source:
    """Each release's lowest level, summed over time and age."""
    records = Records(header)
    date, clock = records.unpack("2i", open_ended=True)
    version = bytes(records.data[: records.at]).decode("latin-1")
    step, average, sample = records.unpack("3i")
    geometry = records.next()
    if len(geometry) not in (24, 40):
        raise records.damage("is not a FLEXPART header")
    real = "f" if len(geometry) == 24 else "d"
    west, south, nx, ny, dx, dy = struct.unpack(f"{records.order}2{real}2i2{real}", geometry)
    check_cells(ny, nx)
    levels, layer_height = records.unpack(f"i{real}", open_ended=True)
    records.next()
    triples, outputs = records.unpack("2i")
    labels = [records.unpack("i10s")[1].decode(errors="replace").strip() for _ in range(triples)][2::3]
    (count,) = records.unpack("i")
    check_count(count)
    rows = []
    for _ in range(count):
        start, end, kind = records.unpack("2ih", open_ended=True)
        box = records.unpack(f"6{real}")
        (particles,) = records.unpack("i", open_ended=True)
        name = bytes(records.next()).decode(errors="replace").strip(" \0")
        rows.append((start, end, box, kind, name, particles))
        for _ in range(triples):
            records.next()
    method, subgrid, convection, ind_source, ind_receptor = records.unpack("5i")
    run = Run(date, clock, step, average, ind_source, ind_receptor)
    ages, *limits = np.frombuffer(records.next(), f"{records.order}i").tolist() or [0]
    if outputs != count:
        raise InputError(f"its {count} releases share their output: run with IOUTPUTFOREACHRELEASE=1")
    if min(ages, levels, len(labels)) < 1 or not 0 < layer_height < 1e6:
        raise records.damage("is damaged: it has no age class, level or species")
    for _ in range(nx):  # This is the orography, which also shows that the grid is as large as it claims.
        records.unpack(f"{ny * struct.calcsize(real)}x")

    problems: list[str] = []
    tracer = choose_tracer(labels, reading, problems)
    releases = Releases(*(np.array(column) for column in zip(*rows, strict=True)))
    receptors = run.receptors(releases, problems)
    files = _fields(header, tracer + 1, 1 + 12 * ages * count, records.order)
    stamps = [clock_time(stamp[:8], stamp[8:]) for stamp in (path.name.split("_")[-2] for path in files)]
    seconds = (np.array(stamps) - run.latest).astype(np.int64)
    oldest = max(limits, default=0) or np.inf
    unusable = run.unusable(releases, seconds, _earliest(header), oldest)
    quantity = with_oldest(quantity_of(labels[tracer], {}, releases, problems), releases, seconds, oldest)
    settings = {"LOUTSAMPLE": abs(sample), "METHOD": method, "LSUBGRID": subgrid, "LCONVECTION": convection}
    quantity = with_settings(quantity, settings, version)
    grid = Grid(south + dy * (np.arange(ny) + 0.5), west + dx * (np.arange(nx) + 0.5))

    def entries(rows: slice) -> Iterator[tuple[int, int, Array, Array]]:
        """(release, seconds from the latest time, cells, values) of the lowest level."""
        wanted = range(count)[rows]
        for path, when in zip(files, seconds, strict=True):
            field = Records(path, records.order)
            field.unpack("i")
            for release in range(wanted.stop):
                for _ in range(ages):
                    for _ in ("wet deposition", "dry deposition"):
                        field.counted("i")
                        field.counted(real)
                    starts = field.counted("i")
                    values = field.counted(real)
                    if release in wanted and values.size + starts.size:
                        cells = _cells(starts, values, grid.size, levels, field)
                        lowest = cells < grid.size
                        yield release, when, cells[lowest], run.coverage * np.abs(values[lowest])

    def integrate(rows: slice) -> Array:
        wanted = range(count)[rows]
        total = np.zeros((len(wanted), grid.size), np.float32)
        for release, _, cells, values in entries(rows):
            total[release - wanted.start, cells] += values
        return total.reshape(-1, *grid.shape)

    def slices(rows: slice) -> Iterator[Slice]:
        for release, when, cells, values in entries(rows):
            window = run.window(when, receptors.time[release])
            yield Slice(release, *window, np.bincount(cells, values, grid.size).reshape(grid.shape))

    units = units_of(run.units, reading, problems, layer_height)
    source = Source("FLEXPART binary", grid, receptors, units, integrate, quantity, problems=problems)
    return replace(source, labels_are_sites=False, counts=releases.particles, slices=Slices(slices), unusable=unusable)


def _fields(header: Path, species: int, records: int, order: str) -> list[Path]:
    """One species' field files, none of which may be missing. Each must hold this many `records`."""
    files = [path for path in field_files(header) if path.name.endswith(f"_{species:03d}")]
    if not files:
        raise InputError(f"there are no {_prefix(header)}*_{species:03d} files beside it")
    first = Records(files[0], order)
    held = 0
    while first.at < len(first.data):
        first.next()
        held += 1
    if held != records:
        raise InputError(
            f"{files[0].name} holds {held} records where {records} were expected. It is truncated, or was written with "
            "LINVERSIONOUT=1, whose file for each release is not supported: run with LINVERSIONOUT=0"
        )
    dates = header.with_name("dates")
    if dates.exists():
        names = {path.name for path in files}
        for date in dates.read_text(errors="replace").split():
            name = f"{_prefix(header)}{date}_{species:03d}"
            if name not in names:
                raise InputError(f"{name} is listed in `dates` but is missing")
    return files


def _earliest(header: Path) -> np.datetime64 | None:
    """Where the run was to end. Only the text header of FLEXPART 9.2 and later says."""
    text = header.with_name(TEXT_HEADER)
    found = (
        re.search(r"ibdate.*\n\s*(\d{8})\s+(\d{1,6})\s", text.read_text(errors="replace")) if text.exists() else None
    )
    return clock_time(found[1], found[2]) if found else None


def _cells(starts: Array, values: Array, size: int, levels: int, field: Records) -> Array:
    """(value,) the flat index into (level, lat, lon) of each value of a sparse field.

    Args:
        starts: (run,) the first cell of each run of neighbouring cells. Levels count from 1 in these.
        values: (value,) whose sign changes from each run to the next.
        size: The cells in one level.
        levels: How many there are.
        field: The file, for errors.
    """
    negative = np.signbit(values)
    begins = np.flatnonzero(np.diff(negative, prepend=~negative[:1]))
    if begins.size != starts.size:
        raise field.damage(f"is damaged: {begins.size} runs of values for {starts.size} starts")
    lengths = np.diff(begins, append=values.size)
    cells = np.repeat(starts.astype(np.int64) - size - begins, lengths) + np.arange(values.size)
    if cells.size and not (cells.min() >= 0 and cells.max() < size * levels):
        raise field.damage("is damaged: it has cells outside the grid")
    return cells
