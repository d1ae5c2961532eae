"""Where the fields of a GRIB file are, and their values.

ecCodes takes longer to open a message than to decode it. So the file is split here, by the lengths of the sections that
the WMO's Manual on Codes (FM 92) defines, and ecCodes is asked only what it has not been asked before.
"""

import os
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any, NamedTuple

import numpy as np

from emuray.core.geometry.grid import Array
from emuray.errors import InputError
from emuray.io.extras import extra

MOST_HEADER_BYTES = 1 << 20
MOST_PADDING = 4096  # So many bytes may lie between two messages.
PRESSURE_LEVEL, HYBRID_LEVEL = "pressure", "hybrid"
_LEVEL_TYPES = {(1, 100): PRESSURE_LEVEL, (1, 109): HYBRID_LEVEL, (2, 100): PRESSURE_LEVEL, (2, 105): HYBRID_LEVEL}
_LEVEL_TYPES[2, 150] = HYBRID_LEVEL  # These are ICON's model levels.
ECMWF_LABELS = (1, 36)  # In GRIB 1, these of ECMWF's local definitions have a member's number.
ENSEMBLE_TEMPLATES = (1, 11)  # In GRIB 2, these templates of products have.


class Packing(NamedTuple):
    """Simple packing in whole bytes: a value is `first` + `step` × its code, of `width` bytes from the byte `start`."""

    start: int
    stop: int
    width: int
    first: float
    step: float


class Message(NamedTuple):
    """One field. Messages with the same `product` hold the same quantity, and likewise for `when` and `where`.

    Attributes:
        edition: 1 or 2.
        product: The bytes that say what it is, without its level.
        when: Those that say its time.
        where: Those that say its grid, and the coefficients of its levels.
        level_type: PRESSURE_LEVEL, HYBRID_LEVEL or nothing.
        level: In Pa, or the number of a hybrid level.
        pieces: The starts and lengths of the bytes that it is made of. A message of edition 2 may hold several fields.
        packing: None if only ecCodes can decode it.
        member: Its number in an ensemble, or None if it has none.
    """

    edition: int
    product: bytes
    when: bytes
    where: bytes
    level_type: str
    level: float
    pieces: tuple[tuple[int, int], ...]
    packing: Packing | None
    member: int | None = None


def messages(file: IO[bytes], start: int = 0, stop: int | None = None) -> Iterator[Message]:
    """Those between two bytes of a file. Only their headers are read."""
    size = file.seek(0, os.SEEK_END)
    while start < (size if stop is None else stop):
        head = _read(file, start, min(16, size - start))
        if not head.startswith(b"GRIB"):
            padding = _read(file, start, min(MOST_PADDING, size - start))
            # A download by ranges of bytes may end in the first byte of the next message.
            is_last = start + len(padding) == size and padding.strip(b"\0 \r\n") in (b"", b"G")
            if b"GRIB" not in padding and not is_last:
                raise _damaged(start)
            start += padding.find(b"GRIB") if b"GRIB" in padding else len(padding)
            continue
        try:
            length, found = {1: _edition_1, 2: _edition_2}[head[7]](file, start, head)
        except (KeyError, IndexError, struct.error, OverflowError):
            raise _damaged(start) from None
        if not 32 <= length <= size - start or _read(file, start + length - 4, 4) != b"7777":
            raise _damaged(start)
        yield from found
        start += length


def _damaged(start: int) -> InputError:
    """The error for what cannot be split."""
    return InputError(f"it is truncated or damaged GRIB, from byte {start:,}")


def _read(file: IO[bytes], start: int, length: int) -> bytes:
    """Exactly so many bytes of a header."""
    file.seek(start)
    if not 0 <= length <= MOST_HEADER_BYTES or len(found := file.read(length)) < length:
        raise _damaged(start)
    return found


def _signed(two_bytes: bytes) -> int:
    """GRIB's integers have a sign and a magnitude."""
    value = int.from_bytes(two_bytes)
    return -(value & 0x7FFF) if value & 0x8000 else value


