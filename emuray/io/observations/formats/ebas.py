"""EBAS's station files, which are NASA Ames with the station in their comments."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from emuray.core.geometry.grid import Array
from emuray.core.measurements.gases import parent_gas, species_name
from emuray.core.measurements.receptors import whole_seconds
from emuray.errors import InputError
from emuray.io.observations.observed import Observed, chosen_gas, in_quadrature, zone_minutes
from emuray.io.observations.tables.nasa_ames import Ames, Variable

DAY = 86400
# These are the flags that EBAS lists as invalid, missing or hidden. OVERRULING makes a value valid in spite of them.
REJECTING = (
    *(251, 256, 259, 260, 277, 278, 389, 391, 393, 395, 451, 452, 456, 459, 460, 471, 477, 478, 530, 533, 534),
    *(540, 541, 549, 565, 566, 567, 568, 578, 591, 593, 599, 620, 635, 641, 646, 658, 659, 663, 664, 666, 669),
    *(670, 677, 681, 682, 683, 684, 685, 699, 701, 750, 783, 784, 799, 890, 899, 900, 980, 990, 999),
)
OVERRULING = 100
MOST_FLAGS = 4  # A number holds no more exactly.
_ERRORS = ("stddev", "uncertainty", "precision")


class _Component(NamedTuple):
    """A measured variable, with the flags that apply to it, and with the file's comments under its own."""

    variable: Variable
    flags: Variable | None
    stated: dict[str, str]

    @property
    def gas(self) -> str:
        """Its formula, or else its name."""
        name = self.variable.name
        return (parent_gas(name) if name.count("_") < 2 else None) or species_name(name) or ""

    @property
    def statistic(self) -> str:
        """Such as `arithmetic mean` or `stddev`."""
        return self.stated.get("statistics", "arithmetic mean").lower()

    def number(self, *keys: str) -> float:
        """The first of these that is stated, without its unit; or NaN."""
        for key in filter(self.stated.get, keys):
            if not (found := re.fullmatch(r"([-+]?\d+\.?\d*) *m?", self.stated[key])):
                raise InputError(f"expected its {key} to be a number, got {self.stated[key][:80]!r}")
            return float(found[1])
        return np.nan

    @property
    def height(self) -> float:
        """In m above the ground."""
        return self.number("measurement height")


def is_ebas(file: Ames) -> bool:
    """Whether its comments say so."""
    return "ebas" in file.comments.get("data definition", "").lower() or "station code" in file.comments


def read(file: Ames, preferred: Sequence[str]) -> Observed:
    """The means of one gas. A file with several inlets gives the rows of each in turn."""
    if "day" not in " ".join(file.time.parts).lower() or not file.variables[0].name.startswith("end_time"):
        raise InputError("expected its first two columns to be each sample's start and end, in days, as EBAS has them")
    start, end = (whole_seconds(file.times(one.values, DAY)) for one in (file.time, file.variables[0]))
    components = _components(file)
    means = [one for one in components if one.statistic in ("arithmetic mean", "median")]
    if not means:
        raise InputError("none of its variables is an arithmetic mean or a median")
    remarks: list[str] = []
    gas = chosen_gas([one.gas for one in means], preferred, remarks)
    of_gas = [one for one in means if one.gas == gas]
    inlets = list(
        {str(one.height): one for one in reversed(of_gas) if one.variable.units == of_gas[0].variable.units}.values()
    )[::-1]
    if len(inlets) < len(of_gas):
        remarks.append(f"it has {len(of_gas)} variables of {gas}, and only the first at each height is carried")

    def for_each_row(*keys: str) -> Array:
        return np.repeat([one.number(*keys) for one in inlets], start.size)

    stated = inlets[0].stated
    return Observed(
        time=np.tile(start, len(inlets)),
        lat=for_each_row("measurement latitude", "station latitude"),
        lon=for_each_row("measurement longitude", "station longitude"),
        height=for_each_row("measurement height"),
        site=stated.get("station gaw-id") or stated.get("station code", ""),
        seconds=np.tile((end - start) / np.timedelta64(1, "s"), len(inlets)),
        value=np.concatenate([one.variable.values for one in inlets]),
        sd=np.concatenate([_sd(one, components) for one in inlets]),
        flagged=np.concatenate([_rejected(one.flags, start.size) for one in inlets]),
        flag="numflag" if inlets[0].flags else None,
        species=gas,
        units=inlets[0].variable.units,
        zone=zone_minutes(stated.get("timezone", "")),
        remarks=remarks,
    )


def _components(file: Ames) -> list[_Component]:
    """Those after the end time. A column of flags applies to all the variables since the one before it."""
    components = []
    flags = None
    for variable in reversed(file.variables[1:]):
        if variable.name.startswith("numflag"):
            flags = variable
            continue
        pairs = (part.partition("=") for part in variable.parts[2:])
        components.append(_Component(variable, flags, file.comments | {k.lower(): v.strip() for k, _, v in pairs}))
    return components[::-1]


def _rejected(flags: Variable | None, count: int) -> Array:
    """(row,) by flags of three digits each, which follow the decimal point."""
    if flags is None:
        return np.zeros(count, bool)
    if not ((flags.raw >= 0) & (flags.raw < 1) | np.isnan(flags.values)).all():
        raise InputError(f"expected its numflag to be 0.000 or the like, got {np.nanmax(np.abs(flags.values)):g}")
    digits = np.round(np.nan_to_num(flags.values) * 1000**MOST_FLAGS).astype(np.int64)
    codes = digits[:, None] // 1000 ** np.arange(MOST_FLAGS) % 1000
    return np.isin(codes, REJECTING).any(1) & ~(codes == OVERRULING).any(1)


def _sd(mean: _Component, components: list[_Component]) -> Array:
    """(row,) the root of the sum of the squares of a mean's errors; NaN where it has none."""

    def kind(one: _Component) -> tuple[str, str, str]:
        return one.gas, one.variable.units, str(one.height)

    errors = [one.variable.values for one in components if kind(one) == kind(mean) and one.statistic in _ERRORS]
    return in_quadrature(np.reshape(errors, (-1, mean.variable.values.size)))
