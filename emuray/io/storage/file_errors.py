"""Errors of reading that name their file."""

from collections.abc import Iterator
from contextlib import contextmanager

from emuray.errors import InputError
from emuray.io.storage.finding import label
from emuray.io.storage.urls import Unavailable


@contextmanager
def naming_the_file(item: object) -> Iterator[None]:
    """Whatever goes wrong in reading becomes one error that names the file."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{label(item)}: {error}") from None
    except Unavailable:
        raise
    except FileNotFoundError:
        raise InputError(f"{label(item)}: no such file") from None
    except PermissionError:
        raise InputError(f"{label(item)}: you have no permission to read it") from None
    except (OSError, RuntimeError, ValueError, TypeError, KeyError, IndexError, AttributeError, OverflowError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{label(item)}: cannot be read; it may be truncated or damaged ({cause})") from error
