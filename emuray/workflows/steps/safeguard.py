"""The one place where a command's outputs are checked against all the files that it reads."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

from emuray.config.commands import locations, offered, section_of
from emuray.errors import InputError
from emuray.fits.like import files_of_like
from emuray.io.footprints.readers.finding import expand, files_of
from emuray.io.met.finding import files_of_met
from emuray.io.storage.finding import listed, walk
from emuray.io.storage.outputs import check_distinct, check_output
from emuray.io.storage.urls import AnyPath, as_path
from emuray.runtime.session import Session

_FOOTPRINTS = ("files", "guide", "audit", "footprints", "series")  # These settings and arguments name footprints.


class Safeguard:
    """Every setting that holds a path counts as an input, unless it is declared otherwise, so none can be forgotten.

    Args:
        session: The command's.
        sections: Those of the configuration whose work it does.
        arguments: A function's own inputs, under the names of the settings that they stand for.
    """

    def __init__(self, session: Session, *sections: str, **arguments: Any) -> None:
        self.session = session
        self.given = [(one.name, value) for one, value in locations(session.config, "input", *sections)]
        self.given += [*arguments.items(), ("config", session.config_file)]

    def check(self, outputs: Mapping[str, AnyPath], folders: Sequence[str] = (), stores: Sequence[str] = ()) -> None:
        """Refuse outputs that cannot be written, or that would replace an input or each other.

        Args:
            outputs: Each under what the user calls it.
            folders: The names of those that are plain folders, in which others may lie.
            stores: Those of any Zarr stores.
        """
        check_distinct(outputs, folders)
        for name, path in outputs.items():
            check_output(path, self._lazily(), folder=name in (*folders, *stores))

    def flagged_outputs(self, command: str) -> dict[str, AnyPath]:
        """The files that a command's settings name for it to write, by their flags."""
        found = locations(self.session.config, "output", section_of(command))
        return {f"--{one.name.replace('_', '-')}": as_path(path) for one, path in found if one.name in offered(command)}

    def leaving_out(self, name: str) -> "Safeguard":
        """The same, without the inputs of one name."""
        other = Safeguard(self.session)
        other.given = [(own, value) for own, value in self.given if own != name]
        return other

    def _lazily(self) -> Iterator[AnyPath]:
        """The `files`. Listing them may take seconds, and an output that is new has no need of them."""
        yield from self.files

    @cached_property
    def files(self) -> list[AnyPath]:
        """All that are read. Whatever is missing or wrong is reported when it is read, and a model may be MLflow's."""
        files: list[AnyPath] = []
        for name, given in self.given:
            for path in given if isinstance(given, list | tuple) else [given]:
                with suppress(InputError):
                    for named in listed(path) if isinstance(path, str | os.PathLike | AnyPath) else ():
                        files += [] if named.is_dir() and named.suffix != ".zarr" else [named]
                        with suppress(InputError):
                            files += self._leads_of(name)(named)
        return files

    def _leads_of(self, name: str) -> Callable[[AnyPath], list[AnyPath]]:
        """What gives the files that a path of a setting leads to. By default, a folder leads to all that is in it."""
        if name in _FOOTPRINTS:
            nest = self.session.config.reading.nest
            return lambda path: [file for item in expand(str(path), nest) for file in files_of(item)]
        if name == "like":
            return lambda path: files_of_like(str(path))
        return files_of_met if name in ("met", "met_member") else lambda path: list(walk(path)) if path.is_dir() else []
