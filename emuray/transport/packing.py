"""From meteorology and its nests to the values of `Weather`, on one grid."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.ndimage import maximum_filter

from emuray.core.grid import Array, Grid
from emuray.core.met import GRAVITY, METRES_PER_DEGREE, Met, MetState, cosine_of_latitude, gradient
from emuray.core.rows import spread_over
from emuray.core.vertical import on_heights
from emuray.transport import layers
from emuray.transport import weather as w
from emuray.transport.boundary_layer import KARMAN, BoundaryLayer, boundary_layer
from emuray.transport.surface_layer import wind_at_10_m

MOST_LEVELS = 24
# Particles that leave the footprints' grid may come back, so the area is wider by this share of it. It is wider by at
# least these degrees, unless that is more than these nodes.
MARGIN = 0.25
LEAST_MARGIN_DEGREES = 4.0
LEAST_MARGIN_NODES = 40
MOST_REFINEMENT = 8
MOST_REFINED_NODES = 20_000
BLENDED_CELLS = 3.0  # A nest fades into its parent over this many of its own cells.

Blocks = list[Array]  # These are `Weather.air`, `Weather.surface` and any `Weather.layers` of one time.


def finest(met: Met, around: Grid) -> Met:
    """Of some meteorology and those of its nests that reach into a grid."""
    lat, lon = np.meshgrid(*(np.linspace(axis[0], axis[-1], 50) for axis in (around.lat, around.lon)))
    for nest in reversed(met.nests):
        if (nest.source.cells_inside(lat, lon) > 0).any() or around.contains(
            nest.grid.lat.mean(), nest.grid.lon.mean()
        ):
            return nest
    return met


def refinement(met: Met, around: Grid) -> int:
    """Into how many parts each cell of a projected grid is cut along an axis, about the footprints' grid.

    Its nodes fall between ours, so with as few of ours the weather would be interpolated twice, and blurred.
    """
    fine = finest(met, around)
    if not fine.is_projected:
        return 1
    allowed = np.sqrt(MOST_REFINED_NODES / nodes_for(met, around).size)
    return int(np.clip(min(allowed, fine.grid.dlat / around.dlat), 1, MOST_REFINEMENT))


def nodes_for(met: Met, around: Grid, every: float = 1) -> Grid:
    """One in `every` of the finest meteorology's nodes along each axis, about a grid and within the parent's area."""
    fine = finest(met, around).grid
    lon = around.lon.mean()
    lat = _axis(fine.lat[0], fine.dlat, every, around.lat, met.grid.lat)
    # Longitudes count on from the footprints', beyond either end of a global grid.
    first, own = (grid.lon - (grid.wrap(lon) - lon) for grid in (fine, met.grid))
    lon = _axis(first[0], fine.dlon, every, around.lon, lon + np.array([-179, 179]) if met.is_global else own)
    return Grid(lat.clip(-90, 90), lon)


def _axis(anchor: float, own_step: float, every: float, inner: Array, outer: Array) -> Array:
    """Nodes `every` steps apart from the `anchor`, over the `inner` axis and its margin, within the `outer` one."""
    step = every * own_step
    margin = max(MARGIN * np.ptp(inner), min(LEAST_MARGIN_DEGREES, LEAST_MARGIN_NODES * max(step, own_step)))
    first = max(np.floor((inner[0] - margin - anchor) / step), np.ceil((outer[0] - anchor) / step - 0.01))
    last = min(np.ceil((inner[-1] + margin - anchor) / step), np.floor((outer[-1] - anchor) / step + 0.01))
    return anchor + step * np.arange(first, max(last, first + 1) + 1)


def heights_for(met: Met, is_layered: bool = False) -> Array:
    """(level,) in m above the ground: some of those of the source that has the most, or else HYSPLIT's."""
    own = max((one.source.heights for one in reversed((met, *met.nests))), key=len)
    return layers.level_heights(own[-1]) if is_layered else own[spread_over(own.size, MOST_LEVELS)]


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


