"""The kinds of value that settings hold, and how each is read from what a user writes."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer

from emuray.core.measurements.gases import molar_mass
from emuray.errors import STORE_SCHEMES, refuse_url

PACKAGED = Path(__file__).parents[1] / "data"
SAMPLE_CAVEAT = "The sample is from idealised FLEXPART runs: not the paper's data, and not fit for a real inversion."


def _as_list(value: Any) -> Any:
    """One value stands for a list of one, and None for an empty list."""
    if isinstance(value, list | tuple):
        return value
    return [] if value is None else [value]


def _split_at_commas(value: Any) -> Any:
    """Text such as `2,4` stands for a list."""
    if isinstance(value, str):
        return [part.strip() for part in value.split(",")]
    return _as_list(value)


def _path_as_text(value: Any) -> Any:
    """Paths are kept as text, which YAML and MLflow can hold."""
    return str(value) if isinstance(value, Path) else value


def _numbers_as_text(value: Any) -> Any:
    """A list of numbers stands for the same with commas."""
    return ",".join(map(str, value)) if isinstance(value, list | tuple) else value


def _in_package(path: str) -> str:
    """A path, with `package:` replaced by the package's folder of data."""
    if path.startswith("package:"):
        return str(PACKAGED / path.removeprefix("package:"))
    return path


def _unwrapped(paths: list[str]) -> list[str] | str | None:
    """A single path is kept as itself, and not as a list of one."""
    return paths if len(paths) > 1 else next(iter(paths), None)


def _path_or_store(path: str) -> str:
    """Refuse a URL that is not an object store's."""
    refuse_url(path, STORE_SCHEMES)
    return path


def _known_gas(species: str) -> str:
    """A gas whose molar mass is known, in lower case."""
    molar_mass(species)
    return species.lower()


def _standard_units(spelling: str) -> str:
    """The standard spelling of a footprint's unit."""
    from emuray.core.maps.units import standard  # NumPy and UDUNITS would slow `--help` down

    return standard(spelling)


def _share(value: Any) -> Any:
    """Text such as `5%` stands for 0.05."""
    return float(value.strip()[:-1]) / 100 if isinstance(value, str) and value.strip().endswith("%") else value


CommaSeparated = BeforeValidator(_split_at_commas)
NamesFiles = AfterValidator(_in_package)
Location = Annotated[str, BeforeValidator(_path_as_text), NamesFiles]
GridGiven = Annotated[Location, BeforeValidator(_numbers_as_text)]
Locations = Annotated[list[Location], BeforeValidator(_as_list)]
OneOrMore = Annotated[Locations, AfterValidator(_unwrapped), PlainSerializer(lambda paths: paths)]
Storage = Annotated[Location, AfterValidator(_path_or_store)]
Species = Annotated[str, AfterValidator(_known_gas)]
Unit = Annotated[str, AfterValidator(_standard_units)]
Share = Annotated[float, Field(gt=0, lt=1), BeforeValidator(_share)]
