"""Objects in a store such as S3, with the few methods of a Path that emuray needs, and patience with their server.

This is a thin layer on fsspec, and not universal-pathlib, whose paths would lose data here. Their `is_file` takes a
store that is away for a file that is missing, their `unlink` takes a name for a glob, and they wait out no outage.
"""

import errno
import io
import os
import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePosixPath
from types import SimpleNamespace
from typing import Any, TypeVar

import fsspec
from fsspec.spec import AbstractBufferedFile
from fsspec.utils import glob_translate
from tenacity import RetryCallState, RetryError, Retrying, retry_if_exception, stop_after_delay, wait_exponential

from emuray.errors import STORE_SCHEMES, InputError, refuse_url, warn

PATIENCE_SECONDS = 600.0
LONGEST_PAUSE = 15.0
BLOCK_BYTES = 2**19
Result = TypeVar("Result")


class Unavailable(OSError):
    """A store that did not answer. That says nothing of the file, so it is never skipped as a bad one."""


@dataclass(frozen=True, order=True)
class Url:
    """`key` begins with the bucket. A folder exists as long as there is something in it."""

    scheme: str
    key: str
    # A listing that has just given an object's bytes saves asking again.
    size: int | None = field(default=None, compare=False)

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
        matches = re.compile(glob_translate(pattern)).match
        depth = None if "**" in pattern else pattern.count("/") + 1
        return [replace(self / name, size=size) for name, size in self.sizes(depth).items() if matches(name)]

    def open(self, mode: str = "rb") -> io.BufferedReader:
        """For reading alone: `atomic_path` writes."""
        assert mode == "rb"
        return io.BufferedReader(_Object(self))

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

        def warn_once(state: RetryCallState) -> None:
            if state.attempt_number == 2:
                warn(f"the {self.scheme} store does not answer: waiting for it, for up to {PATIENCE_SECONDS:g} s")

        store = file_system(self.scheme)
        retrying = Retrying(
            retry=retry_if_exception(_is_outage),
            stop=stop_after_delay(PATIENCE_SECONDS),
            wait=wait_exponential(0.5, LONGEST_PAUSE),
            before_sleep=warn_once,
        )
        try:
            return retrying(action, store)
        except RetryError as error:
            cause = f"the store did not answer for {PATIENCE_SECONDS:g} s ({error.last_attempt.exception()})"
            raise Unavailable(errno.EIO, f"{cause}; the same command resumes the work", str(self)) from None
        except FileNotFoundError:
            raise FileNotFoundError(errno.ENOENT, "No such file or directory", str(self)) from None
        except Exception as error:  # Each store's library has its own.
            if _is_local(error):
                raise
            raise InputError(f"{self}: the store refuses ({error})") from None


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
    options = (
        {"config_kwargs": {"retries": {"max_attempts": 20 * retrying, "mode": "standard"}}} if scheme == "s3" else {}
    )
    try:
        return fsspec.filesystem(scheme, use_listings_cache=False, **options)  # Other processes write too.
    except ImportError:
        raise InputError(f"{scheme}:// URLs need a package: pip install {STORE_SCHEMES[scheme]}") from None


def _is_local(error: BaseException) -> bool:
    """Whether the fault is with a local copy, and not with the store."""
    return bool(getattr(error, "filename", None))


def _is_outage(error: BaseException) -> bool:
    """Whether asking again could help."""
    if not isinstance(error, Exception) or _is_local(error) or getattr(error, "errno", None) == errno.EINVAL:
        return False
    if isinstance(error, FileNotFoundError | PermissionError | ValueError | TypeError):
        return False
    return not any(word in type(error).__name__ for word in ("Credential", "Validation", "Profile"))


class _Object(AbstractBufferedFile):
    """One as a file. fsspec keeps its blocks, and each is fetched `patiently`."""

    def __init__(self, url: Url) -> None:
        self.url = url
        size = url.stat().st_size
        super().__init__(file_system(url.scheme), url.key, block_size=BLOCK_BYTES, cache_type="blockcache", size=size)

    def _fetch_range(self, start: int, end: int) -> bytes:
        return self.url.call("cat_file", start=start, end=end)
