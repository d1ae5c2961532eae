"""The public surface as plain data. At a release, `python -m tests.surface` prints its file for fixtures/surface."""

import inspect
import json

import typer

import emuray
from emuray.cli import make_app
from emuray.config.sections import Config


def functions():
    """Each parameter of each public function: its place if it can be given by position, and its default."""
    public = {name: getattr(emuray, name) for name in emuray.__all__}
    public |= {f"plots.{name}": getattr(emuray.plots, name) for name in emuray.plots.__all__}
    return [
        f"{name}({parameter.name}, {'keyword' if parameter.kind is parameter.KEYWORD_ONLY else place}, "
        f"{'required' if parameter.default is parameter.empty else repr(parameter.default)})"
        for name, function in public.items()
        if inspect.isfunction(function)
        for place, parameter in enumerate(inspect.signature(function).parameters.values())
    ]


def flags():
    """Each spelling of each flag and argument of each command."""
    return [
        f"{name} {spelling if spelling.startswith('-') else 'ARGUMENT'}"
        + " switch" * getattr(parameter, "is_flag", False)
        + " repeatable" * (parameter.multiple or parameter.nargs < 0)
        + ("" if parameter.required else " optional")
        for name, command in typer.main.get_command(make_app()).commands.items()
        for parameter in command.params
        for spelling in parameter.opts
    ]


def settings(tree, prefix=""):
    """Each configuration key with its default."""
    for key, value in tree.items():
        if isinstance(value, dict):
            yield from settings(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}={json.dumps(value)}"


def surface():
    return sorted([*functions(), *flags(), *settings(Config().model_dump(mode="json"))])


if __name__ == "__main__":
    print(*surface(), sep="\n")
