"""The messages of a GRIB file that are read, each with its field, its time and its period."""

from collections import Counter, defaultdict
from collections.abc import Callable
from typing import IO, Any, NamedTuple

import numpy as np

from emuray.errors import InputError
from emuray.io.extras import extra
from emuray.io.met.fields import CONSTANT, Field
from emuray.io.met.formats import grib_names as names
from emuray.io.met.formats.centres import ECMWF
from emuray.io.met.formats.grib_grids import geometry
from emuray.io.met.formats.grib_messages import HYBRID_LEVEL, Message, messages, opened, rows_of

LONGEST_STEP = 10 * 366 * 86_400  # No forecast runs for more seconds.
RANGES = (2, 3, 4, 5)  # In GRIB 1, these kinds of time run from P1 to P2.
MOST_REMEMBERED = 4096  # So many of ecCodes's answers are kept.
# Rates in W/m² and N/m² stay under these, whereas an hour's sums pass them somewhere.
MOST_RATES = {names.SUMMED_HEAT: 3000.0, names.SUMMED_STRESS: 30.0}
MOST_ETA_DOT = 0.005  # η̇ in 1/s stays under this, whereas η̇ ∂p/∂η in Pa/s passes it somewhere.


class Period(NamedTuple):
    """The time at which a message is valid, and the seconds before it that it is a mean or a sum over."""

    time: np.datetime64
    seconds: int


class Record(NamedTuple):
    """A message that is read, and what it means."""

    message: Message
    product: names.Product
    period: Period

    @property
    def rank(self) -> int:
        """See `Holding`. A stand-in comes last. So does a heat flux over a period, but a stress at an instant."""
        is_stress = self.product.field in (Field.STRESS_X, Field.STRESS_Y)
        is_second = bool(self.period.seconds) != is_stress
        return 2 * is_second + (self.product.parameter in (names.LOG_SURFACE_PRESSURE, names.OMEGA))


class Records(NamedTuple):
    """Those of a part of a file.

    Attributes:
        found: Those of one member, by their field and time and then by their level.
        unreadable: Why other fields cannot be read.
        messages: By field and time, those of every member.
    """

    found: dict[tuple[Field, Any], dict[float, Record]]
    unreadable: dict[Field, str]
    messages: dict[tuple[Field, Any], list[Message]]


_answers: dict[tuple[Any, int, bytes], Any] = {}


def asked(question: Callable[[Any, Any], Any], file: IO[bytes], message: Message, deciding: bytes) -> Any:
    """What ecCodes says of a message, or said of another with the same `deciding` bytes."""
    key = (question, message.edition, deciding)
    if key not in _answers:
        if len(_answers) > MOST_REMEMBERED:
            _answers.clear()
        with opened(file, message) as handle:
            _answers[key] = question(extra("eccodes", "GRIB"), handle)
    return _answers[key]


def period(codes: Any, handle: Any) -> Period:
    """That of one message. ecCodes would count its way to the validity date, and hang on a damaged step."""
    date, clock = (codes.codes_get_long(handle, key) for key in ("dataDate", "dataTime"))
    stamp = f"{date // 10000:04d}-{date // 100 % 100:02d}-{date % 100:02d}T{clock // 100:02d}:{clock % 100:02d}"
    is_first_edition = codes.codes_get_long(handle, "edition") == 1
    if is_first_edition and codes.codes_get_long(handle, "timeRangeIndicator") in RANGES:
        # flex_extract makes a sum's end its date, and may leave its start as it was.
        codes.codes_set(handle, "P1", min(codes.codes_get_long(handle, key) for key in ("P1", "P2")))
    codes.codes_set(handle, "stepUnits", "m")
    start, end = (60 * codes.codes_get_long(handle, key) for key in ("startStep", "endStep"))
    if not -LONGEST_STEP <= start <= end <= LONGEST_STEP:
        raise InputError(f"it is damaged GRIB: a field is for {start / 3600:g} to {end / 3600:g} h after its date")
    return Period(np.datetime64(stamp, "s") + end, end - start)


