"""Choosing and checking the files that footprints are written to."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from emuray.core.footprints import Footprints
from emuray.core.grid import Array
from emuray.core.prediction import Stream
from emuray.core.quantity import INERT, Quantity
from emuray.core.receptors import Receptors
from emuray.core.units import METHANE, MOLAR, NS_PER_G, Units
from emuray.errors import InputError, warn
from emuray.io.atomic import check_output
from emuray.io.loading import Loaded
from emuray.io.writers import layout, netcdf, paris
from emuray.runtime.session import Session

CALLS_SHOWN = 4
Writer = Callable[[Stream, dict[str, Any]], None]


def prepare_output(
    session: Session,
    loaded: Loaded,
    receptors: Receptors,
    output: Path,
    read: list[Path],
    particles: Array | None = None,
    layered: bool = False,
) -> Writer:
    """A function of (stream, attributes). Whatever could be wrong with the output is found before it is returned."""
    settings, known = session.config.emulate, loaded.footprints
    if settings.format == "paris" and settings.units not in (None, MOLAR):
        raise InputError(f"PARIS files are always in {MOLAR}: leave out --units")
    name = MOLAR if settings.format == "paris" else settings.units
    height = known.units.layer_height or session.config.reading.layer_height
    units = Units(name, height, _gas(session, known) if name == NS_PER_G else METHANE) if name else known.units
    factor = known.units.factor_to(units, known.grid).astype(np.float32)
    quantity = replace(known.quantity, domain=settings.domain or known.quantity.domain)
    loaded = replace(loaded, footprints=replace(known, quantity=quantity))
    files = paris.plan(output, receptors, quantity) if settings.format == "paris" else {}
    for path in files:
        check_output(path, read)

    def write(stream: Stream, attributes: dict[str, Any]) -> None:
        attributes = attributes | {"command": session.command} | netcdf.stated(quantity)
        scaled = ((rows, found.converted(factor)) for rows, found in stream)
        if files:
            paris.write(files, receptors, loaded, scaled, attributes, layered)
            _say_openghg_arguments(session, files, receptors, quantity, layered)
        else:
            layout.write(output, known.grid, receptors, units, scaled, attributes, particles)
        session.written += [("footprints", path) for path in files or [output]]

    return write


def _gas(session: Session, known: Footprints) -> str:
    """The gas of an output in ns/g: the user's, or else the files' own."""
    given, stated = session.config.reading.species, known.quantity.species
    stated = known.units.species if known.units.name == NS_PER_G else None if stated == INERT else stated
    if given and known.quantity.decays and given != stated:
        warn(f"ns/g are for --species {given}, but the footprints are of {known.quantity.gas}")
    if not (given or stated):
        warn("the files name no gas, so ns/g are for methane: --species gives another")
    return given or stated or METHANE


def _say_openghg_arguments(
    session: Session, files: dict[Path, Array], receptors: Receptors, quantity: Quantity, layered: bool
) -> None:
    """How to hand the files to OpenGHG, which refuses uneven times unless it is told of them."""
    calls = {path: paris.openghg_arguments(receptors[rows], quantity, layered) for path, rows in files.items()}
    session.say("For OpenGHG (each file's attribute openghg_arguments holds its own):")
    for path in sorted(calls, key=lambda path: "continuous" not in calls[path])[:CALLS_SHOWN]:
        session.say(
            f"  standardise_footprint({str(path)!r}, {', '.join(f'{k}={v!r}' for k, v in calls[path].items())})"
        )
    if any("continuous" in arguments for arguments in calls.values()):
        session.say("Some times are uneven: give ModelScenario's methods resample_to=None, or they will average them")
