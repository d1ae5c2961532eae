"""GRIB of editions 1 and 2: ECMWF's, as flex_extract prepares it or as the CDS gives it, and NCEP's GFS."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice
from typing import IO, Any, NamedTuple

import numpy as np

from emuray.core.grid import Array, check_cells
from emuray.errors import InputError
from emuray.io.extras import extra
from emuray.io.met.fields import CONSTANT, FLUXES, TWO_LEVELS, Field
from emuray.io.met.formats.grib_messages import HYBRID_LEVEL, Message, messages, opened, rows_of
from emuray.io.met.in_memory import on_disk
from emuray.io.met.levels import Levels
from emuray.io.met.meshes import Mesh
from emuray.io.met.parts import Holding, Part, Request
from emuray.io.storage.transfers import local_copy
from emuray.io.storage.urls import AnyPath
from emuray.transport.physics.atmosphere import STANDARD_GRAVITY

ECMWF = 98
NCEP = 7
OMEGA, ETA_DOT, LOG_SURFACE_PRESSURE = 135, 77, 152
NCEP_MIXING_HEIGHT = (0, 3, 196)  # ecCodes has no parameter id for this discipline, category and number.
OLD_MIXING_HEIGHT = (NCEP, 221)  # Nor has it one for this centre and number, in GRIB 1.
# These are ecCodes's parameter ids, with the factors to the fields' units.
_ON_LEVELS = {
    131: (Field.U, 1.0),
    132: (Field.V, 1.0),
    130: (Field.TEMPERATURE, 1.0),
    133: (Field.HUMIDITY, 1.0),
    157: (Field.RELATIVE_HUMIDITY, 0.01),
    OMEGA: (Field.OMEGA, 1.0),
    ETA_DOT: (Field.ETA_FLUX, 1.0),
    129: (Field.ALTITUDE, 1 / STANDARD_GRAVITY),
    156: (Field.ALTITUDE, 1.0),
}
_AT_SURFACE = {
    134: (Field.SURFACE_PRESSURE, 1.0),
    LOG_SURFACE_PRESSURE: (Field.SURFACE_PRESSURE, 1.0),
    129: (Field.OROGRAPHY, 1 / STANDARD_GRAVITY),
    228002: (Field.OROGRAPHY, 1.0),
    160: (Field.OROGRAPHY_SD, 1.0),
    165: (Field.U10, 1.0),
    166: (Field.V10, 1.0),
    167: (Field.T2, 1.0),
    168: (Field.DEW_POINT, 1.0),
    174096: (Field.HUMIDITY2, 1.0),
    260242: (Field.RELATIVE_HUMIDITY2, 0.01),
    159: (Field.MIXING_HEIGHT, 1.0),
    228003: (Field.FRICTION_VELOCITY, 1.0),
    **dict.fromkeys((231, 146, 235033), (Field.HEAT_FLUX, 1.0)),
    **dict.fromkeys((229, 180, 235041), (Field.STRESS_X, 1.0)),
    **dict.fromkeys((230, 181, 235042), (Field.STRESS_Y, 1.0)),
}
_ON_SIGMA = {131: (Field.SIGMA_U, 1.0), 132: (Field.SIGMA_V, 1.0), 130: (Field.SIGMA_TEMPERATURE, 1.0)}
_ACCUMULATED = (146, 180, 181)
LONGEST_STEP = 10 * 366 * 86_400  # No forecast runs for more seconds.
LIKE_SIZE = 0.25  # A file that begins as another does, and is within this share of its size, holds the same fields.
MOST_BEFORE_WIND = 1000  # A file with more messages before its first wind is indexed whole.
MOST_REMEMBERED = 4096  # So many of ecCodes's answers are kept.


class _Product(NamedTuple):
    """What a message holds."""

    field: Field
    scale: float
    parameter: int
    centre: int


class _Period(NamedTuple):
    """The time at which a message is valid, and the seconds before it that it is a mean or a sum over."""

    time: np.datetime64
    seconds: int


class _Geometry(NamedTuple):
    """A message's nodes, and (2, interface) the a in Pa and the b of its hybrid levels, from the top down."""

    mesh: Mesh
    coefficients: Array


