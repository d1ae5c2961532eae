"""From a job's meteorology to its surrogate, and what is said and recorded of the fit."""

import math
from dataclasses import replace
from itertools import starmap
from typing import Any, NamedTuple

import numpy as np

from emuray.config.sections import Emulating
from emuray.core.atmosphere.met import Met
from emuray.core.geometry.grid import Array, Grid
from emuray.core.maps.footprints import Footprints
from emuray.core.maps.units import MOLAR, Units
from emuray.core.measurements.receptors import Receptors
from emuray.core.work.rows import spread_over
from emuray.errors import InputError, warn
from emuray.fits.saved import FOR_SETTINGS, SHIPPED, read_fit
from emuray.io.met.inspection import summarise
from emuray.io.storage.atomic import atomic_path
from emuray.io.storage.urls import AnyPath
from emuray.methods.registry import METHODS, having
from emuray.methods.surrogate.carried import Carried
from emuray.methods.surrogate.job import MetJob
from emuray.methods.surrogate.products import Products
from emuray.methods.surrogate.surrogate import Surrogate
from emuray.methods.transport.emulator import IDLE_MOLE_ERROR, is_poor
from emuray.methods.transport.fitting import SHIFT_HOURS
from emuray.methods.transport.search import LEAST_RUNS
from emuray.methods.transport.teaching import check_enough_runs, teaching_rows
from emuray.report.verdict import EXTRAS
from emuray.results import TransportSummary
from emuray.runtime.session import Session
from emuray.transport.columns import Kernels
from emuray.transport.model import Model
from emuray.transport.processes.loss import Loss
from emuray.transport.release import Releasing
from emuray.transport.rules import Rules
from emuray.transport.schemes import general
from emuray.transport.schemes.registry import SCHEMES
from emuray.transport.schemes.scheme import Scheme
from emuray.transport.weather.areas import Area
from emuray.transport.weather.layout import Layout
from emuray.transport.weather.view import View
from emuray.workflows.steps.carrying import model_of, tell_of_settings, warn_if_unlike
from emuray.workflows.steps.loss import Lifetimes
from emuray.workflows.steps.weather import OpenMet, read_weather, tell_of_met
from emuray.workflows.steps.weighting import column_weights

LAYER_HOURS = 24  # OpenGHG's footprints for CO₂ have this many hourly layers.
NAME_LAYER_M = 40.0  # NAME's particles feel the surface below this height, where its files do not say.
PICTURES = 3


class Decided(NamedTuple):
    """What is decided once for a whole job, and holds for each of its parts.

    Attributes:
        opened: Its meteorology.
        hours_back: The age at which particles are dropped.
        like: Its `fit_to_carry`.
        products: What the surrogate is to give beside footprints.
        lifetimes: Those of its gas.
        receptors: Where its receptors may lie. None stands for just those that are at hand.
        finest: The grid that the surrogate's step must suit, if that is not the known footprints'.
    """

    opened: OpenMet
    hours_back: float
    like: Carried | None
    products: Products = Products()
    lifetimes: Lifetimes = Lifetimes()
    receptors: Area | None = None
    finest: Grid | None = None


def check_met_settings(settings: Emulating, methods: list[Any]) -> None:
    """Refuse settings of meteorology that contradict each other or these methods, before anything is read."""
    if not settings.met:
        names = ["like", "save_fit", "hours_back", "lifetime", "column", "column_weights", "surrogate_particles"]
        names += ["accuracy", "audit", "report"]
        given = [getattr(settings, name, None) for name in names]
        given.append(getattr(settings, "far_field", None) == "shared")
        if any(given) or settings.run_weights not in (None, "height") or "transport" in methods:
            raise InputError(
                "--method transport, --like, --save-fit, --hours-back, --lifetime, --surrogate-particles, --accuracy, "
                "--far-field, --audit, --report, --column and the columns' weights need the meteorology: "
                "give it with --met"
            )
    elif not any(METHODS[method].with_met for method in methods):
        raise InputError(f"--method {', '.join(methods)} cannot use --met: use {having('with_met')}")
    elif settings.accuracy and settings.surrogate_particles:
        raise InputError("--accuracy chooses the count of particles: give it or a count, and not both")
    elif settings.column and not (len(settings.column) == 2 and settings.column[0] < settings.column[1]):
        raise InputError("expected --column to be a bottom and a higher top, in m above the ground")


