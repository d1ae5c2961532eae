"""Aligning plumes: the departure angle, and inverse distance weighting to and from a common frame."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from emuray.core.geometry.grid import Array, Placement
from emuray.core.work.compiled import compiled
from emuray.errors import InputError

SIZE = 64  # The frame has this many nodes a side.
# The paper's annulus reaches from 1° to 2°, which is this many cell units of its grid.
ANNULUS = (3.5, 7.0)
FAINT = 0.01  # Cells under this share of the peak do not count for the angle, as in the paper's code.
TABLE_STEP = 0.02  # The look-up tables have an entry for every so many cell units.


def departure_angle(footprint: Array, at: Placement) -> float:
    """The direction in which a plume leaves its receptor: appendix B of the paper.

    Args:
        footprint: (lat, lon) in any unit.
        at: Its receptor.

    Returns:
        Radians anticlockwise from east.
    """
    north, east = at.offsets()
    peak = footprint.max()
    if peak <= 0:
        return 0.0
    rows, cols = np.nonzero(footprint >= FAINT * peak)
    values = footprint[rows, cols]
    radius = np.hypot(north[rows], east[cols])
    angle = np.arctan2(north[rows], east[cols])
    # A short or detached plume misses the annulus: use the cells nearest to it.
    miss = np.maximum(np.maximum(ANNULUS[0] - radius, radius - ANNULUS[1]), 0)
    annulus = miss <= (miss.min() + 1 if miss.min() else 0)
    first = angle[annulus][values[annulus].argmax()]
    apart = (angle - first + np.pi) % (2 * np.pi) - np.pi
    # The bearing of the receptor's own cell says where the receptor sits in it, not where the wind is from.
    window = (np.abs(apart) < np.pi / 4) & (radius <= radius[annulus].max()) & ((radius > 1) | annulus)
    return float(first + np.average(apart[window], weights=values[window]))


@dataclass(frozen=True)
class Frame:
    """64 x 64 nodes with the receptor at the origin and the plume along +x.

    Nodes are `spacing` cell units apart at the receptor and spread as sinh(`stretch` * index) away from it;
    `stretch` 0 is an even frame. `behind` nodes lie on the far side of the receptor from the plume.
    """

    spacing: float = 0.4
    stretch: float = 0.1
    behind: int = 28

    def __post_init__(self) -> None:
        if not (0.05 <= self.spacing <= 16 and 0 <= self.stretch <= 0.15 and 0 < self.behind < SIZE):
            raise InputError(f"expected spacing 0.05-16, stretch 0-0.15 and behind 1-{SIZE - 1}, got {self}")

    @cached_property
    def x(self) -> Array:
        """The nodes' distances along the plume, in cell units."""
        return self._nodes(self.behind)

    @cached_property
    def y(self) -> Array:
        """The nodes' distances across it."""
        return self._nodes(SIZE // 2)

    def _nodes(self, behind: int) -> Array:
        """One axis, with `behind` nodes before the origin."""
        index = np.arange(SIZE) - behind + 0.5
        return self.spacing * (np.sinh(self.stretch * index) / self.stretch if self.stretch else index)

    @cached_property
    def _lookup(self) -> tuple[Array, Array, Array, Array]:
        """Both axes, each with a table from position to the node before it, which is quicker than arcsinh."""

        def table(nodes: Array) -> Array:
            positions = np.arange(nodes[0], nodes[-1] + 1, TABLE_STEP) + TABLE_STEP / 2
            return np.clip(np.searchsorted(nodes, positions) - 1, 0, SIZE - 2).astype(np.uint8)

        return self.x.astype(np.float32), table(self.x), self.y.astype(np.float32), table(self.y)

    def align(self, footprint: Array, at: Placement) -> tuple[Array, float]:
        """A footprint (lat, lon) as a plume (64, 64) in the same unit, and its departure angle in radians."""
        angle = departure_angle(footprint, at)
        values = np.ascontiguousarray(footprint, dtype=np.float32)
        return _to_frame(values, at.row, at.col, at.dy, at.dx, angle, self.x, self.y), angle

    def place(self, plumes: Array, angles: Array, at: Placement) -> Array:
        """Plumes (n, 64, 64) turned to `angles` (n,) and put on the grid: (n, lat, lon)."""
        return np.stack(
            [self.summarise(p[None], a[None], at)[0] for p, a in zip(plumes, np.asarray(angles), strict=True)]
        )

    def summarise(
        self, plumes: Array, angles: Array, at: Placement, flux: Array | None = None
    ) -> tuple[Array, Array, Array]:
        """Put plumes on the grid and take their moments, without holding them all.

        Args:
            plumes: (n, 64, 64).
            angles: (n,) the direction of each, in radians anticlockwise from east.
            at: The receptor.
            flux: (lat, lon), or None for zeros.

        Returns:
            Their mean and their sd, (lat, lon) each; and (n,) each one's sum with the flux.
        """
        north, east = (offset.astype(np.float32) for offset in at.offsets())
        weights = np.zeros(at.shape) if flux is None else np.asarray(flux, np.float64)
        plumes = np.ascontiguousarray(plumes, np.float32)
        angles = np.asarray(angles, np.float64)
        total, squares, moles = _from_frame(plumes, angles, north, east, weights, *self._lookup)
        mean = total / len(plumes)
        variance = np.maximum(squares - total * mean, 0) / max(len(plumes) - 1, 1)
        return mean.astype(np.float32), np.sqrt(variance).astype(np.float32), moles


@compiled(inline="always", error_model="numpy")
def _inverse_cube(value: np.float32) -> np.float32:
    """In single precision, which lets the loops that call it be vectorised."""
    return np.float32(1) / (value * value * value)


@compiled(inline="always", error_model="numpy")
def _idw(v00: float, v01: float, v10: float, v11: float, y0: float, y1: float, x0: float, x1: float) -> float:
    """Inverse distance weighting (Shepard 1968) with the paper's power of 6, over the four enclosing nodes.

    `vij` is the value in row i and column j. `yi` and `xj` are the squared offsets of those. Farther nodes would add
    little.
    """
    tiny = np.float32(1e-4)
    w00 = _inverse_cube(y0 + x0 + tiny)
    w01 = _inverse_cube(y0 + x1 + tiny)
    w10 = _inverse_cube(y1 + x0 + tiny)
    w11 = _inverse_cube(y1 + x1 + tiny)
    return (w00 * v00 + w01 * v01 + w10 * v10 + w11 * v11) / (w00 + w01 + w10 + w11)


@compiled()
def _to_frame(values: Array, row: float, col: float, dy: float, dx: float, angle: float, x: Array, y: Array) -> Array:
    """The plume (64, 64) of a footprint `values` (lat, lon), which is 0 off the grid.

    `row`, `col`, `dy` and `dx` are those of `Placement`. The frame has the nodes `x` and `y`, and is turned by `angle`.
    """
    plume = np.zeros((SIZE, SIZE), np.float32)
    rows, cols = values.shape
    cos, sin = np.cos(angle), np.sin(angle)
    for i in range(SIZE):
        for j in range(SIZE):
            r = row + (x[j] * sin + y[i] * cos) / dy
            c = col + (x[j] * cos - y[i] * sin) / dx
            if -0.5 <= r <= rows - 0.5 and -0.5 <= c <= cols - 0.5:
                m = min(max(int(r), 0), rows - 2)
                n = min(max(int(c), 0), cols - 2)
                y0 = (r - m) * dy
                y1 = (r - m - 1) * dy
                x0 = (c - n) * dx
                x1 = (c - n - 1) * dx
                plume[i, j] = _idw(
                    values[m, n], values[m, n + 1], values[m + 1, n], values[m + 1, n + 1], y0**2, y1**2, x0**2, x1**2
                )
    return plume


@compiled(error_model="numpy")
def _from_frame(
    plumes: Array,
    angles: Array,
    north: Array,
    east: Array,
    flux: Array,
    x: Array,
    x_table: Array,
    y: Array,
    y_table: Array,
) -> tuple[Array, Array, Array]:
    """The sums that `Frame.summarise` needs.

    `north` and `east` are the cells' offsets from the receptor, and the last four arguments are `Frame._lookup`.

    Returns:
        The sums of the placed plumes and of their squares, (lat, lon) each; and (n,) each plume's sum with `flux`.
    """
    total = np.zeros(flux.shape)
    squares = np.zeros(flux.shape)
    moles = np.zeros(len(plumes))
    per_step = np.float32(1 / TABLE_STEP)
    # Look-ups and arithmetic are separate loops, so that the arithmetic is vectorised.
    work = np.empty((8, east.size), np.float32)
    v00 = work[0]
    v01 = work[1]
    v10 = work[2]
    v11 = work[3]
    y0 = work[4]
    y1 = work[5]
    x0 = work[6]
    x1 = work[7]
    for s in range(len(plumes)):
        plume = plumes[s]
        cos = np.float32(np.cos(angles[s]))
        sin = np.float32(np.sin(angles[s]))
        for r in range(north.size):
            u0 = north[r] * sin
            v0 = north[r] * cos
            first = 0
            count = 0
            for c in range(east.size):  # The frame is convex, so its cells in a row are one run.
                u = u0 + east[c] * cos
                v = v0 - east[c] * sin
                if x[0] <= u <= x[SIZE - 1] and y[0] <= v <= y[SIZE - 1]:
                    if count == 0:
                        first = c
                    j = x_table[np.uint32((u - x[0]) * per_step)]
                    i = y_table[np.uint32((v - y[0]) * per_step)]
                    k = np.uint32(count)
                    j1 = np.uint32(j + 1)
                    i1 = np.uint32(i + 1)
                    v00[k] = plume[i, j]
                    v01[k] = plume[i, j1]
                    v10[k] = plume[i1, j]
                    v11[k] = plume[i1, j1]
                    y0[k] = v - y[i]
                    y1[k] = v - y[i1]
                    x0[k] = u - x[j]
                    x1[k] = u - x[j1]
                    count += 1
                elif count:
                    break
            sums = total[r, first:]
            sums2 = squares[r, first:]
            weights = flux[r, first:]
            mole = 0.0
            for n in range(count):
                value = np.float64(
                    _idw(v00[n], v01[n], v10[n], v11[n], y0[n] * y0[n], y1[n] * y1[n], x0[n] * x0[n], x1[n] * x1[n])
                )
                sums[n] += value
                sums2[n] += value * value
                mole += value * weights[n]
            moles[s] += mole
    return total, squares, moles
