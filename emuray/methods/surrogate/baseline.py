"""What the air has already when it enters the grid, from where a receptor's particles leave that."""

import numpy as np

from emuray.core.fluxes.boundary import SIDES, Boundary, Places
from emuray.core.geometry.grid import Array
from emuray.core.maps.schema import BASELINE_PARTS, END_POINTS
from emuray.methods.surrogate.surrogate import Surrogate
from emuray.transport.columns import outside_column
from emuray.transport.counters.exits import Leaving
from emuray.transport.release import Release

GROUPS = 16  # The particles are dealt into so many groups, whose differences show their noise.
INSIDE = BASELINE_PARTS.index("inside")
OUTSIDE_COLUMN = BASELINE_PARTS.index("outside_column")


def baseline_of(boundary: Boundary, surrogate: Surrogate, release: Release, leaving: Leaving) -> dict[str, Array]:
    """The variables `baseline*` of one row of an output, from where the particles of its release are `leaving`."""
    grid = surrogate.model.grid
    in_column, outside_heights, outside_weights = _column(surrogate, release)
    if boundary.kind == "curtains":
        places = leaving.on_edge(grid)
        part = places.side
        assumed = in_column * leaving.shares[~leaving.has_left].sum() + outside_weights.sum()
    else:
        places = leaving.places(grid)
        part = np.where(leaving.has_left, places.side, INSIDE)
        assumed = 0.0
    arriving = boundary.at(places) * _kept(surrogate, leaving)
    by_side = np.bincount(part, in_column * leaving.shares * arriving, len(BASELINE_PARTS))
    by_side[OUTSIDE_COLUMN] = outside_weights @ _over_receptor(boundary, release, outside_heights)
    return {
        "baseline": by_side.sum(),
        "baseline_sd": abs(in_column) * _noise(arriving, leaving.shares),
        "baseline_by_side": by_side,
        "baseline_assumed": np.asarray(assumed / (in_column + outside_weights.sum() or 1), np.float32),
    }


def end_points_of(surrogate: Surrogate, release: Release, leaving: Leaving, count: int) -> dict[str, Array]:
    """The END_POINTS (particle,) of the same. They end in NaN if there are fewer than `count`."""
    points = leaving.points
    weights = _column(surrogate, release)[0] * leaving.shares * _kept(surrogate, leaving)
    seconds = points["time"] - release.start_seconds
    found = np.array([points["lat"], surrogate.model.grid.wrap(points["lon"]), points["height"], seconds, weights])
    padded = np.pad(found.astype(np.float32), ((0, 0), (0, count - points.size)), constant_values=np.nan)
    return dict(zip(END_POINTS, padded, strict=True))


def _kept(surrogate: Surrogate, leaving: Leaving) -> Array:
    """(particle,) the share of the gas that is not lost on its way from there."""
    return np.exp(-surrogate.model.loss.rate * leaving.points["age"].astype(np.float64))


def _column(surrogate: Surrogate, release: Release) -> tuple[float, Array, Array]:
    """See `outside_column`."""
    if release.weighting is None:
        return 1.0, np.zeros(0), np.zeros(0)
    weather = surrogate.model.weather_for(surrogate.rules)
    column = weather.nearest(release.start, release.lat, release.lon)
    heights, sigma = weather.pressure_profile(column)
    return outside_column(release.weighting, release.bottom, release.top, heights * column["squeeze"], sigma)


def _over_receptor(boundary: Boundary, release: Release, heights: Array) -> Array:
    """(height,) the boundary's mole fractions over a receptor. Of curtains, they are the mean of the four sides'."""
    sides = np.arange(len(SIDES) if boundary.kind == "curtains" else 1)
    side, height = (axis.ravel() for axis in np.meshgrid(sides, heights, indexing="ij"))
    time, lat, lon = (np.full(side.size, value) for value in (release.start, release.lat, release.lon))
    return boundary.at(Places(time, lat, lon, height, side)).reshape(sides.size, -1).mean(0)


def _noise(values: Array, shares: Array) -> Array:
    """The sd of the mean of the particles' `values`, whose `shares` add up to 1.

    Each group spans a column's heights and a release's length evenly, as all the particles do. So what differs along
    those is not taken for noise.
    """
    groups = min(GROUPS, values.size)
    deviations = np.bincount(np.arange(values.size) % groups, shares * (values - shares @ values))
    return np.sqrt(groups / (groups - 1) * np.square(deviations).sum())
