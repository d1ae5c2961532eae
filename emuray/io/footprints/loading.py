"""Many files to one set of footprints. Workers spool shards of them, and only their receptors come back."""

import hashlib
import json
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from emuray.config.sections import Reading
from emuray.core.geometry.grid import Array
from emuray.core.maps.footprints import Footprints
from emuray.core.measurements.description import UNDERSTOOD
from emuray.core.measurements.receptors import Receptors
from emuray.core.work.executor import Executor, InProcess
from emuray.core.work.rows import DiskRows, StackedRows
from emuray.errors import InputError, warn
from emuray.io.footprints.cleaning import LEFT_OUT, distinct, nothing_kept
from emuray.io.footprints.hourly_layers import unlike_hours
from emuray.io.footprints.readers.finding import files_of
from emuray.io.footprints.spooling import (
    LayerPolicy,
    Piece,
    Reference,
    Shard,
    Spooling,
    Table,
    check_heights,
    check_shape,
    read_shard,
)
from emuray.io.footprints.stations import unify_stations
from emuray.io.storage.file_errors import naming_the_file
from emuray.io.storage.finding import ZARR, Input, label, size_of
from emuray.io.storage.urls import AnyPath, Url

SHARD_BYTES = 8_000_000
SHARD_FILES = 100
MOST_PARTS = 256
SHARD_SECONDS = 0.7  # Reading a shard takes about this long.
Shards = list[list[Piece]]


@dataclass
class Loaded:
    """Footprints in order of time, and what came with them.

    Attributes:
        footprints: All of them.
        digest: A hash of their grid, units, receptors and values.
        origins: (receptor,) the file of each.
        provenance: The attributes that say how emulated footprints were made, if they were all made alike.
        ancillary: Boundary data and meteorology by PARIS name, with the rows of `footprints.store`. Those of a file
            that lacked one are NaN.
        heights: (level,) those of the boundary, in m.
    """

    footprints: Footprints
    digest: str
    origins: Array
    provenance: dict[str, Any]
    ancillary: dict[str, StackedRows] = field(default_factory=dict)
    heights: Array | None = None


