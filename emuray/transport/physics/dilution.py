"""The depth of a young plume, through which STILT mixes a flux near the receptor (Fasoli et al. 2018)."""

from typing import Any

import numpy as np

from emuray.transport.loops import inlined
from emuray.transport.vectors import f32


@inlined
def plume_growth(sd: Any, seconds: Any, age: Any, memory: Any) -> Any:
    """The m by which the plume deepens for each minute that a particle spends in the surface layer.

    STILT's own expression is kept, though it is not Taylor's.

    Args:
        sd: That of the vertical velocity, in m/s.
        seconds: Its Lagrangian time scale.
        age: The particle's, in s.
        memory: exp(−age / seconds), which compiled loops have a quicker way to.
    """
    return sd * np.sqrt(np.maximum(f32(2) * (seconds * (age + seconds * memory) - f32(1)), f32(0)))
