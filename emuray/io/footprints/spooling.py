"""Some files' footprints, read into flat files so that memory does not grow with them. This is what a worker does."""

import errno
import shutil
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, BinaryIO, Literal, NamedTuple

import numpy as np

from emuray.config.sections import Reading
from emuray.core.geometry.grid import Array, Grid
from emuray.core.maps.quantity import Quantity
from emuray.core.maps.schema import VARIABLES
from emuray.core.maps.units import Units
from emuray.core.measurements.receptors import Receptors
from emuray.core.work.records import Record
from emuray.core.work.rows import DiskRows, SparseRows
from emuray.errors import InputError
from emuray.io.footprints.cleaning import LEFT_OUT, clean_blocks, fingerprints, nothing_kept
from emuray.io.footprints.hourly_layers import LayerSpool
from emuray.io.footprints.readers.registry import open_source
from emuray.io.footprints.readers.source import Source
from emuray.io.storage.file_errors import naming_the_file
from emuray.io.storage.finding import Input
from emuray.io.storage.transfers import staged_folder
from emuray.io.storage.urls import AnyPath

# Hourly layers are read from no file, from those whose format has them only on purpose, or from any.
# `optional` is from any too, but files without them are never refused.
LayerPolicy = Literal["none", "meant", "any", "optional"]
FOOTPRINTS = "footprints.f32"
LAYERS = "layers.sparse"


class Piece(NamedTuple):
    """Part `part` of the `parts` of an input's footprints."""

    item: Input
    name: str  # This is the name that the user gave.
    part: int = 0
    parts: int = 1


@dataclass(frozen=True)
class Reference:
    """What all files must share with the first, which is called `name`."""

    name: str
    grid: Grid
    units: Units
    quantity: Quantity
    heights: Array | None = None  # (level,) the heights of the boundary's levels, in m


@dataclass(frozen=True)
class Spooling:
    """What to read, and where to. The flags are those of `load`."""

    reading: Reading
    folder: AnyPath
    ancillary: bool
    as_stored: bool
    layers: LayerPolicy
    reference: Reference | None = None


@dataclass(frozen=True, eq=False)
class Table(Record):
    """What is known of each spooled footprint beside its receptor. Every array is (row,).

    Attributes:
        digest: A hash of its values.
        particles: Its run's count, or NaN.
        emulated: Whether it was itself emulated.
        labelled: Whether its site is only a free label of the release.
        origin: Its file's name.
    """

    digest: Array
    particles: Array
    emulated: Array
    labelled: Array
    origin: Array


class Report(NamedTuple):
    """How the reading of one piece went."""

    name: str
    rows: int
    remarks: list[str]
    counts: Counter[str]  # This counts each kind of odd value.


@dataclass
class Shard:
    """What was read of some pieces. Without any footprint, it has only reports."""

    reference: Reference | None
    reports: list[Report] = field(default_factory=list)
    skipped: dict[str, str] = field(default_factory=dict)  # This holds the error of each bad file.
    receptors: list[Receptors] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    provenance: list[dict[str, Any]] = field(default_factory=list)
    store: DiskRows | None = None
    ancillary: dict[str, DiskRows] = field(default_factory=dict)
    results: dict[str, DiskRows] = field(default_factory=dict)
    layers: SparseRows | None = None
    layer_digests: list[int] = field(default_factory=list)
    hours: int = 0
    lacking: str = ""  # If it has no layers, this says why.

    @property
    def rows(self) -> int:
        """How many footprints it has."""
        return sum(report.rows for report in self.reports)


def read_shard(spooling: Spooling, job: tuple[int, Sequence[Piece]]) -> Shard:
    """Spool the pieces into a folder that is named by the shard's number."""
    number, pieces = job
    reading = spooling.reading
    folder = spooling.folder / f"{number:05d}"
    with staged_folder(folder) as local, (local / FOOTPRINTS).open("wb", buffering=0) as file:
        spool = _Spool(spooling, local, file)
        for piece in pieces:
            try:
                spool.add(piece)
            except InputError as error:
                if not reading.skip_bad:
                    raise
                spool.shard.skipped[piece.name] = str(error)
        return spool.finish(folder)


