"""From a store to the tasks that train each network."""

from dataclasses import dataclass, fields
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

import numpy as np
import torch

from emuray.blend.examples import Lifted, lift, views
from emuray.blend.training import BlendTask
from emuray.config import BlendSettings, Reading, Train
from emuray.core.executor import Arrays, Executor
from emuray.core.grid import Array
from emuray.core.receptors import Receptors
from emuray.encoders import selection
from emuray.encoders.plumes import typical_peak
from emuray.encoders.training import CVAETask
from emuray.errors import InputError
from emuray.io.atomic import whole
from emuray.io.cleaning import distinct
from emuray.pipeline.store import Piece, Store, read_piece
from emuray.pipeline.workspace import fingerprint

MIN_PLUMES = 8
# The earliest footprints of each grid that the blend network trains on. They are all held in memory.
MAX_SERIES, MAX_SCATTERED = 4000, 800


@dataclass(frozen=True, eq=False)
class Split:
    """Rows of a store by side: `train`, `validation` and perhaps `held_out`. EOFs and CVAE share it."""

    store: Store
    rows: dict[str, Array]
    scale: float
    facts: dict[str, Any]

    def plumes(self, side: str) -> torch.Tensor:
        return torch.from_numpy(self.store.read(self.rows[side])).div_(self.scale)


def usable_rows(store: Store) -> Array:
    """Each receptor once, if it is on its grid."""
    rows = np.sort(distinct(store.receptors, store.table["digest"], store.table["file"]))
    return rows[store.table["inside"][rows]]


def split(store: Store, train: Train, seed: int) -> Split:
    table, rows = store.table, usable_rows(store)
    threshold = selection.percentile(store.histogram[0], store.histogram[1], train.weak_percentile)
    strong = rows[table["kth"][rows] > threshold]
    names = {
        file: any(fnmatch(Path(file).name, p) or fnmatch(file, p) for p in train.hold_out)
        for file in set(table["file"])
    }
    if train.hold_out and not any(names.values()):
        raise InputError(f"train.hold_out {train.hold_out} matches none of the files")
    held = np.array([names[file] for file in table["file"][strong]], bool)
    kept = strong[~held]
    if kept.size < MIN_PLUMES:
        raise InputError(
            f"only {kept.size} of {rows.size} plumes have more than {train.weak_cells} cells above {threshold:.3g}, "
            f"and training needs {MIN_PLUMES}: give more footprints, or lower train.weak_percentile or train.weak_cells"
        )
    regions = np.arange(kept.size)
    if train.split == "region":
        regions = _grids(store)[kept]
        if not np.ptp(regions):  # one grid: ten bands of longitude
            lon = store.receptors.lon[kept]
            regions = np.searchsorted(np.quantile(lon, np.arange(1, 10) / 10), lon)
        if not np.ptp(regions):
            raise InputError("train.split is `region`, but all the receptors are at one longitude")
    validation = selection.validation_side(regions, train.validation_share, seed)
    sides = {"train": kept[~validation], "validation": kept[validation]} | (
        {"held_out": strong[held]} if held.any() else {}
    )
    facts = {"footprints": len(table["peak"]), "weak": int(rows.size - strong.size), "weak_threshold": threshold}
    facts |= {side: int(found.size) for side, found in sides.items()}
    return Split(store, sides, typical_peak(table["peak"][sides["train"]]), facts)


def cvae_task(data: Split, train: Train, basis: Arrays) -> CVAETask:
    cvae, fixed = train.cvae, {name: torch.tensor(value) for name, value in basis.items()}
    options = cvae.architecture, train.latent_dim, cvae.kl_weight, cvae.batch_size, cvae.mirror, cvae.mixed_precision
    return CVAETask(data.plumes("train"), data.plumes("validation"), fixed, *options)


@dataclass(frozen=True, eq=False)
class BlendData:
    """Files of lifted footprints, with the store's receptors and the grid of each."""

    paths: list[Path]
    receptors: Receptors
    grids: Array


def blend_data(store: Store, reading: Reading, executor: Executor) -> BlendData:
    """A second pass over the files, for footprints on rings. Series are also lifted from coarser grids."""
    grids, usable = _grids(store), usable_rows(store)
    chosen, dense = np.zeros((2, len(grids)), bool)
    for grid in np.unique(grids[usable]):
        rows = usable[grids[usable] == grid]
        rows = rows[np.argsort(store.receptors.time[rows], kind="stable")]
        in_series = np.bincount(store.receptors.series[rows])[store.receptors.series[rows]] >= 3
        rows = rows[in_series][:MAX_SERIES] if in_series.sum() >= MIN_PLUMES else rows[:MAX_SCATTERED]
        chosen[rows], dense[rows] = True, in_series.sum() >= MIN_PLUMES
    jobs = []
    for shard in np.unique(store.table["shard"][chosen]):
        rows = np.flatnonzero(chosen & (store.table["shard"] == shard))
        wanted = np.column_stack([rows, store.table["piece"][rows], store.table["row"][rows], dense[rows]])
        jobs.append((store.folder / f"rings-{fingerprint(wanted)}.npz", store.shards[shard], wanted))
    if missing := [job for job in jobs if not job[0].exists()]:
        list(executor.map(_write_rings, reading, missing, "Lifting onto rings", on="data"))
    return BlendData([path for path, _, _ in jobs], store.receptors, grids)


def blend_task(data: BlendData, settings: BlendSettings, shape: dict[str, int]) -> BlendTask:
    def column(name: str) -> Array:
        return np.concatenate([np.load(path)[name] for path in data.paths])

    rows = column("row")
    group = np.unique(np.column_stack([data.grids[rows], column("view")]), axis=0, return_inverse=True)[1].ravel()
    lifted = Lifted(*(column(field.name) for field in fields(Lifted)))
    return BlendTask(
        lifted, data.receptors[rows], [np.flatnonzero(group == g) for g in np.unique(group)], shape, settings.steps
    )


def _grids(store: Store) -> Array:
    return np.unique(store.table["grid"], axis=0, return_inverse=True)[1].ravel()


def _write_rings(reading: Reading, job: tuple[Path, list[Piece], Array]) -> Arrays:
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
    with whole(path) as partial, partial.open("wb") as file:
        np.savez(
            file, allow_pickle=False, **{name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        )
    return {}
