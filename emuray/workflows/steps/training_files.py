"""The files that `train` and `tune` learn from."""

from collections.abc import Iterable

from emuray.config.sections import Config
from emuray.errors import InputError
from emuray.io.footprints.readers.finding import expand
from emuray.io.storage.urls import AnyPath
from emuray.training.data.split import is_held_out


def training_files(files: list[str], config: Config) -> list[AnyPath]:
    """The files behind some paths, folders and globs."""
    return [item for item in expand(files, config.reading.nest) if isinstance(item, AnyPath)]


def check_hold_out(files: Iterable[AnyPath], config: Config) -> None:
    """A pattern that matches nothing is a mistake, which would leave the files that were meant in the training."""
    if config.train.hold_out and not any(is_held_out(str(file.resolve()), config.train) for file in files):
        raise InputError(f"train.hold_out {config.train.hold_out} matches none of the files")
