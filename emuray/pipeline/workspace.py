"""A scratch folder beside the output, which lets the same command resume after an interruption."""

import fcntl
import hashlib
import json
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from emuray import __version__
from emuray.core.executor import Arrays, Executor, Place, Work
from emuray.errors import InputError
from emuray.io.atomic import whole


def fingerprint(*parts: Any) -> str:
    """A name for work, from everything that decides its result."""
    digest = hashlib.sha256(__version__.encode())
    for part in parts:
        digest.update(
            part.tobytes() if isinstance(part, np.ndarray) else json.dumps(part, sort_keys=True, default=str).encode()
        )
        digest.update(b"\0")
    return digest.hexdigest()[:16]


class Workspace:
    def __init__(self, folder: Path) -> None:
        self.folder, self.input = folder, folder / "input"

    def saved(self, key: str) -> Path:
        """The folder of finished work for `key`. Work saved under any other key is stale, and goes."""
        for other in self.folder.glob("saved-*"):
            if other.name != f"saved-{key}":
                shutil.rmtree(other)
        (path := self.folder / f"saved-{key}").mkdir(exist_ok=True)
        return path


@contextmanager
def workspace(output: Path, storage: str | None) -> Iterator[Workspace]:
    """Finished work stays in it afterwards, for the caller to remove once nothing more can go wrong."""
    output = output.resolve()
    folder = (
        Path(storage).resolve() / f"work-{fingerprint(str(output))}"
        if storage
        else output.with_name(f".{output.name}.work")
    )
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / "lock").open("w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"another emuray is writing {output}") from None
        except OSError:
            pass  # some shared file systems have no locks
        for pattern in (f".{output.name}.*.partial", f"{output.name}/.*.partial"):  # of a driver that was killed
            for partial in output.parent.glob(pattern):
                with suppress(OSError):
                    partial.unlink()
        space = Workspace(folder)
        try:
            yield space
        finally:
            shutil.rmtree(space.input if any(folder.glob("saved-*/*")) else folder, ignore_errors=True)


class Resuming:
    """An executor that saves each result, and recalls it when the same stage asks again."""

    def __init__(self, inner: Executor, folder: Path) -> None:
        self.inner, self.folder = inner, folder
        self.stages = self.recalled = 0

    def map(self, work: Work, shared: Any, items: Sequence[Any], label: str, on: Place = "tasks") -> Iterator[Arrays]:
        self.stages += 1
        paths = [self.folder / f"{self.stages:03d}-{i:06d}.npz" for i in range(len(items))]
        missing = [not path.exists() for path in paths]
        left = [item for item, needed in zip(items, missing, strict=True) if needed]
        fresh = self.inner.map(work, shared, left, label, on) if left else iter(())
        for path, needed in zip(paths, missing, strict=True):
            if needed:
                result = next(fresh)
                with whole(path) as partial, partial.open("wb") as file:
                    np.savez(file, allow_pickle=False, **result)
            else:
                self.recalled += 1
                with np.load(path) as saved:
                    result = dict(saved)
            yield dict(result)
        next(fresh, None)  # lets the inner stage finish
