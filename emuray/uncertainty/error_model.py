"""The few numbers that say how errors are correlated. They are fitted with a model, and stored in its file."""

from dataclasses import dataclass, replace

from emuray.core.model import Model

SCALES = (0, 2, 8)  # in cells: of the parts of the error field in space


@dataclass(frozen=True)
class ErrorModel:
    """The defaults serve models that have none of their own, and are where a fit starts."""

    cell_factor: float = 1.0  # these two multiply the network's raw spreads before any calibration
    total_factor: float = 1.0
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
    def of(cls, model: Model) -> "ErrorModel":
        """That in a model's card."""
        stored = model.card.get("errors", {})
        return replace(cls(**stored), shares=tuple(stored.get("shares", cls.shares)))
