"""x"""

from typing import NamedTuple

import numpy as np

from emuray.core.prediction import PLUME, Estimate

# These networks learned their sd in the plume alone, so it is reshaped by constants that fit their training series.
CELL_GAIN, TOTAL_GAIN = 0.82, 0.85
LEAST_VARIATION, DAMPING_POWER = 0.7, 0.25  # the plume's sd over its mean is damped above this, by this power
TAPER_SD, TAPER_POWER = 0.3, 0.75
SHORTEST_TRAINED_HOURS = 2.0
STYLES = {"blend": Style(0.0, True), "blend_gusty": Style(1.0, True), "blend_sunless": Style(0.5, False)}


class Style(NamedTuple):
    """What the network is told to assume."""

    roughness: float  # of the weather, from 0 to 1
    sun: bool  # whether its daily cycle is used


def tempered(raw: Estimate) -> Estimate:
    """With the sd tapered beside the plume, and damped where the plume could be almost anywhere."""
    plume = raw.mean > PLUME * raw.mean.max()
    if not plume.any():
        return raw
    variation = max(float(raw.sd[plume].sum() / raw.mean[plume].sum()), LEAST_VARIATION)
    taper = np.divide(raw.mean, raw.mean + TAPER_SD * raw.sd, out=np.zeros_like(raw.mean), where=raw.mean > 0)
    sd = CELL_GAIN * variation**-DAMPING_POWER * taper**TAPER_POWER * raw.sd
    return Estimate(raw.mean, sd, TOTAL_GAIN * raw.total_sd)
