"""A small world in ECMWF's GRIB, and the runs of a model that is not quite the surrogate."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from emuray.core.maps.units import MOLAR
from emuray.io.met.finding import met_files
from emuray.io.met.loading import open_met
from emuray.transport.randomness import Sampling
from emuray.transport.release import Release
from emuray.transport.rules import Rules
from tests.transport.worlds import about, surrogate, traced

eccodes = pytest.importorskip("eccodes", reason="needs the extra `met`")
TIMES = pd.date_range("2024-03-01", periods=40, freq="h")
SIGMA = np.array([0, 0.4, 0.7, 0.85, 0.93, 0.975, 0.995, 1])
HEIGHTS = -8200 * np.log((SIGMA[1:] + SIGMA[:-1]) / 2)
GRID = about(50, 0, 41, 0.1)
OPTIONS = {"hours_back": 8, "local": True}


def write_met(folder, turn=0.0, lacking=()):
    """A wind that swings to and fro, under a boundary layer that grows by day."""
    folder.mkdir()
    message = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib1")
    keys = {"Ni": 11, "Nj": 9, "iDirectionIncrementInDegrees": 1, "jDirectionIncrementInDegrees": 1, "PVPresent": 1}
    keys |= {"latitudeOfFirstGridPointInDegrees": 54, "latitudeOfLastGridPointInDegrees": 46}
    keys |= {"longitudeOfFirstGridPointInDegrees": -5, "longitudeOfLastGridPointInDegrees": 5}
    eccodes.codes_set_key_vals(message, keys)
    eccodes.codes_set_array(message, "pv", np.append(0 * SIGMA, SIGMA))
    for hour, time in enumerate(TIMES):
        wind = 5 * np.exp(1j * (turn + 1.5 * np.sin(hour / 3)))
        day = max(np.sin(np.pi * (time.hour - 6) / 12), 0)
        temperature = (285 + np.maximum(0.004 * HEIGHTS, 4 * day)) * np.exp(-0.286 * HEIGHTS / 8200)
        upper = {130: temperature, 131: wind.real, 132: wind.imag, 133: 0, 135: 0}
        surface = {134: 1e5, 165: wind.real, 166: wind.imag, 167: 285 + 4 * day, 168: 220, 146: 10 - 200 * day}
        fields = [(code, 0, value) for code, value in (surface | {180: 0.2, 181: 0}).items()]
        fields += [(code, k + 1, x) for code, xs in upper.items() for k, x in enumerate(np.broadcast_to(xs, 7))]
        with (folder / f"EN{time:%y%m%d%H}").open("wb") as file:
            for code, level, value in (field for field in fields if field[0] not in lacking):
                keys = {"dataDate": int(f"{time:%Y%m%d}"), "dataTime": 100 * time.hour, "indicatorOfParameter": code}
                eccodes.codes_set_key_vals(
                    message, keys | {"indicatorOfTypeOfLevel": 109 if level else 1, "level": level}
                )
                eccodes.codes_set_values(message, np.full(99, float(value)))
                eccodes.codes_write(message, file)
    (folder / "AVAILABLE").write_text(
        "DATE TIME NAME\n" + "".join(f"{t:%Y%m%d %H%M%S} EN{t:%y%m%d%H} ON DISC\n" for t in TIMES)
    )
    return folder


class World:
    """The met in `folder`, and a model whose mixing heights are 30 % higher."""

    rules = Rules.of("flexpart", mixing=1.3, step_seconds=600.0)
    times = TIMES[9:38].values.astype("M8[s]")

    def __init__(self, home):
        self.folder = write_met(home / "met")
        source = open_met(met_files(self.folder))
        self.model = surrogate(source, GRID, 8)
        self.options = {"met": self.folder, **OPTIONS}
        self.tower = self.runs(30)

    def trace(self, time, bottom, top=None, weighting=None, particles=8000, seed=5, **more):
        release = Release(time, 3600, 50, 0, bottom, top or bottom, weighting)
        return traced(self.model, release, self.rules, Sampling(particles), seed, **more)

    def runs(self, bottom, top=None, particles=8000, **more):
        """One each hour."""
        maps = [self.trace(time, bottom, top, particles=particles, **more).maps[0, 0] for time in self.times]
        columns = {"time": self.times, "release_lat": 50.0, "release_lon": 0.0, "site": "A", "particles": particles}
        columns["release_height"] = (bottom + (top or bottom)) / 2
        variables = {name: ("receptor", np.broadcast_to(values, len(maps))) for name, values in columns.items()}
        variables["footprint"] = ("receptor", "lat", "lon"), np.stack(maps), {"units": MOLAR}
        attributes = {"release_seconds": 3600, "receptor_kind": "column" if top else "surface"}
        return xr.Dataset(variables, {"lat": GRID.lat, "lon": GRID.lon}, attributes)


def every(step, runs):
    return runs.isel(receptor=slice(0, None, step))


def total_error(found, truth):
    """The RMS error of some footprints' totals, over their mean."""
    ours, theirs = (np.asarray(maps).sum((-2, -1)) for maps in (found, truth))
    return np.sqrt(np.mean((ours - theirs) ** 2)) / theirs.mean()
