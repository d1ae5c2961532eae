"""Many files to one set of footprints, spooled to disk so that memory does not grow with it."""

import errno
import hashlib
import shutil
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO, Literal

import numpy as np

from emuray.config import Reading
from emuray.core.footprints import DiskRows, Footprints
from emuray.core.grid import Array
from emuray.core.quantity import Quantity
from emuray.core.receptors import Receptors
from emuray.core.schema import VARIABLES
from emuray.errors import InputError, warn
from emuray.io.cleaning import LEFT_OUT, clean_blocks, distinct, fingerprints, nothing_kept
from emuray.io.layers import LayerSpool
from emuray.io.readers.registry import Input, blaming, label, open_source
from emuray.io.readers.source import Source
from emuray.io.stations import settle

Layers = Literal["none", "meant", "any"]


@dataclass
class Loaded:
    """Footprints in order of time, and what came with them."""

    footprints: Footprints
    digest: str  # of the grid, units, receptors and values
    origins: Array  # (receptor,) the file of each
    made_by: dict[str, Any]  # of emulated footprints, if they were all made alike
    # By PARIS name, with rows as in `footprints.store`; NaN for the rows of a file that lacked it.
    companions: dict[str, DiskRows] = field(default_factory=dict)
    heights: Array | None = None  # of the boundary's levels, m


def load(
    inputs: Iterable[Input],
    reading: Reading,
    folder: Path,
    companions: bool = False,
    as_stored: bool = False,
    layers: Layers = "none",
) -> Loaded:
    """Read everything into `folder`. Files must share a grid and a quantity; units become the first file's.

    Emulated footprints are left out, unless `reading` asks to use them, or they are wanted `as_stored` to be rewritten.
    Hourly `layers` are read from no file, from those that are meant to have them, or from any; `reading` can overrule
    the last two.
    """
    if layers != "none" and reading.layers != "auto":
        layers = "any" if reading.layers == "keep" else "none"
    folder.mkdir(parents=True, exist_ok=True)
    spool = _Spool(folder, companions, as_stored, layers)
    skipped = []
    with (folder / "footprints.f32").open("wb", buffering=0) as file:
        for item in inputs:
            try:
                spool.add(item, reading, file)
            except InputError as error:
                if not reading.skip_bad:
                    raise
                skipped.append(str(error))
    report_problems(spool.problems, skipped)
    return spool.finish(layers != "none" and reading.layers == "keep")


def report_problems(problems: dict[str, Counter[str]], skipped: list[str]) -> None:
    """One warning for each kind of problem, however many files have it. A count of 0 marks a remark on a whole file."""
    for problem, files in problems.items():
        where = next(iter(files)) + (f" and {len(files) - 1} more files" if len(files) > 1 else "")
        warn(f"{where}: {f'{files.total():,} ' if files.total() else ''}{problem}")
    if skipped:
        warn(f"skipped {len(skipped)} bad file{'s' * (len(skipped) > 1)}:\n  " + "\n  ".join(skipped))


def note_problems(problems: dict[str, Counter[str]], name: str, remarks: list[str], counts: dict[str, int]) -> None:
    """Add one file's remarks, and its counts of odd values, to those of all files."""
    for problem, count in (dict.fromkeys(remarks, 0) | {k: n for k, n in counts.items() if n}).items():
        problems.setdefault(problem, Counter())[name] += count


