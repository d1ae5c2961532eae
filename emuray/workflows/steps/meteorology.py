"""From the meteorology that a user names to the surrogate of a job, and what is said and recorded of its fit."""

import json
import math
import shutil
from dataclasses import replace
from itertools import chain, count
from pathlib import Path
from typing import Any

import numpy as np

from emuray.config.sections import Emulating
from emuray.core.footprints import Footprints
from emuray.core.grid import Array, Grid
from emuray.core.met import Met, usual_step_hours
from emuray.core.receptors import Receptors
from emuray.core.rows import spread_over
from emuray.core.units import MOLAR, Units
from emuray.errors import InputError, warn
from emuray.io.met.cache import Cache
from emuray.io.met.inspection import in_a_line, summarise
from emuray.io.storage.atomic import atomic_path
from emuray.io.storage.fit_file import SHIPPED, read_fit
from emuray.io.storage.urls import AnyPath
from emuray.methods.carried import Carried
from emuray.methods.problem import Problem
from emuray.methods.registry import METHODS, having
from emuray.methods.transport.emulator import POOR_ERROR, check_enough_runs, teaching_rows
from emuray.methods.transport.fitting import SHIFT_HOURS
from emuray.results import TransportSummary
from emuray.runtime.session import Session
from emuray.runtime.workspace import Workspace
from emuray.transport import packing
from emuray.transport.columns import BY_PRESSURE, Kernels
from emuray.transport.parameters import Parameters
from emuray.transport.release import Surrogate
from emuray.transport.setup import ColumnWeights, Setup
from emuray.transport.weather import Weather, values_per_time
from emuray.workflows.steps.carrying import hours_back_of, longest_hours_back, model_of, warn_if_unlike

LAYER_HOURS = 24  # OpenGHG's footprints for CO₂ have this many hourly layers.
LAYERS_M = {"name": 40.0}  # A model's particles feel the surface below this height, where its files do not say.
PICTURES = 3
# Decoding takes one core roughly these seconds for each time, and for each byte that it leaves in the cache.
TIME_SECONDS = 0.01
BYTE_SECONDS = 1.5e-8
RAY_DATA_SECONDS = 25.0  # Starting Ray Data takes the cores this long in all.


def check_met_settings(settings: Emulating, methods: list[Any]) -> None:
    """Refuse settings of meteorology that contradict each other or these methods, before anything is read."""
    if not settings.met:
        given = [
            getattr(settings, name, None) for name in ("like", "save_fit", "hours_back", "column", "column_weights")
        ]
        if any(given) or settings.run_weights != "height" or "transport" in methods:
            raise InputError(
                "--method transport, --like, --save-fit, --hours-back, --column and the columns' weights need the "
                "meteorology: give it with --met"
            )
    elif not any(METHODS[method].with_met for method in methods):
        raise InputError(f"--method {', '.join(methods)} cannot use --met: use {having('with_met')}")
    elif settings.column and not (len(settings.column) == 2 and settings.column[0] < settings.column[1]):
        raise InputError("expected --column to be a bottom and a higher top, in m above the ground")


def with_met(
    session: Session,
    settings: Emulating,
    problem: Problem,
    met: Met,
    like: Carried | None,
    space: Workspace,
    kernels: Kernels | None = None,
) -> Problem:
    """The problem with a surrogate. Whatever the meteorology or the receptors lack is refused before it is read.

    Args:
        session: Shows the progress.
        settings: Those of the job.
        problem: It has no flux yet.
        met: The source.
        like: Its `fit_to_carry`.
        space: Gets the part of it that the job needs.
        kernels: Those of any soundings among the targets.
    """
    known = problem.known
    check_enough_runs(known, like)
    hours_back = hours_back_of(settings, known, like)
    if hours_back is None:
        assert like is not None
        hours_back = longest_hours_back(met, problem.targets, like)
    if abs(hours_back - (stated := known.quantity.oldest_hours or hours_back)) > 1:
        warn(f"--hours-back {hours_back:g} is used, but the known runs say that they went {stated:g} h back")
    known.units.factor_to(Units(MOLAR), known.grid)  # This refuses units that the surrogate's cannot be turned into.
    runs = known.receptors[teaching_rows(known)]
    receptors = Receptors.concat([runs, problem.targets])
    layouts = _layouts(met, known, like)
    _check_releases(receptors, known.quantity.kind == "column", settings, are_instants=all(layouts))
    if known.quantity.decays:
        raise InputError(f"--met follows gases that are not lost, but the footprints are of {known.quantity.gas}")
    weights, run_weights = _column_weights(session, settings, receptors, kernels, has_runs=len(runs) > 0)

    times = np.union1d(met.needed_times(receptors, hours_back), _times_about(met, runs))
    longest = np.nan_to_num(receptors.duration).max() / 3600
    nodes = nodes_within(met, known.grid, hours_back + longest, settings.met_memory, any(layouts))
    tell_of_met(session, met)
    surrogate, *others = (
        Surrogate(read_weather(session, met, times, nodes, space, is_layered), known.grid, hours_back)
        for is_layered in layouts
    )
    column = (settings.column[0], settings.column[1]) if settings.column else None
    hours = problem.ages.hours if problem.ages else 0
    like = like and like.for_job(known.grid, hours_back)
    rules = like.parameters if like else Parameters()
    rules = rules._replace(layer_m=float(known.units.layer_height or LAYERS_M.get(model_of(known), rules.layer_m)))
    setup = Setup(surrogate, column, weights, run_weights, hours, rules, None, problem.seed, *others)
    like = like and replace(like, parameters=rules)
    problem = replace(problem, transport=setup, like=like, shipped=tuple(map(read_fit, SHIPPED)))
    warn_if_unlike(settings.like or model_of(known), met, problem)
    return problem


