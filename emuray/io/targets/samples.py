"""What `--at` names: tables of targets and files of measurements, alone or together."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from emuray.core.atmosphere.met import InMet, Terrain
from emuray.core.geometry.grid import Grid
from emuray.core.maps.footprints import Footprints
from emuray.core.measurements.gases import parent_gas
from emuray.core.measurements.receptors import SHORT_RELEASE_SECONDS, Receptors
from emuray.core.measurements.samples import Samples
from emuray.errors import InputError, warn
from emuray.io.observations.describing import describe
from emuray.io.observations.registry import read_observed
from emuray.io.observations.selection import Selection
from emuray.io.storage.file_errors import naming_the_file
from emuray.io.storage.finding import label, listed
from emuray.io.storage.urls import AnyPath
from emuray.io.targets.reading import read_releases, read_targets
from emuray.io.text.tables import Table
from emuray.transport.columns import Kernels, Weighting, kernel_weighting


class NoTargets(InputError):
    """Every measurement was left out."""


def target_items(at: Any) -> list[Any]:
    """Each table or file. A list of anything but these is the rows of one table."""
    kinds = str | AnyPath | pd.DataFrame | xr.Dataset | Table
    several = isinstance(at, list | tuple) and all(isinstance(x, kinds) for x in at)
    return listed(at) if (several and at) or isinstance(at, str | Path) else [at]


class Wanted(NamedTuple):
    """What a job says of the measurements that it can use.

    Attributes:
        gases: Of a file with several, the first of these that it has is carried.
        species: A gas that every file of measured values must have.
        in_met: With meteorology, whether that covers a receptor.
        terrain: The same's ground.
    """

    gases: tuple[str, ...] = ()
    species: str | None = None
    in_met: InMet | None = None
    terrain: Terrain | None = None


ANY = Wanted()


def read_samples(at: Any, known: Footprints, wanted: Wanted = ANY) -> Samples:
    """Every row of a table, and those of a file of measurements that the known footprints cover; in their order.

    With meteorology, what counts is whether that covers a measurement.
    """
    in_met = wanted.in_met
    first, last = np.sort(known.receptors.time)[[0, -1]].astype("M8[s]")
    return _gathered(
        at,
        wanted,
        lambda table: read_targets(table, known, any_height=in_met is not None),
        lambda selection: selection.covered_by(known, in_met),
        "" if in_met else f": the footprints run from {first} to {last}",
    )


def read_without_runs(at: Any, grid: Grid, release_seconds: float, are_columns: bool, wanted: Wanted) -> Samples:
    """The same where there are no footprints. A release has this length, unless a table gives its own."""
    in_met = wanted.in_met
    assert in_met is not None
    return _gathered(
        at,
        wanted,
        lambda table: read_releases(table, release_seconds / 3600, grid, are_columns),
        lambda selection: selection.without_runs(grid, release_seconds, in_met),
    )


def _gathered(
    at: Any,
    wanted: Wanted,
    of_table: Callable[[Any], Receptors],
    select: Callable[[Selection], Samples | None],
    reach: str = "",
) -> Samples:
    """Those of each table and each file of measurements. If none is left, the error ends with the `reach`."""
    parts = []
    notes = []
    for item in target_items(at):
        observed = read_observed(item, wanted.gases)
        if observed is None:
            parts.append(Samples.of(of_table(item)))
            continue
        with naming_the_file(item):
            if wanted.species and parent_gas(observed.species) not in (None, wanted.species):
                raise InputError(
                    f"it has {observed.species.lower()}, but no {wanted.species}, which --species asks for"
                )
            selection = Selection(observed, wanted.terrain)
            covered = select(selection)
        if covered:
            parts.append(replace(covered, descriptions=(describe(label(item), observed, len(covered.receptors)),)))
        notes += [f"{label(item)}: {note}" for note in (*selection.remarks, selection.summary()) if note]
    if not parts:
        raise NoTargets(f"{'; '.join(notes)}. No target is left{reach}")
    for note in notes:
        warn(note)
    return Samples.concat(parts)


def read_runs(at: Any, release_hours: float | None, terrain: Terrain | None = None) -> Receptors:
    """The releases to run, where there are no footprints yet. Samples of one place and time need only one."""
    parts = []
    for item in target_items(at):
        observed = read_observed(item)
        if observed is None:
            parts.append(read_releases(item, release_hours))
            continue
        with naming_the_file(item):
            selection = Selection(observed, terrain)
            found = selection.with_heights(selection.receptors()) if terrain else selection.receptors()
            if not len(found) or not (found.height >= 0).all():
                raise InputError("a release needs a position and a height above the ground, which it does not give")
            if release_hours is None and not (found.duration >= SHORT_RELEASE_SECONDS).all():
                raise InputError("its samples are brief, or of unknown length: give --release-hours")
        length = found.duration if release_hours is None else np.full(len(found), 3600 * release_hours)
        lead = observed.into * np.where(np.isnan(found.duration), length, found.duration)
        runs = Samples.of(replace(found, time=found.time - lead.round().astype("m8[s]")), length).releases
        parts.append(runs[runs.distinct_rows()])
        for note in filter(None, (*selection.remarks, selection.summary())):
            warn(f"{label(item)}: {note}")
    return Receptors.concat(parts)


def read_moments(at: Any, release_hours: float | None) -> Receptors:
    """Where and when the targets are, which is all that decides what weather they need."""
    hours = release_hours or 1.0
    parts = []
    for item in target_items(at):
        if (observed := read_observed(item)) is None:
            parts.append(read_releases(item, hours, are_columns=True))
            continue
        with naming_the_file(item):
            found = Selection(observed).receptors()
            if not len(found):
                raise InputError("none of its rows is valid and has a position")
        length = np.fmax(found.duration, 3600 * hours)
        parts.append(
            replace(found, time=found.time - (observed.into * length).round().astype("m8[s]"), duration=length)
        )
    return Receptors.concat(parts)


def read_kernels(at: Any, gases: Sequence[str]) -> Kernels | None:
    """The averaging kernels of all the soundings that have one. `gases` are those of `Wanted`."""
    receptors = []
    weightings: list[Weighting] = []
    for item in target_items(at):
        observed = read_observed(item, gases)
        if observed is None or observed.kernel is None or observed.value is None:
            continue
        pressure, weight, _ = observed.kernel
        whole = np.isfinite(observed.lat + observed.lon + weight.sum(1)) & (pressure >= 0).all(1)
        for row in np.flatnonzero(~whole & ~observed.flagged & np.isfinite(observed.value))[:1]:
            raise InputError(f"{label(item)}: sounding {row + 1} has a value, but its averaging kernel has gaps")
        whole &= ~observed.flagged
        receptors.append(Receptors.of(observed.utc[whole], observed.lat[whole], observed.lon[whole]))
        weightings += map(kernel_weighting, pressure[whole], weight[whole])
    return Kernels(Receptors.concat(receptors), weightings) if weightings else None
