"""STILT's particles, as the footprint that it would make of them on any grid."""

import json
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from emuray.config.sections import Reading
from emuray.core.geometry.grid import Array
from emuray.core.measurements.receptors import Receptors
from emuray.errors import InputError
from emuray.io.footprints.grids import FORM, read_grid
from emuray.io.footprints.readers import stilt
from emuray.io.footprints.readers.source import Slice, Slices, Source, units_of
from emuray.io.particles.gridding import diluted, hourly_maps
from emuray.io.particles.tables import FOR_DILUTION, Particles, read_particles

UNITS = "ppm/(umol/m2/s)"


def read(path: Path, reading: Reading) -> Source:
    """One footprint, with its hourly layers and its count of particles."""
    particles = read_particles(path)
    if reading.grid is None:
        raise InputError(f"it holds STILT's particles, which need a grid: give --grid FILE or --grid {FORM}")
    grid = read_grid(reading.grid)
    problems: list[str] = []
    attributes = {"receptor": json.dumps(particles.receptor, default=np.ndarray.tolist)}
    name = path.parent.name if particles.layer is not None else path.name
    receptors = Receptors.of(**stilt.receptor_of(attributes, name, grid, reading, problems))
    quantity = stilt.quantity_of(attributes, name, problems)
    rows = _as_stilt_counts(particles, receptors, problems)

    @cache  # The footprint and its layers are both made of these.
    def by_hour() -> list[tuple[int, csr_array]]:
        return [(hour, csr_array(values)) for hour, values in hourly_maps(rows, grid)]

    def slices(_: slice) -> Iterator[Slice]:
        return (Slice(0, hour, hour + 1, values.toarray()) for hour, values in by_hour())

    hourly = Slices(slices)
    units = units_of(UNITS, reading, problems)
    read = hourly.summed(1, grid)
    count = rows.particle.nunique()
    return Source(
        particles.format, grid, receptors, units, read, quantity, problems=problems, counts=count, slices=hourly
    )


def _as_stilt_counts(particles: Particles, receptors: Receptors, problems: list[str]) -> pd.DataFrame:
    """Its rows, with the dilution near the receptor that STILT adds to HYSPLIT's own table."""
    rows = particles.rows
    if particles.layer is None:
        return rows
    heights = _release_heights(particles.receptor.get("zagl", receptors.height), rows.particle.to_numpy())
    if lacking := [name for name in FOR_DILUTION if name not in rows] + ["release height"] * (heights is None):
        problems.append(f"its plume is not diluted near the receptor as STILT's is, since it has no {lacking[0]}")
        return rows
    assert heights is not None
    return diluted(rows, heights, particles.layer)


def _release_heights(stated: Any, particle: Array) -> Array | None:
    """(row,) in m, from those of a point or of a column's two ends. HYSPLIT fills a column from the bottom up."""
    stated = np.ravel(stated)
    if stated.size > 2 or np.isnan(stated).any():
        return None
    return stated[0] + (stated[-1] - stated[0]) * (particle - 0.5) / particle.max()
