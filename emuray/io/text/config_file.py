"""Configurations as YAML files."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from emuray.config.building import build
from emuray.config.kinds import PACKAGED
from emuray.config.sections import Config
from emuray.errors import InputError, redact
from emuray.io.storage.urls import as_path
from emuray.io.text.decoding import read_text


class _Loader(yaml.SafeLoader):
    """Refuses a repeated key, of which YAML would silently keep the last."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        """As YAML does, once each key is known to come once."""
        seen = set()
        for key, _ in node.value:
            if str(key.value) in seen:
                raise yaml.MarkedYAMLError(problem=f"the key {key.value!r} comes twice", problem_mark=key.start_mark)
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)


def load_config(path: str | Path | None, changes: Mapping[str, Any]) -> Config:
    """The file's settings, or the defaults, with dotted `changes` on top."""
    if path is None:
        return build({}, changes)
    try:
        tree = yaml.load(read_text(as_path(path)), _Loader)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        where = f", line {mark.line + 1}" if mark else ""
        raise InputError(f"{path}{where}: not valid YAML: {getattr(error, 'problem', error)}") from None
    if not isinstance(tree, dict):
        raise InputError(f"{path}: expected keys and values, such as `seed: 0`")
    return build(tree, changes, str(path))


def dump_config(config: Config, only_set: bool = False) -> str:
    """YAML that `load_config` reads back; with `only_set`, without the defaults."""
    tree = config.model_dump(mode="json", exclude_unset=only_set)
    return redact(yaml.safe_dump(tree, sort_keys=False, allow_unicode=True)).replace(f"{PACKAGED}/", "package:")
