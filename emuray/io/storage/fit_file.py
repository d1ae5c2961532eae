"""FIT.json: a fit of the surrogate, for other months and sites."""

import json
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from emuray.core.atmosphere.conditions import Conditions
from emuray.errors import InputError
from emuray.io.storage.atomic import write_text
from emuray.io.storage.finding import size_of
from emuray.io.storage.urls import AnyPath

FORMAT = 2
KIND = "emuray fit"
MOST_BYTES = 100_000
Gain = Annotated[float, Field(ge=1e-6, le=1e6)]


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


class StoredFit(BaseModel):
    """`Carried` in a file, which may have been edited. The scheme itself checks its parameters."""

    model_config = ConfigDict(extra="forbid")
    model: str
    runs: int = Field(ge=0, le=10**9)
    scheme: str = ""  # Format 1 has none.
    parameters: dict[str, bool | float]
    gains: tuple[Gain, Gain, Gain, Gain]  # There is one for each class of age.
    errors: _StoredErrors
    error: float = Field(ge=0, le=1e12)
    hours_back: float = Field(ge=0.01, le=24 * 90)
    release_seconds: float = Field(ge=0, le=3.2e7)
    made_on: Conditions
    is_general: bool = False
    units: _StoredUnits | None = None


def write_stored(fit: StoredFit, path: AnyPath) -> None:
    """As indented JSON."""
    contents = {"kind": KIND, "format": FORMAT} | fit.model_dump() | {"made_on": fit.made_on._asdict()}
    write_text(path, json.dumps(contents, indent=1) + "\n")


def read_stored(path: AnyPath) -> tuple[StoredFit, int]:
    """A fit, and the version of its format. Call it inside `naming_the_file`."""
    try:
        contents = json.loads(path.read_bytes()) if size_of(path) <= MOST_BYTES else None
    except (ValueError, RecursionError) as error:
        raise InputError(f"it is not JSON, as a file from --save-fit is, nor a model's settings: {error}") from None
    if not isinstance(contents, dict) or contents.pop("kind", None) != KIND:
        raise InputError("it is not a fit from --save-fit")
    if (version := contents.pop("format", None)) not in range(1, FORMAT + 1):
        raise InputError(f"it is a fit of format {version!r}, and this emuray reads 1 to {FORMAT}: upgrade emuray")
    try:
        return StoredFit.model_validate(contents), version
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join(map(str, first["loc"]))
        is_unknown = first["type"] == "extra_forbidden"
        raise InputError(f"its key {key!r} is unknown" if is_unknown else f"its {key}: {first['msg']}") from None
