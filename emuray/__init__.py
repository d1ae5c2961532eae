"""Emulate atmospheric footprints from a fraction of the dispersion-model runs."""

from importlib import import_module
from typing import Any

from emuray.errors import EmurayWarning, InputError
from emuray.version import __version__ as __version__

__all__ = [
    "EmurayWarning",
    "InputError",
    "ParticleModel",
    "add_to_rhime",
    "convert",
    "emulate",
    "evaluate",
    "inspect",
    "plan",
    "plots",
    "read",
    "run",
    "simulate",
    "suggest",
    "train",
    "tune",
]
_HOMES = {"ParticleModel": "particle_model", "add_to_rhime": "rhime"}  # The modules of those that are not in `api`.


def __getattr__(name: str) -> Any:
    """Import on first use, which keeps `emuray --help` quick."""
    if name == "plots":
        return import_module("emuray.plots")
    if name in __all__:
        return getattr(import_module(f"emuray.{_HOMES.get(name, 'api')}"), name)
    raise AttributeError(f"module 'emuray' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
