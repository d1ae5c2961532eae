"""What is in a set of files, without keeping any of it."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from emuray.config.sections import Reading
from emuray.core.geometry.grid import Array, Grid
from emuray.core.maps.quantity import Quantity
from emuray.core.measurements.receptors import Receptors
from emuray.errors import InputError
from emuray.io.footprints.cleaning import clean_blocks, distinct, fingerprints, nothing_kept
from emuray.io.footprints.readers.registry import open_source
from emuray.io.footprints.stations import unify_stations
from emuray.io.storage.file_errors import naming_the_file
from emuray.io.storage.finding import Input, label
from emuray.results import FileSummary, Inspection, SeriesSummary

GAP = 1.5  # A step this many times longer than usual is a gap.


def describe(inputs: Iterable[Input], reading: Reading) -> Inspection:
    """JSON for each file, for each series across the files, and for what would stop them being used together."""
    files: list[FileSummary] = []
    skipped = []
    problems = []
    grids: list[Grid] = []
    receptors = []
    digests = []
    origins = []
    emulated = []
    labelled = []
    together: Quantity | None = None
    for item in inputs:
        counts: Counter[str] = Counter()
        try:
            with naming_the_file(item), open_source(item, reading) as source:
                parts = [
                    (rows, fingerprints(v), v.sum((1, 2), dtype="f8"), v.max((1, 2)))
                    for rows, v in clean_blocks(source, counts)
                ]
                if not parts:
                    raise nothing_kept(counts)
                flags = source.emulated
        except InputError as error:
            if not reading.skip_bad:
                raise
            skipped.append(str(error))
            continue
        rows, digest, totals, peaks = (np.concatenate(column) for column in zip(*parts, strict=True))
        grid = source.grid
        found = source.receptors[rows]
        quantity = source.quantity
        files.append(
            {
                "file": label(item),
                "format": source.format,
                "footprints": len(rows),
                "units": source.units.name,
                "grid": {
                    "shape": list(grid.shape),
                    "lat": _span(grid.lat),
                    "lon": _span(grid.lon),
                    "step": [grid.dlat, grid.dlon],
                },
                "times": _span(np.sort(found.time).astype(str)),
                "sum": float(totals.sum()),
                "peak": float(peaks.max()),
                "emulated": int(flags[rows].sum()),
                "species": quantity.species,
                "lifetime_hours": quantity.lifetime_hours if quantity.decays else None,
                "model": quantity.model,
                "kind": quantity.kind,
                "release_hours": None if np.isnan(found.duration).any() else float(np.median(found.duration)) / 3600,
                "problems": source.problems + [f"{count:,} {problem}" for problem, count in counts.items() if count],
            }
        )
        if not any(grid.matches(other) for other in grids):
            grids.append(grid)
        try:
            together, remarks = together.merged(quantity, files[0]["file"]) if together else (quantity, [])
        except InputError as error:
            remarks = [str(error)]
        problems += [f"{label(item)}: {remark}" for remark in remarks]
        emulated.append(flags[rows])
        labelled += [not source.labels_are_sites] * len(rows)
        receptors.append(found)
        digests.append(digest)
        origins += [label(item)] * len(rows)
    if not files:
        raise InputError("none of the files could be read:\n  " + "\n  ".join(skipped))
    if len(grids) > 1:
        problems.append(
            f"the files are on {len(grids)} different grids, and only `train` and `tune` take more than one"
        )
    everything, remarks = unify_stations(Receptors.concat(receptors), grids[0], np.array(labelled))
    problems += remarks
    try:
        everything = everything[
            distinct(everything, np.concatenate(digests), np.array(origins, object), np.concatenate(emulated))
        ]
    except InputError as error:
        problems.append(str(error))
    if repeats := len(origins) - len(everything):
        problems.append(f"{repeats:,} footprints come twice")
    series = [_series(everything, rows) for rows in everything.series_rows()]
    return {"footprints": len(everything), "files": files, "series": series, "problems": problems, "skipped": skipped}


def _span(values: Array) -> list[Any]:
    """The first and the last."""
    return values[[0, -1]].tolist()


def _series(receptors: Receptors, rows: Array) -> SeriesSummary:
    """One series' place, times and gaps."""
    first = receptors[rows[0]]
    time = receptors.time[rows]
    steps = np.diff(receptors.hours[rows])
    usual = float(np.median(steps)) if steps.size else None
    gaps = np.flatnonzero(steps > GAP * (usual or 0))
    return {
        "site": str(first.site),
        "lat": float(first.lat),
        "lon": float(first.lon),
        "height": None if np.isnan(first.height) else float(first.height),
        "footprints": len(rows),
        "times": _span(time.astype(str)),
        "step_hours": usual,
        "gaps": [_span(time[i : i + 2].astype(str)) for i in gaps],
    }
