"""Which receptors are one station, where the files' names and coordinates leave that unclear."""

import os
import re
from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from emuray.core.geometry.grid import Array, Grid
from emuray.core.measurements.neighbours import AT_NAMED_SITE_KM, cartesian
from emuray.core.measurements.receptors import Receptors

REVISED_CELLS = 0.5  # Coordinates that moved by more than this are another place, whatever the name.
UNNAMED_REVISION_KM = 0.5
NUMBERED_LABELS = 20  # This many labels that differ only in their digits are the releases of one platform.


def unify_stations(receptors: Receptors, grid: Grid, labelled: Array) -> tuple[Receptors, list[str]]:
    """Receptors with one position and name for each station, and remarks on what changed.

    `labelled` marks the rows whose site is a free label of the release.
    """
    remarks: list[str] = []
    if labelled.any():
        site = receptors.site.copy()
        site[labelled] = _sites_of_labels(receptors[labelled])
        receptors = replace(receptors, site=site)
    return _join_revised(receptors, grid, remarks), remarks


def _sites_of_labels(receptors: Receptors) -> Array:
    """(receptor,) site names from the free labels of releases.

    A place is named by what its labels have in common, unless another place that is in use at the time has that name
    too.
    """
    site = receptors.site.copy()
    order = np.argsort(receptors.place, kind="stable")
    places = np.split(order, np.flatnonzero(np.diff(receptors.place[order])) + 1)
    for rows in places:
        labels = sorted(set(site[rows].tolist()) - {""})
        stem = os.path.commonprefix(labels)  # noqa: RUF071 - these are labels, and not paths
        # What is left of a number or a date at the end is no part of the name.
        site[rows] = stem if len(labels) == 1 else re.sub(r"[\W_]+\d[\W\d_T]*$|[\W_]+$|(?<=\D)\d*$", "", stem)

    # Many places that were visited once, under labels that differ only in their numbers, are one moving platform.
    once = np.array([rows[0] for rows in places if rows.size == 1], int)
    stems = np.array([re.sub(r"[\W_]*\d[\W\d_]*$", "", label) for label in site[once]], site.dtype)
    _, which, count = np.unique(stems, return_inverse=True, return_counts=True)
    site[once] = np.where(count[which] >= NUMBERED_LABELS, stems, site[once])

    spans: dict[str, list[tuple[float, float]]] = {}
    for rows in (rows for rows in places if rows.size > 1):
        spans.setdefault(site[rows[0]], []).append((receptors.hours[rows].min(), receptors.hours[rows].max()))
    overlapping = [name for name, times in spans.items() if (np.diff(np.ravel(sorted(times))) < 0).any()]
    return np.where(np.isin(site, overlapping), "", site)


def _join_revised(receptors: Receptors, grid: Grid, remarks: list[str]) -> Receptors:
    """Series that follow one another at nearly one position, under one name and height, get the latest position."""
    series = receptors.series_rows()
    first = receptors[np.array([rows[0] for rows in series])]
    sizes = np.array([rows.size for rows in series])
    if sizes.max() < 2:
        return receptors
    ends = receptors.time[[rows[-1] for rows in series]]
    points = cartesian(first)
    tree = cKDTree(points)
    lat = receptors.lat.copy()
    lon = receptors.lon.copy()
    name = np.unique(first.names, return_inverse=True)[1]
    roams = np.bincount(name, sizes == 1)[name] > 1  # It has several places that were visited once.
    joined = np.zeros(len(series), bool)
    for latest in np.argsort(ends)[::-1]:
        if joined[latest] or roams[latest]:
            continue
        cell_km = grid.place(first.lat[latest], first.lon[latest]).unit_km
        reach = min(AT_NAMED_SITE_KM if first.site[latest] else UNNAMED_REVISION_KM, REVISED_CELLS * cell_km)
        for other in tree.query_ball_point(points[latest], reach):
            level = np.isclose(first.height[other], first.height[latest], atol=0.05, equal_nan=True)
            alike = level and name[other] == name[latest] and first.place[other] != first.place[latest]
            if alike and not joined[other] and ends[other] <= first.time[latest] and sizes[[other, latest]].max() > 1:
                lat[series[other]] = first.lat[latest]
                lon[series[other]] = first.lon[latest]
                joined[other] = True
                metres = 1e3 * np.linalg.norm(points[other] - points[latest])
                remarks.append(
                    f"the position of {first.label(latest)} changes by {metres:.0f} m at {first.time[latest]}; "
                    "it is taken as one station, at its later position"
                )
    return replace(receptors, lat=lat, lon=lon)
