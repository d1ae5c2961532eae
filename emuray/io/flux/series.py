"""An inventory's files as one series of maps in time."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import takewhile
from pathlib import Path

import numpy as np
import xarray as xr

from emuray.core.fluxes.calendar import DAY, Calendar, TimeAxis
from emuray.core.geometry.grid import Array
from emuray.core.measurements.description import Description, check_gases
from emuray.core.measurements.gases import gases_in
from emuray.io.flux.joining import Piece, joined_dates
from emuray.io.flux.meaning import Meaning
from emuray.io.storage.finding import label

MEAN_SECONDS = {"year": 365.242198781 * 86400, "month": 365.242198781 * 86400 / 12}  # These are UDUNITS'.


@dataclass(frozen=True, eq=False)
class Series:
    """One or more files, whose maps are numbered through all of them.

    Attributes:
        files: In the order of time.
        repeat: Whether dated maps serve for other years or days too.
    """

    files: list[Piece]
    repeat: bool

    @property
    def label(self) -> str:
        """What messages call it."""
        others = len(self.files) - 1
        return label(self.files[0].item) + (f" and {others:,} more" if others else "")

    @property
    def name(self) -> str:
        """What the output calls it: its file's name, or what its files' names share, or else its variable's."""
        first = self.files[0]
        if isinstance(first.item, xr.Dataset) and "source" not in first.item.encoding:
            return str(next(iter(first.item.data_vars)))
        stems = [Path(label(piece.item)).stem for piece in self.files]
        shared = takewhile(lambda letters: len(set(letters)) == 1, zip(*stems, strict=False))
        prefix = "".join(letters[0] for letters in shared)
        return prefix if len(stems) == 1 else prefix.rstrip("0123456789-_.") or stems[0]

    @cached_property
    def calendar(self) -> Calendar:
        """Which map holds at which time."""
        axes = self.files[0].calendar.axes
        if len(self.files) > 1:
            dates = joined_dates(self.files)
            axes = (dates.axis, *dates.cycles)
        return Calendar(tuple(_repeating(axis) if self.repeat else axis for axis in axes))

    @cached_property
    def dated(self) -> Calendar | None:
        """The same maps at the dates that they were made for, if it has any, though they may serve for others."""
        if not self.files[0].dates:
            return None
        dates = joined_dates(self.files)
        return Calendar((dates.axis, *dates.cycles))

    @property
    def first_steps(self) -> Array:
        """(file + 1,) the number of each file's first map, and then the count of all."""
        return np.cumsum([0, *(math.prod(piece.calendar.shape) for piece in self.files)])

    def period_factors(self, per: str | None, steps: Array, first_step: int) -> Array:
        """(step,) what corrects totals `per` month or year from the mean length of those to each one's own.

        The `steps` are counted from `first_step`, where their file begins.
        """
        calendar = self.dated or self.calendar
        lasting = [number for number, axis in enumerate(calendar.axes) if axis.repeats != "day"]
        if per is None or not lasting:
            return np.ones(steps.size)
        finest = min(lasting, key=lambda number: calendar.axes[number].ends[0] - calendar.axes[number].starts[0])
        axis = calendar.axes[finest]
        index = np.unravel_index(first_step + steps, calendar.shape)[finest]
        length = (axis.ends - axis.starts)[index]
        unit = (axis.starts[index] + length // 2).astype("M8[M]" if per == "month" else "M8[Y]")
        own_seconds = ((unit + 1).astype("M8[s]") - unit.astype("M8[s]")).astype(float)
        # A map that spans several months is their mean, for which the mean length is right.
        return np.where(length.astype(float) < 1.5 * own_seconds, MEAN_SECONDS[per] / own_seconds, 1)

    def describe(self) -> Description:
        """How it is understood. Variables or files of different gases are refused."""
        parts = [
            Description(f"{label(piece.item)} ({name})", "flux", meaning.gas, meaning.units)
            for piece in self.files
            for name, meaning in piece.variables.items()
        ]
        check_gases(list({part.gas: part for part in reversed(parts)}.values())[::-1])
        meanings = [meaning for piece in self.files for meaning in piece.variables.values()]
        in_name = gases_in(Path(label(self.files[0].item)).name, short_formulas=False)
        gas = next((meaning.gas for meaning in meanings if meaning.gas), in_name.pop() if len(in_name) == 1 else None)
        return Description(
            name=self.label,
            role="flux",
            gas=gas,
            units=_distinct([meaning.units for meaning in meanings]),
            amount=_distinct([meaning.amount for meaning in meanings]),
            sign=_distinct([_sign(meaning) for meaning in meanings]),
            period=self._period(),
            time_zone="UTC" if self.calendar.axes else "",
        )

    def _period(self) -> str:
        """The time that each map covers, in words."""
        if self.calendar.axes:
            return ", each with ".join(map(_in_words, self.calendar.axes))
        dates = self.files[0].dates
        return "one map for all times" + (f", dated {dates.stamps[0].astype('M8[D]')}" if dates else "")


def _repeating(axis: TimeAxis) -> TimeAxis:
    """A day's periods for any day, and others for any year."""
    return axis if axis.repeats else replace(axis, repeats="day" if axis.ends[-1] - axis.starts[0] <= DAY else "year")


def _distinct(texts: list[str]) -> str:
    """Each text once."""
    return " and ".join(dict.fromkeys(texts))


def _sign(meaning: Meaning) -> str:
    """In words."""
    return "positive into the surface, so its sign is changed" if meaning.downward else "positive into the air"


def _in_words(axis: TimeAxis) -> str:
    """Such as `8 maps of 3 h from 2020-03-31T00:00 to 2020-04-01T00:00`."""
    days = float(np.median((axis.ends - axis.starts) / DAY))
    length = f"{24 * days:.3g} h" if days < 2 else f"{days:.3g} days"
    length = "a month" if 28 <= days <= 31 else "a year" if 360 <= days <= 366 else length
    span = f"from {axis.starts[0].astype('M8[m]')} to {axis.ends[-1].astype('M8[m]')}"
    return f"{axis.starts.size:,} maps of {length} " + (f"that repeat every {axis.repeats}" if axis.repeats else span)