def _packing(start: int, stop: int, bits: int, reference: float, binary: int, decimal: int) -> Packing | None:
    """From the reference value and the two scale factors."""
    # Centres differ in whether the decimal factor applies to a constant field.
    if bits not in (8, 16, 24, 32) and (bits or decimal):
        return None
    return Packing(start, stop, bits // 8, reference * 10.0**-decimal, 2.0**binary * 10.0**-decimal)


def _edition_1(file: IO[bytes], start: int, head: bytes) -> tuple[int, list[Message]]:
    """A message's length, and its field."""
    at = start + 8
    product = _read(file, at, int.from_bytes(head[8:11]))
    at += len(product)
    grid = _read(file, at, int.from_bytes(_read(file, at, 3))) if product[7] & 0x80 else b""
    at += len(grid)
    has_bitmap = product[7] & 0x40
    at += int.from_bytes(_read(file, at, 3)) if has_bitmap else 0
    data = _read(file, at, 11)
    length = int.from_bytes(head[4:7])
    if length & 0x800000 and int.from_bytes(data[:3]) < 120:  # ECMWF counts large messages in units of 120 bytes.
        length = 120 * (length & 0x7FFFFF) - int.from_bytes(data[:3]) + 4

    packing = None
    if not (has_bitmap or data[3] & 0xD0):
        # The reference value is one of IBM's floats.
        reference = (-1) ** (data[6] >> 7) * int.from_bytes(data[7:10]) * 16.0 ** ((data[6] & 0x7F) - 70)
        packing = _packing(at + 11, start + length, data[10], reference, _signed(data[4:6]), _signed(product[26:28]))
    level_type = _LEVEL_TYPES.get((1, product[9]), "")
    level = int.from_bytes(product[10:12]) * (100 if level_type == PRESSURE_LEVEL else 1)
    what = product[3:5] + product[8 : 10 if level_type else 12] + product[20:21]
    member = product[49] if len(product) > 50 and product[4] == 98 and product[40] in ECMWF_LABELS else None
    return length, [Message(1, what, product[12:25], grid, level_type, level, ((start, length),), packing, member)]


def _edition_2(file: IO[bytes], start: int, head: bytes) -> tuple[int, list[Message]]:
    """A message's length, and its fields. Each takes the sections that came last before its data."""
    length = int.from_bytes(head[8:16])
    at = start + 16
    pieces = {0: (start, 16)}
    sections = {}
    found = []
    while at < start + length - 4:
        size, number = struct.unpack(">IB", _read(file, at, 5))
        if size < 5 or not 1 <= number <= 7:
            raise _damaged(at)
        if number < 7:
            sections[number] = _read(file, at, size if number in (1, 3, 4, 5) else min(size, 6))
        if not (number == 6 and sections[6][5] == 254):  # That says that the last bitmap holds again.
            pieces[number] = (at, size)
        if number == 7:
            found.append(_field(head, sections, pieces))
        at += size
    return length, found


def _field(head: bytes, sections: dict[int, bytes], pieces: dict[int, tuple[int, int]]) -> Message:
    """One of edition 2, from its sections by number."""
    identity, grid, product, representation, bitmap = (sections[number] for number in (1, 3, 4, 5, 6))
    packing = None
    if representation[9:11] == b"\0\0" and bitmap[5] == 255:
        (reference,) = struct.unpack(">f", representation[11:15])
        scales = _signed(representation[15:17]), _signed(representation[17:19])
        packing = _packing(pieces[7][0] + 5, sum(pieces[7]), representation[19], reference, *scales)
    end = len(product) - 4 * int.from_bytes(product[5:7])  # The coefficients of the levels follow the template.
    product = product[:end].ljust(34, b"\xff") + product[end:]
    end = max(end, 34)
    level_type = _LEVEL_TYPES.get((2, product[22]), "")
    level = int.from_bytes(product[24:28]) * 10.0 ** (-(product[23] & 0x7F) * (-1 if product[23] & 0x80 else 1))
    what = head[6:7] + identity[5:7] + product[7:11] + product[22 : 23 if level_type else 34] + product[28:29]
    when = identity[12:19] + product[7:9] + product[17:22] + product[34:end]
    ordered = tuple(pieces[number] for number in sorted(pieces))
    is_member = int.from_bytes(product[7:9]) in ENSEMBLE_TEMPLATES
    # Three bytes about the member come before those that say how a field was averaged or summed.
    what += product[46 + 3 * is_member : end][:1]
    member = product[35] if is_member else None
    return Message(2, what, when, grid + product[end:], level_type, level, ordered, packing, member)


@contextmanager
def opened(file: IO[bytes], message: Message) -> Iterator[Any]:
    """ecCodes's handle of one field."""
    codes = extra("eccodes", "GRIB")
    content = b""
    for start, length in message.pieces:
        file.seek(start)
        content += file.read(length)
    if message.edition == 2:
        content = content[:8] + (len(content) + 4).to_bytes(8) + content[16:] + b"7777"
    try:
        handle = codes.codes_new_from_message(content)
        try:
            yield handle
        finally:
            codes.codes_release(handle)
    except codes.CodesInternalError as error:
        raise InputError(f"it is damaged GRIB ({error})") from None


def rows_of(file: IO[bytes], message: Message, shape: tuple[int, int], rows: slice) -> Array:
    """(row, column) some rows of a field on a grid of this `shape`, with NaN where it has no value."""
    count = shape[0] * shape[1]
    if (packing := message.packing) is None:
        codes = extra("eccodes", "GRIB")
        with opened(file, message) as handle:
            if codes.codes_get_size(handle, "values") != count:
                raise InputError("one of its fields does not fill its grid")
            values = codes.codes_get_values(handle)
            if codes.codes_get(handle, "bitmapPresent"):
                values[values == codes.codes_get(handle, "missingValue")] = np.nan
        return values.reshape(shape)[rows]
    if not 0 <= packing.stop - packing.start - count * packing.width < 128:
        raise InputError("one of its fields does not fill its grid")
    if not packing.width:
        return np.full((rows.stop - rows.start, shape[1]), packing.first)
    file.seek(packing.start + rows.start * shape[1] * packing.width)
    content = file.read((rows.stop - rows.start) * shape[1] * packing.width)
    if packing.width == 3:
        codes = np.frombuffer(content, np.uint8).reshape(-1, 3) @ np.array([65536.0, 256.0, 1.0])
    else:
        codes = np.frombuffer(content, f">u{packing.width}")
    return (packing.first + packing.step * codes).reshape(-1, shape[1])
