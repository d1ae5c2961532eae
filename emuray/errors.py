"""What emuray raises and warns with."""

import re
import warnings
from collections.abc import Iterable

STORE_SCHEMES = {"s3": "s3fs", "gs": "gcsfs", "az": "adlfs", "abfs": "adlfs"}  # Each scheme needs this package.
_PASSWORD = re.compile(r"(://[^\s:/@]*):\S*@")
_TOKEN = re.compile(r"(?<=://)[^\s:/@]+@|(?<=[?&;])(?:password|passwd|pwd|token|secret)=[^\s&;'\"]+", re.IGNORECASE)


def redact(text: str) -> str:
    """Text with the user, password and token of any URI in it blanked."""
    text = _PASSWORD.sub(r"\1@", text).replace("://@", "://")
    return _TOKEN.sub(lambda found: "***@" if found[0].endswith("@") else "***", text)


class InputError(ValueError):
    """A mistake in a file, flag or setting. The message names it and, where it can, the cure."""

    def __init__(self, message: str = "") -> None:
        super().__init__(redact(message))


class EmurayWarning(UserWarning):
    """The result is usable, but something about it should be known."""


def warn(message: str) -> None:
    """Give an EmurayWarning."""
    warnings.warn(redact(message), EmurayWarning, stacklevel=2)


def refuse_url(path: object, allowed: Iterable[str] = ()) -> None:
    """A URL would otherwise be taken for a folder named after its scheme."""
    found = re.match(r"([a-z][a-z0-9+.-]+):/+(.*)", str(path), re.IGNORECASE)
    if found and found[1] not in allowed:
        raise InputError(f"{found[1]}://{found[2]}: {found[1]}:// URLs are not supported here")
