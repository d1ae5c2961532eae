"""What a file of meteorology holds, as each format's reader describes it without reading its values."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from emuray.core.grid import Array
from emuray.io.met.fields import Field
from emuray.io.met.in_memory import MetFile
from emuray.io.met.levels import Levels
from emuray.io.met.meshes import Mesh, Window


class Holding(NamedTuple):
    """How a file holds one field.

    Attributes:
        mesh: Its nodes.
        levels: None at the surface.
        scale: The file's values times this, plus the `offset`, are in the field's own unit and sign.
        offset: See `scale`.
        mean_seconds: A value is the mean over so long before its time.
        is_along_mesh: Whether a wind is along the mesh's axes. If not, it is eastward or northward.
    """

    mesh: Mesh
    levels: Levels | None = None
    scale: float = 1.0
    offset: float = 0.0
    mean_seconds: int = 0
    is_along_mesh: bool = True


class Request(NamedTuple):
    """One field in a window, at some ascending indices of a part's times, and on some of its levels if it has any."""

    field: Field
    indices: Array
    window: Window
    levels: Levels | None = None


@dataclass(frozen=True, eq=False)
class Part:
    """Those fields of a file that share their times.

    Attributes:
        path: The file, or a Dataset in its place.
        format: Its name, for `inspect`.
        times: (time,) ascending datetime64[s] in UTC. Fields that never change may have none.
        places: (time, ...) where the reader finds each.
        holdings: The fields.
        reader: Opens the file once, and yields its values (time, level, row, column) for each request.
    """

    path: MetFile
    format: str
    times: Array
    places: Array
    holdings: dict[Field, Holding]
    reader: Callable[["Part", list[Request]], Iterator[Array]]
