"""The weather's files as a dispersion model reads them, linked into a run's folder under short and plain names."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from emuray.core.atmosphere.met import Met
from emuray.core.geometry.grid import Array
from emuray.errors import InputError
from emuray.io.met.fields import Field
from emuray.io.met.sources import Source

WEATHER = ".weather"  # The links are hidden, so that nothing looks for footprints among them.


class WeatherFiles(NamedTuple):
    """The ascending `times` (time,) of one grid's weather, and the path of the file that has each."""

    times: Array
    paths: list[Path]

    @classmethod
    def of(cls, met: Met, kind: str, model: str) -> "list[WeatherFiles]":
        """Those of some meteorology and of each of its nests. They must be of the `kind` that a `model` reads."""
        each = []
        for one in (met, *met.nests):
            assert isinstance(one.source, Source)
            winds = one.source.timelines[Field.U].parts
            files = {part.path for part in winds}
            for part in one.source.parts:
                if not (part.format.startswith(kind) and isinstance(part.path, Path) and part.files <= files):
                    raise InputError(
                        f"{part.path}: {model} reads only {kind} on a disk, unpacked, and with all of a time's fields "
                        "in one file"
                    )
            paths = [Path(str(part.path)).resolve() for part in winds for _ in part.times]
            each.append(cls(np.concatenate([part.times for part in winds]), paths))
        return each

    def spanning(self, first: np.datetime64, last: np.datetime64) -> range:
        """The indices of the times that span a period, as far as it has them."""
        start = max(int(self.times.searchsorted(first, "right")) - 1, 0)
        return range(start, min(int(self.times.searchsorted(last)) + 1, self.times.size))
