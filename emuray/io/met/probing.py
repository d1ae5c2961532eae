"""A day of a source's surface fluxes, read to check their sign and their period against the sun."""

from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from emuray.core.atmosphere.sun import daylight
from emuray.core.geometry.grid import Array
from emuray.core.work.rows import spread_over
from emuray.errors import InputError, warn
from emuray.io.met import checks
from emuray.io.met.fields import FLUXES, Field
from emuray.io.met.parts import Part, Request, Sign
from emuray.io.met.sources import Source
from emuray.io.met.timelines import Timeline
from emuray.io.storage.file_errors import naming_the_file

HALF_A_DAY = np.timedelta64(13, "h")
PROBED = (0.5, 0.15, 0.85)  # The days at these shares of an archive are read.
SIGN_TIMES = 8  # So many show a sign. A running sum shows only from one time to the next, so of sums all are read.
MOST_TIMES = 27
NODES_A_SIDE = 24
_CURE = "Leave that field out, and it is derived"


class _Day(NamedTuple):
    """A `flux` and the sine of the `sun`'s elevation, each (time, node), at nodes with this `lat` and `lon`."""

    flux: Array
    sun: Array
    lat: Array
    lon: Array


def verified(source: Source) -> Source:
    """With any heat flux whose sign was in doubt as the sun shows it. Fluxes that contradict the sun are refused."""
    signs: dict[Part, Sign] = {}
    for field in (field for field in FLUXES if field in source.fields):
        for parts in _alike(field, source):
            holding = parts[0].holdings[field]
            if field is not Field.HEAT_FLUX and not holding.is_inferred:
                continue
            timeline = Timeline(field, parts)
            day_at = cache(partial(_day_of, timeline))
            if holding.is_inferred and _verdict(day_at, partial(_period_by, source, timeline)) < 0:
                raise InputError(
                    f"{timeline.first.path}: its {holding.label} is accumulated over a longer time than an hour, as "
                    f"ERA5-Land's and forecasts' sums are. Give hourly sums or an instantaneous flux. {_CURE}"
                )
            if holding.sign:
                shown = _verdict(day_at, lambda day: checks.sign_by_the_sun(day.flux, day.sun))
                signs |= dict.fromkeys(parts, _settled(parts[0], holding.sign, shown))
    parts = [_with_sign(part, signs[part]) if part in signs else part for part in source.parts]
    return replace(source, parts=parts)


def _alike(field: Field, source: Source) -> list[list[Part]]:
    """The parts that have a field, in sets that hold it in one way. Those that others make needless are left out."""
    sets = defaultdict(list)
    used = {part.path for part in source.timelines[field].parts}
    for part in source.parts:
        if (holding := part.holdings.get(field)) and part.path in used:
            sets[holding.label, holding.sign, holding.is_inferred].append(part)
    return list(sets.values())


def _verdict(day_at: Callable[[float], _Day | None], judge: Callable[[_Day], int]) -> int:
    """1 if a flux was understood, -1 if not, and 0 if that cannot be told.

    One day is enough for the first. Otherwise more are read, since one may be cloudy, or have a front at sea.
    """
    verdicts = []
    for day in filter(None, map(day_at, PROBED)):
        verdicts.append(judge(day))
        if verdicts == [1]:
            break
    return int(np.sign(sum(verdicts)))


def _day_of(timeline: Timeline, share: float) -> _Day | None:
    """That at a share of its times; or None if it cannot be read, which is a fault only for a job that needs it."""
    field = timeline.field
    holding = timeline.first.holdings[field]
    times = np.sort(np.concatenate([part.times for part in timeline.parts]))
    middle = times[int(share * times.size)]
    middle = max(min(middle, times[-1] - HALF_A_DAY), times[0] + HALF_A_DAY)
    places = timeline.between(middle - HALF_A_DAY, middle + HALF_A_DAY)
    places = [places[row] for row in spread_over(len(places), MOST_TIMES if holding.is_inferred else SIGN_TIMES)]
    places = [place for place in places if place.part.holdings[field].mesh.shape == holding.mesh.shape]
    rows, cols = np.meshgrid(*(spread_over(count, NODES_A_SIDE) for count in holding.mesh.shape), indexing="ij")
    flux: list[Array] = []
    hours: list[float] = []
    with suppress(InputError), np.errstate(over="ignore", invalid="ignore"):
        for part in dict.fromkeys(place.part for place in places):
            own = part.holdings[field]
            numbers = [place.number for place in places if place.part is part]
            # Each time is asked for apart, so that only one whole map is held.
            requests = [Request(field, np.array([number]), own.mesh.whole) for number in numbers]
            with naming_the_file(part.path):
                flux += [own.converted(one[0, 0, rows, cols].ravel()) for one in part.reader(part, requests)]
            hours += list((part.times[numbers].astype(np.int64) - own.mean_seconds / 2) / 3600)
        order = [row for row in np.argsort(hours) if not np.isnan(flux[row]).all()]
        lat, lon = map(np.ravel, holding.mesh.lat_lon(holding.mesh.y[rows], holding.mesh.x[cols]))
        if order:
            return _Day(np.array(flux, np.float64)[order], daylight(np.array(hours)[order, None], lat, lon), lat, lon)
    return None


def _period_by(source: Source, timeline: Timeline, day: _Day) -> int:
    """-1 if a day shows that a sum is over more than the hour that it was taken for, and else 1."""
    if timeline.step <= np.timedelta64(1, "h") and checks.starts_afresh(timeline.field, day.flux, day.sun):
        return -1
    if timeline.field is not Field.HEAT_FLUX:
        return 1
    terrain = np.full(day.lat.shape, np.nan)
    with suppress(InputError):
        terrain = source.terrain(day.lat, day.lon)
    return -1 if checks.is_over_hours(day.flux, day.sun, terrain) else 1


def _settled(part: Part, sign: Sign, shown: int) -> Sign:
    """The sign of a part's heat flux, which the sun has `shown` to be right (1) or wrong (-1), or neither (0)."""
    which = f"{part.path}: its {part.holdings[Field.HEAT_FLUX].label}"
    taken, other = ("downward", "upward") if sign.is_downward else ("upward", "downward")
    if shown < 0 and sign.certainty == "stated":
        raise InputError(
            f"{which} is positive {taken} by {sign.basis}, but then its sensible heat flows into the ground as the sun "
            f"rises, so its sign or its times are wrong. In NetCDF, an attribute `positive` says the sign. {_CURE}"
        )
    if shown < 0:
        warn(f"{which} is read as positive {other}, as the sun shows it to be, and not {taken} as by {sign.basis}")
        return Sign(not sign.is_downward, "the sun")
    if shown > 0:
        return Sign(sign.is_downward, f"{sign.basis} and the sun")
    if sign.certainty == "unknown":
        raise InputError(
            f"{which} may be positive either way, and the sun does not show which. Give a whole day over land, or "
            f"in NetCDF an attribute `positive`, as `up` or `down`. {_CURE}"
        )
    if sign.certainty == "likely":
        warn(f"{which} is taken as positive {taken}, by {sign.basis} alone: an attribute `positive` says the sign")
    return sign


def _with_sign(part: Part, sign: Sign) -> Part:
    """With another sign of its heat flux."""
    return replace(part, holdings=part.holdings | {Field.HEAT_FLUX: part.holdings[Field.HEAT_FLUX]._replace(sign=sign)})
