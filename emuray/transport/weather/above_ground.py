"""The weather on heights above the ground, as FLEXPART and most other models see it."""

from collections.abc import Iterator

import numpy as np
from scipy.ndimage import maximum_filter

from emuray.core.atmosphere.met import Met, MetState, Needs
from emuray.core.atmosphere.vertical import on_heights
from emuray.core.geometry.grid import Array, Grid
from emuray.core.work.rows import spread_over
from emuray.transport.physics import clouds, continuity
from emuray.transport.physics.boundary_layer import boundary_layer
from emuray.transport.weather.view import Channels, View

MOST_LEVELS = 28  # So many are kept of those below LOW_M, and so many of any above.
MOST_HIGH_LEVELS = 4
LOW_M = 11_800.0
# The vertical wind about an inlet decides whether it sees the ground at night, so up to so many of those levels are the
# weather's own below this height.
MOST_INLET_LEVELS = 12
INLETS_M = 250.0


def _heights(own: Array) -> Array:
    """Some of the meteorology's own."""
    lowest, low, high = np.split(own, own.searchsorted([INLETS_M, LOW_M]))
    lowest = lowest[spread_over(lowest.size, MOST_INLET_LEVELS)]
    low = low[spread_over(low.size, MOST_LEVELS - lowest.size)]
    return np.concatenate([lowest, low, high[spread_over(high.size, MOST_HIGH_LEVELS)]])


def _derive(met: Met, times: Array, nodes: Grid, heights: Array) -> Iterator[Channels]:
    """See `View.derive`. A view that is made from this one may also name the fields that its `Needs` ask for."""
    for state in met.source.states(times, nodes):
        yield _air(state, nodes, heights) | _ground(state, nodes) | _asked_for(state, heights)


def _air(state: MetState, nodes: Grid, heights: Array) -> Channels:
    """Those of AIR, at the same heights in every column."""
    east = on_heights(state.east_wind, state.height, heights)
    north = on_heights(state.north_wind, state.height, heights)
    volume = on_heights(1 / state.density, state.height, heights)
    if state.up_wind is None:
        up = continuity.up_wind(east, north, volume, nodes, heights)
    else:
        up = on_heights(state.up_wind, state.height, heights)
    return {"east": east, "north": north, "up": up, "volume": volume}


def _ground(state: MetState, nodes: Grid) -> Channels:
    """Those of GROUND; and the `highest_mixing` height of the cell whose south-western corner each node is.

    With `highest_over_relief`, each node's first gains the sd of the orography, as far as its air can rise.
    """
    layer = boundary_layer(state)
    # FLEXPART finds a mixing height for itself except on GFS, whereas NAME always takes the weather model's.
    own = layer.mixing_height if state.mixing_height is None else state.mixing_height
    flexparts = layer.mixing_height if state.has_temperature and not state.is_nceps else own
    relief = 0 if state.orography_sd is None else np.minimum(state.orography_sd, layer.lift)
    edges = "nearest", "wrap" if nodes.is_periodic else "nearest"
    return {
        "friction": layer.friction_velocity,
        "convective": layer.convective_velocity,
        "inverse_obukhov": layer.inverse_obukhov.clip(-1, 1),
        "mixing_height": own,
        "pressure": state.pressure[0],
        "squeeze": np.ones(nodes.shape),
        "highest_mixing": maximum_filter(flexparts, 2, mode=edges, origin=-1),
        "highest_over_relief": maximum_filter(flexparts + relief, 2, mode=edges, origin=-1),
    }


def _asked_for(state: MetState, heights: Array) -> Channels:
    """Those of a state's optional fields that it has. Without an sd of the orography, the cells are taken as flat."""
    channels = {"orography_sd": np.zeros_like(state.stress) if state.orography_sd is None else state.orography_sd}
    if state.orography is not None:
        channels["orography"] = state.orography
    if state.humidity is not None:
        channels["humidity"] = on_heights(state.humidity, state.height, heights)
    return channels


def _derive_with_columns(met: Met, times: Array, nodes: Grid, heights: Array) -> Iterator[Channels]:
    """The same, with what the processes need of each column."""
    for state in met.source.states(times, nodes):
        yield _air(state, nodes, heights) | _ground(state, nodes) | _columns(state, heights)


def _columns(state: MetState, heights: Array) -> Channels:
    """The clouds' two `Fluxes` and the `most_updraught`; and ln(ground's pressure / pressure) as `scale_heights`."""
    fluxes = clouds.cloud_fluxes(state, np.zeros_like(state.height) if state.humidity is None else state.humidity)
    updraught = on_heights(fluxes.updraught, fluxes.heights, heights)
    mixtures = on_heights(fluxes.mixtures, fluxes.heights, heights)
    # A cloud that reaches above the levels lets all its air out below the last.
    updraught[-1] = 0
    mixtures[-1] = 0
    return {
        "updraught": updraught,
        "mixtures": mixtures,
        "most_updraught": updraught.max(0),
        "scale_heights": on_heights(np.log(state.pressure[0] / state.pressure), state.height, heights),
    }


_MAPS = "highest_mixing", "highest_over_relief"
ABOVE_GROUND = View("above ground", _heights, _derive, _MAPS, needs=Needs(("orography_sd",), as_flexpart=True))
WITH_COLUMNS = View(
    "with columns",
    _heights,
    _derive_with_columns,
    maps=(*_MAPS, "most_updraught"),
    profiles=("updraught", "mixtures", "scale_heights"),
    # Tropical clouds reach about 100 hPa.
    needs=Needs(("orography_sd", "humidity"), top_pressure=7000, as_flexpart=True),
)