_answers: dict[tuple[Any, int, bytes], Any] = {}


def _asked(question: Callable[[Any, Any], Any], file: IO[bytes], message: Message, deciding: bytes) -> Any:
    """What ecCodes says of a message, or said of another with the same `deciding` bytes."""
    key = (question, message.edition, deciding)
    if key not in _answers:
        if len(_answers) > MOST_REMEMBERED:
            _answers.clear()
        with opened(file, message) as handle:
            _answers[key] = question(extra("eccodes", "GRIB"), handle)
    return _answers[key]


def _product(codes: Any, handle: Any) -> _Product | None:
    """None if it is not read."""
    parameter = codes.codes_get_long(handle, "paramId")
    level_type = codes.codes_get(handle, "typeOfLevel")
    if codes.codes_get_long(handle, "edition") == 2:
        keys = ("discipline", "parameterCategory", "parameterNumber")
        parameter = 159 if tuple(codes.codes_get_long(handle, key) for key in keys) == NCEP_MIXING_HEIGHT else parameter
    elif tuple(codes.codes_get_long(handle, key) for key in ("centre", "indicatorOfParameter")) == OLD_MIXING_HEIGHT:
        parameter = 159
    table = {"hybrid": _ON_LEVELS, "isobaricInhPa": _ON_LEVELS, "isobaricInPa": _ON_LEVELS}.get(level_type, {})
    if level_type == "sigma":  # GFS has one such level.
        table = _ON_SIGMA
    # ECMWF keeps the ground's pressure and geopotential on model level 1.
    if level_type in ("surface", "heightAboveGround") or (level_type == "hybrid" and parameter in (129, 134, 152)):
        table = _AT_SURFACE
    if parameter not in table:
        return None
    field, scale = table[parameter]
    centre = codes.codes_get_long(handle, "centre")
    is_nceps = field is Field.MIXING_HEIGHT and centre == NCEP
    return _Product(Field.NCEP_MIXING_HEIGHT if is_nceps else field, scale, parameter, centre)


def _period(codes: Any, handle: Any) -> _Period:
    """That of one message. ecCodes would count its way to the validity date, and hang on a damaged step."""
    date, clock = (codes.codes_get_long(handle, key) for key in ("dataDate", "dataTime"))
    stamp = f"{date // 10000:04d}-{date // 100 % 100:02d}-{date % 100:02d}T{clock // 100:02d}:{clock % 100:02d}"
    codes.codes_set(handle, "stepUnits", "m")
    start, end = (60 * codes.codes_get_long(handle, key) for key in ("startStep", "endStep"))
    if not -LONGEST_STEP <= start <= end <= LONGEST_STEP:
        raise InputError(f"it is damaged GRIB: a field is for {start / 3600:g} to {end / 3600:g} h after its date")
    return _Period(np.datetime64(stamp, "s") + end, end - start)


def _geometry(codes: Any, handle: Any) -> _Geometry:
    """That of one message."""
    if (kind := codes.codes_get(handle, "gridType")) not in ("regular_ll", "regular_gg"):
        raise InputError(f"its grid is {kind}, and GRIB is read only if regular in latitude and longitude")
    if codes.codes_get(handle, "jPointsAreConsecutive"):
        raise InputError("its values run along meridians, which is not read")
    rows, cols = (codes.codes_get_long(handle, key) for key in ("Nj", "Ni"))
    check_cells(rows, cols)
    lat = [codes.codes_get(handle, f"latitudeOf{end}GridPointInDegrees") for end in ("First", "Last")]
    first, last = (codes.codes_get(handle, f"longitudeOf{end}GridPointInDegrees") for end in ("First", "Last"))
    sign = -1 if codes.codes_get(handle, "iScansNegatively") else 1
    width = (sign * (last - first)) % 360 or 360
    mesh = Mesh(np.linspace(lat[0], lat[1], rows), np.linspace(first, first + sign * width, cols))
    coefficients = codes.codes_get_array(handle, "pv") if codes.codes_get_long(handle, "NV") else np.zeros(0)
    return _Geometry(mesh, coefficients.reshape(2, -1))


