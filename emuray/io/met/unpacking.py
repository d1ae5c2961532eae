"""Meteorology in a zip, or compressed with bzip2 or gzip. It is unpacked once, since it is read many times."""

import bz2
import gzip
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import IO, Any

from emuray.core.work.fingerprint import fingerprint
from emuray.errors import InputError
from emuray.io.met.in_memory import Unpacked
from emuray.io.storage.atomic import atomic_path
from emuray.io.storage.finding import GZIP, version_of
from emuray.io.storage.urls import AnyPath

ZIP = b"PK\x03\x04"
_STREAMS: dict[bytes, Any] = {GZIP: gzip.open, b"BZh": bz2.open}
PACKED = (ZIP, *_STREAMS)


def members(path: AnyPath) -> Iterator[tuple[str, IO[bytes]]]:
    """The name and the contents of each file in a zip; or of a compressed file, "" and its contents."""
    with path.open("rb") as file:
        beginning = file.read(len(ZIP))
        file.seek(0)
        for stream in (stream for magic, stream in _STREAMS.items() if beginning.startswith(magic)):
            yield "", stream(file)
        if beginning == ZIP:
            with zipfile.ZipFile(file) as archive:
                for entry in (entry for entry in archive.infolist() if not entry.is_dir()):
                    yield entry.filename, archive.open(entry)


@contextmanager
def refusing_damage() -> Iterator[None]:
    """The errors that only unpacking raises become emuray's."""
    try:
        yield
    except (zipfile.BadZipFile, EOFError, zlib.error) as error:
        raise InputError(f"it is a zip or a compressed file, but truncated or damaged ({error})") from None


def unpacked(path: AnyPath, folder: AnyPath | None) -> list[Unpacked]:
    """Each file in one, as a copy in a `folder` that later commands reuse. With no folder, it goes at the exit."""
    version = version_of(path)
    found = []
    with refusing_damage():
        for number, (name, contents) in enumerate(members(path)):
            # The copy's name owes nothing to the archive's contents, which could lead out of the folder.
            copy = (folder or Path(_temporary().name)) / f"{fingerprint(version)}-{number}"
            if not copy.exists():
                with atomic_path(copy) as partial, partial.open("wb") as file:
                    shutil.copyfileobj(contents, file)
            found.append(Unpacked(path, name, copy, f"{version} {number}"))
    return found


@cache
def _temporary() -> tempfile.TemporaryDirectory[str]:
    """A folder that lasts as long as the process."""
    return tempfile.TemporaryDirectory(prefix="emuray-")
