"""From a command's flags to its session."""

import gc
import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from emuray.cli import terminal

if TYPE_CHECKING:
    from emuray.runtime.session import Session

FILES_LISTED = 12


@contextmanager
def command(name: str, section: str, arguments: dict[str, Any], *own: str, home: Path = Path()) -> Iterator["Session"]:
    """A session in which errors become one line, and after which the files written are listed.

    `arguments` are the command's. All but its `own` are configuration keys, of `section` where it has them. Flags
    override the file, and --set overrides both. MLflow's runs are kept in `home`.
    """
    given = {key: value for key, value in arguments.items() if key not in own and value is not False}
    with terminal.guarded(given.get("verbose", False)):
        with importing():
            from emuray.config.building import parse_assignments, qualify
            from emuray.io.text.config_file import load_config
            from emuray.runtime.session import session
            from emuray.runtime.tracking.connection import RUNS

        path, assignments = given.pop("config", None), parse_assignments(given.pop("assignments", None) or [])
        if given.pop("no_track", False):
            given["track"] = False
        config = load_config(path, qualify(section, given) | assignments)
        with session(config, name, shlex.join(["emuray", *sys.argv[1:]]), terminal.console, home / RUNS) as opened:
            yield opened
        for what, written in opened.written[:FILES_LISTED]:
            terminal.say(f"wrote {what}: {written}")
        if len(opened.written) > FILES_LISTED:
            terminal.say(f"and {len(opened.written) - FILES_LISTED} more files")
        if opened.tracked_as:
            where = "" if home == Path() else f" {home / RUNS}"
            terminal.say(f"MLflow run {opened.tracked_as}: see it with `emuray ui{where}`")


@contextmanager
def importing() -> Iterator[None]:
    """Large imports make a million objects that last, which the garbage collector would search again and again."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