def check_heights(heights: Array | None, reference: Reference) -> Reference:
    """The reference with these levels (level,) of the boundary in m, which must be any that it has already."""
    if heights is None:
        return reference
    if reference.heights is not None and not np.array_equal(heights, reference.heights):
        raise InputError(f"its boundary heights differ from those of {reference.name}")
    return replace(reference, heights=heights)


def check_shape(name: str, shape: tuple[int, ...], earlier: tuple[int, ...]) -> None:
    """A variable's rows must be alike in all files."""
    if shape != earlier:
        raise InputError(f"its {name} has the shape {shape} in each row, but an earlier file's has {earlier}")


class _Spool:
    """The footprints of the pieces read so far, in flat files in a local folder."""

    def __init__(self, spooling: Spooling, folder: Path, file: BinaryIO) -> None:
        self.spooling = spooling
        self.folder = folder
        self.file = file
        self.shard = Shard(spooling.reference)
        self.rows = 0
        self.layers = LayerSpool(folder / LAYERS)
        self.ancillary = _Columns(folder)
        self.results = _Columns(folder)

    def add(self, piece: Piece) -> None:
        """Append a piece, or leave no trace of it. Errors of writing pass through `naming_the_file` untouched."""
        shard = self.shard
        counts: Counter[str] = Counter()
        found = []
        failure = None
        with naming_the_file(piece.name), open_source(piece.item, self.spooling.reading) as source:
            reference, remarks = _joined(shard.reference, source, piece.name)
            for array in source.ancillary.values() if self.spooling.ancillary else ():
                reference = check_heights(array["height"].values if "height" in array.dims else None, reference)
            try:
                found = self._append(source, piece, reference, counts)
            except OSError as error:
                if error.errno not in (errno.ENOSPC, errno.EFBIG, errno.EDQUOT):
                    raise
                failure = OSError(error.errno, error.strerror, str(self.folder))
            if not (found or failure or counts[LEFT_OUT] or piece.parts > 1):
                raise nothing_kept(counts)
            emulated = source.emulated
        if failure:
            raise failure
        rows, digests = map(np.concatenate, zip(*found, strict=True)) if found else np.zeros((2, 0), int)
        shard.reports.append(Report(piece.name, rows.size, source.problems + remarks, counts))
        if found:
            about = np.full(rows.size, not source.labels_are_sites), np.array([piece.name] * rows.size, object)
            shard.reference = reference
            self.rows = self.rows + rows.size
            shard.receptors.append(source.receptors[rows])
            shard.tables.append(Table(digests, source.particles[rows], emulated[rows], *about))
            shard.provenance += [source.provenance] * bool(emulated[rows].any())

    def _append(
        self, source: Source, piece: Piece, reference: Reference, counts: Counter[str]
    ) -> list[tuple[Array, Array]]:
        """Write a piece's values, and return the rows and the digests of each block."""
        spooling = self.spooling
        found = []
        start = self.rows
        factor = source.units.factor_to(reference.units, reference.grid).astype(np.float32)
        self._check_room(4 * len(source.receptors) * source.grid.size // piece.parts)
        slices = source.slices
        with_results = spooling.as_stored or spooling.reading.use_emulated
        if spooling.layers == "none" or (slices and slices.incidental and spooling.layers == "meant"):
            slices = None
        keeps_hours = self.layers.accepts(slices, start, piece.name)
        self.file.seek(start * reference.grid.size * 4)
        for rows, values in clean_blocks(source, counts, (piece.part, piece.parts), with_results):
            values *= factor
            _write(self.file, values)
            if slices and keeps_hours:
                self.layers.add(slices, rows, values, factor, counts)
            if spooling.ancillary:
                self._add_ancillary(source, rows, start)
            if with_results:
                self._add_results(source, rows, start, factor)
            found.append((rows, fingerprints(values)))
            start += rows.size
        return found

    def _check_room(self, needed: int) -> None:
        """Fail before reading if the disk is too small."""
        if needed > (free := shutil.disk_usage(self.folder).free):
            raise OSError(
                errno.ENOSPC,
                f"No space left on device: reading needs {needed / 1e6:,.0f} MB, {free / 1e6:,.0f} MB are free",
            )

    def _add_ancillary(self, source: Source, rows: Array, start: int) -> None:
        """Append these rows of a file's boundary data and meteorology, from row `start` of the spool."""
        for name, array in source.ancillary.items():
            values = array.isel(time=slice(rows[0], rows[-1] + 1)).load()
            values = values.transpose("time", "height", ...) if "height" in array.dims else values
            self.ancillary.put(name, start, values.values[rows - rows[0]])

    def _add_results(self, source: Source, rows: Array, start: int, factor: Array) -> None:
        """The same for the sd, flags and other results that an emulated file holds."""
        for name, read in source.results.items():
            variable = VARIABLES[name]
            values = read(slice(rows[0], rows[-1] + 1))[rows - rows[0]]
            self.results.put(
                name, start, values * factor if variable.is_map else values, variable.dtype.replace("i1", "f4")
            )

    def finish(self, folder: AnyPath) -> Shard:
        """The shard, with stores that read its files from `folder`."""
        shard = self.shard
        layers = self.layers
        shard.hours = layers.hours
        shard.lacking = layers.lacking
        if shard.reference and self.rows:
            shape = shard.reference.grid.shape
            shard.receptors = [Receptors.concat(shard.receptors)]
            shard.tables = [Table.concat(shard.tables)]
            shard.store = DiskRows(folder / FOOTPRINTS, shape)
            shard.ancillary = self.ancillary.finish(self.rows, folder)
            shard.results = self.results.finish(self.rows, folder)
            shard.layers = SparseRows(folder / LAYERS, (layers.hours, *shape), np.array(layers.ends))
            shard.layer_digests = layers.digests[: self.rows]
        return shard


def _joined(reference: Reference | None, source: Source, name: str) -> tuple[Reference, list[str]]:
    """The reference once it includes a source, which must fit it; and remarks on what was assumed."""
    if reference is None:
        return Reference(name, source.grid, source.units, source.quantity), []
    if not reference.grid.matches(source.grid):
        raise InputError(f"its grid ({source.grid}) is not that of {reference.name} ({reference.grid})")
    quantity, remarks = reference.quantity.merged(source.quantity, reference.name)
    return replace(reference, quantity=quantity), remarks


class _Columns:
    """Variables that only some files have, each in a flat file whose rows are the spool's."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.blanks: dict[str, Array] = {}  # Each is a row of NaN.
        self.filled: Counter[str] = Counter()

    def put(self, name: str, start: int, values: Array, dtype: str = "f4") -> None:
        """Write rows from `start`."""
        check_shape(
            name, values.shape[1:], self.blanks.setdefault(name, np.full(values.shape[1:], np.nan, dtype)).shape
        )
        self._pad(name, start)
        with (self.folder / name).open("ab", buffering=0) as file:
            _write(file, values, dtype)
        self.filled[name] = start + len(values)

    def finish(self, rows: int, folder: AnyPath) -> dict[str, DiskRows]:
        """Every variable, with this many rows, as it will be read from `folder`."""
        for name in self.blanks:
            self._pad(name, rows)
        return {name: DiskRows(folder / name, row.shape, row.dtype.str) for name, row in self.blanks.items()}

    def _pad(self, name: str, rows: int) -> None:
        """Make a variable exactly `rows` long: NaN for files that lacked it, and nothing of a skipped file."""
        with (self.folder / name).open("ab") as file:
            file.truncate(min(self.filled[name], rows) * self.blanks[name].nbytes)
            for _ in range(self.filled[name], rows):
                file.write(self.blanks[name].tobytes())
        self.filled[name] = rows


def _write(file: BinaryIO, values: Array, dtype: str = "f4") -> None:
    """Append to an unbuffered file."""
    remaining = np.ascontiguousarray(values, dtype).data.cast("B")
    while remaining:  # An unbuffered write may be short.
        remaining = remaining[file.write(remaining) :]
