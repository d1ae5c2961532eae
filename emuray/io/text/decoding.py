"""The text of a file, in any of the encodings that editors and spreadsheets save."""

import codecs
import unicodedata

from emuray.errors import InputError, warn
from emuray.io.storage.urls import AnyPath, Unavailable

MAX_TEXT_BYTES = 500_000_000
BLOCK_BYTES = 1_000_000


def read_text(path: AnyPath) -> str:
    """UTF-8, -16 or -32 with or without a mark; failing that Windows-1252, with a warning."""
    try:
        if path.stat().st_size > MAX_TEXT_BYTES:
            raise InputError(f"{path}: larger than the limit of {MAX_TEXT_BYTES // 10**6} MB for text")
        raw = path.read_bytes()
    except Unavailable:
        raise
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encodings = ["utf-32"]
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif b"\0" in raw[:2]:
        encodings = ["utf-16-le" if raw[0] else "utf-16-be"]
    else:
        encodings = ["utf-8", "cp1252"]
    for encoding in encodings:
        try:
            text = raw.decode(encoding).lstrip("\ufeff").rstrip("\x1a\0")
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            if encoding == "cp1252":
                line = next(line for line in text.splitlines() if not line.isascii())
                warn(f"{path} is not UTF-8, so it is read as Windows-1252: save it as UTF-8 if {line[:80]!r} is wrong")
            return unicodedata.normalize("NFC", text.replace("\r\n", "\n").replace("\r", "\n"))
    raise InputError(f"{path}: not text in a known encoding: save it as plain text or CSV, in UTF-8")


def is_utf8(path: AnyPath) -> bool:
    """Whether all of a file is plain text in UTF-8. It is read a block at a time."""
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        with path.open("rb") as file:
            while block := file.read(BLOCK_BYTES):
                if b"\0" in block or b"\x1a" in block:
                    return False
                decoder.decode(block)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return False
    return True
