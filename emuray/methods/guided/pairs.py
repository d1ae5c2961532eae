"""What full runs say of their guides: whether those are a part of them, and how they differ from them."""

from dataclasses import dataclass

import numpy as np

from emuray.core.geometry.grid import Array, Placement
from emuray.core.maps.footprints import Footprints
from emuray.core.work.executor import Executor
from emuray.core.work.records import Record
from emuray.core.work.rows import blocks
from emuray.errors import warn
from emuray.methods.guided import directions
from emuray.uncertainty.calibration import BLOCK
from emuray.uncertainty.significance import differs_from_zero

BAND_CELLS = np.array([1.0, 3.0, 8.0, 20.0, 50.0])  # Gains are found at these distances from the receptor.
LEAST_PAIRS = 3
FALSE_ALARMS = 0.001  # This is the significance level of the test for bias, in each band and in the total.
LEAST_BIAS = 0.02  # A smaller bias is left alone.
LEAST_BAND_SHARE = 0.005  # So is a band with less of the total.
MOST_GAIN = 3.0  # A guide that needs a greater gain has not been where the full run went.
ROUNDING = 0.02  # Files often keep three digits.


@dataclass(frozen=True, eq=False)
class Compared(Record):
    """Guides beside their full runs.

    Attributes:
        guide: (pair, band) the guide's sum in each band of distance.
        full: (pair, band) the full run's.
        least_ratio: (pair,) the least ratio of the full run to the guide in the guide's cells; NaN for an empty guide.
        share: (pair,) the guide's count of particles over the full run's, or NaN.
        guide_headings: (pair, band) see `directions.headings`.
        full_headings: (pair, band) the same.
    """

    guide: Array
    full: Array
    least_ratio: Array
    share: Array
    guide_headings: Array
    full_headings: Array

    @property
    def headings(self) -> tuple[Array, Array, Array]:
        """What `directions.systematic_turn` takes."""
        return self.guide_headings, self.full_headings, self.full / self.full.sum(1, keepdims=True).clip(1e-300)


def compare(runs: tuple[Footprints, Footprints], rows: Array) -> Compared:
    """Some rows of the guides and of the full runs, which are of the same receptors row by row."""
    guides, full = (one.select(rows) for one in runs)
    found = []
    for row, (guide, run) in enumerate(zip(guides.read(), full.read(), strict=True)):
        at = _placed(guides, row)
        distance = _log_distance(at)
        bands = np.array([np.interp(distance, np.log(BAND_CELLS), one) for one in np.eye(BAND_CELLS.size)])
        headings = (directions.headings(values, at, bands) for values in (guide, run))
        seen = guide > 1e-6 * guide.max()
        least = (run[seen] / guide[seen]).min() if seen.any() else np.nan
        sums = np.tensordot(bands, guide), np.tensordot(bands, run)
        found.append(Compared(*sums, np.asarray(least), guides.particles[row] / full.particles[row], *headings))
    return Compared.stack(found)


def shared_particles(pairs: Compared) -> Array:
    """(pair,) the share of each full run's particles that are its guide's too.

    A run that holds a guide with the share s is at least s times that guide in every cell, and exactly so where only
    the guide's particles went. An independent run is 0 in some of the guide's cells.
    """
    seen = np.isfinite(pairs.least_ratio)
    if not seen.any():
        return np.zeros(seen.size)
    usual = float(np.median(pairs.least_ratio[seen]))
    share = np.nan_to_num(pairs.share, nan=usual)
    holds = pairs.least_ratio >= (1 - ROUNDING) * share
    # Where every cell is well filled any run passes that, so the bound must also be met exactly, and often.
    exact = np.abs(pairs.least_ratio - share) <= ROUNDING * share
    telling = np.isfinite(pairs.share).all() or seen.sum() >= LEAST_PAIRS
    return share * (telling and holds[seen].all() and exact[seen].mean() > 0.25)


