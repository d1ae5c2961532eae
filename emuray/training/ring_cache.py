"""The blend network's training data: footprints lifted onto rings, kept beside the store's shards."""

from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np

from emuray.config import BlendSettings, Reading
from emuray.core.executor import Executor
from emuray.core.fingerprint import fingerprint
from emuray.core.grid import Array
from emuray.core.receptors import Receptors
from emuray.io.atomic import atomic_path
from emuray.methods.blend.examples import Lifted, lift, views
from emuray.methods.blend.loss import BlendTask
from emuray.training.split import MIN_PLUMES
from emuray.training.store import Piece, Store, read_piece

# The earliest footprints of each grid that the blend network trains on. They are all held in memory.
MAX_SERIES, MAX_SCATTERED = 4000, 800


@dataclass(frozen=True, eq=False)
class BlendData:
    """Files of lifted footprints, with the store's receptors and the grid of each."""

    paths: list[Path]
    receptors: Receptors
    grids: Array


def blend_data(store: Store, reading: Reading, executor: Executor) -> BlendData:
    """A second pass over the files, for footprints on rings. Series are also lifted from coarser grids."""
    grids, usable = store.grids(), store.usable_rows()
    chosen, dense = np.zeros((2, len(grids)), bool)
    for grid in np.unique(grids[usable]):
        rows = usable[grids[usable] == grid]
        rows = rows[np.argsort(store.receptors.time[rows], kind="stable")]
        in_series = np.bincount(store.receptors.series[rows])[store.receptors.series[rows]] >= 3
        rows = rows[in_series][:MAX_SERIES] if in_series.sum() >= MIN_PLUMES else rows[:MAX_SCATTERED]
        chosen[rows], dense[rows] = True, in_series.sum() >= MIN_PLUMES
    jobs = []
    for shard in np.unique(store.shard[chosen]):
        rows = np.flatnonzero(chosen & (store.shard == shard))
        wanted = np.column_stack([rows, store.table.piece[rows], store.table.row[rows], dense[rows]])
        jobs.append((store.folder / f"rings-{fingerprint(wanted)}.npz", store.shards[shard], wanted))
    if missing := [job for job in jobs if not job[0].exists()]:
        list(executor.map(_write_rings, reading, missing, "Lifting onto rings", on="data"))
    return BlendData([path for path, _, _ in jobs], store.receptors, grids)


def blend_task(data: BlendData, settings: BlendSettings, shape: dict[str, int]) -> BlendTask:
    """Called in the worker, which reads the rings itself."""

    def column(name: str) -> Array:
        return np.concatenate([np.load(path)[name] for path in data.paths])

    rows = column("row")
    group = np.unique(np.column_stack([data.grids[rows], column("view")]), axis=0, return_inverse=True)[1].ravel()
    lifted = Lifted(*(column(field.name) for field in fields(Lifted)))
    return BlendTask(
        lifted, data.receptors[rows], [np.flatnonzero(group == g) for g in np.unique(group)], shape, settings.steps
    )


def _write_rings(reading: Reading, job: tuple[Path, list[Piece], Array]) -> None:
    """`wanted` gives each footprint's row in the store, its piece, its row in the file, and if it is in a series."""
    path, pieces, wanted = job
    parts = []
    for number in np.unique(wanted[:, 1]):
        mine = wanted[wanted[:, 1] == number]
        for grid, receptors, _, rows, values in read_piece(pieces[number], reading, []):
            here, found = np.isin(rows, mine[:, 2]), mine[np.isin(mine[:, 2], rows)]
            for view, (seen_on, seen) in enumerate(views(grid, receptors[here], values[here]) if found.size else ()):
                inside = seen_on.contains(receptors.lat[here], receptors.lon[here]) & (found[:, 3] >= min(view, 1))
                if inside.any():
                    lifted = lift(seen_on, receptors[here][inside], seen[inside])
                    parts.append(vars(lifted) | {"row": found[inside, 0], "view": np.full(inside.sum(), view)})
    with atomic_path(path) as partial, partial.open("wb") as file:
        np.savez(
            file, allow_pickle=False, **{name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        )