class _Record(NamedTuple):
    """A message that is read, and what it means."""

    message: Message
    product: _Product
    period: _Period


def _records(file: IO[bytes], start: int = 0, stop: int | None = None) -> dict[tuple[Field, Any], dict[float, _Record]]:
    """Those between two bytes, by their field and time, and then by their level."""
    records = []
    for message in messages(file, start, stop):
        product = _asked(_product, file, message, message.product)
        is_aloft = message.level_type == HYBRID_LEVEL and message.level > 1
        if product and not (product.field is Field.OROGRAPHY and is_aloft):
            records.append(_Record(message, product, _asked(_period, file, message, message.when)))
    for_flexpart = _for_flexpart(records)
    found: dict[tuple[Field, Any], dict[float, _Record]] = defaultdict(dict)
    for record in for_flexpart or filter(_is_usable, records):
        field = record.product.field
        has_levels = record.product.parameter in _ON_LEVELS and field not in (Field.OROGRAPHY, *TWO_LEVELS)
        level = record.message.level if has_levels else 0
        other = found[field, record.period.time].setdefault(level, record)
        is_repeated = other is not record and other.message.product == record.message.product
        if is_repeated and field not in CONSTANT and not for_flexpart:
            raise InputError(f"it has the {field.words} twice for {record.period.time}: give one forecast or member")
        if _rank(record) < _rank(other):
            found[field, record.period.time][level] = record
    return found


def _rank(record: _Record) -> tuple[int, bool]:
    """Of two messages for one field, an instant's is taken before a period's, and its own before a stand-in."""
    return record.period.seconds, record.product.parameter in (LOG_SURFACE_PRESSURE, OMEGA)


def _for_flexpart(records: list[_Record]) -> list[_Record] | None:
    """The records as FLEXPART takes them, if they are of one time, with model levels and the surface together.

    Whatever their labels say, flex_extract's fluxes are rates at the time of the winds, and its vertical velocity is
    that across the levels.
    """
    times = {
        one.period.time for one in records if one.product.field is Field.U and one.message.level_type == HYBRID_LEVEL
    }
    if len(times) != 1 or not {134, 165} <= {one.product.parameter for one in records}:
        return None
    period = _Period(times.pop(), 0)
    across = {OMEGA: Field.ETA_FLUX}
    return [
        _Record(message, product._replace(field=across.get(product.parameter, product.field)), period)
        for message, product, _ in records
    ]


def _is_usable(record: _Record) -> bool:
    """NCEP's fluxes are means over up to six hours, which would lag the sun. The CDS's η̇ lacks its factor."""
    if record.product.parameter in _ACCUMULATED and not record.period.seconds:
        return False
    return record.product.parameter != ETA_DOT and (record.product.centre == ECMWF or not record.period.seconds)


def _holding(file: IO[bytes], field: Field, records: dict[float, _Record]) -> Holding:
    """From a field's records at one time, by level."""
    message, product, period = next(iter(records.values()))
    mesh, coefficients = _asked(_geometry, file, message, message.where)
    is_downward = field is Field.HEAT_FLUX and (product.centre == ECMWF or product.parameter in _ACCUMULATED)
    scale = -product.scale if is_downward else product.scale
    if product.parameter in _ACCUMULATED and period.seconds:
        scale /= period.seconds
    keys = np.array(list(records))
    if not keys.any():
        return Holding(mesh, None, scale, mean_seconds=period.seconds if field in FLUXES else 0)
    if len({one.message.level_type for one in records.values()}) > 1:
        raise InputError("it has both pressure levels and model levels: give one kind")
    if message.level_type != HYBRID_LEVEL:
        return Holding(mesh, Levels.of("pressure", keys, 0, keys), scale)
    if not 0 < keys.min() <= keys.max() < coefficients.shape[1]:
        raise InputError("it lacks the coefficients of its model levels")
    return Holding(mesh, Levels.between(coefficients, keys.astype(int), keys), scale)


