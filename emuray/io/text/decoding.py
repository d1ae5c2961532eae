"""The text of a file, in any of the encodings that editors and spreadsheets save."""

import codecs
import math
import unicodedata

from charset_normalizer import from_bytes

from emuray.errors import InputError, warn
from emuray.io.storage.urls import AnyPath, Unavailable

MAX_TEXT_BYTES = 500_000_000
BLOCK_BYTES = 1_000_000
ENCODINGS = ["utf_8", "utf_16", "utf_32", "utf_16_le", "utf_16_be", "cp1252"]


def read_text(path: AnyPath) -> str:
    """In one of the ENCODINGS. Windows-1252 cannot be told from other code pages, so it is warned of."""
    try:
        if path.stat().st_size > MAX_TEXT_BYTES:
            raise InputError(f"{path}: larger than the limit of {MAX_TEXT_BYTES // 10**6} MB for text")
        raw = path.read_bytes()
    except Unavailable:
        raise
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    # Tables of numbers look like noise to the library, so none is turned down for how it looks.
    matches = from_bytes(raw, cp_isolation=ENCODINGS, threshold=math.inf, preemptive_behaviour=False)
    # They come best first, but text is hardly ever valid UTF-8 by chance, so that overrules how well it reads.
    found = max(matches, key=lambda match: match.encoding == "utf_8" and b"\0" not in raw, default=None)
    text = str(found).lstrip("\ufeff").rstrip("\x1a\0")
    if found is None or "\0" in text:
        raise InputError(f"{path}: not text in a known encoding: save it as plain text or CSV, in UTF-8")
    if found.encoding == "cp1252" and not text.isascii():
        line = next(line for line in text.splitlines() if not line.isascii())
        warn(f"{path} is not UTF-8, so it is read as Windows-1252: save it as UTF-8 if {line[:80]!r} is wrong")
    return unicodedata.normalize("NFC", text.replace("\r\n", "\n").replace("\r", "\n"))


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