def met_job(
    session: Session,
    settings: Emulating,
    decided: Decided,
    known: Footprints,
    targets: Receptors,
    kernels: Kernels | None = None,
) -> MetJob:
    """The surrogate of some targets. Whatever the meteorology or the receptors lack is refused before it is read.

    `kernels` are those of any soundings among the targets.
    """
    met = decided.opened.met
    hours_back = decided.hours_back
    check_enough_runs(known, decided.like)
    if abs(hours_back - (stated := known.quantity.oldest_hours or hours_back)) > 1:
        warn(f"--hours-back {hours_back:g} is used, but the known runs say that they went {stated:g} h back")
    known.units.factor_to(Units(MOLAR), known.grid)  # This refuses units that the surrogate's cannot be turned into.
    runs = known.receptors[teaching_rows(known)]
    receptors = Receptors.concat([runs, targets])
    schemes = _schemes(met, known, decided.like)
    _check_releases(receptors, known.quantity.kind == "column", settings, are_instants=schemes[0].model == "stilt")
    weights, run_weights = column_weights(session, settings, known, receptors, kernels)

    times = np.union1d(met.needed_times(receptors, hours_back), _times_about(met, runs))
    area = decided.receptors or Area.around(receptors.lat, receptors.lon)
    most_bytes = 1e9 * settings.met_memory
    tell_of_met(session, met)
    tell_of_settings(session, decided.like, known)
    views = _views(schemes, decided.like, is_fitted=len(known) >= LEAST_RUNS)

    def model_in(opened: OpenMet, times: Array) -> Model:
        layouts = (
            Layout.of(opened.met, view, known.grid, times).lightened(most_bytes, hours_back, area) for view in views
        )
        weathers = {layout.view.name: read_weather(session, opened, layout, most_bytes) for layout in layouts}
        return Model(weathers, known.grid, hours_back, Loss.of(decided.lifetimes.of_targets))

    members = [(one, one.met.needed_times(targets, hours_back)) for _, one in decided.opened.members]
    model = model_in(decided.opened, times)
    like = decided.like and decided.like.for_job(decided.finest or known.grid, hours_back)
    is_names = model_of(known) == "name"
    rules = like.rules if like else Rules.of(schemes[0].name, **(general.AS_NAME if is_names else {}))
    rules = rules.changed(layer_m=known.units.layer_height or (NAME_LAYER_M if is_names else rules.counting.layer_m))
    releasing = Releasing((settings.column[0], settings.column[1]) if settings.column else None, weights)
    job = MetJob(
        Surrogate(model, releasing, rules, seed=session.config.seed, particles=settings.surrogate_particles),
        replace(releasing, weights=run_weights),
        like and replace(like, rules=rules),
        tuple(map(read_fit, (*SHIPPED, FOR_SETTINGS))),
        decided.products,
        Loss.of(decided.lifetimes.of_runs),
        tuple(starmap(model_in, members)),
        settings.accuracy,
    )
    warn_if_unlike(settings.like or model_of(known), met, job, known, targets)
    return job


def _schemes(met: Met, known: Footprints, like: Carried | None) -> list[Scheme]:
    """Those that a fit may choose among, with the likeliest first."""
    if like:
        return [like.rules.scheme]
    model = model_of(known)
    if model in ("stilt", "hysplit"):
        models = ["stilt", ""]
    elif model == "name":
        models = ["", "flexpart"]
    elif not model and (summarise(met)[0]["format"].startswith("ARL") or not known.receptors.duration.any()):
        models = ["flexpart", "stilt", ""]
    else:
        models = ["flexpart", ""]
    return [scheme for wanted in models for scheme in SCHEMES.values() if scheme.model == wanted]


