"""The few numbers that say how errors are correlated. They are fitted with a model, and stored in its file."""

import math
from dataclasses import asdict, dataclass
from typing import Any, Literal

import numpy as np

from emuray.core.geometry.grid import Array
from emuray.core.maps.prediction import PLUME, Estimate
from emuray.core.model import Model

SCALES = (0, 2, 8)  # The error field has independent parts that are smooth over these numbers of cells.
GAP_HOURS = (1.0, 2.0, 3.0, 6.0, 12.0)
UNSCALED = (1.0,) * (len(GAP_HOURS) + 1)


@dataclass(frozen=True)
class ErrorModel:
    """The defaults serve models that have none of their own, and are where a fit starts.

    Within a series whose known footprints are G hours apart, the share of the variance that is correlated between
    receptors is `most_shared` G / (G + `half_shared_hours`). Its correlation time is `hours` G^`hours_power`.

    Attributes:
        cell_factors: What multiplies the network's raw sd of cells: at each of GAP_HOURS, and last at new places.
        total_factors: The same for the sd of the total.
        fringe_factors: What multiplies the sd of cells further, beside the plume: see `fringe_share`.
        shares: The shares of the error field's variance on each of SCALES.
        km: The distance over which the correlation within series falls by a factor of e.
        new_shared: At new places, the share of the variance that is correlated.
        new_hours: The correlation time there.
        new_spacings: The correlation length there, in spacings of the known places.
        levels: The difference in `neighbours.level` over which any correlation falls by a factor of e.
        is_conserving: For guides, whether these are the errors of footprints that keep the raw guides' mean. A
            model whose card does not say so is used without that correction, and gives what it always gave.
    """

    cell_factors: tuple[float, ...] = UNSCALED
    total_factors: tuple[float, ...] = UNSCALED
    fringe_factors: tuple[float, ...] = UNSCALED
    shares: tuple[float, ...] = (0.5, 0.35, 0.15)
    most_shared: float = 0.95
    half_shared_hours: float = 1.0
    hours: float = 0.6
    hours_power: float = 0.8
    km: float = 150.0
    new_shared: float = 0.7
    new_hours: float = 3.0
    new_spacings: float = 1.0
    levels: float = 1.0
    is_conserving: bool = False

    @classmethod
    def of(cls, model: Model, part: Literal["errors", "guided_errors"] = "errors") -> "ErrorModel":
        """The one in a model's card: `errors` for interpolation, or `guided_errors` for guides."""
        stored: dict[str, Any] = {
            k: tuple(v) if isinstance(v, list) else v for k, v in model.card.get(part, {}).items()
        }
        return cls(**stored)

    def stored(self) -> dict[str, Any]:
        """Its fields as JSON values, for a model's card."""
        return {name: list(value) if isinstance(value, tuple) else value for name, value in asdict(self).items()}

    def factors(self, gap_hours: Array, in_series: Array) -> Array:
        """What multiplies the network's raw spreads.

        Args:
            gap_hours: (target,) the distance to the known footprints, as `Neighbours.gap` gives it.
            in_series: (target,) whether each lies within a known series.

        Returns:
            (target, 2) the factors of the cells' sd and of the total's.
        """
        tables = self.cell_factors, self.total_factors
        return np.column_stack([_looked_up(table, gap_hours, in_series) for table in tables])

    def fringes(self, gap_hours: Array, in_series: Array) -> Array:
        """(target,) the factors for `with_wider_fringe`. The arguments are those of `factors`."""
        return _looked_up(self.fringe_factors, gap_hours, in_series)


def _looked_up(table: tuple[float, ...], gap_hours: Array, in_series: Array) -> Array:
    """(target,) from a table that has a factor for each of GAP_HOURS, and then one for new places."""
    return np.where(in_series, np.interp(np.log(gap_hours), np.log(GAP_HOURS), table[:-1]), table[-1])


def fringe_share(mean: Array) -> Array:
    """(lat, lon) how far each cell of a footprint is beside its plume: 0 in its core, ½ at its edge, and 1 far out."""
    return 1 / (1 + np.square(mean / (PLUME * mean.max() or 1)))


def with_wider_fringe(estimate: Estimate, factor: float) -> Estimate:
    """A plume now and then goes where no neighbour's went, so the errors beside it are rare and large."""
    if factor == 1:
        return estimate
    return estimate._replace(sd=estimate.sd * np.exp(math.log(factor) * fringe_share(estimate.mean)))


# A fit for guides starts here. Their errors are mostly their own noise, which only close neighbours share.
GUIDED_START = ErrorModel(most_shared=0.5, half_shared_hours=0.2, hours=1.0, hours_power=0.5, km=15.0, new_shared=0.7)