class _Spool:
    """The footprints of the files read so far, in flat files in a folder."""

    def __init__(self, folder: Path, with_companions: bool, as_stored: bool, layers: Layers) -> None:
        self.wanted, self.layers = layers, LayerSpool(folder / "layers.sparse")
        self.folder, self.with_companions, self.as_stored = folder, with_companions, as_stored
        self.first: Source | None = None
        self.rows = 0
        self.receptors: list[Receptors] = []
        self.digests: list[Array] = []
        self.particles: list[Array] = []
        self.origins: list[str] = []
        self.problems: dict[str, Counter[str]] = {}
        self.quantity = Quantity()
        self.emulated: list[Array] = []
        self.labelled: list[bool] = []
        self.made_by: list[dict[str, Any]] = []
        self.companions, self.results = _Columns(folder), _Columns(folder)
        self.heights: Array | None = None

    def add(self, item: Input, reading: Reading, file: BinaryIO) -> None:
        """Append a file, or leave no trace of it. Errors of writing pass through `blaming` untouched."""
        counts: Counter[str] = Counter()
        kept: list[Array] = []
        digests, failure = [], None
        with blaming(item), open_source(item, reading) as source:
            first = self.first or source
            if not first.grid.matches(source.grid):
                raise InputError(f"its grid ({source.grid}) is not that of {self.origins[0]} ({first.grid})")
            quantity, remarks = (
                self.quantity.merged(source.quantity, self.origins[0]) if self.first else (source.quantity, [])
            )
            factor = source.units.factor_to(first.units, first.grid).astype(np.float32)
            try:
                self._check_room(source)
                slices = source.slices
                if self.wanted == "none" or (slices and slices.incidental and self.wanted == "meant"):
                    slices = None
                layered = self.layers.accepts(slices, self.rows, label(item))
                file.seek(self.rows * first.grid.size * 4)
                for rows, values in clean_blocks(source, counts, emulated=self.as_stored or reading.use_emulated):
                    values *= factor
                    _write(file, values)
                    start = self.rows + sum(map(len, kept))
                    if slices and layered:
                        self.layers.add(slices, rows, values, factor, counts)
                    if self.with_companions:
                        self._add_companions(source, rows, start)
                    if self.as_stored or reading.use_emulated:
                        self._add_results(source, rows, start, factor)
                    kept.append(rows)
                    digests.append(fingerprints(values))
            except OSError as error:
                if error.errno not in (errno.ENOSPC, errno.EFBIG, errno.EDQUOT):
                    raise
                failure = OSError(error.errno, error.strerror, str(self.folder))
            if not kept and not failure and not counts[LEFT_OUT]:
                raise nothing_kept(counts)
            emulated, particles = source.emulated, source.particles
        if failure:
            raise failure
        note_problems(self.problems, label(item), source.problems + remarks, counts)
        if not kept:
            return
        receptors = source.receptors[np.concatenate(kept)]
        self.quantity = quantity
        self.emulated.append(emulated[np.concatenate(kept)])
        self.labelled += [not source.labels_are_sites] * len(receptors)
        self.made_by += [source.made_by] * bool(self.emulated[-1].any())
        self.first, self.rows = first, self.rows + len(receptors)
        self.receptors.append(receptors)
        self.digests += digests
        self.particles.append(particles[np.concatenate(kept)])
        self.origins += [label(item)] * len(receptors)

    def _check_room(self, source: Source) -> None:
        """Fail before reading if the disk is too small."""
        needed, free = 4 * len(source.receptors) * source.grid.size, shutil.disk_usage(self.folder).free
        if needed > free:
            raise OSError(
                errno.ENOSPC,
                f"No space left on device: reading needs {needed / 1e6:,.0f} MB, {free / 1e6:,.0f} MB are free",
            )

    def _add_companions(self, source: Source, rows: Array, start: int) -> None:
        """Append these rows of a file's boundary data and meteorology, from row `start` of the spool."""
        for name, array in source.companions.items():
            values = array.isel(time=slice(rows[0], rows[-1] + 1)).load()
            if "height" in array.dims:
                values, heights = values.transpose("time", "height", ...), array["height"].values
                if self.heights is not None and not np.array_equal(heights, self.heights):
                    raise InputError(f"its boundary heights differ from those of {self.origins[0]}")
                self.heights = heights
            self.companions.put(name, start, values.values[rows - rows[0]])

    def _add_results(self, source: Source, rows: Array, start: int, factor: Array) -> None:
        """The same for the sd, flags and other results that an emulated file holds."""
        for name, read in source.results.items():
            variable, values = VARIABLES[name], read(slice(rows[0], rows[-1] + 1))[rows - rows[0]]
            self.results.put(
                name, start, values * factor if variable.is_map else values, variable.dtype.replace("i1", "f4")
            )

    def finish(self, needs_layers: bool) -> Loaded:
        """What was read, in order of time and with each receptor once."""
        if self.first is None:
            left_out = self.problems.get(LEFT_OUT)
            raise InputError(
                f"{next(iter(left_out))}: all its {LEFT_OUT}" if left_out else "none of the files could be read"
            )
        grid, units, digests = self.first.grid, self.first.units, np.concatenate(self.digests)
        receptors, remarks = settle(Receptors.concat(self.receptors), grid, np.array(self.labelled))
        for remark in remarks:
            warn(remark)
        origins, counts = np.array(self.origins, object), np.concatenate(self.particles)
        rows = distinct(receptors, digests, origins, np.concatenate(self.emulated))
        if len(rows) < len(receptors):
            warn(f"{len(receptors) - len(rows):,} footprints came twice, and are used once")
        receptors = receptors[rows]
        digest = hashlib.sha256(repr(units).encode())
        for array in (grid.lat, grid.lon, digests[rows], *receptors.arrays().values()):
            digest.update(array.tobytes())
        store = DiskRows(self.folder / "footprints.f32", grid.shape)
        if layers := self.layers.finish(grid.shape, needs_layers):
            with layers.path.open("rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
        elif self.layers.hours:
            warn(f"{self.layers.lacking}, so no layers are kept")
        footprints = Footprints(
            grid, receptors, units, store, rows, self.quantity, self.results.finish(self.rows), counts, layers
        )
        made_by = self.made_by[0] if self.made_by and all(other == self.made_by[0] for other in self.made_by) else {}
        return Loaded(
            footprints, digest.hexdigest()[:16], origins[rows], made_by, self.companions.finish(self.rows), self.heights
        )


class _Columns:
    """Variables that only some files have, each in a flat file whose rows are the spool's."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.stores: dict[str, DiskRows] = {}
        self.filled: Counter[str] = Counter()

    def put(self, name: str, start: int, values: Array, dtype: str = "f4") -> None:
        """Write rows from `start`."""
        if name not in self.stores:
            self.stores[name] = DiskRows(self.folder / f"{name}.rows", values.shape[1:], dtype)
            self.stores[name].path.write_bytes(b"")
        if (store := self.stores[name]).shape != values.shape[1:]:
            raise InputError(
                f"its {name} has the shape {values.shape[1:]} in each row, but an earlier file's has {store.shape}"
            )
        self._pad(name, start)
        with store.path.open("ab", buffering=0) as file:
            _write(file, values, dtype)
        self.filled[name] = start + len(values)

    def finish(self, rows: int) -> dict[str, DiskRows]:
        """Every variable, with this many rows."""
        for name in self.stores:
            self._pad(name, rows)
        return self.stores

    def _pad(self, name: str, rows: int) -> None:
        """Make a variable exactly `rows` long: NaN for files that lacked it, and nothing of a skipped file."""
        store = self.stores[name]
        blank = np.full(store.shape, np.nan, store.dtype)
        with store.path.open("ab") as file:
            file.truncate(min(self.filled[name], rows) * blank.nbytes)
            for _ in range(self.filled[name], rows):
                file.write(blank.tobytes())
        self.filled[name] = rows


def _write(file: BinaryIO, values: Array, dtype: str = "f4") -> None:
    """Append to an unbuffered file."""
    remaining = np.ascontiguousarray(values, dtype).data.cast("B")
    while remaining:  # an unbuffered write may be short
        remaining = remaining[file.write(remaining) :]
