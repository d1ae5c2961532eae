"""From meteorology and its nests to the values of `Weather`, on one grid."""

from collections.abc import Iterator

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.ndimage import maximum_filter

from emuray.core.grid import Array, Grid
from emuray.core.met import METRES_PER_DEGREE, Met, MetState, cosine_of_latitude, gradient
from emuray.core.rows import spread_over
from emuray.core.vertical import on_heights
from emuray.transport import weather as w
from emuray.transport.boundary_layer import boundary_layer

MOST_LEVELS = 24
# Particles that leave the footprints' grid may come back, so the area is wider by this share of it. It is wider by at
# least these degrees, unless that is more than these nodes.
MARGIN = 0.25
LEAST_MARGIN_DEGREES = 4.0
LEAST_MARGIN_NODES = 40
BLENDED_CELLS = 3.0  # A nest fades into its parent over this many of its own cells.


def finest(met: Met, around: Grid) -> Met:
    """Of some meteorology and those of its nests that reach into a grid."""
    lat, lon = np.meshgrid(*(np.linspace(axis[0], axis[-1], 50) for axis in (around.lat, around.lon)))
    for nest in reversed(met.nests):
        if (nest.source.cells_inside(lat, lon) > 0).any() or around.contains(
            nest.grid.lat.mean(), nest.grid.lon.mean()
        ):
            return nest
    return met


def nodes_for(met: Met, around: Grid, every: int = 1) -> Grid:
    """One in `every` of the finest meteorology's nodes along each axis, about a grid and within the parent's area."""
    fine = finest(met, around).grid
    lon = around.lon.mean()
    lat = _axis(fine.lat[0], every * fine.dlat, around.lat, met.grid.lat)
    # Longitudes count on from the footprints', beyond either end of a global grid.
    first, own = (grid.lon - (grid.wrap(lon) - lon) for grid in (fine, met.grid))
    lon = _axis(first[0], every * fine.dlon, around.lon, lon + np.array([-179, 179]) if met.is_global else own)
    return Grid(lat.clip(-90, 90), lon)


def _axis(anchor: float, step: float, inner: Array, outer: Array) -> Array:
    """Nodes a `step` apart from the `anchor`, over the `inner` axis and its margin, within the `outer` one."""
    margin = max(MARGIN * np.ptp(inner), min(LEAST_MARGIN_DEGREES, LEAST_MARGIN_NODES * step))
    first = max(np.floor((inner[0] - margin - anchor) / step), np.ceil((outer[0] - anchor) / step - 0.01))
    last = min(np.ceil((inner[-1] + margin - anchor) / step), np.floor((outer[-1] - anchor) / step + 0.01))
    return anchor + step * np.arange(first, max(last, first + 1) + 1)


def heights_for(met: Met) -> Array:
    """(level,) in m above the ground: some of those of the source that has the most."""
    own = max((one.source.heights for one in reversed((met, *met.nests))), key=len)
    return own[spread_over(own.size, MOST_LEVELS)]


def times_about(met: Met, time: np.datetime64) -> Array:
    """A time itself if the meteorology has it; or else its two on either side; or none, in a gap or beyond its ends."""
    after = int(np.searchsorted(met.times, time))
    if after < met.times.size and met.times[after] == time:
        return met.times[after : after + 1]
    return (
        met.times[after - 1 : after + 1] if 0 < after < met.times.size and after - 1 not in met.gaps else met.times[:0]
    )


def times_with_nests(met: Met, indices: Array) -> Array:
    """The times at some indices, with any of the nests' that lie between two of them."""
    own = met.times[indices]
    found = [own]
    for nest in met.nests:
        within = nest.times[(nest.times > own[0]) & (nest.times < own[-1])]
        after = np.searchsorted(met.times, within)
        found.append(within[np.isin(after, indices) & np.isin(after - 1, indices) & ~np.isin(after - 1, met.gaps)])
    return np.unique(np.concatenate(found))


