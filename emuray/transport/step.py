"""What every part of the particle model is told of the step that is being taken."""

from typing import Any, NamedTuple

from emuray.core.geometry.grid import Array
from emuray.transport.loops import inlined


class Step(NamedTuple):
    """One synchronisation interval, backward in time. A scheme may take shorter steps within it.

    Attributes:
        number: It counts back from 0 at the end of the release.
        first: The first particle that it concerns. It is unsigned, which spares loops a check of each index.
        stop: The one after the last.
        seconds: Its length.
        time: That at which it ends, which is its earliest, in seconds since 1970.
        lat: That of the release, in degrees north.
        lon: The same, in degrees east.
        layer_m: See `Counting`.
        layer_share: See `Counting`.
        key: With the `number` and a stream's name, it fixes the random numbers.
        noise: The table of standard normal numbers that streams are read from.
        uniform: The same for numbers that are uniform from 0 to 1.
    """

    number: int
    first: Any
    stop: Any
    seconds: Any
    time: float
    lat: float
    lon: float
    layer_m: Any
    layer_share: Any
    key: Any
    noise: Array
    uniform: Array


@inlined
def surface_layer(step: Step, top: Any) -> Any:
    """The depth in m of the layer in which particles feel the surface, under a mixing height `top`."""
    return step.layer_share * top if step.layer_share else step.layer_m