def packed(met: Met, times: Array, nodes: Grid, heights: Array, is_layered: bool = False) -> Iterator[Array]:
    """What `Weather.load` gives at each of some times."""
    lat, lon = np.meshgrid(nodes.lat, nodes.lon, indexing="ij")
    # At its edge, the meteorology still counts as far as the rounding of a file's coordinates.
    inside = (met.source.cells_inside(lat, lon) + 0.01).clip(-1, 1)
    shares = [(nest.source.cells_inside(lat, lon) / BLENDED_CELLS).clip(0, 1).astype(np.float32) for nest in met.nests]
    pack = partial(_as_stilt_sees if is_layered else _as_it_is, nodes=nodes, heights=heights)
    nests = [(share, _at_times(nest, times, pack)) for nest, share in zip(met.nests, shares, strict=True)]
    for blocks in _at_times(met, times, pack):
        assert blocks is not None
        for share, series in nests:
            if share.any() and (fine := next(series)):
                blocks = [a + (share.T * (b - a).T).T for a, b in zip(blocks, fine, strict=True)]
        blocks[1][..., w.INSIDE] = inside
        yield np.concatenate([block.ravel() for block in blocks])


def _at_times(met: Met, times: Array, pack: Callable[[Met, Array], Iterator[Blocks]]) -> Iterator[Blocks | None]:
    """The blocks of one source at each time, or None where it has nothing."""
    about = [times_about(met, time) for time in times]
    own = np.unique(np.concatenate(about))
    found = dict(zip(own, pack(met, own) if own.size else (), strict=True))
    for time, near in zip(times, about, strict=True):
        if near.size < 2:
            yield found[time] if near.size else None
            continue
        share = np.float32((time - near[0]) / (near[1] - near[0]))
        yield [a + share * (b - a) for a, b in zip(found[near[0]], found[near[1]], strict=True)]


def _as_it_is(met: Met, times: Array, nodes: Grid, heights: Array) -> Iterator[Blocks]:
    """The air and the surface at each of its own `times`."""
    for state in met.source.states(times, nodes):
        layer = boundary_layer(state)
        # FLEXPART finds a mixing height for itself, whereas NAME takes the weather model's.
        own = layer.mixing_height if state.mixing_height is None else state.mixing_height
        richardson = layer.mixing_height if state.has_temperature else own
        surface = _surface(state, nodes, layer._replace(mixing_height=own))
        surface[..., w.HIGHEST_MIXING] = maximum_filter(richardson, 2, mode="nearest", origin=-1)
        yield [_air(state, nodes, heights), surface]


def _as_stilt_sees(met: Met, times: Array, nodes: Grid, heights: Array) -> Iterator[Blocks]:
    """The same, and the layers, for a `Weather` that is layered."""
    states = list(met.source.states(times, nodes))
    # HYSPLIT interpolates the wind, but takes the turbulence of the nearest node.
    is_refined = nodes.dlat < 0.75 * met.grid.dlat
    nearest = met.source.states(times, nodes, nearest=True) if is_refined else states
    for state, blocky in zip(states, nearest, strict=True):
        winds = _winds_on_levels(state, heights)
        blocky_winds = _winds_on_levels(blocky, heights) if is_refined else winds
        yield [_squeezed_air(state, winds, nodes, heights), *_squeezed_turbulence(blocky, blocky_winds, nodes, heights)]


def _on_levels(state: MetState, heights: Array, *fields: Array) -> list[Array]:
    """Some of a state's fields on HYSPLIT's levels, of which the first is that of the wind at the ground."""
    own = np.maximum(state.height / layers.squeeze_under(state.pressure[0]), heights[0])
    return [on_heights(values, own, heights) for values in fields]


def _winds_on_levels(state: MetState, heights: Array) -> list[Array]:
    """The eastward and northward winds on those levels."""
    share = np.ones_like(state.height)
    if not state.has_ground_wind:
        share[0] = wind_at_10_m(state.height[1], layers.ROUGHNESS_M) / wind_at_10_m(state.height[1])
    return _on_levels(state, heights, share * state.east_wind, share * state.north_wind)


