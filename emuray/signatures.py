"""Giving each public function a keyword, with its type and help, for every setting that its command offers."""

import functools
import inspect
import textwrap
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar, cast

import xarray as xr

from emuray.compat.keywords import modernised
from emuray.config.commands import offered
from emuray.config.declaration import Setting

Function = TypeVar("Function", bound=Callable[..., Any])
DOCSTRING_WIDTH = 116
# These keywords take xarray's objects too. Their settings cannot say so, since importing xarray would slow `--help`.
IN_MEMORY: dict[str, Any] = dict.fromkeys(("grid", "inner_grid", "regions"), xr.Dataset | xr.DataArray)
IN_MEMORY |= dict.fromkeys(("met", "boundary", "inner_flux"), xr.Dataset | Sequence[str | Path | xr.Dataset])
IN_MEMORY["met_member"] = Sequence[xr.Dataset]


def with_settings(function: Function) -> Function:
    """Replace a function's `**options` by the settings of the command of its name, in its signature and its help."""
    command = function.__name__
    settings = [setting for setting in offered(command).values() if setting.offer.keyword]
    signature = inspect.signature(function)
    own = [parameter for parameter in signature.parameters.values() if parameter.kind is not parameter.VAR_KEYWORD]
    signature = signature.replace(parameters=[*own, *map(_keyword, settings)])

    @functools.wraps(function)
    def checked(*arguments: Any, **given: Any) -> Any:
        options = modernised(command, signature.parameters, given)
        signature.bind(*arguments, **options)  # A missing argument is Python's usual TypeError.
        return function(*arguments, **options)

    described: Any = checked
    described.__signature__ = signature
    described.__annotations__ = {name: one.annotation for name, one in signature.parameters.items()}
    described.__annotations__["return"] = signature.return_annotation
    lines = "".join(map(_help, settings))
    described.__doc__ = (inspect.getdoc(function) or "").replace("\n\nReturns:", f"{lines}\n\nReturns:")
    return cast(Function, checked)


def _keyword(setting: Setting) -> inspect.Parameter:
    """The parameter for a setting. Its default, None, leaves the setting as the configuration has it."""
    item: Any = setting.value_type
    accepted = setting.offer.accepts or (item | str | Sequence[item] if setting.is_list else item)
    accepted = accepted | IN_MEMORY[setting.name] if setting.name in IN_MEMORY else accepted
    parameter = inspect.Parameter(setting.name, inspect.Parameter.KEYWORD_ONLY, annotation=accepted)
    return parameter if setting.offer.required else parameter.replace(default=None, annotation=accepted | None)


def _help(setting: Setting) -> str:
    """A setting's lines under `Args:`."""
    text = f"{setting.name}: {setting.offer.keyword_help or setting.help}"
    return "\n" + textwrap.fill(text, DOCSTRING_WIDTH, initial_indent=" " * 4, subsequent_indent=" " * 8)
