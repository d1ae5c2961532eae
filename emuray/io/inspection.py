"""What is in a set of files, without keeping any of it."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from emuray.config import Reading
from emuray.core.grid import Array, Grid
from emuray.core.receptors import Receptors
from emuray.errors import InputError
from emuray.io.cleaning import clean_blocks, distinct, fingerprints
from emuray.io.readers.registry import Input, blaming, label, open_source
from emuray.results import FileSummary, Inspection, SeriesSummary

GAP = 1.5  # in usual steps


def describe(inputs: Iterable[Input], reading: Reading) -> Inspection:
    """JSON for each file, for each series across the files, and for what would stop them being used together."""
    files: list[FileSummary] = []
    skipped, problems = [], []
    grids: list[Grid] = []
    receptors, digests, origins = [], [], []
    for item in inputs:
        counts: Counter[str] = Counter()
        try:
            with blaming(item), open_source(item, reading) as source:
                parts = [
                    (rows, fingerprints(v), v.sum((1, 2), dtype="f8"), v.max((1, 2)))
                    for rows, v in clean_blocks(source, counts)
                ]
                if not parts:
                    raise InputError("none of its footprints has any values")
        except InputError as error:
            if not reading.skip_bad:
                raise
            skipped.append(str(error))
            continue
        rows, digest, totals, peaks = (np.concatenate(column) for column in zip(*parts, strict=True))
        grid, found = source.grid, source.receptors[rows]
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
                "problems": source.problems + [f"{count:,} {problem}" for problem, count in counts.items() if count],
            }
        )
        if not any(grid.matches(other) for other in grids):
            grids.append(grid)
        receptors.append(found)
        digests.append(digest)
        origins += [label(item)] * len(rows)
    if not files:
        raise InputError("none of the files could be read:\n  " + "\n  ".join(skipped))
    if len(grids) > 1:
        problems.append(
            f"the files are on {len(grids)} different grids, and only `train` and `tune` take more than one"
        )
    everything = Receptors.concat(receptors)
    try:
        everything = everything[distinct(everything, np.concatenate(digests), np.array(origins, object))]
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
    first, time = receptors[rows[0]], receptors.time[rows]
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
