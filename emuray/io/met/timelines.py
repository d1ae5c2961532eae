"""Which file has one field at which time."""

from functools import cached_property

import numpy as np

from emuray.core.geometry.grid import Array
from emuray.errors import InputError
from emuray.io.met.fields import CONSTANT, Field
from emuray.io.met.parts import Part, Place

# A field at the surface that has other times than the wind is interpolated, if its own are no further apart than this.
LONGEST_BETWEEN = np.timedelta64(3, "h")
LONGEST_BEYOND = np.timedelta64(30, "m")  # Its first and last values hold for up to so long.

Weights = dict[Place, float]


class Timeline:
    """The parts that have one field, in order of time."""

    def __init__(self, field: Field, parts: list[Part]) -> None:
        self.field = field
        parts = _without_outranked(field, parts)
        self.first = parts[0]
        self.parts = sorted((part for part in parts if part.times.size), key=lambda part: part.times[0])
        self.starts = np.array([part.times[0] for part in self.parts], "M8[s]")
        self.ends = np.array([part.times[-1] for part in self.parts], "M8[s]")
        self.reached = np.maximum.accumulate(self.ends)
        self.longest_mean = max(part.holdings[field].mean_seconds for part in parts)

    def times(self) -> Array:
        """All of them, ascending. One that comes twice is refused."""
        if not self.parts:
            raise InputError(f"{self.first.path}: its {self.field.words} has no time")
        times = np.sort(np.concatenate([part.times for part in self.parts]))
        for time in times[1:][np.diff(times) == np.timedelta64(0)][:1]:
            names = " and ".join(dict.fromkeys(str(part.path) for part in self.parts if time in part.times))
            raise InputError(f"{names}: the {self.field.words} for {time} comes twice: give each time once")
        return times

    @cached_property
    def step(self) -> np.timedelta64:
        """The usual interval between its times, or 0 if it has only one."""
        steps = np.diff(self.times())
        return np.sort(steps)[(steps.size - 1) // 2] if steps.size else np.timedelta64(0, "s")

    def at(self, time: np.datetime64) -> Weights:
        """The values whose weighted sum is the field at a time: its own, or those of the periods that touch it."""
        touching = self.between(time, time + self.longest_mean)
        found = [one for one in touching if _time_of(one) <= time + one.part.holdings[self.field].mean_seconds]
        if self.field in CONSTANT:
            return {found[0] if found else Place(self.first, 0): 1.0}
        if found or self.first.holdings[self.field].levels:
            return {place: 1 / len(found) for place in found}
        return self._interpolated(time)

    def between(self, earliest: np.datetime64, latest: np.datetime64) -> list[Place]:
        """Those from one time to another, in order."""
        found = []
        for part in self.parts[self.reached.searchsorted(earliest) : self.starts.searchsorted(latest, "right")]:
            numbers = range(part.times.searchsorted(earliest), part.times.searchsorted(latest, "right"))
            found += [Place(part, number) for number in numbers]
        return sorted(found, key=_time_of)

    def _interpolated(self, time: np.datetime64) -> Weights:
        """Between two that follow each other as usual; or else one that is very near; or else nothing."""
        reach = min(self.step, LONGEST_BETWEEN)
        near = self.between(time - reach, time + reach)
        before = [place for place in near if _time_of(place) < time][-1:]
        after = [place for place in near if _time_of(place) > time][:1]
        if before and after and (apart := _time_of(after[0]) - _time_of(before[0])) <= reach:
            later_share = float((time - _time_of(before[0])) / apart)
            return {before[0]: 1 - later_share, after[0]: later_share}
        close = [one for one in before + after if abs(_time_of(one) - time) <= min(self.step / 2, LONGEST_BEYOND)]
        return dict.fromkeys(close[:1], 1.0)


def _time_of(place: Place) -> np.datetime64:
    """That of a place."""
    return place.part.times[place.number]


def _without_outranked(field: Field, parts: list[Part]) -> list[Part]:
    """With each time only from the best of the parts that have it. Of equals, one that also has the wind is better."""

    def rank(part: Part) -> tuple[int, bool]:
        return part.holdings[field].rank, Field.U not in part.holdings

    ranks = sorted(set(map(rank, parts)))
    if len(ranks) == 1 or field in CONSTANT:
        return parts
    kept: list[Part] = []
    for worst in ranks:
        taken = np.concatenate([np.zeros(0, "M8[s]"), *(part.times for part in kept)])
        for part in (part for part in parts if rank(part) == worst):
            is_new = ~np.isin(part.times, taken)
            if is_new.all():
                kept.append(part)
            elif is_new.any():
                kept.append(part.at_times(is_new))
    return kept
