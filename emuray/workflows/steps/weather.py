"""From the meteorology that a user names to the weather that particles meet."""

import json
import shutil
from pathlib import Path
from typing import Any, NamedTuple

from rich.filesize import decimal as in_bytes

from emuray.core.atmosphere.met import Met
from emuray.core.maps.schema import LABELS
from emuray.errors import InputError, warn
from emuray.io.met.cache import Cache
from emuray.io.met.finding import CACHE_FOLDER, MetFiles, met_files
from emuray.io.met.inspection import in_a_line, summarise, summarise_domains
from emuray.io.met.loading import open_members, open_met
from emuray.io.storage.urls import AnyPath
from emuray.runtime.session import Session
from emuray.runtime.workspace import Workspace
from emuray.transport.model import Model
from emuray.transport.weather.layout import COARSENING, YOUNG_NODES, Layout
from emuray.transport.weather.stack import Weather

# Decoding takes one core roughly these seconds for each time, and for each byte that it leaves in the cache.
TIME_SECONDS = 0.01
BYTE_SECONDS = 1.5e-8
RAY_DATA_SECONDS = 25.0  # Starting Ray Data takes the cores this long in all.


class OpenMet(NamedTuple):
    """Some meteorology, the folder `cache_parent` that its cache goes into, and any ensemble's `members` by name."""

    met: Met
    cache_parent: AnyPath
    members: tuple[tuple[str, "OpenMet"], ...] = ()

    @classmethod
    def of(cls, met: Met, space: Workspace) -> "OpenMet":
        """The cache is kept beside a job's whole workspace. That of Datasets could not be reused, so it is not kept."""
        return cls(met, space.input if met.is_in_memory else space.folder.parent)


def weather_files(session: Session, given: Any) -> MetFiles:
    """Those of a setting `met`, in which a function's Datasets stand by their names."""
    names = [given] if isinstance(given, str) else given or []
    return met_files([session.datasets.get(name, name) for name in names]) if names else {}


def open_weather(session: Session, files: MetFiles, space: Workspace) -> OpenMet | None:
    """The meteorology in some files, if there are any."""
    if not files:
        return None
    return OpenMet.of(open_met(files, session.progress.each, _unpacked(space)), space)


def open_ensemble(session: Session, files: MetFiles, given: dict[str, MetFiles], space: Workspace) -> OpenMet | None:
    """The same, with the members that are `given` by their paths, or else those that the files have.

    If only one is given, the files' own meteorology is the other.
    """
    if not files:
        return None
    own = open_members(files, session.progress.each, _unpacked(space))
    met = next(iter(own.values()))
    members = [] if given else [(str(number), one) for number, one in own.items()]
    for path, own_files in given.items():
        found = open_members(own_files, session.progress.each, _unpacked(space))
        members += [(Path(path).name + f" {number}" * (len(found) > 1), one) for number, one in found.items()]
    if given and len(members) == 1:
        members.insert(0, ("--met", met))
    if len(members) == 1:
        return OpenMet.of(met, space)
    names = [name for name, _ in members]
    if len(set(names)) < len(names):
        names = [f"{name} ({number})" for number, name in enumerate(names, 1)]
    session.say(f"the weather has the members {', '.join(names)}; the footprints are those of {met.name}")
    each = (OpenMet.of(one, space) for _, one in members)
    return OpenMet.of(met, space)._replace(members=tuple(zip(names, each, strict=True)))


def _unpacked(space: Workspace) -> AnyPath:
    """The folder for the contents of zips and compressed files."""
    return space.folder.parent / CACHE_FOLDER / "unpacked"


def tell_of_met(session: Session, met: Met) -> None:
    """Say how it was understood."""
    for summary in summarise(met):
        session.say(in_a_line(summary))
        if {"temperature", "boundary-layer height"} <= summary["derived"].keys():
            warn(f"{summary['first_file']}: with neither temperature nor boundary-layer height, the mixing is a guess")


def read_weather(session: Session, opened: OpenMet, layout: Layout, most_bytes: float) -> Weather:
    """From the cache. What that lacks is decoded into it."""
    if any(cut.is_coarsened for cut in layout.cuts):
        session.say(
            f"a release would pass through over {most_bytes / 1e9:g} GB of weather, so one node in {COARSENING} is "
            f"used along each axis beyond {YOUNG_NODES} nodes from the receptors: a higher --met-memory keeps them all"
        )
    if (least := layout.bytes_for(0)) > most_bytes:
        warn(f"a worker will hold {in_bytes(int(least))} of weather, which is two of its times, and over --met-memory")
    cache = Cache.of(layout, opened.cache_parent)
    folder = cache.shelves[0].folder.parent
    needed = cache.missing_bytes
    if isinstance(opened.cache_parent, Path):
        opened.cache_parent.mkdir(exist_ok=True)
        if needed > (free := shutil.disk_usage(opened.cache_parent).free):
            raise InputError(
                f"{folder}: the decoded meteorology needs {in_bytes(needed)}, but {in_bytes(free)} are free: "
                "give --storage on a larger disk, or split the period"
            )
    times = sum(cut.times.size for cut in layout.cuts)
    missing = sum(indices.size for indices in cache.missing)
    session.say(f"{folder} has {times - missing:,} of the {times:,} times decoded")
    seconds = missing * TIME_SECONDS + needed * BYTE_SECONDS - RAY_DATA_SECONDS
    on_workers = not opened.met.is_in_memory and session.workers.would_gain_from_ray(seconds)
    return cache.filled(session if on_workers else session.progress, most_bytes)


def met_attributes(opened: OpenMet, model: Model) -> dict[str, Any]:
    """An output's record of the meteorology, of what was derived for it, and of how particles met it."""
    members = {LABELS["met_member"]: json.dumps([name for name, _ in opened.members])} if opened.members else {}
    return {"meteorology": json.dumps(summarise(opened.met))} | summarise_domains(model) | members