def _squeezed_air(state: MetState, winds: list[Array], nodes: Grid, heights: Array) -> Array:
    """`Weather.air`, from a state and its `_winds_on_levels`."""
    squeeze = layers.squeeze_under(state.pressure[0])
    east, north = winds
    (volume,) = _on_levels(state, heights, 1 / state.density)
    # HYSPLIT takes the air's rise for a gain of height above the ground, even on a slope.
    rising = state.up_wind if state.rising is None else state.rising
    if rising is None:
        up = _by_continuity(east, north, volume, nodes, heights)
    else:
        up = _on_levels(state, heights, rising)[0] / squeeze
    return _by_node(east, north, up, volume / squeeze)


def _squeezed_turbulence(state: MetState, winds: list[Array], nodes: Grid, heights: Array) -> Blocks:
    """`Weather.surface` and `Weather.layers`, from the same."""
    squeeze = layers.squeeze_under(state.pressure[0])
    east, north = winds
    (theta,) = _on_levels(state, heights, state.potential_temperature)
    stress = state.stress if state.hysplit_stress is None else state.hysplit_stress
    friction, heating = layers.surface_scales(stress, state.heat_flux, state.density[0])
    columns = layers.Columns(heights[:, None, None] * squeeze, east + 1j * north, theta, friction, heating)
    if state.has_temperature or state.mixing_height is None:
        top = layers.mixing_height(columns)
    else:
        top = state.mixing_height.clip(layers.LEAST_MIXING_M)
    sd, seconds = layers.turbulence(columns, top)
    inverse_obukhov = -KARMAN * GRAVITY / theta[0] * heating / friction**3
    scales = BoundaryLayer(friction, columns.convective(top), inverse_obukhov, top / squeeze)
    return [_surface(state, nodes, scales), _by_node(sd / squeeze, seconds)]


def _by_node(*channels: Array) -> Array:
    """(lat, lon, level, channel) from fields (level, lat, lon)."""
    return np.stack(channels, -1, dtype=np.float32).transpose(1, 2, 0, 3)


def _air(state: MetState, nodes: Grid, heights: Array) -> Array:
    """(lat, lon, level, channel) at the same heights in every column."""
    east, north, volume = (
        on_heights(values, state.height, heights) for values in (state.east_wind, state.north_wind, 1 / state.density)
    )
    if state.up_wind is None:
        up = _by_continuity(east, north, volume, nodes, heights)
    else:
        up = on_heights(state.up_wind, state.height, heights)
    return _by_node(east, north, up, volume)


def _by_continuity(east: Array, north: Array, volume: Array, nodes: Grid, heights: Array) -> Array:
    """(level, lat, lon) the m/s at which air gains height above the ground: ρ w = −∫ ∇·(ρ v) dz, from the ground up."""
    cosine = cosine_of_latitude(nodes)
    divergence = gradient(east / volume, nodes)[0] + gradient(cosine * north / volume, nodes)[1] / cosine
    return -volume * cumulative_trapezoid(divergence, heights, axis=0, initial=0)


def _surface(state: MetState, nodes: Grid, layer: BoundaryLayer) -> Array:
    """(lat, lon, channel)."""
    surface = np.zeros((*nodes.shape, w.SURFACE_CHANNELS), np.float32)
    surface[..., w.FRICTION] = layer.friction_velocity
    surface[..., w.CONVECTIVE] = layer.convective_velocity
    surface[..., w.INVERSE_OBUKHOV] = layer.inverse_obukhov.clip(-1, 1)
    surface[..., w.MIXING_HEIGHT] = surface[..., w.HIGHEST_MIXING] = layer.mixing_height
    surface[..., w.PRESSURE] = state.pressure[0]
    surface[..., w.COLUMNS_PER_METRE] = 1 / (METRES_PER_DEGREE * nodes.dlon * cosine_of_latitude(nodes))
    return surface
