"""`emuray plan --era5`: the requests for a job's weather, and the script that sends them."""

import json
from importlib.resources import files

import numpy as np
import pandas as pd
from rich.filesize import decimal as in_bytes

from emuray.core.atmosphere.met import Needs
from emuray.core.geometry.grid import KM_PER_DEGREE
from emuray.core.measurements.receptors import Receptors
from emuray.errors import InputError, warn
from emuray.fits.like import read_like
from emuray.io.footprints.grids import read_grid
from emuray.io.met.era5_requests import DEGREES, REQUESTS, SCRIPT, days_needed, requests_for
from emuray.io.storage.atomic import write_text
from emuray.io.storage.urls import AnyPath
from emuray.methods.surrogate.carried import Carried
from emuray.runtime.session import Session
from emuray.transport.weather.above_ground import WITH_COLUMNS
from emuray.transport.weather.areas import Area
from emuray.transport.weather.layout import area_about

# Without a grid, the area reaches as far as this wind in m/s carries air, but no further than these degrees.
USUAL_WIND = 10.0
FARTHEST_DEGREES = 30.0


def write_requests(session: Session, targets: Receptors, folder: AnyPath) -> pd.DataFrame:
    """Write them and the script into a folder. Returns a row for each request."""
    settings = session.config.plan
    like = read_like(settings.like) if settings.like else None
    if not (hours_back := settings.hours_back or (like and like.own_hours)):
        raise InputError("--era5 needs to know how far back particles go: give --hours-back")
    area = _area(session, targets, like, hours_back)
    requests = requests_for(days_needed(targets, hours_back), area, _needs(like))

    write_text(folder / REQUESTS, json.dumps([request._asdict() for request in requests], indent=1) + "\n")
    write_text(folder / SCRIPT, files("emuray.io.met").joinpath(SCRIPT).read_text("utf-8"))
    session.written += [("ERA5's requests", folder / REQUESTS), ("the script that sends them", folder / SCRIPT)]
    north, west, south, east = requests[0].request["area"]
    session.say(
        f"{len(requests)} requests for about {in_bytes(sum(one.bytes for one in requests))} of ERA5, over lat "
        f"{south:g} to {north:g}, lon {west:g} to {east:g}: run `python {folder / SCRIPT}`, and give --met {folder}"
    )
    for other in sorted({path.name for path in folder.glob("era5-*.grib")} - {one.file for one in requests})[:1]:
        warn(f"{folder / other} is from an earlier plan, and may clash with this one's files: move such files away")
    return pd.DataFrame(requests).drop(columns="request")


def _needs(like: Carried | None) -> Needs:
    """What its physics reads. Without settings or a fit of the user's own, that is all that a fit may try."""
    if like is None or (like.model == "FLEXPART" and not like.is_own):
        return WITH_COLUMNS.needs
    return like.rules.view.needs


def _area(session: Session, targets: Receptors, like: Carried | None, hours_back: float) -> Area:
    """The footprints' grid with the margin over which particles are followed; or else the targets' surroundings."""
    if given := session.config.reading.grid or (like and like.grid):
        grid = read_grid(given)
        for row in np.flatnonzero(~grid.contains(targets.lat, targets.lon))[:1]:
            raise InputError(f"the target {targets.label(row)} is outside the grid ({grid})")
        return area_about(grid, DEGREES, DEGREES)
    reach = min(3.6 * USUAL_WIND * hours_back / KM_PER_DEGREE, FARTHEST_DEGREES)
    session.say(f"with no --grid, the area reaches {KM_PER_DEGREE * reach:,.0f} km from the targets")
    poleward = np.radians(min(np.abs(targets.lat).max(), 89.0))
    return Area.around(targets.lat, targets.lon).widened(reach, reach / np.cos(poleward))
