"""Fits that are shipped, or that were saved for other months and sites."""

from emuray.compat import fit_format_1
from emuray.config.kinds import PACKAGED
from emuray.core.maps.units import Units
from emuray.errors import InputError
from emuray.io.storage.file_errors import naming_the_file
from emuray.io.storage.fit_file import StoredFit, read_stored, write_stored
from emuray.io.storage.urls import AnyPath, as_path
from emuray.methods.surrogate.carried import Carried
from emuray.transport.rules import Rules
from emuray.uncertainty.surrogate_errors import Errors

SHIPPED = ("flexpart", "stilt")
# This one has the gain and the errors of FLEXPART's rules under any settings, from rugged worlds.
FOR_SETTINGS = str(PACKAGED / "like_flexpart_settings.json")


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
    """In the newest format."""
    values = vars(fit) | {"scheme": fit.rules.name, "parameters": fit.rules.values}
    values |= {"errors": fit.errors._asdict(), "units": fit.units and vars(fit.units)}
    write_stored(StoredFit.model_validate({name: values[name] for name in StoredFit.model_fields}), path)


def read_fit(like: str) -> Carried:
    """The fit of a shipped one's name, or of a path."""
    path = fit_path(like)
    with naming_the_file(path):
        stored, version = read_stored(path)
        rules = _rules(stored, version)
        units = Units(**stored.units.model_dump()) if stored.units else None
    plain = {name: value for name, value in stored if name not in ("scheme", "parameters", "errors", "units")}
    return Carried(rules=rules, errors=Errors(**stored.errors.model_dump()), units=units, **plain)


def _rules(stored: StoredFit, version: int) -> Rules:
    """Every parameter must be given, and the scheme checks its bounds, since compiled code trusts them."""
    if version == 1:
        scheme, parameters = fit_format_1.scheme_and_parameters(stored.parameters)
        return Rules.of(scheme, **parameters)
    rules = Rules.of(stored.scheme, **stored.parameters)
    if missing := sorted(rules.values.keys() - stored.parameters.keys()):
        raise InputError(f"its parameters.{missing[0]} is missing")
    return rules
