"""The chunks of a store that rows are added to. The longer store takes them over, and none of them is ever changed."""

import json
import math
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from emuray.core.fluxes.periods import Periods
from emuray.core.maps.schema import LABELS, MAP, NEST_MAP, VARIABLES, is_chunked
from emuray.core.work.fingerprint import fingerprint
from emuray.errors import InputError
from emuray.io.footprints.writers.earlier import periods_in, widened
from emuray.io.footprints.writers.netcdf import REGION_MAPS
from emuray.io.footprints.writers.zarr_outline import BLOSC
from emuray.io.storage.atomic import atomic_path

AXES = (*MAP, *NEST_MAP, *LABELS, *REGION_MAPS, "period_end", "side", "hours_back")
OF_RECEPTORS = ("time", "site")


@dataclass(frozen=True)
class EarlierChunks:
    """Those of the variables that workers write.

    Attributes:
        store: The one that has them.
        rows: How many it has.
        shapes: That of a chunk of each such variable.
        periods: Those of its Jacobian.
        version: It changes when the store does.
    """

    store: Path
    rows: int
    shapes: dict[str, list[int]]
    periods: Periods | None
    version: str

    @classmethod
    def of(cls, store: Path) -> "EarlierChunks":
        """A store that another program has added to, or has chunked in its own way, is refused."""
        arrays = {path.parent.name: json.loads(path.read_bytes()) for path in store.glob("*/.zarray")}
        for name in sorted(arrays.keys() - {*VARIABLES, *AXES, *OF_RECEPTORS}):
            if not name.startswith("release_"):
                raise InputError(f"{store}: its {name} is not emuray's, so it could not be continued: remove it first")
        large = {
            name: one for name, one in arrays.items() if name in VARIABLES and is_chunked(name, len(one["shape"]) - 1)
        }
        batch = next((one["chunks"][0] for one in large.values()), 0)
        for name, one in large.items():
            if (one["chunks"], one["dtype"], one["compressor"]) != ([batch, *one["shape"][1:]], "<f4", BLOSC):
                raise InputError(f"{store}: its {name} is no longer chunked as emuray wrote it, so nothing is added")
        attributes = json.loads((store / ".zattrs").read_bytes())
        shapes = {name: one["chunks"] for name, one in large.items()}
        return cls(store, arrays["time"]["shape"][0], shapes, periods_in(attributes), fingerprint(attributes, arrays))

    @property
    def batch(self) -> int:
        """The rows of a chunk, or 0 if it has none."""
        return next((shape[0] for shape in self.shapes.values()), 0)

    def opened(self) -> xr.Dataset:
        """The store, as it is stored."""
        options: Any = {"decode_cf": False, "cache": False, "chunks": None}
        return xr.open_dataset(self.store, engine="zarr", **options)

    def put_into(self, folder: Path, periods: Periods | None) -> None:
        """Give an unfinished store those that it lacks. Its Jacobian's `periods` include the earlier ones."""
        for name, shape in self.shapes.items():
            (folder / name).mkdir(exist_ok=True)
            gains_periods = "period" in VARIABLES[name].dims and periods and len(periods) > shape[-2]
            for number in range(math.ceil(self.rows / self.batch)):
                key = f"{name}/{number}{'.0' * (len(shape) - 1)}"
                if (folder / key).exists():
                    continue
                with atomic_path(folder / key) as partial:
                    if gains_periods:
                        partial.write_bytes(self._widened(key, shape, periods))
                    else:
                        _link(self.store / key, partial)

    def _widened(self, key: str, shape: list[int], periods: Periods | None) -> bytes:
        """A chunk of a Jacobian, with more periods."""
        import numcodecs

        codec = numcodecs.get_codec(BLOSC)
        values = np.frombuffer(codec.decode((self.store / key).read_bytes()), "<f4").reshape(shape)
        return codec.encode(widened(values, self.periods, periods))


def _link(chunk: Path, name: Path) -> None:
    """Give a chunk a second name, which takes no room. Some shared file systems can only copy it."""
    try:
        name.hardlink_to(chunk)
    except OSError:
        shutil.copyfile(chunk, name)
