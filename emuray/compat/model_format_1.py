"""Models of format 1, whose blend network is the stage on rings alone. Their mean may never change.

`methods.blend.rings_only` runs such a network. The rules that only those models need are here.
"""

from typing import Any, NamedTuple

import numpy as np

from emuray.core.maps.prediction import PLUME, Estimate
from emuray.core.model import Model

# These networks learned their sd in the plume alone, so it is reshaped by constants that fit their training series.
CELL_GAIN = 0.82
TOTAL_GAIN = 0.85
LEAST_VARIATION = 0.7  # Above this ratio of the plume's sd to its mean, the sd is damped.
DAMPING_POWER = 0.25
TAPER_SD = 0.3
TAPER_POWER = 0.75
SHORTEST_TRAINED_HOURS = 2.0


class Style(NamedTuple):
    """What the network is told to assume."""

    roughness: float  # The weather is smooth at 0, and gusty at 1.
    sun: bool  # If this is false, the daily cycle is left out.


STYLES = {"blend": Style(0.0, True), "blend_gusty": Style(1.0, True), "blend_sunless": Style(0.5, False)}
# `auto` starts from these weights, both for the cells and for the total.
AUTO_PRIOR = {"linear": 0.2, "kriging": 0.0, "blend": 0.2, "blend_gusty": 0.3, "blend_sunless": 0.3}


def as_first_stage(weights: dict[str, Any]) -> dict[str, Any]:
    """The blend weights of such a model, under the names that they have in a network of two stages."""
    return {f"turning.{name}": value for name, value in weights.items()}


def was_trained_on(model: Model, files_digest: str) -> bool:
    """Whether these are the very files that it was trained on. It has no record of single receptors."""
    data = model.card.get("data", {})
    return files_digest[:16] in (data.get("hash"), data.get("blend_hash"))


def tempered(raw: Estimate) -> Estimate:
    """With the sd tapered beside the plume, and damped where the plume could be almost anywhere."""
    plume = raw.mean > PLUME * raw.mean.max()
    if not plume.any():
        return raw
    variation = max(float(raw.sd[plume].sum() / raw.mean[plume].sum()), LEAST_VARIATION)
    taper = np.divide(raw.mean, raw.mean + TAPER_SD * raw.sd, out=np.zeros_like(raw.mean), where=raw.mean > 0)
    sd = CELL_GAIN * variation**-DAMPING_POWER * taper**TAPER_POWER * raw.sd
    return Estimate(raw.mean, sd, TOTAL_GAIN * raw.total_sd)
