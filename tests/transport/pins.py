"""What each scheme gives on the packaged weather. `python -m tests.transport.pins SCHEME ...` records new results.

One rounding can send a particle another way, so a pin is a mean over so many particles that little noise is left.
Record only a result that was changed on purpose, and in a commit of its own.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import emuray
from emuray.config.kinds import PACKAGED
from tests.conftest import ROOT

FITS = ROOT / "tests/fixtures/v3"
FOLDER = ROOT / "tests/fixtures/pins"
SCHEMES = ["flexpart", "well_mixed", "stilt", "lumia"]
# A low inlet by night and by day, a tall one at dawn, and a column.
RECEPTORS = pd.DataFrame(
    {
        "time": pd.to_datetime(["2026-07-23T04:00", "2026-07-23T14:00", "2026-07-24T07:00", "2026-07-23T15:00"]),
        "lon": [-1.3, -0.8, -1.0, -0.6],
        "lat": [52.1, 51.9, 52.3, 52.0],
        "bottom": [20, 20, 150, 0],
        "top": [20, 20, 150, 2000],
    }
)
COPIES = 48  # Each is a second later than the last, which gives it random numbers of its own.


def emulated(scheme, seed=0):
    """The mean `footprint` and `footprint_sd` (receptor, lat, lon)."""
    targets = RECEPTORS.loc[RECEPTORS.index.repeat(COPIES)].reset_index(drop=True)
    targets["time"] += pd.to_timedelta(targets.index % COPIES, "s")
    weather = {"met": PACKAGED / "sample_met", "grid": PACKAGED / "sample_inventory.nc", "hours_back": 8}
    like = FOLDER / "lumia.COMMAND" if scheme == "lumia" else FITS / f"{scheme}.json"
    with warnings.catch_warnings(action="ignore", category=emuray.EmurayWarning):
        found = emuray.emulate(at=targets, like=like, seed=seed, **weather)
    maps = {name: found[name].values for name in ("footprint", "footprint_sd")}
    return {name: values.reshape(-1, COPIES, *values.shape[1:]).mean(1) for name, values in maps.items()}


def differences(found, scheme):
    """(receptor,) the relative differences from the pin: of totals, squared of cells and of roots, and of the sd."""
    with np.load(FOLDER / f"transport-{scheme}.npz") as pinned:
        theirs, their_sd = pinned["footprint"], pinned["footprint_sd"]
    ours = found["footprint"]
    cells = (1, 2)
    return {
        "total": np.abs(ours.sum(cells) / theirs.sum(cells) - 1),
        "cells": np.square(ours - theirs).sum(cells) / np.square(theirs).sum(cells),
        "roots": np.square(np.sqrt(ours) - np.sqrt(theirs)).sum(cells) / theirs.sum(cells),
        "sd": np.abs(found["footprint_sd"].sum(cells) / their_sd.sum(cells) - 1),
    }


if __name__ == "__main__":
    for chosen in sys.argv[1:]:
        np.savez_compressed(FOLDER / f"transport-{chosen}.npz", **emulated(chosen))
