"""What all of FLEXPART's formats share: a run's settings, its releases and its species."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from emuray.config.sections import Reading
from emuray.core.geometry.grid import Array
from emuray.core.maps.flexpart_settings import Settings, as_text, from_text
from emuray.core.maps.quantity import Quantity
from emuray.core.maps.units import RESIDENCE
from emuray.core.measurements.gases import INERT, species_name
from emuray.core.measurements.receptors import Receptors
from emuray.errors import InputError
from emuray.io.footprints.readers.source import ABOVE_THE_SEA

NAMED_RELEASES = 1000  # FLEXPART keeps no more names than these
COLUMN_M = 1000.0  # A release deeper than this is a column.
METRES_PER_HPA = 8.3  # This holds near the ground.
# A positive value of any of these means that the species is lost by reaction with OH, or by deposition.
_OH_LOSSES = ("ohcconst", "ohreact")
_DEPOSITION = ("weta", "weta_gas", "ccn_aero", "in_aero", "vsetaver", "dryvel", "reldiff", "density")
LOSSY_TRACER = "tracerwithloss"
_UNITS = {(1, 1): "s", (1, 2): RESIDENCE, (2, 1): "s kg m-3", (2, 2): "s"}


class Releases(NamedTuple):
    """The releases of a run, as FLEXPART describes them. Every array is (release,) unless it says otherwise.

    Attributes:
        start: Seconds from the run's latest time, so not positive.
        end: The same, or NaN where the file does not say.
        box: (release, 6) the lon and lat of two corners in degrees, and then the bottom and the top.
        kind: Whether those heights are m above the ground (1), m above the sea (2), or hPa (3).
        names: Their comments.
        particles: Their counts, or NaN.
    """

    start: Array
    end: Array
    box: Array
    kind: Array
    names: Array
    particles: Array

    @property
    def unfilled(self) -> Array:
        """Whether each has fill values for its place or its time."""
        return ~((np.abs(self.box) < 1e30).all(1) & (np.abs(self.start.astype(np.float64)) < 2e9))

    def patched(self) -> "Releases":
        """The same, but each unfilled release repeats a filled one, so that all can be made into receptors."""
        unfilled = self.unfilled
        if unfilled.all():
            raise InputError("its releases are not filled in, as after a restart with IPIN=3 or 4")
        if not unfilled.any():
            return self
        rows = np.where(unfilled, unfilled.argmin(), np.arange(self.start.size))
        return Releases(*(column[rows] for column in self))


@dataclass(frozen=True)
class Run:
    """The settings of a run that decide what its numbers mean."""

    date: int  # YYYYMMDD and hhmmss of the run's latest time
    clock: int
    step: int  # This is loutstep, and `average` is loutaver. Both are seconds, and negative in a backward run.
    average: int
    ind_source: int
    ind_receptor: int

    def __post_init__(self) -> None:
        if self.step >= 0:
            raise InputError("it is a forward run, which gives concentrations; footprints need LDIRECT=-1")
        if self.ind_receptor in (3, 4):
            raise InputError(
                f"it is a deposition run (IND_RECEPTOR={self.ind_receptor}), not a mole-fraction footprint"
            )
        if (self.ind_source, self.ind_receptor) not in _UNITS or self.average == 0:
            raise InputError(f"its settings make no sense: {self}")

    @property
    def units(self) -> str:
        """Of the fields. The file's own label is ambiguous."""
        return _UNITS[self.ind_source, self.ind_receptor]

    @property
    def coverage(self) -> float:
        """Makes up for the time between output windows that are shorter than their step."""
        return max(abs(self.step / self.average), 1.0)

    @cached_property
    def latest(self) -> np.datetime64:
        """The time from which the run went back."""
        return clock_time(self.date, self.clock)

    def window(self, seconds: float, release: np.datetime64) -> tuple[float, float]:
        """The hours after a release began that an output stands for. Its stamp is the earlier edge."""
        start = (seconds - (release - self.latest) / np.timedelta64(1, "s")) / 3600
        return start, start + abs(self.step) / 3600

    def unusable(
        self, releases: Releases, stamps: Array | None, earliest: np.datetime64 | None, oldest: float
    ) -> dict[int, str]:
        """The releases that have no whole footprint, each with the reason. A run that has none at all is refused.

        Args:
            releases: All of the run's.
            stamps: (time,) its output times in seconds from the latest, if the file says.
            earliest: Where the run was to end, if the file says.
            oldest: The age in seconds at which particles are dropped.
        """
        start = releases.patched().start.astype(np.int64)
        end = start.min() if earliest is None else (earliest - self.latest).astype(np.int64)
        reasons = {}
        if stamps is not None:
            step = abs(self.step)
            stamps = np.sort(stamps[np.abs(stamps) < 2e9])[::-1]
            if not stamps.size or stamps[0] < -step - 1 or (np.abs(np.diff(stamps) + step) > 1).any():
                raise InputError(f"its output times do not follow each other every {step} s from the run's latest time")
            short = stamps[-1] - np.maximum(end, start - oldest)
            if (short >= step).all():
                raise InputError(f"the run stopped early: its output ends {short.max() / 3600:g} h short")
            last = self.latest + np.timedelta64(int(stamps[-1]), "s")
            cause = f"needs times before {last}, where the run stopped early, as it does where its meteorology ends"
            reasons = dict.fromkeys(np.flatnonzero(short >= step).tolist(), cause)
        outside = (start < end - 1) | (start > 1)
        reasons |= dict.fromkeys(np.flatnonzero(outside).tolist(), "lies outside the time that was simulated")

        def described(row: int, reason: str) -> str:
            name = f" ({releases.names[row]})" if releases.names[row] else ""
            when = f" at {self.latest + np.timedelta64(_snap(start[row]).item(), 's')}" * (not releases.unfilled[row])
            return f"release {row + 1}{name}{when} {reason}"

        cause = "has no place or time, as when it lies outside the time of the meteorology"
        reasons |= dict.fromkeys(np.flatnonzero(releases.unfilled).tolist(), cause)
        return {row: described(row, reason) for row, reason in sorted(reasons.items())}

    def receptors(self, releases: Releases, problems: list[str]) -> Receptors:
        """The middle of each release's box, at the start of its period. `problems` gains what was assumed."""
        start, end, box, kind, names, _ = releases.patched()
        start = _snap(start.astype(np.int64))
        time = _snap(start + self.latest.astype(np.int64), where=start % 60 != 0).astype("datetime64[s]")
        length = np.abs(_snap(np.nan_to_num(end).astype(np.int64)) - start)
        # Both ends may be a second off.
        duration = np.where(np.isnan(end), np.nan, _snap(length, where=length > 30, within=2))
        lat = (box[:, 1] + box[:, 3]) / 2
        lon = (box[:, 0] + box[:, 2]) / 2
        lon = np.where(lon > 180, lon - 360, lon)
        height = box[:, 4:].mean(1)
        if (kind != 1).any():
            problems.append(f"{ABOVE_THE_SEA} (pressures by the standard atmosphere)")
            height = np.where(kind == 3, 44330 * (1 - (np.abs(height) / 1013.25) ** 0.1903), height)
        names = np.where((names == "NA") | (np.arange(names.size) >= NAMED_RELEASES), "", names)
        return Receptors.of(time, lat, lon, height, names, duration)


