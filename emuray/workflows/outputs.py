"""Choosing and checking the files that footprints are written to."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from emuray.core.prediction import Stream
from emuray.core.receptors import Receptors
from emuray.core.units import MOLAR, Units
from emuray.errors import InputError
from emuray.io.atomic import check_output
from emuray.io.loading import Loaded
from emuray.io.writers import layout, paris
from emuray.runtime.session import Session

Writer = Callable[[Stream, dict[str, Any]], None]


def prepare_output(session: Session, loaded: Loaded, receptors: Receptors, output: Path, read: list[Path]) -> Writer:
    """A function of (stream, attributes). Whatever could be wrong with the output is found before it is returned."""
    settings, known = session.config.emulate, loaded.footprints
    if settings.format == "paris" and settings.units not in (None, MOLAR):
        raise InputError(f"PARIS files are always in {MOLAR}: leave out --units")
    name = MOLAR if settings.format == "paris" else settings.units
    height = known.units.layer_height or session.config.reading.layer_height
    units = Units(name, height, session.config.reading.species) if name else known.units
    factor = known.units.factor_to(units, known.grid).astype(np.float32)
    if settings.domain:
        loaded = replace(loaded, attributes=loaded.attributes | {"domain": settings.domain})
    files = paris.plan(output, receptors, loaded.attributes) if settings.format == "paris" else {}
    for path in files:
        check_output(path, read)

    def write(stream: Stream, attributes: dict[str, Any]) -> None:
        attributes = attributes | {"command": session.command}
        attributes |= {"transport_model": loaded.attributes["model"]} if "model" in loaded.attributes else {}
        scaled = ((rows, found.converted(factor)) for rows, found in stream)
        if files:
            paris.write(files, receptors, loaded, scaled, attributes)
        else:
            layout.write(output, known.grid, receptors, units, scaled, attributes)
        session.written += [("footprints", path) for path in files or [output]]

    return write
