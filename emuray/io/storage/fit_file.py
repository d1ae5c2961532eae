"""FIT.json: a fit of the surrogate, for other months and sites."""

import json
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from emuray.compat import fit_format_1
from emuray.config.kinds import PACKAGED
from emuray.core.units import Units
from emuray.errors import InputError
from emuray.io.storage.atomic import write_text
from emuray.io.storage.file_errors import naming_the_file
from emuray.io.storage.finding import size_of
from emuray.io.storage.urls import AnyPath, as_path
from emuray.methods.surrogate.carried import Carried, Conditions
from emuray.transport.flight import AGE_EDGES
from emuray.transport.rules import Rules
from emuray.uncertainty.surrogate_errors import Errors

FORMAT = 2
KIND = "emuray fit"
SHIPPED = ("flexpart", "stilt")
# This one has the gain and the errors of FLEXPART's rules under any settings, from rugged worlds.
FOR_SETTINGS = str(PACKAGED / "like_flexpart_settings.json")
MOST_BYTES = 100_000


class _StoredErrors(BaseModel):
    """`Errors` in a file."""

    model_config = ConfigDict(extra="forbid")
    cell_factor: float = Field(ge=1e-3, le=1e6)
    total_factor: float = Field(ge=1e-3, le=1e6)
    share: float = Field(ge=0, le=1)
    hours: float = Field(ge=0.01, le=1e4)


class _StoredUnits(BaseModel):
    """`Units` in a file, which check themselves."""

    model_config = ConfigDict(extra="forbid")
    name: str
    layer_height: float | None
    species: str


class _Stored(BaseModel):
    """`Carried` in a file, which may have been edited. The scheme itself checks its parameters."""

    model_config = ConfigDict(extra="forbid")
    model: str
    runs: int = Field(ge=0, le=10**9)
    scheme: str = ""  # Format 1 has none.
    parameters: dict[str, bool | float]
    gains: tuple[Annotated[float, Field(ge=1e-6, le=1e6)], ...]
    errors: _StoredErrors
    error: float = Field(ge=0, le=1e12)
    hours_back: float = Field(ge=0.01, le=24 * 90)
    release_seconds: float = Field(ge=0, le=3.2e7)
    made_on: Conditions
    is_general: bool = False
    units: _StoredUnits | None = None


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
        raise InputError(
            f"{like}: no such file. --like takes {', '.join(SHIPPED)}, their settings, or a file from --save-fit"
        )
    return path


def write_fit(fit: Carried, path: AnyPath) -> None:
    """As indented JSON."""
    values = vars(fit) | {"scheme": fit.rules.name, "parameters": fit.rules.values}
    values |= {"errors": fit.errors._asdict(), "made_on": fit.made_on._asdict(), "units": fit.units and vars(fit.units)}
    contents = {"kind": KIND, "format": FORMAT} | {name: values[name] for name in _Stored.model_fields}
    write_text(path, json.dumps(contents, indent=1) + "\n")


def read_fit(like: str) -> Carried:
    """The fit of a shipped one's name, or of a path."""
    path = fit_path(like)
    with naming_the_file(path):
        try:
            contents = json.loads(path.read_bytes()) if size_of(path) <= MOST_BYTES else None
        except (ValueError, RecursionError) as error:
            raise InputError(f"it is not JSON, as a file from --save-fit is, nor a model's settings: {error}") from None
        if not isinstance(contents, dict) or contents.pop("kind", None) != KIND:
            raise InputError("it is not a fit from --save-fit")
        if (version := contents.pop("format", None)) not in range(1, FORMAT + 1):
            raise InputError(f"it is a fit of format {version!r}, and this emuray reads 1 to {FORMAT}: upgrade emuray")
        return _checked(contents, version)


def _checked(contents: dict[str, Any], version: int) -> Carried:
    """Every key must be known, and every number within its bounds, since compiled code trusts them."""
    try:
        stored = _Stored.model_validate(contents)
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join(map(str, first["loc"]))
        is_unknown = first["type"] == "extra_forbidden"
        raise InputError(f"its key {key!r} is unknown" if is_unknown else f"its {key}: {first['msg']}") from None
    if len(stored.gains) != AGE_EDGES.size + 1:
        raise InputError(f"expected {AGE_EDGES.size + 1} gains, got {len(stored.gains)}")
    if version == 1:
        scheme, parameters = fit_format_1.scheme_and_parameters(stored.parameters)
        rules = Rules.of(scheme, **parameters)
    else:
        rules = Rules.of(stored.scheme, **stored.parameters)
        for name in sorted(rules.values.keys() - stored.parameters.keys())[:1]:
            raise InputError(f"its parameters.{name} is missing")
    plain = {name: value for name, value in stored if name not in ("scheme", "parameters", "errors", "units")}
    units = Units(**stored.units.model_dump()) if stored.units else None
    return Carried(rules=rules, errors=Errors(**stored.errors.model_dump()), units=units, **plain)
