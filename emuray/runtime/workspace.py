"""A scratch folder beside the output, which lets the same command resume after an interruption."""

import glob
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from emuray.core.work.fingerprint import fingerprint
from emuray.errors import InputError
from emuray.io.storage.transfers import remove, sizes
from emuray.io.storage.urls import AnyPath, Unavailable, as_path


class Workspace:
    """A job's scratch: its `input` as read, and its finished work."""

    def __init__(self, folder: AnyPath, input_folder: AnyPath | None = None) -> None:
        self.folder = folder
        self.input = input_folder or folder / "input"

    def of_part(self, number: int) -> "Workspace":
        """That of one part of a job. Its finished work counts as the job's, and its input goes with the job's."""
        space = Workspace(self.folder / f"saved-part-{number}", self.input / "part")
        remove(space.input)
        for folder in (space.folder, space.input):
            folder.mkdir(parents=True, exist_ok=True)
        return space

    def saved(self, key: str) -> AnyPath:
        """The folder of finished work for `key`. Work saved under any other key is stale, and goes."""
        for other in self.kept() - {f"saved-{key}"}:
            remove(self.folder / other)
        (path := self.folder / f"saved-{key}").mkdir(exist_ok=True)
        return path

    def kept(self) -> set[str]:
        """The names of the folders that hold finished work."""
        return {name.partition("/")[0] for name in sizes(self.folder) if name.startswith("saved-")}


@contextmanager
def workspace(output: AnyPath, storage: str | None) -> Iterator[Workspace]:
    """Finished work stays in it afterwards, for the caller to remove once nothing more can go wrong."""
    output = output.resolve()
    folder = (
        as_path(storage).resolve() / f"work-{fingerprint(str(output))}"
        if storage
        else output.with_name(f".{output.name}.work")
    )
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        try:
            if isinstance(folder, Path):
                stack.enter_context(FileLock(folder / "lock", blocking=False))
        except Timeout:
            raise InputError(f"another emuray is writing {output}") from None
        except (OSError, NotImplementedError):
            pass  # Some shared file systems have no locks, and no object store has.
        if isinstance(output, Path):
            # A driver that was killed leaves such files.
            name = glob.escape(output.name)
            for pattern in (f".{name}.*.partial", f"{name}/.*.partial"):
                for partial in output.parent.glob(pattern):
                    with suppress(OSError):
                        partial.unlink()
        space = Workspace(folder)
        try:
            yield space
        except Unavailable:
            raise  # Cleaning up would only wait for the store again.
        except BaseException:
            _tidy(space)
            raise
        _tidy(space)


def _tidy(space: Workspace) -> None:
    """Remove all but finished work."""
    remove(space.input if space.kept() else space.folder)
