"""`make stub` writes emuray/__init__.pyi, from which editors and the manual take the functions' full signatures."""

import inspect
import re
import subprocess
import textwrap
from pathlib import Path

import emuray
from emuray import api

PATH = Path(emuray.__file__).with_suffix(".pyi")
HEAD = """# `make stub` writes this file from api.py and config/sections.py. Do not edit it.

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pandas import DataFrame
from xarray import DataArray, Dataset

from emuray import plots as plots
from emuray.api import Files, Flux, Targets
from emuray.errors import EmurayWarning as EmurayWarning
from emuray.errors import InputError as InputError
from emuray.particle_model import ParticleModel as ParticleModel
from emuray.results import Card, Evaluation, Inspection, Simulated, Stages, Tuning
from emuray.rhime import add_to_rhime as add_to_rhime
from emuray.version import __version__ as __version__

"""


def definition(function):
    signature = str(inspect.signature(function))
    for alias in ("Targets", "Flux", "Files"):
        signature = signature.replace(inspect.formatannotation(getattr(api, alias)), alias)
    signature = re.sub(r"\b(?:\w+\.)+", "", signature)
    docstring = textwrap.indent(f'"""{inspect.getdoc(function)}\n"""', "    ")
    return f"def {function.__name__}{signature}:\n{docstring}\n"


def text():
    functions = [getattr(api, name) for name in emuray.__all__ if inspect.isfunction(getattr(api, name, None))]
    source = HEAD + f"__all__ = {emuray.__all__}\n\n" + "\n".join(map(definition, functions))
    command = ["ruff", "format", "--stdin-filename", PATH]
    return subprocess.run(command, input=source, capture_output=True, text=True, check=True, cwd=PATH.parent).stdout


if __name__ == "__main__":
    PATH.write_text(text())
