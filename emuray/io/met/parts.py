"""What a file of meteorology holds, as each format's reader describes it without reading its values."""

import dataclasses
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from emuray.core.geometry.grid import Array
from emuray.io.met.fields import Field
from emuray.io.met.in_memory import MetFile
from emuray.io.met.levels import Levels
from emuray.io.met.meshes import Mesh, Window


class Sign(NamedTuple):
    """Which way a file's heat flux is positive.

    Attributes:
        is_downward: Whether that is into the ground.
        basis: How that is known, in words that follow "by".
        certainty: The weather must not contradict one that is `stated`. It overrules one that is `likely`, and must
            settle one that is `unknown`.
    """

    is_downward: bool
    basis: str
    certainty: Literal["stated", "likely", "unknown"] = "stated"


class Holding(NamedTuple):
    """How a file holds one field.

    Attributes:
        mesh: Its nodes.
        levels: None at the surface.
        label: What the file calls it.
        scale: The file's values times this, plus the `offset`, are in the field's own unit.
        offset: See `scale`.
        sign: That of a heat flux.
        mean_seconds: A value is the mean over so long before its time.
        is_along_mesh: Whether a wind is along the mesh's axes. If not, it is eastward or northward.
        rank: Where several files have the field for one time, that of the lowest rank is used.
        is_inferred: Whether the period of a sum, or the meaning of a vertical velocity, is not stated outright.
        remark: What was assumed, if the user should hear of it.
    """

    mesh: Mesh
    levels: Levels | None = None
    label: str = ""
    scale: float = 1.0
    offset: float = 0.0
    sign: Sign | None = None
    mean_seconds: int = 0
    is_along_mesh: bool = True
    rank: int = 0
    is_inferred: bool = False
    remark: str = ""

    def converted(self, values: Array) -> Array:
        """The file's values in the field's own unit and sign."""
        scale = -self.scale if self.sign and self.sign.is_downward else self.scale
        if (scale, self.offset) == (1, 0):
            return values
        return np.float32(scale) * values + np.float32(self.offset)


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
        unreadable: Why each of the file's other fields cannot be read, which matters only if it is needed.
        layers: If its levels lie in several files, those that each of its `places` stands for.
        members: The numbers of the ensemble's members that it has, if its file says.
    """

    path: MetFile
    format: str
    times: Array
    places: Array
    holdings: dict[Field, Holding]
    reader: Callable[["Part", list[Request]], Iterator[Array]]
    unreadable: dict[Field, str] = dataclasses.field(default_factory=dict)
    layers: tuple[list["Place"], ...] = ()
    members: tuple[int, ...] = ()

    @classmethod
    def without_fields(cls, path: MetFile, unreadable: dict[Field, str]) -> "Part":
        """That of a file with none but unreadable ones."""
        return cls(path, "", np.zeros(0, "M8[s]"), np.zeros(0), {}, _read_nothing, unreadable)

    @property
    def files(self) -> set[MetFile]:
        """All that it is read from."""
        return {layer.part.path for at_time in self.layers for layer in at_time} or {self.path}

    def files_at(self, number: int) -> list[MetFile]:
        """Those that one of its times is read from."""
        return [layer.part.path for layer in self.layers[self.places[number]]] if self.layers else [self.path]

    def at_times(self, is_kept: Array) -> "Part":
        """With only some (time,) of its times."""
        return dataclasses.replace(self, times=self.times[is_kept], places=self.places[is_kept])


class Place(NamedTuple):
    """A part, and an index of its times."""

    part: Part
    number: int


def _read_nothing(part: Part, requests: list[Request]) -> Iterator[Array]:
    """See `Part.reader`."""
    return iter(())