def packed(met: Met, times: Array, nodes: Grid, heights: Array) -> Iterator[Array]:
    """What `Weather.load` gives at each of some times."""
    lat, lon = np.meshgrid(nodes.lat, nodes.lon, indexing="ij")
    # At its edge, the meteorology still counts as far as the rounding of a file's coordinates.
    inside = (met.source.cells_inside(lat, lon) + 0.01).clip(-1, 1)
    shares = [(nest.source.cells_inside(lat, lon) / BLENDED_CELLS).clip(0, 1).astype(np.float32) for nest in met.nests]
    nests = [(share, _at_times(nest, times, nodes, heights)) for nest, share in zip(met.nests, shares, strict=True)]
    for found in _at_times(met, times, nodes, heights):
        assert found is not None
        air, surface = found
        for share, series in nests:
            if share.any() and (fine := next(series)):
                air = air + share[..., None, None] * (fine[0] - air)
                surface = surface + share[..., None] * (fine[1] - surface)
        surface[..., w.INSIDE] = inside
        yield np.concatenate([air.ravel(), surface.ravel()])


def _at_times(met: Met, times: Array, nodes: Grid, heights: Array) -> Iterator[tuple[Array, Array] | None]:
    """`Weather.air` and `Weather.surface` of one source at each time, or None where it has nothing."""
    about = [times_about(met, time) for time in times]
    own = np.unique(np.concatenate(about))
    states = met.source.states(own, nodes) if own.size else ()
    found = {time: (_air(one, nodes, heights), _surface(one, nodes)) for time, one in zip(own, states, strict=True)}
    for time, near in zip(times, about, strict=True):
        if near.size < 2:
            yield found[time] if near.size else None
            continue
        share = np.float32((time - near[0]) / (near[1] - near[0]))
        air, surface = (a + share * (b - a) for a, b in zip(found[near[0]], found[near[1]], strict=True))
        yield air, surface


def _air(state: MetState, nodes: Grid, heights: Array) -> Array:
    """(lat, lon, level, channel) at the same heights in every column."""
    east, north, volume = (
        on_heights(values, state.height, heights) for values in (state.east_wind, state.north_wind, 1 / state.density)
    )
    if state.up_wind is None:
        up = _by_continuity(east, north, volume, nodes, heights)
    else:
        up = on_heights(state.up_wind, state.height, heights)
    return np.stack([east, north, up, volume], -1, dtype=np.float32).transpose(1, 2, 0, 3)


def _by_continuity(east: Array, north: Array, volume: Array, nodes: Grid, heights: Array) -> Array:
    """(level, lat, lon) the m/s at which air gains height above the ground: ρ w = −∫ ∇·(ρ v) dz, from the ground up."""
    cosine = cosine_of_latitude(nodes)
    divergence = gradient(east / volume, nodes)[0] + gradient(cosine * north / volume, nodes)[1] / cosine
    return -volume * cumulative_trapezoid(divergence, heights, axis=0, initial=0)


def _surface(state: MetState, nodes: Grid) -> Array:
    """(lat, lon, channel)."""
    layer = boundary_layer(state)
    # FLEXPART finds a mixing height for itself, whereas NAME takes the weather model's.
    own = layer.mixing_height if state.mixing_height is None else state.mixing_height
    richardson = layer.mixing_height if state.has_temperature else own
    surface = np.zeros((*nodes.shape, w.SURFACE_CHANNELS), np.float32)
    surface[..., w.FRICTION] = layer.friction_velocity
    surface[..., w.CONVECTIVE] = layer.convective_velocity
    surface[..., w.INVERSE_OBUKHOV] = layer.inverse_obukhov.clip(-1, 1)
    surface[..., w.MIXING_HEIGHT] = own
    surface[..., w.HIGHEST_MIXING] = maximum_filter(richardson, 2, mode="nearest", origin=-1)
    surface[..., w.PRESSURE] = state.pressure[0]
    surface[..., w.COLUMNS_PER_METRE] = 1 / (METRES_PER_DEGREE * nodes.dlon * cosine_of_latitude(nodes))
    return surface
