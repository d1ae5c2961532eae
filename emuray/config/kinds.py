"""x"""

from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, PlainSerializer

from emuray.core import units
from emuray.errors import STORE_SCHEMES, refuse_url

PACKAGED = Path(__file__).parent / "data"
SAMPLE_CAVEAT = "The sample is from idealised FLEXPART runs: not the paper's data, and not fit for a real inversion."
Location = Annotated[str, BeforeValidator(lambda x: str(x) if isinstance(x, Path) else x), AfterValidator(_located)]
Locations = Annotated[list[Location], BeforeValidator(_listed)]
OneOrMore = Annotated[
    Locations,
    AfterValidator(lambda paths: paths if len(paths) > 1 else next(iter(paths), None)),
    PlainSerializer(lambda paths: paths),
]
Unit = Annotated[str, AfterValidator(units.standard)]


def _listed(value: Any) -> Any:
    """One value stands for a list of one."""
    return value if isinstance(value, list | tuple) else [] if value is None else [value]


def comma_separated(value: Any) -> Any:
    """Text such as `2,4` stands for a list."""
    return [part.strip() for part in value.split(",")] if isinstance(value, str) else _listed(value)


def _located(path: str) -> str:
    """A path, with `package:` replaced by the package's folder of data."""
    return str(PACKAGED / path.removeprefix("package:")) if path.startswith("package:") else path


def in_a_store(path: str) -> str:
    """A path, or the URL of an object store."""
    refuse_url(path, STORE_SCHEMES)
    return path


def checked_species(species: str) -> str:
    """A gas whose molar mass is known, in lower case."""
    units.molar_mass(species)
    return species.lower()