def records_between(
    file: IO[bytes], start: int = 0, stop: int | None = None, level_type: str = "", member: int | None = None
) -> Records:
    """Those between two bytes. Aloft, they are of one `level_type`: by default, that with the most winds.

    A field that has several members is taken from this `member`, or else from its first.
    """
    records = []
    for message in messages(file, start, stop):
        product = asked(names.product, file, message, message.product)
        is_aloft = message.level_type == HYBRID_LEVEL and message.level > 1
        if product and not (product.field is Field.OROGRAPHY and is_aloft):
            records.append(Record(message, product, asked(period, file, message, message.when)))
    winds = Counter(one.message.level_type for one in records if one.product.field is Field.U)
    if level_type := level_type or next((kind for kind, _ in winds.most_common(1)), ""):
        records = [one for one in records if not one.product.is_on_levels or one.message.level_type == level_type]
    is_prepared = _is_flex_extracts(file, records)

    records = _as_flex_extract_means(records) if is_prepared else list(filter(_is_usable, records))
    numbers = defaultdict(list)
    for record in (one for one in records if one.message.member is not None):
        numbers[record.product.field].append(record.message.member)
    wanted = {field: own[0] if member is None else member for field, own in numbers.items() if len(set(own)) > 1}

    found = Records(defaultdict(dict), {}, defaultdict(list))
    for record in records:
        field = record.product.field
        found.messages[field, record.period.time].append(record.message)
        if record.message.member != wanted.get(field, record.message.member):
            continue
        level = record.message.level if record.product.is_on_levels else 0
        other = found.found[field, record.period.time].setdefault(level, record)
        is_repeated = other is not record and other.message.product == record.message.product
        if is_repeated and field not in CONSTANT and not is_prepared:
            why = f"it has the {field.words} twice for {record.period.time}: give one forecast or member"
            found.unreadable.setdefault(field, why)
        if record.rank < other.rank:
            found.found[field, record.period.time][level] = record
    return found


def _is_usable(record: Record) -> bool:
    """Other centres' fluxes are means over hours, which would lag the sun. The CDS's η̇ lacks its factor."""
    if record.product.parameter in names.ACCUMULATED and not record.period.seconds:
        return False
    is_instant = not record.period.seconds
    return record.product.parameter != names.ETA_DOT and (record.product.centre == ECMWF.number or is_instant)


def _is_flex_extracts(file: IO[bytes], records: list[Record]) -> bool:
    """Whether the values show what flex_extract does and the labels hide: sums made rates, or η̇ given its factor."""
    eta_dots = sorted((one for one in records if one.product.parameter == names.ETA_DOT), key=_level)
    # η̇ vanishes at the top and at the ground, so a level between is taken.
    if eta_dots and _largest(file, eta_dots[2 * len(eta_dots) // 3]) > MOST_ETA_DOT:
        return True
    has_model_levels = any(one.product.is_on_levels and one.message.level_type == HYBRID_LEVEL for one in records)
    sums = {one.product.parameter: one for one in reversed(records) if one.product.parameter in MOST_RATES}
    if not has_model_levels and any(one.period.seconds for one in sums.values()):
        return False
    shares = [_largest(file, one) / MOST_RATES[parameter] for parameter, one in sums.items()]
    return 0 < max(shares, default=0) < 1


def _level(record: Record) -> float:
    """Its own."""
    return record.message.level


def _largest(file: IO[bytes], record: Record) -> float:
    """The size of its largest value."""
    shape = asked(geometry, file, record.message, record.message.where).mesh.shape
    return float(np.fmax.reduce(np.abs(rows_of(file, record.message, shape, slice(0, shape[0]))), None))


def _as_flex_extract_means(records: list[Record]) -> list[Record]:
    """Whatever their labels say, fluxes are rates at the winds' times, and ω on model levels is the flux across those.

    The times of such fluxes may be wrong, so where there is one for each time of the winds, they are taken in order.
    """
    times = list(dict.fromkeys(one.period.time for one in records if one.product.field is Field.U))
    counts = Counter((one.product.parameter, one.message.level) for one in records)
    seen: Counter[tuple[int, float]] = Counter()
    meant = []
    for message, product, (time, _) in records:
        key = product.parameter, message.level
        if len(times) == 1 or counts[key] == len(times):
            time = times[min(seen[key], len(times) - 1)]
        seen[key] += 1
        is_across = product.parameter == names.OMEGA and message.level_type == HYBRID_LEVEL
        meant.append(Record(message, product._replace(field=Field.ETA_FLUX) if is_across else product, Period(time, 0)))
    return meant
