"""The report's plots, for notebooks and papers. Each returns a matplotlib Figure."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from emuray.core.geometry.grid import Grid
from emuray.core.measurements.receptors import Receptors
from emuray.errors import InputError
from emuray.report import charts, maps, observed, paths
from emuray.report.charts import coverage, curves, inversion, savings
from emuray.report.costs import chart as cost_chart
from emuray.results import Evaluation

__all__ = [
    "comparison",
    "costs",
    "coverage",
    "curves",
    "footprint",
    "inversion",
    "mole_fractions",
    "observations",
    "savings",
    "trajectories",
]


def footprint(dataset: xr.Dataset, receptor: int = 0) -> Figure:
    """One footprint of a dataset in the emuray layout, beside its sd if it has one."""
    grid, place, units, title = _about(dataset, receptor)
    shown = {name: dataset[name][receptor].values for name in ("footprint", "footprint_sd") if name in dataset}
    view = maps.extent(grid, [shown["footprint"]], *place)
    return maps.side_by_side(grid, shown, *place, units, title, shown["footprint"].max(), view)


def comparison(truth: xr.Dataset, emulated: dict[str, xr.Dataset], receptor: int = 0) -> Figure:
    """Footprint, error and sd of each named result of `emulate`. All must have the same receptors, in one order."""
    if not emulated or any(not np.array_equal(found.time, truth.time) for found in emulated.values()):
        raise InputError("expected at least one emulated dataset, each with the times of the truth")
    grid, place, units, title = _about(truth, receptor)
    shown = {
        name: (found.footprint[receptor].values, found.footprint_sd[receptor].values)
        for name, found in emulated.items()
    }
    return maps.comparison(
        grid, {"truth": (truth.footprint[receptor].values, np.zeros(())), **shown}, *place, units, title
    )


def costs(summary: Evaluation) -> Figure:
    """Error against cost, from `evaluate(..., guide=...)`."""
    if "costs" not in summary:
        raise InputError("the summary has no costs: evaluate with a guide")
    return cost_chart(summary["costs"])


def mole_fractions(emulated: xr.Dataset) -> Figure:
    """The series of `emulate(..., flux=...)`, for up to eight inlets, with 90 % bands."""
    if "mole_fraction" not in emulated:
        raise InputError("the dataset has no mole_fraction: emulate it with a flux")
    receptors = _receptors(emulated)
    mean = 1e9 * emulated.mole_fraction.values
    sd = 1e9 * emulated.mole_fraction_sd.values
    series = {
        receptors.label(rows[0]): charts.MoleSeries(receptors.time[rows], mean[rows], sd[rows])
        for rows in receptors.series_rows()[:8]
    }
    return charts.mole_fractions(series, emulated.attrs.get("method", "emulated"), "ppb")


def observations(emulated: xr.Dataset) -> Figure:
    """Modelled against observed, from `emulate(..., at=OBSERVATIONS, flux=...)`, for up to six inlets."""
    if not observed.comparable(emulated).size:
        raise InputError("expected `observed` in mol/mol, and `mole_fraction`: emulate observations with a flux")
    return observed.chart(emulated)


def trajectories(dataset: xr.Dataset, receptor: int = 0) -> Figure:
    """The paths of one receptor's particles from `ParticleModel.trajectories`: on a map, and by height."""
    if "particle" not in dataset.dims:
        raise InputError("expected the result of ParticleModel.trajectories")
    lat, lon, height = (dataset[name][receptor].values for name in ("lat", "lon", "height"))
    return paths.chart(lat, lon, height, dataset.age.values, _title(_receptors(dataset), receptor))


def _title(receptors: Receptors, row: int) -> str:
    """That of one receptor's plot."""
    return f"{receptors.label(row)}, {receptors.time[row]} UTC"


def _receptors(dataset: xr.Dataset) -> Receptors:
    """Those of a dataset in the emuray layout."""
    optional: Any = dataset.get("release_height", np.nan), dataset.get("site", "")
    return Receptors.of(dataset.time.values, dataset.release_lat, dataset.release_lon, *optional)


def _about(dataset: xr.Dataset, row: int) -> tuple[Grid, tuple[float, float], str, str]:
    """The grid, a row's (lat, lon), the units and a title."""
    receptors = _receptors(dataset)
    return (
        Grid(dataset.lat.values, dataset.lon.values),
        (receptors.lat[row], receptors.lon[row]),
        dataset.footprint.units,
        _title(receptors, row),
    )
