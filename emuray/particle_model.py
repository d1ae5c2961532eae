"""The surrogate by itself: footprints and trajectories from meteorology, with no run, no network and no scratch."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from emuray.config.building import build
from emuray.core.atmosphere.met import Met
from emuray.core.geometry.grid import Grid
from emuray.core.maps.units import MOLAR
from emuray.core.measurements.receptors import Receptors
from emuray.errors import InputError
from emuray.fits.like import read_like
from emuray.io.footprints import datasets
from emuray.io.footprints.grids import grid_setting, read_grid
from emuray.io.met.decoding import in_memory
from emuray.io.met.finding import met_files
from emuray.io.met.inspection import summarise_domains
from emuray.io.met.loading import open_met
from emuray.io.targets.reading import read_releases
from emuray.io.text.parsing import parse_lifetime
from emuray.methods.surrogate.carried import Carried
from emuray.methods.surrogate.spread import calibrated, warn_if_cut_short, with_weathers_faults
from emuray.methods.surrogate.surrogate import Surrogate
from emuray.transport.counters.end_points import lost_within
from emuray.transport.flight import Order, Wanted
from emuray.transport.model import Model
from emuray.transport.processes.loss import Loss
from emuray.transport.randomness import Sampling
from emuray.transport.release import Releasing
from emuray.transport.weather.areas import Area
from emuray.transport.weather.layout import Layout
from emuray.transport.weather.stack import Weather

MetGiven = str | Path | xr.Dataset | Sequence[str | Path | xr.Dataset]
GridGiven = str | Path | xr.Dataset | xr.DataArray | Sequence[float]


class ParticleModel:
    """emuray's fast particle model, which imitates a full dispersion model on the same meteorology.

    Weather is decoded into memory as particles come to it, and is kept for later calls as far as `met_memory` allows.

    Args:
        met: Files, a folder, a glob or FLEXPART's AVAILABLE; or a Dataset with ERA5's, CF's or WRF's names; or a list.
        like: What it imitates: `flexpart`, `stilt`, FLEXPART's COMMAND or options folder, or a file from
            `emulate(..., save_fit=...)`.
        grid: That of the footprints: a file, Dataset or DataArray that has lat and lon; or the outer edges and the
            cells in degrees, as (west, south, east, north, dlon, dlat). Particles are followed over it and a margin.
            By default it is that of the options folder.
        hours_back: How far back particles go. By default it is as in `emulate`.
        lifetime: The e-folding time of a first-order loss, such as `5.5d`.
        release_hours: The length of a release whose row gives none. By default it is that of the fit.
        met_memory: The GB of weather that it may hold.
        seed: Fixes the result.
    """

    def __init__(
        self,
        met: MetGiven | Met,
        *,
        like: str | Path | Carried = "flexpart",
        grid: GridGiven | Grid | None = None,
        hours_back: float | None = None,
        lifetime: str | None = None,
        release_hours: float | None = None,
        met_memory: float | None = None,
        seed: int | None = None,
    ) -> None:
        given = {"emulate.hours_back": hours_back, "reading.release_hours": release_hours, "seed": seed}
        given["emulate.met_memory"] = met_memory
        self._config = build({}, {key: value for key, value in given.items() if value is not None})
        self._fit = like if isinstance(like, Carried) else read_like(str(like))
        self._lifetime_hours = parse_lifetime(lifetime) if lifetime else np.inf
        grid = self._fit.grid if grid is None else grid
        if grid is None:
            raise InputError("give a grid, or as `like` an options folder that has OUTGRID")
        self._grid = grid if isinstance(grid, Grid) else read_grid(grid_setting(grid))
        self._met = met if isinstance(met, Met) else open_met(met_files(met))
        self._weather: Weather | None = None

    def footprints(self, receptors: Any, particles: int | None = None) -> xr.Dataset:
        """Emulate the footprints of some receptors.

        Args:
            receptors: A CSV file, DataFrame, Dataset or dict with `time`, `lon`, `lat`, and either `height` or a
                column's `bottom` and `top`, in m above the ground.
            particles: How many each has. By default it is as in `emulate`.

        Returns:
            The emuray layout: `footprint` and `footprint_sd` (receptor, lat, lon) in (mol/mol)/(mol/m2/s), and
            `left_weather` and `extrapolated` (receptor,). In those units, `emulate` gives the same with no run.
        """
        targets = self._read(receptors)
        surrogate = replace(surrogate_of(self, targets), particles=_checked(particles))
        ensembles = surrogate.ensembles(targets)
        estimates = []
        for ensemble in ensembles:
            estimate = calibrated(ensemble, np.ones(1, np.float32), self._fit.errors)
            estimates.append(with_weathers_faults(estimate, ensemble, surrogate.coarsened))
        left_weather = np.array([ensemble.left_weather for ensemble in ensembles])
        is_cut_short = np.array([ensemble.is_cut_short for ensemble in ensembles])
        warn_if_cut_short(left_weather[is_cut_short], len(targets))
        values = {
            "footprint": np.stack([estimate.mean for estimate in estimates]),
            "footprint_sd": np.stack([estimate.sd for estimate in estimates]),
            "left_weather": left_weather,
            "emulated": np.ones(len(targets)),
            "extrapolated": is_cut_short,
        }
        return datasets.in_layout(targets, values, self._attributes(surrogate, "footprints"), self._grid, MOLAR)

    def trajectories(self, receptors: Any, particles: int = 64) -> xr.Dataset:
        """Follow some particles back from each receptor.

        Args:
            receptors: As `footprints` takes them.
            particles: How many each has.

        Returns:
            `lat`, `lon` and `height` in m above the ground, on (receptor, particle, age), at each step; and
            `released` (receptor, particle), the time at which `age` is 0. They are NaN once a particle has left the
            weather. `left_weather` (receptor,) is the share that did so within the grid.
        """
        targets = self._read(receptors)
        surrogate = surrogate_of(self, targets)
        model = surrogate.model
        sampling = Sampling(_checked(particles) or 64)
        releases = (surrogate.releasing.of(targets, row) for row in range(len(targets)))
        wanted = Wanted(paths=True)
        found = list(
            model.trace(Order(one, surrogate.rules, sampling, surrogate.seed, None, wanted) for one in releases)
        )
        left = np.array([lost_within(model.grid, one.ends, 3600 * model.hours_back).share for one in found])
        dataset = datasets.in_layout(targets, {"left_weather": left}, self._attributes(surrogate, "trajectories"))
        ends = np.stack([one.ends for one in found])
        released = (ends["time"] + ends["age"]).round().astype("M8[s]")
        paths = np.stack([one.paths for one in found])
        paths[..., 1] = self._grid.wrap(paths[..., 1])
        return datasets.with_paths(dataset, paths, released, surrogate.rules.step_seconds)

    def _read(self, receptors: Any) -> Receptors:
        """Some receptors, each with the length of its release."""
        hours = self._config.reading.release_hours
        return read_releases(receptors, self._fit.release_seconds / 3600 if hours is None else hours, self._grid)

    def _attributes(self, surrogate: Surrogate, what: str) -> dict[str, Any]:
        """Those of a result."""
        imitated: dict[str, Any] = {"transport_model": self._fit.model} if self._fit.model else {}
        imitated |= {"transport_settings": self._fit.settings} if self._fit.settings else {}
        imitated |= {"species_lifetime_hrs": self._lifetime_hours} if self._lifetime_hours < np.inf else {}
        made = {"title": f"Emulated {what}", "method": "transport", "seed": np.int32(surrogate.seed)}
        return made | imitated | summarise_domains(surrogate.model)


def surrogate_of(model: ParticleModel, receptors: Receptors) -> Surrogate:
    """What a particle model follows some receptors with. Any that its meteorology does not cover is refused."""
    met, fit, grid = model._met, model._fit, model._grid
    settings = model._config.emulate
    hours_back = settings.hours_back or fit.own_hours
    hours_back = hours_back or fit.hours_between(met.times[0], receptors.time.min())
    met.needed_times(receptors, hours_back)
    fit = fit.for_job(grid, hours_back)
    view = fit.rules.view
    most_bytes = 1e9 * settings.met_memory
    layout = Layout.of(met, view, grid, np.arange(met.times.size))
    layout = layout.lightened(most_bytes, hours_back, Area.around(receptors.lat, receptors.lon))
    if model._weather is None or not layout.has_nodes_of(model._weather):
        model._weather = in_memory(layout, most_bytes, hours_back)
    followed = Model({view.name: model._weather}, grid, hours_back, Loss.of(model._lifetime_hours))
    return Surrogate(followed, Releasing(), fit.rules, np.array(fit.gains), model._config.seed)


def _checked(particles: int | None) -> int | None:
    """A count of particles, which has the bounds of the setting."""
    try:
        return build({}, {"emulate.surrogate_particles": particles}).emulate.surrogate_particles
    except InputError as error:
        raise InputError(str(error).replace("emulate.surrogate_particles", "particles")) from None
