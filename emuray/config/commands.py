"""Which settings belong to a command, and which of them decide its results."""

from collections.abc import Mapping
from functools import cache, reduce
from numbers import Real
from typing import Any

from emuray.config.declaration import Setting, Use, settings_of
from emuray.config.sections import Config
from emuray.errors import InputError

JOB_SECTIONS = ("simulate", "train", "tune", "emulate", "evaluate", "plan", "lpdm", "campaign")
# These commands have no section of their own name, and take their settings from another's.
_BORROWED = {"read": "emulate", "convert": "emulate", "suggest": "emulate", "simulate": "lpdm"}


def section_of(command: str) -> str:
    """The name of the section that holds a command's own settings."""
    return _BORROWED.get(command, command)


@cache
def offered(command: str) -> dict[str, Setting]:
    """The settings that a command has as flags, or its function as keywords, by their names."""
    return {setting.name: setting for setting in _bearing_on(section_of(command)) if command in setting.offer.commands}


def dotted(command: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """A command's options under their dotted keys. None means that an option was not given."""
    return {offered(command)[name].key: value for name, value in options.items() if value is not None}


def with_seconds_apart(command: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """A command's options, with any second value under its own name: see `Offer.second`."""
    changed = dict(options)
    for name, values in options.items():
        second = offered(command)[name].offer.second
        is_several = isinstance(values, list | tuple) and not all(isinstance(one, Real) for one in values)
        if second and second in offered(command) and is_several:
            if len(values) > 2:
                raise InputError(f"--{name} is given {len(values)} times, but at most two are taken")
            changed |= dict(zip((name, second), values, strict=False))
    return changed


def deciding_results(config: Config, *sections: str) -> dict[str, Any]:
    """The settings that can change the results of these jobs, by dotted key.

    Saved work is reused only where all of these are the same. A new setting is among them unless it is declared
    with `affects_results=False`, so forgetting to think about it can never resume stale work.
    """
    values = {}
    for setting in _bearing_on(*sections):
        if setting.offer.affects_results:
            name = setting.name
            values[setting.key] = _section_with(config, setting).model_dump(mode="json", include={name})[name]
    return values


def locations(config: Config, use: Use, *sections: str) -> list[tuple[Setting, Any]]:
    """Each setting of these jobs that names files of one use, with its path or its paths, if it has any."""
    settings = (one for one in _bearing_on(*sections) if one.names_files and one.offer.use == use)
    return [(one, value) for one in settings if (value := getattr(_section_with(config, one), one.name))]


def _section_with(config: Config, setting: Setting) -> Any:
    """The one that holds a setting."""
    return reduce(getattr, setting.key.split(".")[:-1], config)


def _bearing_on(*sections: str) -> list[Setting]:
    """The settings of these jobs' own sections, and those that all jobs share."""
    others = set(JOB_SECTIONS) - set(sections)
    return [setting for setting in settings_of(Config) if setting.key.partition(".")[0] not in others]
