"""Each scheme gives what it gave, and FLEXPART's gives what FLEXPART does."""

import numpy as np
import pytest
import xarray as xr

import emuray
from emuray.config.kinds import PACKAGED
from tests.transport import pins

pytest.importorskip("eccodes", reason="needs the extra `met`")
# These are about three times the most that other seeds give.
LIMITS = {"total": [0.007, 0.01, 0.02, 0.007], "cells": 1e-3, "roots": [2e-4, 3e-3, 6e-4, 6e-4], "sd": 0.035}


@pytest.mark.long
@pytest.mark.parametrize("scheme", pins.SCHEMES)
def test_each_scheme_gives_its_pinned_footprints(scheme):
    for name, differences in pins.differences(pins.emulated(scheme), scheme).items():
        assert (differences < LIMITS[name]).all(), (name, differences)


def test_with_no_run_it_gives_the_packaged_runs_of_flexpart():
    runs = xr.load_dataset(PACKAGED / "sample_towers.nc")
    weather = {"met": PACKAGED / "sample_met", "grid": PACKAGED / "sample_towers.nc", "hours_back": 8}
    ours, theirs = emuray.emulate(at=runs, like="flexpart", **weather).footprint.values, runs.footprint.values
    assert ours.sum() == pytest.approx(theirs.sum(), rel=0.015)
    assert np.square(np.sqrt(ours) - np.sqrt(theirs)).sum() < 0.007 * theirs.sum()
    assert np.square(ours - theirs).sum() < 0.012 * np.square(theirs).sum()