def band_gains(pairs: Compared) -> Array:
    """(band,) what the guides must be multiplied by to match the full runs.

    They are all 1 unless a paired t-test finds a difference that noise cannot explain.
    """
    count = len(pairs.guide)
    if count < LEAST_PAIRS or not (pairs.guide.any() and pairs.full.any()):
        return np.ones(BAND_CELLS.size)
    guide = np.column_stack([pairs.guide, pairs.guide.sum(1)])
    full = np.column_stack([pairs.full, pairs.full.sum(1)])
    # Halfway to relative differences, so that one strong night cannot hide what all the days show.
    apart = (full - guide) / np.sqrt(np.maximum(full + guide, 1e-300))
    ratio = full.sum(0) / np.maximum(guide.sum(0), 1e-3 * full.sum(0) + 1e-300)
    matters = (full + guide).sum(0) > LEAST_BAND_SHARE * (full + guide)[:, -1].sum()
    biased = matters & differs_from_zero(apart, FALSE_ALARMS) & (np.abs(ratio - 1) > LEAST_BIAS)
    if not biased.any():
        return np.ones(BAND_CELLS.size)
    # A band keeps its own ratio as far as that differs from the total's by more than its noise.
    usual = ratio[-1] if biased[-1] and biased[:-1][matters[:-1]].mean() > 0.5 else 1.0
    variance = count * np.var(full - ratio * guide, axis=0, ddof=1) / np.maximum(guide.sum(0), 1e-150) ** 2
    trust = np.where(biased, 1, np.maximum(1 - variance / np.maximum((ratio - usual) ** 2, 1e-12), 0)) * matters
    return (usual + trust * (ratio - usual))[:-1]


@dataclass(frozen=True, eq=False)
class Corrected:
    """The rows of guides, turned about their receptors, and times gains that vary with the distance from those."""

    guides: Footprints
    gains: Array  # (band,)
    turn: float  # It is in radians anticlockwise.

    def __getitem__(self, rows: Array) -> Array:
        values = self.guides.read(rows)
        for footprint, row in zip(values, rows, strict=True):
            at = _placed(self.guides, row)
            if self.turn:
                footprint[:] = directions.turned(footprint, at, self.turn)
            footprint *= np.interp(_log_distance(at), np.log(BAND_CELLS), self.gains).astype(np.float32)
        return values


def _placed(runs: Footprints, row: int) -> Placement:
    """One receptor on the grid."""
    return runs.grid.place(runs.receptors.lat[row], runs.receptors.lon[row])


def _log_distance(at: Placement) -> Array:
    """(lat, lon) the log of the cells' distance from a receptor, in cell units."""
    north, east = at.offsets()
    return np.log(np.hypot(north[:, None], east) + 1e-3)


def examine_pairs(
    guides: Footprints, known: Footprints, rows: Array, paired: Array, executor: Executor
) -> tuple[Array, Array, Corrected]:
    """Find which pairs of a guide and a full run can calibrate, and whether the guides differ from them.

    Args:
        guides: All of them.
        known: The full runs.
        rows: (pair,) the guides to examine.
        paired: (guide,) each one's full run, or -1.
        executor: What spreads the work.

    Returns:
        The rows that can calibrate; the share of each one's full run that is its own particles; and the corrections.
    """
    if not rows.size:
        return rows, np.zeros(0), Corrected(guides, np.ones(BAND_CELLS.size), 0.0)
    both = guides.select(rows), known.select(paired[rows])
    parts = blocks(np.arange(rows.size), guides.grid.size, BLOCK)
    compared = Compared.concat(list(executor.map(compare, both, parts, "Comparing guides with full runs")))
    shared = shared_particles(compared)
    useful = np.fmax(shared, compared.share) < 1 - ROUNDING
    if not useful.all():
        warn(f"{(~useful).sum():,} full runs have no more particles than their guides, and say nothing of them")
    if shared[useful].any():
        warn("the guides' particles are among the full runs', so only the full runs' other particles calibrate them")

    gains = band_gains(compared[useful])
    applied = np.clip(gains, 1 / MOST_GAIN, MOST_GAIN)
    if (gains != 1).any():
        listed = ", ".join(f"{gain:.2f} at {cells:g}" for gain, cells in zip(gains, BAND_CELLS, strict=True))
        cure = "That is corrected" if (applied == gains).all() else f"Only factors up to {MOST_GAIN:g} are corrected"
        warn(
            f"the guides are biased: the full runs are larger by {listed} cells from the receptor. {cure}, "
            "but it is better to run guides with the full runs' time step and length"
        )
    cause = "Check that both ran on one weather, with winds that are turned to east and north"
    if turn := directions.systematic_turn(*compared[useful].headings):
        way = "clockwise" if turn > 0 else "anticlockwise"
        warn(f"the guides point {abs(np.degrees(turn)):.0f}° {way} of their full runs, and are turned back. {cause}")
    if (widening := directions.systematic_widening(*compared[useful].headings)) != 1:
        warn(f"the full runs' plumes are {widening:.2f} times as wide as their guides', which only the sd allows for")
    return rows[useful], shared[useful], Corrected(guides, applied, turn)
