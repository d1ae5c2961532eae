"""FIT.json: a fit of the surrogate, for other months and sites."""

import json
import math
from dataclasses import fields
from typing import Any

from pydantic import TypeAdapter, ValidationError

from emuray.config.kinds import PACKAGED
from emuray.errors import InputError
from emuray.io.storage.atomic import write_text
from emuray.io.storage.file_errors import naming_the_file
from emuray.io.storage.finding import size_of
from emuray.io.storage.urls import AnyPath, as_path
from emuray.methods.carried import Carried
from emuray.transport.release import AGE_EDGES

FORMAT = 1
KIND = "emuray fit"
SHIPPED = ("flexpart", "stilt")
MOST_BYTES = 100_000
# Compiled code trusts these numbers, so a file that was edited must keep each within its bounds.
_BOUNDS = {
    "step_seconds": (10, 3600),
    "mixing": (0.05, 20),
    "least_mixing_m": (1, 5000),
    "most_mixing_m": (100, 20_000),
    "turbulence": (0.01, 20),
    "layer_m": (1, 20_000),
    "layer_share": (0, 1),
    "first_contact": (0, 1),
    "sharp_hours": (0, 1e5),
    "hours_back": (0.01, 24 * 90),
    "release_seconds": (0, 3.2e7),
    "runs": (0, 1e9),
    "gains": (1e-6, 1e6),
    "cell_factor": (1e-3, 1e6),
    "total_factor": (1e-3, 1e6),
    "share": (0, 1),
    "hours": (0.01, 1e4),
    "error": (0, 1e12),
}
_OTHER_BOUNDS = (0, 1000)


def fit_path(like: str) -> AnyPath:
    """The file of a shipped fit's name, or else the path that was given."""
    if like.lower() == "name":
        raise InputError(
            "there is no --like name, since no run of NAME with its meteorology was at hand: "
            "give about 20 of your own runs, and --save-fit keeps their fit"
        )
    if like.lower() in SHIPPED:
        return PACKAGED / f"like_{like.lower()}.json"
    if not (path := as_path(like)).is_file():
        raise InputError(f"{like}: no such file. --like takes {', '.join(SHIPPED)} or a file from --save-fit")
    return path


def write_fit(fit: Carried, path: AnyPath) -> None:
    """As indented JSON."""
    contents = {field.name: getattr(fit, field.name) for field in fields(fit)}
    plain = {name: value._asdict() if hasattr(value, "_asdict") else value for name, value in contents.items()}
    write_text(path, json.dumps({"kind": KIND, "format": FORMAT, **plain}, indent=1) + "\n")


def read_fit(like: str) -> Carried:
    """The fit of a shipped one's name, or of a path."""
    path = fit_path(like)
    with naming_the_file(path):
        try:
            contents = json.loads(path.read_bytes()) if size_of(path) <= MOST_BYTES else None
        except (ValueError, RecursionError) as error:
            raise InputError(f"it is not JSON, as a file from --save-fit is: {error}") from None
        if not isinstance(contents, dict) or contents.pop("kind", None) != KIND:
            raise InputError("it is not a fit from --save-fit")
        if (version := contents.pop("format", None)) != FORMAT:
            raise InputError(f"it is a fit of format {version!r}, and this emuray reads {FORMAT}: upgrade emuray")
        return _checked(contents)


def _checked(contents: dict[str, Any]) -> Carried:
    """Every key must be known, and every number within its bounds."""
    for unknown in sorted(contents.keys() - {field.name for field in fields(Carried)})[:1]:
        raise InputError(f"its key {unknown!r} is unknown")
    try:
        fit = TypeAdapter(Carried).validate_python(contents)
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"its {'.'.join(map(str, first['loc']))}: {first['msg']}") from None
    if len(fit.gains) != AGE_EDGES.size + 1:
        raise InputError(f"expected {AGE_EDGES.size + 1} gains, got {len(fit.gains)}")
    if fit.parameters.layered and fit.parameters.well_mixed:
        raise InputError("its parameters are both layered and well_mixed")
    named = [*fit.parameters._asdict().items(), *fit.errors._asdict().items(), *(("gains", x) for x in fit.gains)]
    for name, value in named + [
        (name, getattr(fit, name)) for name in ("runs", "error", "hours_back", "release_seconds")
    ]:
        low, high = _BOUNDS.get(name, _OTHER_BOUNDS)
        if not (math.isfinite(value) and low <= value <= high):
            raise InputError(f"expected its {name} to be from {low:g} to {high:g}, got {value:g}")
    return fit
