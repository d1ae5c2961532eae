"""Flags: those that come from the declared settings, and the few that belong to the command line alone."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from emuray.config.declaration import Setting


def option(text: str, *flags: str, panel: str | None = None, metavar: str | None = None) -> Any:
    """A flag with this help, shown in this panel of `--help`."""
    return typer.Option(*flags, help=text, rich_help_panel=panel, metavar=metavar, show_default=False)


def output_option(text: str) -> Any:
    """The flag -o."""
    return option(text, "--output", "-o")


_FILES = typer.Argument(help="Footprint files, folders or globs: FLEXPART, NAME, STILT or emuray.", show_default=False)
Files = Annotated[list[str], _FILES]
MaybeFiles = Annotated[list[str] | None, _FILES]
Json = Annotated[bool, option("Print JSON instead of tables.", "--json")]
ConfigFile = Annotated[Path | None, option("A YAML configuration.", "--config", "-c")]
Assignments = Annotated[
    list[str] | None, option("Change a setting, as in train.cvae.epochs=50.", "--set", metavar="KEY=VALUE")
]
FootprintOutput = Annotated[Path, output_option("A NetCDF file, a Zarr store NAME.zarr, or a folder for paris.")]


def with_flags(command: Callable[..., None]) -> Callable[..., None]:
    """A command with a flag for each setting that it offers, in place of its `**flags`."""
    from emuray.config.commands import offered  # pydantic would double the time of `emuray --help`.

    settings = offered(command.__name__)
    return _taking(command, [_flag(one, one.offer.second in settings) for one in settings.values() if one.offer.flag])


def without_flags(command: Callable[..., None]) -> Callable[..., None]:
    """A command that is only to be listed, for which its settings need not be loaded."""
    return _taking(command, [])


def _taking(command: Callable[..., None], flags: list[inspect.Parameter]) -> Callable[..., None]:
    """A copy of a command with these parameters for its `**flags`. Typer reads them from its signature."""

    @functools.wraps(command)
    def copy(**arguments: Any) -> None:
        command(**arguments)

    own = [one for one in inspect.signature(command).parameters.values() if one.kind is not one.VAR_KEYWORD]
    described: Any = copy
    described.__signature__ = inspect.Signature([*own, *flags])
    described.__annotations__ = {parameter.name: parameter.annotation for parameter in [*own, *flags]}
    return copy


def given_settings(command: str, flags: dict[str, Any]) -> dict[str, Any]:
    """The flags that were given, under their dotted keys. A switch that is absent leaves its setting as it is."""
    from emuray.config.commands import offered, with_seconds_apart

    given = {}
    for name, value in with_seconds_apart(command, flags).items():
        setting = offered(command)[name]
        if value is not None and value is not False:
            given[setting.key] = False if _spelling(setting).startswith("--no-") else value
    return given


def _spelling(setting: "Setting") -> str:
    """The flag as it is typed."""
    flag = setting.offer.flag
    return flag if isinstance(flag, str) else "--" + setting.name.replace("_", "-")


def _flag(setting: "Setting", takes_second: bool) -> inspect.Parameter:
    """The parameter that Typer makes a setting's flag from. See `Offer.second`."""
    offer = setting.offer
    kind: Any = setting.value_type
    metavar = offer.metavar
    if setting.is_comma_separated:
        kind = str
        metavar = "LIST"
    elif setting.is_list or takes_second:
        kind = list[str]
    elif metavar == "N%":  # The setting itself reads the sign.
        kind = str
    default: Any = False
    if offer.required:
        default = inspect.Parameter.empty
    elif kind is not bool:
        default = None
        kind = kind | None
    annotation = Annotated[kind, option(setting.help, _spelling(setting), panel=offer.panel, metavar=metavar)]
    return inspect.Parameter(setting.name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)
