"""Where a particle of the boundary layer is after one interval, if it takes many short steps in Hanna's turbulence.

Over many time scales τ, Langevin's equation spreads particles as the diffusivity K = σw² τ does. With heights as shares
of the layer's depth, that has only two parameters: the regime, and the *pace*, which is a velocity scale over the
depth. So the diffusion is solved once for each, and a particle looks its next height up.

FLEXPART's steps of τ/CTL gather particles where the eddies are small: with CTL = 5, a seventh too many are in the
lowest 100 m of a deep layer. The diffusion comes to rest at that density. As CTL grows, it is the well-mixed one.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from emuray.core.geometry.grid import Array
from emuray.transport.loops import allocating_loop, inlined
from emuray.transport.physics import hanna
from emuray.transport.physics.boundary_layer import KARMAN
from emuray.transport.vectors import f32, index_within, log

# These give the `crowding` of FLEXPART 9 in still columns, with CTL from 1 to 10, IFINE from 4 to 10 and Δt from 60 s.
CROWDING = 0.15
FINE_CROWDING = 0.8
EDDY_SECONDS = 80.0
CELLS = 64  # The diffusion is solved on this many.
NODES = 33  # The tables have this many along each axis of height or of chance.
REACH = 3.6  # Their chances are those of normal numbers up to this far from 0.
CHANCES = ndtr(np.linspace(-REACH, REACH, NODES)).astype(np.float32)
# The paces are in 1/s, and rise evenly in their logarithm.
PACES = 24
LEAST_PACE = 2e-5
PACE_STEP = 0.3
# The regimes are first the stable ones by u* in m/s, then the neutral one, and then the unstable ones by w*/u*. Those
# too rise evenly in their logarithm.
STABLE = 4
LEAST_FRICTION = 0.015
FRICTION_STEP = 1.2
UNSTABLE = 6
LEAST_RATIO = 1.3
RATIO_STEP = 0.5
REGIMES = STABLE + 1 + UNSTABLE
USUAL_VELOCITY = 0.5  # The neutral and unstable regimes are worked out for a velocity scale of this many m/s.


class Transitions(NamedTuple):
    """The tables (regime × pace, start, node) of one interval. A start is at one of NODES even heights.

    Attributes:
        ends: The height that the particle ends below with each of the CHANCES.
        below: The chance that it ends below each of NODES even heights.
    """

    ends: Array
    below: Array


@inlined
def table_for(top: Any, friction: Any, convective: Any, inverse_obukhov: Any, dither: Any) -> Any:
    """The index of the regime and the pace, from h, u*, w* and 1/L.

    `dither` is uniform from 0 to 1, and chooses between neighbouring tables in proportion to their nearness.
    """
    stability = inverse_obukhov * top
    stable = log(friction * f32(1 / LEAST_FRICTION)) * f32(1 / FRICTION_STEP) + dither
    unstable = log(max(convective, f32(1e-3)) / (f32(LEAST_RATIO) * friction)) * f32(1 / RATIO_STEP) + dither
    regime = f32(STABLE + 1) + min(max(unstable, f32(0)), f32(UNSTABLE - 0.5))
    regime = min(max(stable, f32(0)), f32(STABLE - 0.5)) if stability > f32(0) else regime
    regime = f32(STABLE) if abs(stability) < f32(1) else regime
    velocity = np.sqrt(friction * friction + convective * convective) if stability <= f32(-1) else friction
    pace = log(velocity / (f32(LEAST_PACE) * top)) * f32(1 / PACE_STEP) + (f32(1) - dither)
    return index_within(regime, STABLE + UNSTABLE) * np.int32(PACES) + index_within(pace, PACES - 1)


def crowding(seconds: float, ctl: float, ifine: float) -> float:
    """The density at rest goes as σw τ to the power of minus this. An interval of few `seconds` cuts steps short."""
    return (CROWDING + FINE_CROWDING / ifine) / (ctl + EDDY_SECONDS / seconds)


@lru_cache(maxsize=16)
def transitions(seconds: float, ctl: float, ifine: float) -> Transitions:
    """Those of an interval of this length."""
    rates, modes, roots = _modes(crowding(seconds, ctl, ifine))
    fading = np.exp(seconds * rates)[:, None]
    cells = np.einsum("tim,tjm->tij", modes * fading / roots, modes * roots, optimize=True).clip(0)
    # A start on the edge between two cells is in both. At a wall, it is in the one cell there.
    padded = np.pad(cells, ((0, 0), (1, 1), (0, 0)), "edge")
    every = CELLS // (NODES - 1)
    from_nodes = (padded[:, :-1:every] + padded[:, 1::every]) / 2
    cumulative = np.pad(from_nodes.cumsum(-1), ((0, 0), (0, 0), (1, 0)))
    cumulative /= cumulative[..., -1:]
    ends = _quantiles(cumulative.reshape(-1, CELLS + 1), CHANCES).reshape(-1, NODES, NODES)
    return Transitions(ends, np.ascontiguousarray(cumulative[..., ::every], np.float32))


def _modes(power: float) -> tuple[Array, Array, Array]:
    """The eigenvalues (table, mode) in 1/s and the eigenvectors (table, cell, mode) of the diffusion.

    It is symmetric in the density over the square root of that at rest. Those roots (table, cell, 1) come third.
    `power` is the `crowding`.
    """
    diffusivity, length = _profiles()
    exchange = CELLS**2 * diffusivity[:, 1::2]
    roots = length[:, ::2] ** (-power / 2)
    operator = np.zeros((len(exchange), CELLS, CELLS))
    inner = np.arange(CELLS - 1)
    operator[:, inner, inner + 1] = exchange
    operator[:, inner + 1, inner] = exchange
    operator[:, np.arange(CELLS), np.arange(CELLS)] = -(operator * roots[:, None]).sum(2) / roots
    rates, modes = np.linalg.eigh(operator)
    return rates, modes, roots[..., None]


@allocating_loop
def _profiles() -> Array:
    """(2, table, place) K/h² in 1/s and σw τ in m, at the cells' middles and the edges between them in turn."""
    found = np.empty((2, REGIMES * PACES, 2 * CELLS - 1))
    for regime, pace in np.ndindex(REGIMES, PACES):
        if regime < STABLE:
            friction, convective, stability = LEAST_FRICTION * np.exp(FRICTION_STEP * regime), 0.0, 2.0
        elif regime == STABLE:
            friction, convective, stability = USUAL_VELOCITY, 0.0, 0.0
        else:
            ratio = LEAST_RATIO * np.exp(RATIO_STEP * (regime - STABLE - 1))
            friction = USUAL_VELOCITY / np.hypot(1, ratio)
            convective = ratio * friction
            stability = -max(KARMAN * ratio**3, 1.01)
        top = np.hypot(friction, convective) / (LEAST_PACE * np.exp(PACE_STEP * pace))
        for place in range(2 * CELLS - 1):
            z = f32(top * (place + 1) / (2 * CELLS))
            sd, seconds = hanna.in_short_steps(z, f32(top), f32(friction), f32(convective), f32(stability / top))
            found[0, regime * PACES + pace, place] = sd * sd * seconds / top**2
            found[1, regime * PACES + pace, place] = sd * seconds
    return found


@allocating_loop
def _quantiles(cumulative: Array, chances: Array) -> Array:
    """(row, chance) where each row of some distributions (row, cell + 1) over even cells reaches each chance."""
    found = np.empty((len(cumulative), chances.size), np.float32)
    for row in range(len(cumulative)):
        cell = 0
        for number in range(chances.size):
            while cumulative[row, cell + 1] < chances[number]:
                cell += 1
            within = (chances[number] - cumulative[row, cell]) / (cumulative[row, cell + 1] - cumulative[row, cell])
            found[row, number] = (cell + within) / CELLS
    return found
