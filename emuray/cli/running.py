"""From a command's flags to its session."""

import gc
import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from emuray.cli import terminal
from emuray.cli.flags import given_settings
from emuray.runtime.environment import without_collecting

if TYPE_CHECKING:
    from emuray.runtime.session import Session

FILES_LISTED = 12


@contextmanager
def command(
    name: str,
    flags: dict[str, Any],
    keys: dict[str, Any] | None = None,
    config_file: Path | None = None,
    assignments: list[str] | None = None,
    home: Path = Path(),
) -> Iterator["Session"]:
    """A session in which errors become one line, and after which the files written are listed.

    Args:
        name: The command's name.
        flags: The flags that its settings gave it. They override the file.
        keys: Its other arguments that are settings too, by dotted key. None means not given.
        config_file: A YAML configuration.
        assignments: Those of `--set`, which override everything else.
        home: The folder in which MLflow's runs are kept.
    """
    with terminal.guarded(flags.get("verbose", False)):
        with importing():
            from emuray.config.building import parse_assignments
            from emuray.io.text.config_file import load_config
            from emuray.runtime.session import session
            from emuray.runtime.tracking.connection import RUNS

        changes = {key: value for key, value in (keys or {}).items() if value is not None}
        changes |= given_settings(name, flags)
        changes |= parse_assignments(assignments or [])
        line = shlex.join(["emuray", *sys.argv[1:]])
        with session(load_config(config_file, changes), name, line, terminal.console, home / RUNS) as opened:
            opened.config_file = config_file
            yield opened
        _list_outputs(opened)
        if opened.tracked_as:
            where = "" if home == Path() else f" {home / RUNS}"
            terminal.say(f"MLflow run {opened.tracked_as}: see it with `emuray ui{where}`")


def _list_outputs(session: "Session") -> None:
    """Name the first few files that were written."""
    for what, path in session.written[:FILES_LISTED]:
        terminal.say(f"wrote {what}: {path}")
    if len(session.written) > FILES_LISTED:
        terminal.say(f"and {len(session.written) - FILES_LISTED} more files")


@contextmanager
def importing() -> Iterator[None]:
    """Import `without_collecting`, and keep the garbage collector off what was made. Only a command may do that."""
    with without_collecting():
        try:
            yield
        finally:
            gc.freeze()
