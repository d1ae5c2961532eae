"""STILT's settings: HYSPLIT's namelist SETUP.CFG, with any CONTROL beside it, and PYSTILT's config.yaml."""

import re
from typing import Any

import yaml

from emuray.errors import InputError, warn
from emuray.io.storage.file_errors import naming_the_file
from emuray.io.storage.urls import AnyPath
from emuray.io.text.decoding import read_text
from emuray.io.text.model_options import Options, group_start, namelist, number
from emuray.transport.stilt_rules import DEFAULTS

# A folder is a run's if it has the first of these, and a PYSTILT project if it has the second.
NAMES = ("SETUP.CFG", "config.yaml")
GRID_KEYS = ("XMIN", "YMIN", "XMAX", "YMAX", "XRES", "YRES")


def is_stilts(text: str) -> bool:
    """Whether it is that of a SETUP.CFG, or of a PYSTILT project's configuration."""
    return bool(group_start(text, "setup") or re.search(r"^mets\s*:", text, re.MULTILINE))


def option_files(folder: AnyPath) -> dict[str, AnyPath]:
    """Those that are read of a run's or a project's folder, by name. The settings come first."""
    found = {name: folder / name for name in (*NAMES, "CONTROL") if (folder / name).is_file()}
    return found if found.keys() & set(NAMES) else {}


def read_options(path: AnyPath) -> Options:
    """Those of a file, or of a folder."""
    files = option_files(path) if path.is_dir() else {"": path}
    first = next(iter(files.values()))
    text = read_text(first)
    with naming_the_file(first):
        if not group_start(text, "setup"):
            return _of_project(text, str(first))
        options = Options(_settings(namelist(text, "setup")))
    if "CONTROL" not in files:
        return options
    control = read_text(files["CONTROL"])
    with naming_the_file(files["CONTROL"]):
        return options._replace(hours_back=_hours_back(_run_hours(control)))


def _settings(values: dict[str, Any]) -> dict[str, float]:
    """Those that decide how particles move and are counted."""
    if isinstance(factors := values.get("ZISCALE"), list) and len(set(map(str, factors))) > 1:
        raise InputError("its ziscale changes by the hour, which the surrogate cannot imitate: give one factor")
    return {key: number(values, key) for key in DEFAULTS if values.get(key) is not None}


def _of_project(text: str, name: str) -> Options:
    """From PYSTILT's configuration. If it has one variant, that one's settings take the place of the others."""
    try:
        contents = yaml.safe_load(text)
        variants = [own or {} for own in (contents.get("variants") or {}).values()]
        values = _in_upper_case(contents | (variants[0] if len(variants) == 1 else {}))
        grid = _in_upper_case(values.get("GRID") or {})
    except (yaml.YAMLError, AttributeError, TypeError):
        raise InputError("it is not PYSTILT's configuration, whose variants and grid are mappings in YAML") from None
    if len(variants) > 1 and any(variants):
        warn(f"{name}: it has {len(variants)} variants, and only the settings outside them are taken")
    is_in_degrees = grid and "longlat" in str(grid.get("CRS", "longlat")).replace("EPSG:4326", "longlat")
    edges = ",".join(f"{number(grid, key):.10g}" for key in GRID_KEYS) if is_in_degrees else None
    hours = _hours_back(number(values, "N_HOURS")) if "N_HOURS" in values else None
    return Options(_settings(values), edges, hours_back=hours)


def _in_upper_case(values: dict[Any, Any]) -> dict[str, Any]:
    """With the keys as a namelist has them."""
    return {str(key).upper(): value for key, value in values.items()}


def _run_hours(control: str) -> float:
    """From a CONTROL, where they follow the time, the count of places, and those places."""
    lines = control.splitlines()
    try:
        return float(lines[2 + int(lines[1])].split()[0])
    except (ValueError, IndexError):
        raise InputError("expected the run's hours after its time and its places") from None


def _hours_back(run_hours: float) -> float:
    """HYSPLIT counts them as negative."""
    if not run_hours < 0:
        raise InputError(f"its run goes {run_hours:g} h forward, and footprints need a backward one")
    return -run_hours
