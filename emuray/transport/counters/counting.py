"""How particles are counted towards a footprint, which is a choice apart from how they move."""

from typing import Annotated, Any, NamedTuple

from emuray.transport.parameters import SWITCH, Parameter


class Counting(NamedTuple):
    """The defaults are FLEXPART's.

    Attributes:
        layer_m: The thickness of the layer in which particles feel the surface.
        layer_share: If it is not 0, that layer is this share of the mixing height instead.
        first_contact: The share of a step for which a particle counts where it is released. It counts for the rest of a
            step where it is dropped.
        sharp_hours: Until this age a particle counts in its own cell alone, and later as a square of a cell's size.
        dilution: Whether a young plume mixes a flux only through its own depth.
        smoothing: A factor on the width of STILT's kernel, which smooths the particles more as they age.
    """

    layer_m: Annotated[float, Parameter(1, 20_000)] = 100.0
    layer_share: Annotated[float, Parameter(0, 1)] = 0.0
    first_contact: Annotated[float, Parameter(0, 1)] = 1.0
    sharp_hours: Annotated[float, Parameter(0, 1e5)] = 3.0
    dilution: Annotated[bool, SWITCH] = False
    smoothing: Annotated[float, Parameter(0, 1000)] = 0.0


AS_FLEXPART = Counting()
AS_STILT = Counting(layer_share=0.5, first_contact=0.0, sharp_hours=10_000.0, dilution=True, smoothing=1.0)
# This is the trapezoidal rule in time, and stands for a model that samples its particles all along their paths.
CONTINUOUSLY = Counting(first_contact=0.5, sharp_hours=0.0)
COUNTINGS = (AS_FLEXPART, AS_STILT, CONTINUOUSLY)
# STILT's users choose among these.
STILT_CHOICES: dict[str, tuple[Any, ...]] = {
    "dilution": (True, False),
    "smoothing": (0.0, 0.5, 1.0, 2.0),
    "layer_share": (0.0, 0.5, 1.0),
}
