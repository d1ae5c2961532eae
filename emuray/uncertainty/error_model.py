"""The few numbers that say how errors are correlated. They are fitted with a model, and stored in its file."""

from dataclasses import asdict, dataclass
from typing import Any, Literal

import numpy as np

from emuray.core.grid import Array
from emuray.core.model import Model

SCALES = (0, 2, 8)  # in cells: of the parts of the error field in space
GAP_HOURS = (1.0, 2.0, 3.0, 6.0, 12.0)
UNSCALED = (1.0,) * (len(GAP_HOURS) + 1)


@dataclass(frozen=True)
class ErrorModel:
    """The defaults serve models that have none of their own, and are where a fit starts."""

    # What multiplies the network's raw spreads: at each of GAP_HOURS within a series, and last at new places.
    cell_factors: tuple[float, ...] = UNSCALED
    total_factors: tuple[float, ...] = UNSCALED
    shares: tuple[float, ...] = (0.5, 0.35, 0.15)  # of the field's variance, by SCALES
    # Within series whose known footprints are G hours apart:
    most_shared: float = 0.95  # of the variance, the share that is correlated between receptors is this
    half_shared_hours: float = 1.0  # times G / (G + this);
    hours: float = 0.6  # and it falls by e over this
    hours_power: float = 0.8  # times G to this power,
    km: float = 150.0  # or over this distance.
    # At new places, the share, and the time and the multiple of the known places' spacing over which it falls:
    new_shared: float = 0.7
    new_hours: float = 3.0
    new_spacings: float = 1.0
    levels: float = 1.0  # in either case, the difference in `neighbours.level` over which it falls

    @classmethod
    def of(cls, model: Model, part: Literal["errors", "guided_errors"] = "errors") -> "ErrorModel":
        """That in a model's card, for interpolation or for guides."""
        stored: dict[str, Any] = {
            k: tuple(v) if isinstance(v, list) else v for k, v in model.card.get(part, {}).items()
        }
        return cls(**stored)

    def stored(self) -> dict[str, Any]:
        """As in a model's card."""
        return {name: list(value) if isinstance(value, tuple) else value for name, value in asdict(self).items()}

    def factors(self, gap_hours: Array, in_series: Array) -> Array:
        """(target, 2) those of the cells' sd and of the total's."""
        tables = self.cell_factors, self.total_factors
        by_gap = [np.interp(np.log(gap_hours), np.log(GAP_HOURS), table[:-1]) for table in tables]
        return np.where(in_series, by_gap, [table[-1:] for table in tables]).T


# Where a fit for guides starts. Their errors are mostly their own noise, which only close neighbours share.
GUIDED_START = ErrorModel(most_shared=0.5, half_shared_hours=0.2, hours=1.0, hours_power=0.5, km=15.0, new_shared=0.7)
