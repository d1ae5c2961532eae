"""GRIB of editions 1 and 2: ECMWF's, from flex_extract or the CDS; NCEP's GFS, HRRR and NAM; and DWD's ICON."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import IO, Any

import numpy as np

from emuray.core.geometry.grid import Array
from emuray.errors import InputError
from emuray.io.met.fields import FLUXES, Field
from emuray.io.met.formats import grib_names as names
from emuray.io.met.formats.centres import ECMWF, NCEP, sign_of
from emuray.io.met.formats.grib_grids import geometry
from emuray.io.met.formats.grib_messages import HYBRID_LEVEL, Message, messages, rows_of
from emuray.io.met.formats.grib_records import Record, asked, period, records_between
from emuray.io.met.in_memory import Member, MetFile, on_disk
from emuray.io.met.levels import Levels
from emuray.io.met.parts import Holding, Part, Request
from emuray.io.storage.transfers import local_copy

LIKE_SIZE = 0.25  # A file that begins as another does, and is within this share of its size, holds the same fields.
MOST_BEFORE_WIND = 1000  # A file with more messages before its first wind is indexed whole.


class Indexer:
    """Indexes one file after another. A file that is like an earlier one of one time is read only to its first wind.

    Whatever such a file lacks is refused when its values are read.
    """

    def __init__(self) -> None:
        self._earlier: dict[tuple[Any, ...], tuple[int, Part]] = {}

    def __call__(self, path: MetFile) -> list[Part]:
        """A file's parts."""
        size = on_disk(path).stat().st_size
        with on_disk(path).open("rb") as file:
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
            seen.append(hash((message.product, message.level, message.where, message.member)))
            product = asked(names.product, file, message, message.product)
            if product and product.field is Field.U:
                return tuple(seen), asked(period, file, message, message.when).time
        return (), None


def _parts(path: MetFile, file: IO[bytes]) -> list[Part]:
    """Those of a whole file."""
    records, unreadable, of_all_members = records_between(file)
    times = defaultdict(list)
    for field, time in sorted(records, key=lambda key: key[1]):
        times[field].append(time)
    members = {field: _members(of_all_members[field, own[0]]) for field, own in times.items()}
    if len(stated := {number for own in members.values() for number in own}) == 1:
        # flex_extract's files label only some of their fields, and all of a file of one member belongs together.
        members = dict.fromkeys(members, tuple(stated))
    sharing: dict[tuple[Any, ...], dict[Field, Holding]] = defaultdict(dict)
    for field in (field for field in times if field not in unreadable):
        try:
            holding = _holding(file, records[field, times[field][0]])
        except InputError as error:
            unreadable[field] = str(error)
            continue
        sharing[tuple(times[field]), members[field]][field] = holding

    aloft = (one.message.level_type for own in records.values() for one in own.values() if one.product.is_on_levels)
    reader = partial(_read, level_type=next(aloft, ""))
    parts = []
    for (shared, numbers), holdings in sharing.items():
        places = []
        for time in shared:
            # A message's first piece is its start, and its last ends four bytes before it does, or with it.
            pieces = [message.pieces for field in holdings for message in of_all_members[field, time]]
            places.append((min(one[0][0] for one in pieces), max(sum(one[-1]) for one in pieces)))
        holdings = {_as_held(field, records[field, shared[0]], one): one for field, one in holdings.items()}
        parts.append(Part(path, "GRIB", np.array(shared), np.array(places), holdings, reader, unreadable, (), numbers))
    return parts or [Part.without_fields(path, unreadable)] * bool(unreadable)


def _members(own: list[Message]) -> tuple[int, ...]:
    """The numbers of those that some messages are of."""
    return tuple(sorted({message.member for message in own if message.member is not None}))


def _as_held(field: Field, records: dict[float, Record], holding: Holding) -> Field:
    """The field itself, but for the mixing height of a file that FLEXPART would read as GFS."""
    is_nceps = next(iter(records.values())).product.centre == NCEP.number
    return Field.NCEP_MIXING_HEIGHT if field is Field.MIXING_HEIGHT and is_nceps and not holding.mesh.crs else field


def _holding(file: IO[bytes], records: dict[float, Record]) -> Holding:
    """From a field's records at one time, by level."""
    first = next(iter(records.values()))
    message, product, (_, seconds) = first
    mesh, is_along_mesh, coefficients = asked(geometry, file, message, message.where)
    is_sum = product.parameter in names.ACCUMULATED
    # flex_extract's fluxes are ECMWF's, whatever centre they name.
    sign = ECMWF.sign if is_sum and not seconds else sign_of(product.centre)
    is_prepared = product.field is Field.ETA_FLUX or (is_sum and not seconds)
    return Holding(
        mesh,
        levels=_levels(records, coefficients) if product.is_on_levels else None,
        label=product.name + " from flex_extract" * is_prepared,
        scale=product.scale / seconds if is_sum and seconds else product.scale,
        sign=sign if product.field is Field.HEAT_FLUX else None,
        mean_seconds=seconds if product.field in FLUXES else 0,
        is_along_mesh=is_along_mesh,
        rank=first.rank,
        is_inferred=product.parameter == names.OMEGA and message.level_type == HYBRID_LEVEL and coefficients.size > 0,
    )


def _levels(records: dict[float, Record], coefficients: Array) -> Levels:
    """Those of the same. Model levels without `coefficients` are only numbered."""
    keys = np.array(list(records))
    if len(kinds := {one.message.level_type for one in records.values()}) > 1:
        raise InputError("it has both pressure levels and model levels: give one kind")
    if kinds != {HYBRID_LEVEL}:
        return Levels.of("pressure", keys, 0, keys)
    if not coefficients.size:
        return Levels.of("numbered", keys, 0, keys)
    if not 0 < keys.min() <= keys.max() < coefficients.shape[1]:
        raise InputError("it lacks the coefficients of its model levels")
    return Levels.between(coefficients, keys.astype(int), keys)


def _read(part: Part, requests: list[Request], level_type: str) -> Iterator[Array]:
    """See `Part.reader`."""
    places = part.places[np.concatenate([request.indices for request in requests])]
    with local_copy(on_disk(part.path)) as local, local.open("rb") as file:
        member = part.path.number if isinstance(part.path, Member) else None
        records, unreadable, _ = records_between(file, int(places.min()), int(places.max()), level_type, member)
        for field, indices, window, levels in requests:
            holding = part.holdings[field]
            stored = Field.MIXING_HEIGHT if field is Field.NCEP_MIXING_HEIGHT else field
            if stored in unreadable:
                raise InputError(unreadable[stored])
            keys = levels.keys if levels else [0]
            rows = [
                [_rows(file, records, stored, time, key, holding, window.rows) for key in keys]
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
    own = asked(geometry, file, record.message, record.message.where).mesh
    if own is not mesh and not (own.matches(mesh) and own.y[0] == mesh.y[0]):
        raise InputError(f"its {field.words} for {time} is on {own}, but was on {mesh}")
    values = rows_of(file, record.message, mesh.shape, rows)
    return np.exp(values) if record.product.parameter == names.LOG_SURFACE_PRESSURE else values
