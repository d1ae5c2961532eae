"""A world's GRIB on fewer nodes, levels or times."""

from collections.abc import Collection, Sequence
from pathlib import Path

import eccodes

from emuray.simulation.grib import LAND, SEA_PRESSURE, SUNSHINE, UNUSED

EVERYTHING = slice(None)
OVER_FLAT_GROUND = (*UNUSED, LAND, SEA_PRESSURE, SUNSHINE)  # The surrogate reads none of these there.


def thin(
    files: Sequence[Path],
    folder: Path,
    rows: slice = EVERYTHING,
    cols: slice = EVERYTHING,
    top_level: int = 1,
    left_out: Collection[int] = OVER_FLAT_GROUND,
) -> None:
    """Copy some files into a folder.

    Args:
        files: Those of `write_weather`.
        folder: It is made.
        rows: The latitudes to keep, from the north.
        cols: The longitudes to keep, from the west.
        top_level: The highest model level to keep. They are numbered from the top.
        left_out: The codes of fields that are not copied.
    """
    folder.mkdir(parents=True)
    for path in files:
        with path.open("rb") as source, (folder / path.name).open("wb") as target:
            while (message := eccodes.codes_grib_new_from_file(source)) is not None:
                is_read = eccodes.codes_get(message, "indicatorOfParameter") not in left_out
                if is_read and not 0 < eccodes.codes_get(message, "level") < top_level:
                    _crop(message, rows, cols)
                    eccodes.codes_write(message, target)
                eccodes.codes_release(message)


def _crop(message: int, rows: slice, cols: slice) -> None:
    """Keep some rows and columns of one message."""
    values = eccodes.codes_get_values(message).reshape(eccodes.codes_get(message, "Nj"), -1)[rows, cols]
    keys: dict[str, float] = {}
    for name, axis, kept, sign in (("latitude", "j", rows, -1), ("longitude", "i", cols, 1)):
        step = eccodes.codes_get(message, f"{axis}DirectionIncrementInDegrees")
        first = eccodes.codes_get(message, f"{name}OfFirstGridPointInDegrees")
        nodes = range(eccodes.codes_get(message, f"N{axis}"))[kept]
        keys[f"N{axis}"] = len(nodes)
        keys[f"{name}OfFirstGridPointInDegrees"] = first + sign * step * nodes[0]
        keys[f"{name}OfLastGridPointInDegrees"] = first + sign * step * nodes[-1]
        keys[f"{axis}DirectionIncrementInDegrees"] = step * nodes.step
    eccodes.codes_set_key_vals(message, keys)
    eccodes.codes_set_values(message, values.ravel())