def _views(schemes: list[Scheme], like: Carried | None, is_fitted: bool) -> list[View]:
    """The fewest that have the weather for a fit from elsewhere, or for all that a fit may try."""
    if like and (like.settings or not is_fitted):
        return [like.rules.view]
    wanted = dict.fromkeys(Rules.of(scheme.name).toggled(*scheme.switches).view for scheme in schemes)
    return [view for view in wanted if not any(other != view and other.serves(view) for other in wanted)]


def layer_hours(own: int, hours_back: float) -> int:
    """How many hourly layers the surrogate gives, where the runs have so many of their own or none."""
    return own or min(LAYER_HOURS, math.ceil(hours_back) + 1)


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


def tell_of_surrogate(session: Session, fit: TransportSummary) -> None:
    """Say how well the surrogate imitates the known runs and what `auto` chose. Warn if it does not imitate them."""
    rules = fit["parameters"]
    scheme = SCHEMES[fit["scheme"]].words
    has = f"has {scheme} in steps of {rules['step_seconds']:g} s and mixing heights times {rules['mixing']:.2f}"
    if extras := [words for name, words in EXTRAS.items() if rules.get(name)]:
        has += f", with {', '.join(extras)}"
    if not fit["is_carried"]:
        session.say(f"the surrogate, fitted to {fit['runs']} runs, {has}; on runs left out {_mole_error(fit)}")
    else:
        checked = f"; on the {fit['runs']} runs here {_mole_error(fit)}" if fit["runs"] else ""
        session.say(f"the surrogate {has}, and its sd was measured elsewhere{checked}")
    if far_field := fit.get("far_field"):
        session.say(
            f"the targets share their far field beyond {far_field['least_hours']:g} h, which adds "
            f"{100 * far_field['error']:.1f} % RMS to the error of mole fractions. That is in the sd, and --far-field "
            "own does without"
        )
    if "rival_weight" in fit:
        session.say(f"auto: {1 - fit['rival_weight']:.0%} surrogate, {fit['rival_weight']:.0%} interpolation or guides")
    if shift := fit["shift_hours"]:
        warn(
            f"the known runs fit the meteorology far better {abs(shift)} h {'later' if shift > 0 else 'earlier'} than "
            "their times say. Check that those are the starts of the releases, in UTC"
        )
    if not fit["used"] or is_poor(fit):
        outcome = "its footprints are poor" if fit["used"] else "it is NOT USED, and the targets are interpolated"
        warn(
            f"the surrogate does not imitate the known runs well, so {outcome}. Check that --met is the weather that "
            "they ran on, that their times are in UTC, and that --hours-back is theirs"
        )
    elif fit.get("mole_error", 0) > IDLE_MOLE_ERROR:
        warn(
            f"the surrogate's mole fractions are off by {fit['mole_error']:.0%}, so an inversion will gain little from "
            "its footprints. That includes the runs' own noise. Give the model's settings with --like, or more runs"
        )


def _mole_error(fit: TransportSummary) -> str:
    """For people."""
    low, high = (f"{100 * end:.1f}" for end in fit["mole_error_interval"])
    return f"its mole fractions are off by {100 * fit['mole_error']:.1f} % RMS (90 % interval {low} to {high})"


def record_pictures(session: Session, surrogate: Surrogate, known: Footprints, kept: AnyPath | None) -> None:
    """Log a few known runs beside the fitted surrogate's footprints of them. The first is also written to `kept`."""
    if not (len(known) and (session.config.tracking.track or kept)):
        return
    from emuray.report.surrogate import beside_run  # It imports matplotlib, which is slow.

    rows = teaching_rows(known)
    pictures = [beside_run(surrogate, known, row) for row in rows[spread_over(rows.size, PICTURES)]]
    for number, picture in enumerate(pictures, 1):
        session.run.picture(picture, f"surrogate-{number}.png")
    if kept:
        with atomic_path(kept) as partial:
            partial.write_bytes(pictures[0])
        session.written.append(("figure", kept))
