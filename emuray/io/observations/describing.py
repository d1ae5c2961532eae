"""How a file of measurements was understood, in words."""

import numpy as np

from emuray.core.geometry.grid import Array
from emuray.core.measurements.description import Description
from emuray.io.observations.observed import Observed

_STAMPED = {0.0: "start", 0.5: "middle", 1.0: "end"}


def describe(name: str, observed: Observed, used: int) -> Description:
    """The description of a file that messages call `name`, of whose rows some are `used`."""
    hours, minutes = divmod(abs(observed.zone), 60)
    offset = f"{'-' if observed.zone < 0 else '+'}{hours:02d}:{minutes:02d}" if observed.zone else ""
    flags = f"{observed.flagged.sum():,} rejected by {observed.flag}" if observed.flag else "no quality flag"
    return Description(
        name=name,
        role="observations",
        gas=observed.species.lower() or None,
        units=observed.units,
        period=_period(observed.seconds, observed.into),
        time_zone=f"UTC{offset}",
        height=_height(observed),
        validity=f"{used:,} of {observed.time.size:,} rows used, {flags}",
    )


def _period(seconds: Array, into: float) -> str:
    """Such as `means of 1 h, stamped at their start`."""
    known = seconds[np.isfinite(seconds)]
    if not known.size:
        return f"samples of no stated length, stamped at their {_STAMPED[into]}"
    if not known.any():
        return "instants"
    lengths = " to ".join(dict.fromkeys(map(_length, (known.min(), known.max()))))
    return f"means of {lengths}, stamped at their {_STAMPED[into]}"


def _length(seconds: float) -> str:
    """In the largest unit that suits it."""
    for least, size, unit in ((2 * 86400, 86400, "days"), (3600, 3600, "h"), (60, 60, "min")):
        if seconds >= least:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds:.3g} s"


def _height(observed: Observed) -> str:
    """What its heights are measured from."""
    if observed.column:
        return "columns of air"
    if np.isfinite(observed.height).any():
        return "heights above the ground"
    has_altitude = observed.altitude is not None and np.isfinite(observed.altitude).any()
    return "altitudes above the sea only" if has_altitude else "no heights"
