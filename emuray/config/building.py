"""From nested keys, dotted keys and assignments to a checked configuration."""

import difflib
from collections.abc import Iterable, Mapping
from typing import Any, cast

import yaml
from pydantic import (
    BaseModel,
    ValidationError,
)

from emuray.config.declaration import is_section
from emuray.config.sections import Config, Section
from emuray.errors import InputError


def keys(section: type[BaseModel] = Config, prefix: str = "") -> list[str]:
    """Every dotted key, sections included."""
    found = []
    for name, field in section.model_fields.items():
        found.append(prefix + name)
        if is_section(field):
            found += keys(cast(type[Section], field.annotation), f"{prefix}{name}.")
    return found


def unknown_key(key: str, candidates: list[str]) -> str:
    """The message for a wrong key, naming the nearest right one."""

    def likeness(other: str) -> float:
        pairs = (key, other), (key.rsplit(".", 1)[-1], other.rsplit(".", 1)[-1])
        return sum(difflib.SequenceMatcher(None, a.lower(), b).ratio() for a, b in pairs)

    return f"unknown key {key!r}: did you mean {max(candidates, key=likeness)!r}?"


def build(tree: Mapping[str, Any], changes: Mapping[str, Any] | None = None, origin: str = "settings") -> Config:
    """A checked configuration from nested keys, with dotted `changes` on top."""
    for key, value in (changes or {}).items():
        tree = _assign(tree, key.split("."), value)
    try:
        return Config.model_validate(tree)
    except ValidationError as invalid:
        error = invalid.errors()[0]
        key = ".".join(str(part) for part in error["loc"] if not isinstance(part, int) and "[" not in part)
        if error["type"] == "extra_forbidden":
            raise InputError(f"{origin}: {unknown_key(key, keys())}") from None
        cause = error["msg"].removeprefix("Value error, ")
        if error["type"] != "value_error":  # emuray's own messages name the value already
            cause += f", got {error['input']!r}"
        raise InputError(f"{origin}: {key}: {cause}") from None


def amend(config: Config, changes: Mapping[str, Any]) -> Config:
    """A copy with dotted `changes` on top."""
    return build(config.model_dump(exclude_unset=True), changes)


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """`key=value` pairs, with values read as YAML."""
    changes = {}
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        try:
            changes[key.strip()] = yaml.safe_load(value)
        except yaml.YAMLError:
            changes[key.strip()] = value
        if not equals:
            raise InputError(f"expected --set key=value, got {assignment!r}")
    return changes


def _assign(tree: Any, path: list[str], value: Any) -> Any:
    """A copy of nested settings, with `value` at `path`."""
    if not path:
        return value
    tree = dict(tree) if isinstance(tree, Mapping) else {}
    return tree | {path[0]: _assign(tree.get(path[0]), path[1:], value)}
