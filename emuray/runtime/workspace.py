"""A scratch folder beside the output, which lets the same command resume after an interruption."""

import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from emuray.core.fingerprint import fingerprint
from emuray.errors import InputError


class Workspace:
    """A job's scratch: its `input` as read, and its finished work."""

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
    with ExitStack() as stack:
        try:
            stack.enter_context(FileLock(folder / "lock", blocking=False))
        except Timeout:
            raise InputError(f"another emuray is writing {output}") from None
        except (OSError, NotImplementedError):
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
