"""`--append`: the output that is there already, and the targets that it lacks."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from emuray.config.sections import Emulate
from emuray.core.maps.quantity import Quantity
from emuray.core.measurements.samples import Samples
from emuray.errors import InputError
from emuray.io.footprints.writers import paris
from emuray.io.footprints.writers.earlier import Earlier
from emuray.io.footprints.writers.zarr_store import recover
from emuray.io.storage.finding import ZARR
from emuray.io.storage.urls import AnyPath
from emuray.runtime.session import Session
from emuray.uncertainty.receptor_correlation import APART


class AllThere(Exception):
    """The output has every one of some targets already."""


def check_append(settings: Emulate, output: AnyPath) -> None:
    """Refuse an output that nothing can be added to, before anything is read."""
    if not settings.append:
        if settings.mix_fits:
            raise InputError("--mix-fits is for --append")
        return
    if settings.format != "paris" and output.suffix != ZARR:
        raise InputError(f"{output}: --append adds to a Zarr store NAME{ZARR}, or to a folder with --format paris")
    if output.suffix == ZARR and not isinstance(output, Path):
        raise InputError(f"{output}: --append needs its store on a disk, where a longer one can replace it at once")
    if settings.errors:
        raise InputError("--errors sums over all the observations together, so it cannot be made with --append")
    if isinstance(output, Path) and output.suffix == ZARR:
        recover(output)


def earlier_outputs(settings: Emulate, output: AnyPath, quantity: Quantity) -> list[Earlier]:
    """The store that rows of some quantity are to be added to, or the PARIS files that they are to stand beside."""
    if not (settings.append and output.exists()):
        return []
    quantity = replace(quantity, domain=settings.domain or quantity.domain)
    return list(map(Earlier.of, paris.files_of_quantity(output, quantity) if settings.format == "paris" else [output]))


def without_earlier(session: Session, rows: Samples, earlier: list[Earlier]) -> Samples:
    """Those of some rows that are not there yet."""
    is_there = np.any([one.has(rows.receptors) for one in earlier], axis=0)
    if is_there.any():
        session.say(f"{is_there.sum():,} of {is_there.size:,} receptors are in the output already, and are skipped")
    if is_there.all():
        raise AllThere
    return rows.select(~is_there)


def first_free_group(earlier: list[Earlier]) -> int:
    """The lowest number of `SetApart` whose errors are independent of all those that are there."""
    return max((math.ceil(one.most_error_coordinate() / (2 * APART)) + 1 for one in earlier), default=0)