def _layouts(met: Met, known: Footprints, like: Carried | None) -> list[bool]:
    """Whether the weather is wanted as STILT sees it; or both ways, where the runs might be any model's."""
    if like:
        return [like.parameters.layered]
    if model := model_of(known):
        return [model in ("stilt", "hysplit")]
    could_be_stilt = summarise(met)[0]["format"].startswith("ARL") or not known.receptors.duration.any()
    return [False, True] if could_be_stilt else [False]


def with_layers(problem: Problem) -> Problem:
    """With hourly layers from the surrogate, though the known runs may have none."""
    setup = problem.transport
    assert setup is not None
    hours = setup.layer_hours or min(LAYER_HOURS, math.ceil(setup.surrogate.hours_back) + 1)
    return replace(problem, transport=replace(setup, layer_hours=hours))


def nodes_within(met: Met, around: Grid, hours: float, gigabytes: float, is_layered: bool = False) -> Grid:
    """The weather's nodes about a grid, thinned until so many hours of them fit in so much memory."""
    steps = [usual_step_hours(one.times) for one in (met, *met.nests)]
    held = hours / min(steps) + 2
    refined = (1 / parts for parts in range(packing.refinement(met, around), 1, -1))
    for every in chain(refined, count(1)):
        nodes = packing.nodes_for(met, around, every)
        if 4e-9 * held * values_per_time(nodes, packing.MOST_LEVELS, is_layered) <= gigabytes or nodes.size <= 4:
            break
    if every > 1:
        warn(
            f"{hours:g} h of the meteorology would take over {gigabytes:g} GB, so one node in {every} is used along "
            f"each axis, which is one each {nodes.dlat:.2g}°. --met-memory allows more"
        )
    return nodes


def tell_of_met(session: Session, met: Met) -> None:
    """Say how it was understood."""
    for summary in summarise(met):
        session.say(in_a_line(summary))
        if {"temperature", "boundary-layer height"} <= summary["derived"].keys():
            warn(f"{summary['first_file']}: with neither temperature nor boundary-layer height, the mixing is a guess")


def read_weather(
    session: Session, met: Met, times: Array, nodes: Grid, space: Workspace, is_layered: bool = False
) -> Weather:
    """These indices of the times, from the cache beside the workspace. What that lacks is decoded into it."""
    cache = Cache.of(met, times, nodes, space.folder.parent, is_layered)
    missing = cache.missing().size
    needed = missing * cache.bytes_per_time
    if isinstance(space.folder, Path) and needed > (free := shutil.disk_usage(space.folder).free):
        raise InputError(
            f"{cache.folder.parent}: the decoded meteorology needs {needed / 1e9:.1f} GB, but {free / 1e9:.1f} GB are "
            "free: give --storage on a larger disk, or split the period"
        )
    session.say(f"{cache.folder.parent} has {cache.times.size - missing:,} of the {cache.times.size:,} times decoded")
    seconds = missing * TIME_SECONDS + needed * BYTE_SECONDS - RAY_DATA_SECONDS
    return cache.filled(session if session.workers.would_gain_from_ray(seconds) else session.progress)


def met_attributes(met: Met | None) -> dict[str, str]:
    """An output's record of the meteorology, and of what was derived for it."""
    return {"meteorology": json.dumps(summarise(met))} if met else {}


def _times_about(met: Met, runs: Receptors) -> Array:
    """The indices of the times that are needed to see whether the runs' clock is off."""
    reach = np.timedelta64(max(SHIFT_HOURS) + 1, "h")
    firsts = met.times.searchsorted(runs.time - reach)
    stops = met.times.searchsorted(runs.time + reach, "right")
    return np.array([index for span in zip(firsts, stops, strict=True) for index in range(*span)], int)


