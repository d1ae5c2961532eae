"""Training stores of format 1 keep the names that release 1.0 gave them, so that later releases find them."""

from typing import Any

from emuray.config.sections import Reading
from emuray.core.geometry.grid import Array
from emuray.core.measurements.gases import METHANE
from emuray.core.measurements.receptors import Receptors

NAMED_AS_IN = "1.0.0"
NOT_HASHED = {"header_txt"}  # These files are read too, but never went into a store's name.
_ALWAYS_NAMED = {"input_units", "receptor", "layer_height", "species", "tracer", "nest", "skip_bad"}


def reading_in_name(reading: Reading) -> dict[str, Any]:
    """The settings of reading that go into a store's name.

    One that release 1.0 lacked counts only where it is not the default. Hourly layers are never stored.
    """
    named = reading.model_dump(include=_ALWAYS_NAMED) | reading.model_dump(exclude={"layers"}, exclude_defaults=True)
    return named | {"species": reading.species or METHANE}


def was_read_rightly(stored: Receptors, now: Receptors, emulated: Array) -> bool:
    """Whether a shard from release 1.0 can be kept. That misread some receptors, and took emulated rows as known.

    Args:
        stored: The receptors that the shard has of one file.
        now: The same rows of that file, as they are read today.
        emulated: (row,) whether each of those was emulated.
    """
    same = (now.time == stored.time) & (now.lat == stored.lat) & (now.lon == stored.lon)
    return bool((same & ~emulated).all())
