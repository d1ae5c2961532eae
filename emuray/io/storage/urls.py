"""Objects in a store such as S3, with the few methods of a Path that emuray needs, and patience with their server.

This is a thin layer on fsspec, and not universal-pathlib, whose paths would lose data here. Their `is_file` takes a
store that is away for a file that is missing, their `unlink` takes a name for a glob, and they wait out no outage.
"""

import errno
import io
import os
import re
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path, PurePosixPath
from types import SimpleNamespace
from typing import Any, TypeVar

from emuray.errors import STORE_SCHEMES, InputError, refuse_url, warn

PATIENCE_SECONDS = 600.0
LONGEST_PAUSE = 15.0
BLOCK_BYTES = 2**20
BLOCKS_KEPT = 64
Result = TypeVar("Result")


class Unavailable(OSError):
    """A store that did not answer. That says nothing of the file, so it is never skipped as a bad one."""


@dataclass(frozen=True, order=True)
class Url:
    """`key` begins with the bucket. A folder exists as long as there is something in it."""

    scheme: str
    key: str
    size: int | None = field(
        default=None, compare=False
    )  # A listing that has just given an object's bytes saves asking again.

    def __str__(self) -> str:
        return f"{self.scheme}://{self.key}"

    def __truediv__(self, name: str) -> "Url":
        return Url(self.scheme, f"{self.key}/{name}")

    @property
    def name(self) -> str:
        """As for a Path; so are all that follow."""
        return PurePosixPath(self.key).name

    @property
    def suffix(self) -> str:  # noqa: D102
        return PurePosixPath(self.key).suffix

    @property
    def parent(self) -> "Url":  # noqa: D102
        return Url(self.scheme, self.key.rpartition("/")[0] or self.key)

    def with_name(self, name: str) -> "Url":  # noqa: D102
        return self.parent / name

    def with_suffix(self, suffix: str) -> "Url":  # noqa: D102
        return self.with_name(self.name.removesuffix(self.suffix) + suffix)

    def resolve(self) -> "Url":  # noqa: D102
        return self

    absolute = resolve

    def mkdir(self, parents: bool = False, exist_ok: bool = False) -> None:  # noqa: D102
        pass

    def exists(self) -> bool:  # noqa: D102
        return self._kind() is not None

    def is_file(self) -> bool:  # noqa: D102
        return self._kind() == "file"

    def is_dir(self) -> bool:  # noqa: D102
        return self._kind() == "directory"

    def stat(self) -> SimpleNamespace:  # noqa: D102
        return SimpleNamespace(st_size=self.call("info")["size"] if self.size is None else self.size)

    def glob(self, pattern: str) -> list["Url"]:
        """The objects that match. Unlike a Path's, it finds no folders."""
        from fsspec.utils import glob_translate

        matches = re.compile(glob_translate(pattern)).match
        depth = None if "**" in pattern else pattern.count("/") + 1
        return [replace(self / name, size=size) for name, size in self.sizes(depth).items() if matches(name)]

    def open(self, mode: str = "rb") -> io.BufferedReader:
        """For reading alone: `atomic_path` writes."""
        assert mode == "rb"
        return io.BufferedReader(_Blocks(self))

    def read_bytes(self) -> bytes:  # noqa: D102
        return self.call("cat_file")

    def write_bytes(self, content: bytes) -> None:  # noqa: D102
        self.call("pipe_file", content)

    def unlink(self, missing_ok: bool = True) -> None:  # noqa: D102
        if self.is_file():
            self.call("rm_file")

    def sizes(self, depth: int | None = None) -> dict[str, int]:
        """The bytes of each object below it, by its name from here, down to this many levels."""
        found = self.call("find", maxdepth=depth, detail=True) if self.is_dir() else {}
        named = {key[len(self.key) + 1 :]: entry["size"] for key, entry in sorted(found.items())}
        return {name: size for name, size in named.items() if name and not name.endswith("/")}

    def _kind(self) -> str | None:
        """`file`, `directory`, or None."""
        try:
            return self.call("info")["type"] if self.size is None else "file"
        except FileNotFoundError:
            return None

    def call(self, method: str, *arguments: Any, **options: Any) -> Any:
        """A method of fsspec's file systems, on this key."""
        return self.patiently(lambda store: getattr(store, method)(self.key, *arguments, **options))

    def patiently(self, action: Callable[[Any], Result]) -> Result:
        """`action(file system)`, again and again while the server fails."""
        store = file_system(self.scheme)
        started = time.monotonic()
        pause = 0.5
        while True:
            try:
                return action(store)
            except FileNotFoundError:
                raise FileNotFoundError(errno.ENOENT, "No such file or directory", str(self)) from None
            except Exception as error:  # Each store's library has its own.
                if getattr(error, "filename", None):  # The fault is with the local copy, and not with the store.
                    raise
                if _is_refusal(error):
                    raise InputError(f"{self}: the store refuses ({error})") from None
                if time.monotonic() - started > PATIENCE_SECONDS:
                    cause = f"the store did not answer for {PATIENCE_SECONDS:g} s ({error})"
                    raise Unavailable(errno.EIO, f"{cause}; the same command resumes the work", str(self)) from None
                if pause == 1:
                    warn(f"the {self.scheme} store does not answer: waiting for it, for up to {PATIENCE_SECONDS:g} s")
            time.sleep(pause)
            pause = min(2 * pause, LONGEST_PAUSE)


