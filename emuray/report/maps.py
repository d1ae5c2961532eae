"""Footprints on maps."""

from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm, Normalize, SymLogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from emuray.core.geometry.grid import Array, Grid
from emuray.report.style import literal, panels

DECADES = 3.5
Maps = dict[str, tuple[Array, Array]]  # (mean, sd) by method; `truth` has no sd


@cache
def _coastlines() -> Array:
    """(point, 2) lon and lat with NaN between lines: Natural Earth, 1:50 million."""
    with np.load(Path(__file__).parents[1] / "data" / "coastlines.npz") as saved:
        points = saved["lon_lat_centidegrees"]
    return np.where(points == -32768, np.nan, points / 100)


def extent(grid: Grid, footprints: list[Array], lat: float, lon: float) -> tuple[float, float, float, float]:
    """A square view (west, east, south, north) of the receptor and the bulk of the plumes."""
    total = sum(footprints)
    row, col = grid.index(lat, lon)
    rows, cols = np.nonzero(total >= 0.01 * np.max(total))
    at = grid.place(lat, lon)
    spans = [(min(x.min(), centre), max(x.max(), centre)) for x, centre in ((rows, row), (cols, col))]
    half = 0.5 * max((high - low) * size for (low, high), size in zip(spans, (at.dy, at.dx), strict=True)) + 4
    limits = []
    for (low, high), size, axis, step in zip(
        spans, (at.dy, at.dx), (grid.lat, grid.lon), (grid.dlat, grid.dlon), strict=True
    ):
        reach = min(half / size, axis.size / 2)
        middle = np.clip((low + high) / 2, reach - 0.5, axis.size - 0.5 - reach)
        limits.append((axis[0] + (middle - reach) * step, axis[0] + (middle + reach) * step))
    return (*limits[1], *limits[0])


def log_scale(peak: float) -> LogNorm:
    """Colours for DECADES below a peak."""
    peak = float(peak) or 1.0
    return LogNorm(peak / 10**DECADES, peak)


def draw(
    axes: Any,
    grid: Grid,
    values: Array,
    lat: float,
    lon: float,
    norm: Normalize,
    view: tuple[float, ...],
    cmap: str = "YlGnBu",
) -> Any:
    """One map with its coasts and receptor, within `view`. Returns the image, for a colour bar."""
    edges = (
        grid.lon[0] - grid.dlon / 2,
        grid.lon[-1] + grid.dlon / 2,
        grid.lat[0] - grid.dlat / 2,
        grid.lat[-1] + grid.dlat / 2,
    )
    image = axes.imshow(
        _shown(values, norm), origin="lower", extent=edges, norm=norm, cmap=cmap, interpolation="nearest"
    )
    draw_ground(axes, lat, grid.wrap(lon), view)
    axes.label_outer()
    return image


def draw_ground(axes: Any, lat: float, lon: float, view: tuple[float, ...]) -> None:
    """The coasts and a receptor within a `view`, and the axes' labels."""
    middle = (view[0] + view[1]) / 2
    x = middle + (_coastlines()[:, 0] - middle + 180) % 360 - 180
    y = _coastlines()[:, 1]
    near = (
        (x > view[0] - 3)
        & (x < view[1] + 3)
        & (y > view[2] - 3)
        & (y < view[3] + 3)
        & (np.abs(np.diff(x, prepend=x[0])) < 90)
    )
    keep = near | np.roll(near, 1)
    axes.plot(np.where(near, x, np.nan)[keep], y[keep], color="0.25", linewidth=0.5)
    axes.plot(lon, lat, "^", color="red", markeredgecolor="white", markersize=6)
    axes.set(
        xlim=view[:2],
        ylim=view[2:],
        aspect=1 / max(np.cos(np.radians(lat)), 0.05),
        xlabel="longitude (°E)",
        ylabel="latitude (°N)",
    )
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(4))


def _shown(values: Array, norm: Any) -> Array:
    """Cells below a log scale are left blank."""
    return np.ma.masked_less(values, norm.vmin or 0) if isinstance(norm, LogNorm) else values


def comparison(grid: Grid, maps: Maps, lat: float, lon: float, units: str, title: str) -> Figure:
    """A column for the truth and for each method; rows of footprint, error and sd."""
    truth = maps["truth"][0]
    figure, axes = panels(3, len(maps), 1.9 + 1.2 / len(maps), 2.2, sharex=True, sharey=True)
    view = extent(grid, [mean for mean, _ in maps.values()], lat, lon)
    norm = log_scale(max(m.max() for m, _ in maps.values()))
    peak = float(norm.vmax or 1)
    decade = 10.0 ** (round(float(np.log10(peak))) - 2)  # A whole power keeps the ticks apart.
    signed = SymLogNorm(decade, vmin=-peak, vmax=peak)
    for column, (name, (mean, sd)) in zip(axes.T, maps.items(), strict=True):
        images = [draw(column[0], grid, mean, lat, lon, norm, view)]
        column[0].set_title(name)
        if name == "truth":
            column[1].set_visible(False)
            column[2].set_visible(False)
            continue
        images += [
            draw(column[1], grid, mean - truth, lat, lon, signed, view, "RdBu_r"),
            draw(column[2], grid, sd, lat, lon, norm, view, "Purples"),
        ]
        column[1].set_title(f"MSE {np.square(mean - truth, dtype=float).mean():.2g}", fontsize=9)
    for row, image, label in zip(axes, images, ("footprint", "error", "sd"), strict=True):
        figure.colorbar(image, ax=row, label=f"{label}\n{units}", pad=0.01, aspect=14).ax.tick_params(labelsize=8)
    for panel in axes[1:, 1]:
        panel.tick_params(labelleft=True)
        panel.set_ylabel("latitude (°N)")
    figure.suptitle(literal(title))
    return figure


def side_by_side(
    grid: Grid,
    maps: dict[str, Array],
    lat: float,
    lon: float,
    units: str,
    title: str,
    peak: float,
    view: tuple[float, ...],
) -> Figure:
    """Named maps (lat, lon) in a row, on one log scale."""
    figure, axes = panels(1, len(maps), 3.0 + 1.2 / len(maps), 3.8, sharey=True)
    figure.set_layout_engine("compressed")  # The usual one clips the labels of axes with a fixed aspect.
    for panel, (name, values) in zip(axes[0], maps.items(), strict=True):
        image = draw(panel, grid, values, lat, lon, log_scale(peak), view)
        panel.set_title(name)
    figure.colorbar(image, ax=axes[0], label=units, pad=0.02)
    figure.suptitle(literal(title))
    return figure


def replace_maps(figure: Figure, maps: dict[str, Array], title: str) -> None:
    """Put others in a `side_by_side` that has been drawn. Its layout stays, which saves most of the time."""
    figure.set_layout_engine("none")
    for panel, values in zip(figure.axes[: len(maps)], maps.values(), strict=True):
        panel.images[0].set_data(_shown(values, panel.images[0].norm))
    figure.texts[0].set_text(literal(title))
