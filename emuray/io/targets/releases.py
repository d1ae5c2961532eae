"""FLEXPART's RELEASES file: the fixed layout of versions 9 and 10, or the namelists of 10 and 11."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from emuray.core.geometry.grid import Array
from emuray.core.measurements.receptors import Receptors, whole_seconds
from emuray.io.text.flexpart_options import HEADER_LINES

ABOVE_GROUND = 1
COMMENT_LENGTH = 40


def releases_text(
    receptors: Receptors, particles: int | Array, depth: float, species: Sequence[int], namelist: bool
) -> str:
    """A release of unit mass at each receptor, over `depth` m about its height unless it has a depth of its own.

    `particles` is one count, or (receptor,); and `species` are FLEXPART's numbers.
    """
    masses = ["1.0"] * len(species)
    if namelist:
        lines = ["&RELEASES_CTRL", f" NSPEC = {len(species)},", f" SPECNUM_REL = {', '.join(map(str, species))},", "/"]
    else:
        lines = ["* Written by emuray", *["*"] * (HEADER_LINES - 1), *map(str, (len(species), *species))]
    counts = np.broadcast_to(particles, len(receptors))
    for (start, end, lon, lat, bottom, top, name), count in zip(_columns(receptors, depth), counts, strict=True):
        if namelist:
            lines += [
                "&RELEASE",
                f" IDATE1 = {start[:8]}, ITIME1 = {start[9:]}, IDATE2 = {end[:8]}, ITIME2 = {end[9:]},",
                f" LON1 = {lon}, LON2 = {lon}, LAT1 = {lat}, LAT2 = {lat},",
                f" Z1 = {bottom}, Z2 = {top}, ZKIND = {ABOVE_GROUND},",
                f' MASS = {", ".join(masses)}, PARTS = {count}, COMMENT = "{name}",',
                "/",
            ]
        else:
            lines += ["*", start, end, lon, lat, lon, lat, str(ABOVE_GROUND), bottom, top, str(count), *masses, name]
    return "\n".join(lines) + "\n"


def _columns(receptors: Receptors, depth: float) -> Iterator[tuple[str, ...]]:
    """Each release's values as text. Names keep only what both layouts can hold."""
    starts = whole_seconds(receptors.time)
    ends = starts + np.round(receptors.duration).astype("timedelta64[s]")
    bottoms, tops = receptors.ends(depth)
    for row in range(len(receptors)):
        times = (f"{time.item():%Y%m%d %H%M%S}" for time in (starts[row], ends[row]))
        place = (f"{degrees:.5f}" for degrees in ((receptors.lon[row] + 180) % 360 - 180, receptors.lat[row]))
        heights = (f"{metres:.2f}" for metres in (bottoms[row], tops[row]))
        yield *times, *place, *heights, re.sub(r"[^A-Za-z0-9_.-]", "_", receptors.site[row])[:COMMENT_LENGTH] or "NA"
