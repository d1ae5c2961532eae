"""Which plumes of a store train the encoders, and which judge them."""

from dataclasses import dataclass
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

import numpy as np
import torch

from emuray.config.sections import Train
from emuray.core.geometry.grid import Array
from emuray.errors import InputError
from emuray.methods.latent import weak_plumes
from emuray.methods.latent.plumes import typical_peak
from emuray.training.data.store import Store

MIN_PLUMES = 8


@dataclass(frozen=True, eq=False)
class Split:
    """Rows of a store by the name of their split: `train`, `validation` and perhaps `held_out`.

    EOFs and CVAE share it.
    """

    store: Store
    rows: dict[str, Array]
    scale: float
    facts: dict[str, Any]

    def plumes(self, split_name: str) -> torch.Tensor:
        """(n, 64, 64), in units of the training split's typical peak."""
        return torch.from_numpy(self.store.read(self.rows[split_name])).div_(self.scale)


def is_held_out(file: str, train: Train) -> bool:
    """Whether a path, or its last part, matches a pattern of `hold_out`."""
    return any(fnmatch(Path(file).name, pattern) or fnmatch(file, pattern) for pattern in train.hold_out)


def split(store: Store, train: Train, seed: int) -> Split:
    """Leave out the weak plumes and those held out, and divide the rest."""
    table = store.table
    rows = store.usable_rows()
    threshold = weak_plumes.percentile(store.histogram[0], store.histogram[1], train.weak_percentile)
    strong = rows[table.kth[rows] > threshold]
    names = {file: is_held_out(file, train) for file in set(store.file)}
    held = np.array([names[file] for file in store.file[strong]], bool)
    kept = strong[~held]
    if kept.size < MIN_PLUMES:
        raise InputError(
            f"only {kept.size} of {rows.size} plumes have more than {train.weak_cells} cells above {threshold:.3g}, "
            f"and training needs {MIN_PLUMES}: give more footprints, or lower train.weak_percentile or train.weak_cells"
        )
    regions = np.arange(kept.size)
    if train.split == "region":
        regions = store.grids()[kept]
        if not np.ptp(regions):  # One grid is cut into ten bands of longitude.
            lon = store.receptors.lon[kept]
            regions = np.searchsorted(np.quantile(lon, np.arange(1, 10) / 10), lon)
        if not np.ptp(regions):
            raise InputError("train.split is `region`, but all the receptors are at one longitude")
    validation = for_validation(regions, train.validation_share, seed)
    splits = {"train": kept[~validation], "validation": kept[validation]} | (
        {"held_out": strong[held]} if held.any() else {}
    )
    facts = {"footprints": len(table.peak), "weak": int(rows.size - strong.size), "weak_threshold": threshold}
    facts |= {split_name: int(found.size) for split_name, found in splits.items()}
    return Split(store, splits, typical_peak(table.peak[splits["train"]]), facts)


def for_validation(regions: Array, share: float, seed: int) -> Array:
    """(plume,) whether each is for validation. Plumes with one region label stay together."""
    _, label, sizes = np.unique(regions, return_inverse=True, return_counts=True)
    order = np.random.default_rng(seed).permutation(sizes.size)
    taken = int(np.abs(sizes[order].cumsum()[:-1] - share * len(regions)).argmin()) + 1
    return np.isin(label, order[:taken])
