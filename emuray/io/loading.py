"""Many files to one set of footprints, spooled to disk so that memory does not grow with it."""

import errno
import hashlib
import shutil
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from emuray.config import Reading
from emuray.core.footprints import DiskRows, Footprints
from emuray.core.grid import Array
from emuray.core.receptors import Receptors
from emuray.errors import InputError, warn
from emuray.io.cleaning import clean_blocks, distinct, fingerprints
from emuray.io.readers.registry import Input, blaming, label, open_source
from emuray.io.readers.source import Source


@dataclass
class Loaded:
    """Footprints in order of time, and what came with them."""

    footprints: Footprints
    digest: str  # of the grid, units, receptors and values
    attributes: dict[str, Any]
    # By PARIS name, with rows as in `footprints.store`; NaN for the rows of a file that lacked it.
    companions: dict[str, DiskRows] = field(default_factory=dict)
    heights: Array | None = None  # of the boundary's levels, m


def load(inputs: Iterable[Input], reading: Reading, folder: Path, companions: bool = False) -> Loaded:
    """Read everything into `folder`. Files must share a grid; units are converted to the first file's."""
    folder.mkdir(parents=True, exist_ok=True)
    spool = _Spool(folder, companions)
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
    return spool.finish()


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

    def __init__(self, folder: Path, with_companions: bool) -> None:
        self.folder, self.with_companions = folder, with_companions
        self.first: Source | None = None
        self.rows = 0
        self.receptors: list[Receptors] = []
        self.digests: list[Array] = []
        self.origins: list[str] = []
        self.problems: dict[str, Counter[str]] = {}
        self.companions: dict[str, DiskRows] = {}
        self.filled: Counter[str] = Counter()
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
            factor = source.units.factor_to(first.units, first.grid).astype(np.float32)
            try:
                self._check_room(source)
                file.seek(self.rows * first.grid.size * 4)
                for rows, values in clean_blocks(source, counts):
                    values *= factor
                    _write(file, values)
                    if self.with_companions:
                        self._add_companions(source, rows, self.rows + sum(map(len, kept)))
                    kept.append(rows)
                    digests.append(fingerprints(values))
            except OSError as error:
                if error.errno not in (errno.ENOSPC, errno.EFBIG, errno.EDQUOT):
                    raise
                failure = OSError(error.errno, error.strerror, str(self.folder))
            if not kept and not failure:
                raise InputError("none of its footprints has any values")
        if failure:
            raise failure
        receptors = source.receptors[np.concatenate(kept)]
        self.first, self.rows = first, self.rows + len(receptors)
        self.receptors.append(receptors)
        self.digests += digests
        self.origins += [label(item)] * len(receptors)
        note_problems(self.problems, label(item), source.problems, counts)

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
            store = DiskRows(self.folder / f"{name}.f32", values.shape[1:])
            if name not in self.companions:
                store.path.write_bytes(b"")
            self.companions[name] = store
            self._pad(name, start)
            with store.path.open("ab", buffering=0) as file:
                _write(file, values.values[rows - rows[0]])
            self.filled[name] = start + len(rows)

    def _pad(self, name: str, rows: int) -> None:
        """Make a companion exactly `rows` long: NaN for files that lacked it, and nothing of a skipped file."""
        store = self.companions[name]
        blank = np.full(store.shape, np.nan, np.float32)
        with store.path.open("ab") as file:
            file.truncate(min(self.filled[name], rows) * blank.nbytes)
            for _ in range(self.filled[name], rows):
                file.write(blank.tobytes())
        self.filled[name] = rows

    def finish(self) -> Loaded:
        """What was read, in order of time and with each receptor once."""
        if self.first is None:
            raise InputError("none of the files could be read")
        grid, units = self.first.grid, self.first.units
        receptors, digests = Receptors.concat(self.receptors), np.concatenate(self.digests)
        rows = distinct(receptors, digests, np.array(self.origins, object))
        if len(rows) < len(receptors):
            warn(f"{len(receptors) - len(rows):,} footprints came twice, and are used once")
        for name in self.companions:
            self._pad(name, self.rows)
        receptors = receptors[rows]
        digest = hashlib.sha256(repr(units).encode())
        for array in (
            grid.lat,
            grid.lon,
            digests[rows],
            *(getattr(receptors, k) for k in ("time", "lat", "lon", "height", "site")),
        ):
            digest.update(array.tobytes())
        footprints = Footprints(grid, receptors, units, DiskRows(self.folder / "footprints.f32", grid.shape), rows)
        return Loaded(footprints, digest.hexdigest()[:16], self.first.attributes, self.companions, self.heights)


def _write(file: BinaryIO, values: Array) -> None:
    """Append as float32."""
    remaining = np.ascontiguousarray(values, np.float32).data.cast("B")
    while remaining:  # an unbuffered write may be short
        remaining = remaining[file.write(remaining) :]