def plan_reading(inputs: Sequence[Input]) -> Shards:
    """Shards of a similar size, in order: large files in parts, and small ones together. The first file is alone."""
    shards = Shards()
    room = 0.0
    for number, item in enumerate(inputs):
        name = label(item)
        size = sum(map(size_of, files_of(item)))
        # Each part of a NetCDF file in a store would fetch all of it.
        whole = isinstance(item, Url) and item.suffix != ZARR
        item = item if isinstance(item, xr.Dataset) else item.absolute()
        parts = min(size // SHARD_BYTES, MOST_PARTS)
        if parts > 1 and not whole:
            shards += [[Piece(item, name, part, parts)] for part in range(parts)]
            room = 0
            continue
        if room <= 0:
            shards.append([])
            room = 1 if number else 0
        shards[-1].append(Piece(item, name))
        room -= max(size / SHARD_BYTES, 1 / SHARD_FILES)
    return shards


def load(
    shards: Shards,
    reading: Reading,
    folder: AnyPath,
    executor: Executor | None = None,
    ancillary: bool = False,
    as_stored: bool = False,
    layers: LayerPolicy = "none",
) -> Loaded:
    """Read everything into flat files. Files must share a grid and a quantity, and units become the first file's.

    Args:
        shards: As `plan_reading` gives them.
        reading: What the files do not say.
        folder: Where the flat files go.
        executor: What spreads the work. By default, a loop does it.
        ancillary: Whether to read boundary data and meteorology too.
        as_stored: Whether emulated footprints are wanted with all their variables, to be written again. Otherwise they
            are left out, unless `reading` asks to use them.
        layers: Whose hourly layers to read. `reading` can overrule any choice but `none`.
    """
    needs_layers = layers not in ("none", "optional") and reading.layers == "keep"
    if layers != "none" and reading.layers != "auto":
        layers = "any" if reading.layers == "keep" else "none"
    folder.mkdir(parents=True, exist_ok=True)
    spooling = Spooling(reading, folder, ancillary, as_stored, layers)
    jobs = list(enumerate(shards))
    read: list[Shard] = []
    skipped: dict[str, str] = {}
    while jobs:
        # The first file that can be read is the reference for all the others.
        wave = jobs if spooling.reference else _of_first_file(jobs)
        done = list((executor or InProcess()).map(read_shard, spooling, wave, "Reading"))
        read += _sound(done, [pieces for _, pieces in wave], skipped, reading.skip_bad)
        reference = next((shard.reference for shard in read if shard.rows), None)
        spooling = replace(spooling, reference=reference)
        jobs = jobs[len(wave) :]
    problems: dict[str, Counter[str]] = {}
    for report in (report for shard in read for report in shard.reports):
        note_problems(problems, report.name, report.remarks, report.counts)
    report_problems(problems, list(skipped.values()))
    if spooling.reference is None:
        left_out = problems.get(LEFT_OUT)
        raise InputError(
            f"{next(iter(left_out))}: all its {LEFT_OUT}" if left_out else "none of the files could be read"
        )
    return _merged([shard for shard in read if shard.rows], spooling.reference, needs_layers)


def _of_first_file(jobs: list[tuple[int, list[Piece]]]) -> list[tuple[int, list[Piece]]]:
    """The first job, and any that follow it with more parts of its file."""
    first = jobs[0][1][0]
    return [job for job in jobs[: first.parts] if job[1][0].name == first.name]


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


def _sound(shards: list[Shard], pieces: Shards, skipped: dict[str, str], skip_bad: bool) -> Iterator[Shard]:
    """Without any part of a file that is bad in one part, or empty in all. `skipped` gains the errors."""
    split = [(shard, some[0].name) for shard, some in zip(shards, pieces, strict=True) if some[0].parts > 1]
    for shard in shards:
        skipped |= shard.skipped
    kept = {name for shard, name in split if shard.rows or any(report.counts[LEFT_OUT] for report in shard.reports)}
    for _, name in split:
        if name not in kept and name not in skipped:
            skipped[name] = f"{name}: {nothing_kept(Counter())}"
            if not skip_bad:
                raise InputError(skipped[name])
    return (x for x, some in zip(shards, pieces, strict=True) if some[0].parts == 1 or some[0].name not in skipped)


def _merged(shards: list[Shard], reference: Reference, needs_layers: bool) -> Loaded:
    """What was read, in order of time and with each receptor once."""
    for shard in shards:  # Each fits the first file, but may say what that left open.
        assert shard.reference is not None
        with naming_the_file(_name(shard)):
            quantity = reference.quantity.merged(shard.reference.quantity, "the files before it")[0]
            reference = check_heights(shard.reference.heights, replace(reference, quantity=quantity))
    grid = reference.grid
    table = Table.concat([table for shard in shards for table in shard.tables])
    receptors, remarks = unify_stations(
        Receptors.concat([x for shard in shards for x in shard.receptors]), grid, table.labelled
    )
    for remark in remarks:
        warn(remark)
    rows = distinct(receptors, table.digest, table.origin, table.emulated)
    if len(rows) < len(receptors):
        warn(f"{len(receptors) - len(rows):,} footprints came twice, and are used once")
    receptors = receptors[rows]
    starts = np.cumsum([0, *(shard.rows for shard in shards[:-1])])
    digest = hashlib.sha256(repr(reference.units).encode())
    for array in (grid.lat, grid.lon, table.digest[rows], *receptors.arrays().values()):
        digest.update(array.tobytes())
    if layers := _layers(shards, starts, grid.shape, needs_layers):
        digest.update(np.concatenate([shard.layer_digests for shard in shards])[rows].tobytes())
    store = StackedRows([shard.store for shard in shards], starts, grid.shape)
    results = _columns(shards, [shard.results for shard in shards], starts)
    footprints = Footprints(
        grid, receptors, reference.units, store, rows, reference.quantity, results, table.particles, layers
    )
    provenance = _common_provenance([one for shard in shards for one in shard.provenance])
    return Loaded(
        footprints,
        digest.hexdigest()[:16],
        table.origin[rows],
        provenance,
        _columns(shards, [shard.ancillary for shard in shards], starts),
        reference.heights,
    )


def _name(shard: Shard) -> str:
    """Its files, in a message."""
    names = [report.name for report in shard.reports if report.rows]
    return names[0] if len(names) == 1 else f"one of the files from {names[0]} to {names[-1]}"


def _common_provenance(each: list[dict[str, Any]]) -> dict[str, Any]:
    """The attributes of emulated files, if they were all made alike. Their inputs may differ, and all are listed."""
    made = [{key: value for key, value in attrs.items() if key != UNDERSTOOD} for attrs in each]
    if not made or any(other != made[0] for other in made):
        return {}
    lists = dict.fromkeys(attrs[UNDERSTOOD] for attrs in each if UNDERSTOOD in attrs)
    inputs = [entry for text in lists for entry in json.loads(text)]
    return made[0] | ({UNDERSTOOD: json.dumps(inputs)} if inputs else {})


def _layers(shards: list[Shard], starts: Array, shape: tuple[int, int], required: bool) -> StackedRows | None:
    """The hourly layers, if every footprint has them, and as many."""
    hours = next((shard.hours for shard in shards if shard.hours), 0)
    reasons = (x.lacking or (x.hours != hours and unlike_hours(_name(x), x.hours, hours)) for x in shards)
    lacking = next(filter(None, reasons), "")
    if not lacking:
        return StackedRows([shard.layers for shard in shards], starts, (hours, *shape))
    if required:
        raise InputError(f"{lacking}, so --layers keep cannot be met")
    if hours:
        warn(f"{lacking}, so no layers are kept")
    return None


def _columns(shards: list[Shard], stores: list[dict[str, DiskRows]], starts: Array) -> dict[str, StackedRows]:
    """Each variable that any shard has."""
    first: dict[str, DiskRows] = {}
    for shard, own in zip(shards, stores, strict=True):
        with naming_the_file(_name(shard)):
            for name, store in own.items():
                check_shape(name, store.shape, first.setdefault(name, store).shape)
    return {
        name: StackedRows([x.get(name) for x in stores], starts, one.shape, one.dtype) for name, one in first.items()
    }