def _check_releases(receptors: Receptors, are_columns: bool, settings: Emulating, are_instants: bool) -> None:
    """Particles need a height, and unless the model's releases `are_instants`, a period to be released in."""
    unstated = np.isnan(receptors.depths) & (not settings.column)
    if are_columns and unstated.any():
        raise InputError("the footprints are of columns: give their bottom and top in m, as --column 0,3000")
    for row in np.flatnonzero(~(receptors.height >= 0) & unstated)[:1]:
        raise InputError(f"--met needs each receptor's height above the ground, and {receptors.label(row)} has none")
    if np.isnan(receptors.duration).any() and not are_instants:
        raise InputError("--met needs the length of the releases, which the files do not say: give --release-hours")


def _column_weights(
    session: Session, settings: Emulating, receptors: Receptors, kernels: Kernels | None, has_runs: bool
) -> tuple[ColumnWeights, ColumnWeights]:
    """Those of the targets, and those of the known runs."""
    wanted = getattr(settings, "column_weights", None) or ("kernel" if kernels else settings.run_weights)
    names = {wanted, settings.run_weights}
    if "kernel" in names and not kernels:
        raise InputError("weighting by kernel needs soundings in --at that have pressure weights and averaging kernels")
    if names != {"height"} and not (settings.column or (receptors.depths > 0).any()):
        raise InputError("only columns have weights: give their bottom and top in m, as --column 0,3000")
    if has_runs and wanted != settings.run_weights:
        session.say(
            f"the targets' columns are weighted by {wanted} and the known runs' by {settings.run_weights}, "
            "so every target is emulated by the surrogate alone"
        )
    choices: dict[str, ColumnWeights] = {"height": None, "pressure": BY_PRESSURE, "kernel": kernels}
    return choices[wanted], choices[settings.run_weights]


def tell_of_surrogate(session: Session, fit: TransportSummary) -> None:
    """Say how well the surrogate imitates the known runs and what `auto` chose. Warn if it does not imitate them."""
    rules = fit["parameters"]
    scheme = "a well-mixed boundary layer" if rules["well_mixed"] else "Hanna's turbulence"
    scheme = "STILT's layers" if rules["layered"] else scheme
    has = f"has {scheme} in steps of {rules['step_seconds']:g} s and mixing heights times {rules['mixing']:.2f}"
    compared = f", and interpolation {fit['interpolation_error']:.3f}" if "interpolation_error" in fit else ""
    if not fit["is_carried"]:
        session.say(
            f"the surrogate, fitted to {fit['runs']} runs, {has}; on runs left out it has an error of "
            f"{fit['error']:.3f}{compared}"
        )
    else:
        checked = f"; on the {fit['runs']} runs here it has an error of {fit['error']:.3f}" if fit["runs"] else ""
        session.say(f"the surrogate {has}, and its sd was measured elsewhere{checked}")
    if "rival_weight" in fit:
        session.say(f"auto: {1 - fit['rival_weight']:.0%} surrogate, {fit['rival_weight']:.0%} interpolation or guides")
    if shift := fit["shift_hours"]:
        warn(
            f"the known runs fit the meteorology far better {abs(shift)} h {'later' if shift > 0 else 'earlier'} than "
            "their times say. Check that those are the starts of the releases, in UTC"
        )
    if not fit["used"] or (fit["error"] > POOR_ERROR and fit["runs"]):
        outcome = "its footprints are poor" if fit["used"] else "it is NOT USED, and the targets are interpolated"
        warn(
            f"the surrogate does not imitate the known runs well, so {outcome}. Check that --met is the weather that "
            "they ran on, that their times are in UTC, and that --hours-back is theirs"
        )


def record_pictures(session: Session, problem: Problem, kept: AnyPath | None) -> None:
    """Log a few known runs beside the fitted surrogate's footprints of them. The first is also written to `kept`."""
    if not (len(problem.known) and (session.config.tracking.track or kept)):
        return
    from emuray.report.surrogate import beside_run  # It imports matplotlib, which is slow.

    assert problem.transport is not None
    rows = teaching_rows(problem.known)
    pictures = [beside_run(problem.transport, problem.known, row) for row in rows[spread_over(rows.size, PICTURES)]]
    for number, picture in enumerate(pictures, 1):
        session.run.picture(picture, f"surrogate-{number}.png")
    if kept:
        with atomic_path(kept) as partial:
            partial.write_bytes(pictures[0])
        session.written.append(("figure", kept))