class Indexer:
    """Indexes one file after another. A file that is like an earlier one of one time is read only to its first wind.

    Whatever such a file lacks is refused when its values are read.
    """

    def __init__(self) -> None:
        self._earlier: dict[tuple[Any, ...], tuple[int, Part]] = {}

    def __call__(self, path: AnyPath) -> list[Part]:
        """A file's parts."""
        size = path.stat().st_size
        with path.open("rb") as file:
            beginning, time = self._beginning(file)
            earlier_size, earlier = self._earlier.get(beginning, (0, None))
            if earlier and abs(size - earlier_size) <= LIKE_SIZE * earlier_size:
                return [replace(earlier, path=path, times=np.array([time]), places=np.array([[0, size]]))]
            parts = _parts(path, file)
        if beginning and len(parts) == 1 and list(parts[0].times) == [time]:
            parts = [replace(parts[0], places=np.array([[0, size]]))]
            self._earlier[beginning] = (size, parts[0])
        return parts

    @staticmethod
    def _beginning(file: IO[bytes]) -> tuple[tuple[Any, ...], Any]:
        """What the messages are up to the first wind, and that wind's time."""
        seen = []
        for message in islice(messages(file), MOST_BEFORE_WIND):
            seen.append(hash((message.product, message.level, message.where)))
            product = _asked(_product, file, message, message.product)
            if product and product.field is Field.U:
                return tuple(seen), _asked(_period, file, message, message.when).time
        return (), None


def _parts(path: AnyPath, file: IO[bytes]) -> list[Part]:
    """Those of a whole file."""
    records = _records(file)
    times = defaultdict(list)
    for field, time in sorted(records, key=lambda key: key[1]):
        times[field].append(time)
    sharing = defaultdict(list)
    for field, own in times.items():
        sharing[tuple(own)].append(field)
    parts = []
    for shared, fields in sharing.items():
        places = []
        for time in shared:
            # A message's first piece is its start, and its last ends four bytes before it does, or with it.
            pieces = [one.message.pieces for field in fields for one in records[field, time].values()]
            places.append((min(one[0][0] for one in pieces), max(sum(one[-1]) for one in pieces)))
        holdings = {field: _holding(file, field, records[field, shared[0]]) for field in fields}
        parts.append(Part(path, "GRIB", np.array(shared), np.array(places), holdings, _read))
    return parts


def _read(part: Part, requests: list[Request]) -> Iterator[Array]:
    """See `Part.reader`."""
    places = part.places[np.concatenate([request.indices for request in requests])]
    with local_copy(on_disk(part.path)) as local, local.open("rb") as file:
        records = _records(file, int(places.min()), int(places.max()))
        for field, indices, window, levels in requests:
            holding = part.holdings[field]
            keys = levels.keys if levels else [0]
            rows = [
                [_rows(file, records, field, time, key, holding, window.rows) for key in keys]
                for time in part.times[indices]
            ]
            yield window.across(np.array(rows, np.float32))


def _rows(
    file: IO[bytes],
    records: dict[Any, Any],
    field: Field,
    time: np.datetime64,
    key: float,
    holding: Holding,
    rows: slice,
) -> Array:
    """Some rows of one of the `records`, which must be as the `holding` says."""
    mesh = holding.mesh
    if (record := records.get((field, time), {}).get(key)) is None:
        raise InputError(f"it lacks the {field.words}{f' on level {key:g}' if key else ''} for {time}")
    if field in FLUXES and record.period.seconds != holding.mean_seconds:
        raise InputError(
            f"its {field.words} for {time} is over {record.period.seconds / 3600:g} h, but another was over "
            f"{holding.mean_seconds / 3600:g} h. Sums since the start of a forecast are not read"
        )
    own = _asked(_geometry, file, record.message, record.message.where).mesh
    if own is not mesh and not (own.matches(mesh) and own.y[0] == mesh.y[0]):
        raise InputError(f"its {field.words} for {time} is on {own}, but was on {mesh}")
    values = rows_of(file, record.message, mesh.shape, rows)
    return np.exp(values) if record.product.parameter == LOG_SURFACE_PRESSURE else values