def clock_time(date: Any, clock: Any) -> np.datetime64:
    """From FLEXPART's YYYYMMDD and hhmmss."""
    return np.datetime64(datetime.strptime(f"{int(date):08d}{int(clock):06d}", "%Y%m%d%H%M%S"), "s")


def quantity_of(tracer: str, attrs: Mapping[Any, Any], releases: Releases, problems: list[str]) -> Quantity:
    """What a run's footprints are of.

    Args:
        tracer: The name of the species.
        attrs: The attributes of its field, and of its fields of deposition, where FLEXPART 11 has the losses.
        releases: Their depth tells columns from points.
        problems: Gains what was assumed.
    """
    species = species_name(tracer)
    decay = float(attrs.get("decay", 0))  # It is in 1/s, and negative for none.
    deposits = any(float(attrs.get(key, 0)) > 0 for key in _DEPOSITION)
    reacts = any(float(attrs.get(key, 0)) > 0 for key in _OH_LOSSES)
    lifetime = None
    if decay > 0:
        lifetime = 1 / decay / 3600
    elif "decay" in attrs and attrs.keys() & set(_OH_LOSSES) and not (deposits or reacts):
        # FLEXPART 11 does not state the reaction with OH, so there only the species' name can say that nothing is lost.
        lifetime = math.inf
    if decay <= 0 and (deposits or reacts) and species in (None, INERT):
        species = LOSSY_TRACER

    _, _, box, kind, _, _ = releases.patched()
    is_column = np.abs(box[:, 5] - box[:, 4]) * np.where(kind == 3, METRES_PER_HPA, 1) > COLUMN_M
    quantity = Quantity(
        species, lifetime, "FLEXPART", settings=as_text({"OTHER_LOSS": 1} if deposits or reacts else {})
    )
    if is_column.any() and not is_column.all():
        problems.append("some of its releases are columns and others are not; only their heights keep them apart")
        return quantity
    return replace(quantity, kind="column" if is_column.all() else "surface")


def with_settings(quantity: Quantity, settings: Settings, version: str = "") -> Quantity:
    """With any of some settings that it does not have yet, and the major version that a text such as `V9.0` names."""
    named = re.search(r"V(?:ersion)? ?(\d+)\.", version)
    settings = settings | ({"VERSION": int(named[1])} if named else {})
    return replace(quantity, settings=as_text(settings | from_text(quantity.settings)))


def with_oldest(quantity: Quantity, releases: Releases, stamps: Array, oldest: float) -> Quantity:
    """With the age in seconds at which particles are dropped, if the output times `stamps` go that far back for all."""
    reaches = stamps[np.abs(stamps) < 2e9].min(initial=0) <= releases.patched().start.min() - oldest + 3600
    return replace(quantity, oldest_hours=oldest / 3600) if reaches and oldest > 0 else quantity


def _snap(seconds: Array, where: Array | bool = True, within: int = 1) -> Array:
    """FLEXPART truncates a difference of Julian days, so a whole minute may be written one second off."""
    minutes = np.round(seconds / 60).astype(np.int64) * 60
    return np.where(where & (np.abs(seconds - minutes) <= within), minutes, seconds)


def choose_tracer(names: list[str], reading: Reading, problems: list[str]) -> int:
    """The index of the species to read."""
    listed = ", ".join(f"{number} {name}" for number, name in enumerate(names, 1))
    if reading.tracer is None:
        if len(names) > 1:
            problems.append(f"only the first species is read ({listed}): --tracer picks another")
        return 0
    for index, name in enumerate(names):
        if reading.tracer.lower() in (str(index + 1), name.lower()):
            return index
    raise InputError(f"it has no species {reading.tracer!r}; --tracer takes a number or name of: {listed}")