AnyPath = Path | Url


def as_path(where: str | os.PathLike[str] | Url) -> AnyPath:
    """A Url or a Path. A URL that has been through a Path has lost a slash, and is still understood."""
    if isinstance(where, Url):
        return where
    if found := re.match(rf"({'|'.join(STORE_SCHEMES)}):(?:/+|$)(.*)", str(where)):
        if not found[2].strip("/"):
            raise InputError(f"{found[1]}://: the URL names no bucket")
        return Url(found[1], found[2].rstrip("/"))
    refuse_url(where)
    return Path(where)


def file_system(scheme: str, retrying: bool = False) -> Any:
    """fsspec's, which takes the server and the credentials from the environment.

    It is `retrying` for a library that calls it directly. Otherwise `Url.patiently` does the waiting.
    """
    import fsspec

    options = (
        {"config_kwargs": {"retries": {"max_attempts": 20 * retrying, "mode": "standard"}}} if scheme == "s3" else {}
    )
    try:
        return fsspec.filesystem(scheme, use_listings_cache=False, **options)  # Other processes write too.
    except ImportError:
        raise InputError(f"{scheme}:// URLs need a package: pip install {STORE_SCHEMES[scheme]}") from None


def _is_refusal(error: Exception) -> bool:
    """Whether asking again could not help."""
    if isinstance(error, PermissionError | ValueError | TypeError) or getattr(error, "errno", None) == errno.EINVAL:
        return True
    return any(word in type(error).__name__ for word in ("Credential", "Validation", "Profile"))


class _Blocks(io.RawIOBase):
    """An object as a file, fetched a block at a time."""

    def __init__(self, url: Url) -> None:
        self.url = url
        self.position = 0
        self.size = _size(url, id(url))

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        start = self.size if whence == os.SEEK_END else self.position * (whence == os.SEEK_CUR)
        self.position = start + offset
        return self.position

    def readinto(self, buffer: Any) -> int:
        if self.position >= self.size:
            return 0
        number, skip = divmod(self.position, BLOCK_BYTES)
        found = memoryview(_block(self.url, id(self.url), number))[skip : skip + len(buffer)]
        buffer[: len(found)] = found
        self.position += len(found)
        return len(found)


@lru_cache(maxsize=BLOCKS_KEPT)
def _block(url: Url, identity: int, number: int) -> bytes:
    """Neighbouring footprints are read many times. Blocks belong to one instance of a Url: a later job's is new."""
    return url.call("cat_file", start=number * BLOCK_BYTES, end=(number + 1) * BLOCK_BYTES)


@lru_cache(maxsize=BLOCKS_KEPT)
def _size(url: Url, identity: int) -> int:
    """As for `_block`."""
    return url.stat().st_size
