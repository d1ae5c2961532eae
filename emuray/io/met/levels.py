"""The vertical coordinates of meteorology."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from emuray.core.geometry.grid import Array
from emuray.errors import InputError
from emuray.transport.physics.atmosphere import SEA_PRESSURE, standard_height

# Levels that have no usual height above the ground are put on those of these that they reach, in m.
HEIGHTS = np.round(30 * np.arange(32) + 0.85 * np.arange(32) ** 3)


@dataclass(frozen=True, eq=False)
class Levels:
    """The levels of a field, from the ground up.

    Attributes:
        kind: With `pressure`, p = a + b × surface pressure, in Pa. With `height`, the altitude is a + b × orography,
            in m. Levels that are only `numbered` have their number as a, and need a field of pressure.
        a: (level,).
        b: (level,).
        keys: (level,) what the file's reader knows each by.
    """

    kind: Literal["pressure", "height", "numbered"]
    a: Array
    b: Array
    keys: Array

    @classmethod
    def of(cls, kind: Literal["pressure", "height", "numbered"], a: Array, b: Array | float, keys: Array) -> "Levels":
        """From all of a file's, in any order."""
        a, b = np.broadcast_arrays(np.asarray(a, np.float64), np.asarray(b, np.float64))
        if not np.isfinite(a + b).all() or (kind == "pressure" and not (a + b * SEA_PRESSURE > 0).all()):
            raise InputError("its levels are not physical, so it may be damaged")
        every = cls(kind, a, b, np.asarray(keys))
        order = np.argsort(every.nominal)
        return cls(kind, a[order], b[order], every.keys[order])

    @classmethod
    def between(cls, interfaces: Array, numbers: Array, keys: Array) -> "Levels":
        """ECMWF's model levels with these `numbers`, from the a and b (2, interface) of all, from the top down."""
        a, b = (interfaces[:, numbers - 1] + interfaces[:, numbers]) / 2
        return cls.of("pressure", a, b, keys)

    def below(self, pressure: float) -> "Levels":
        """Those that are no higher than a pressure in Pa. Levels that are only numbered cannot be told yet."""
        count = (
            self.a.size if self.kind == "numbered" else np.count_nonzero(self.nominal <= standard_height(pressure - 1))
        )
        return self.only(slice(count))

    def only(self, which: Array | slice) -> "Levels":
        """Some of them."""
        return Levels(self.kind, self.a[which], self.b[which], self.keys[which])

    def name_of(self, level: int) -> str:
        """One of them, for people."""
        if self.kind == "numbered":
            return f"level {self.a[level]:g}"
        if self.kind == "pressure" and not self.follow_terrain:
            return f"the level of {self.a[level] / 100:g} hPa"
        return f"the level at about {self.nominal[level]:.0f} m"

    @property
    def nominal(self) -> Array:
        """(level,) their heights in m over the sea in a standard atmosphere; or their numbers."""
        return standard_height(self.a + self.b * SEA_PRESSURE) if self.kind == "pressure" else self.a

    @property
    def follow_terrain(self) -> bool:
        """Whether none can be under the ground."""
        return self.kind == "numbered" or bool(self.b.any())

    def heights(self, top_pressure: float) -> Array:
        """(level,) in m above the ground, from 0, that suit those which are `below` a pressure."""
        if self.kind == "numbered":
            return HEIGHTS[: np.searchsorted(HEIGHTS, standard_height(top_pressure))]
        if self.follow_terrain:
            return np.append(0, self.nominal[self.nominal > 1].round(1))
        return HEIGHTS[: max(np.searchsorted(HEIGHTS, self.nominal[-1]), 3)]

    def moved_to(self, other: "Levels", values: Array) -> Array:
        """A field (level, lat, lon) on other levels of the same model."""
        if np.array_equal(self.nominal, other.nominal):
            return values
        position = np.interp(other.nominal, self.nominal, np.arange(self.a.size))
        share = (position % 1).astype(np.float32)[:, None, None]
        return (1 - share) * values[np.floor(position).astype(int)] + share * values[np.ceil(position).astype(int)]

    def __str__(self) -> str:
        if self.kind == "numbered":
            return f"{self.a.size} model levels"
        if not self.follow_terrain:
            unit, scale = ("hPa", 100) if self.kind == "pressure" else ("m", 1)
            return f"{self.a.size} {self.kind} levels from {self.a[0] / scale:g} to {self.a[-1] / scale:g} {unit}"
        return f"{self.a.size} terrain-following levels from about {self.nominal[0]:.0f} to {self.nominal[-1]:.0f} m"
