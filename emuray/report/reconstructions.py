"""Figures of a training."""

from typing import NamedTuple

from matplotlib.figure import Figure

from emuray.core.geometry.grid import Array
from emuray.methods.latent.frame import Frame
from emuray.report import charts
from emuray.report.maps import log_scale
from emuray.report.style import panels, png
from emuray.results import Card, Tuning


def reconstructions(frame: Frame, examples: Array) -> Figure:
    """`examples` is (plume, 3, 64, 64): the aligned plume, and its reconstructions by EOFs and by the CVAE."""
    figure, axes = panels(len(examples), 3, 3.5, 1.9, sharex=True, sharey=True)
    for row, plumes in zip(axes, examples, strict=True):
        norm = log_scale(plumes[0].max())
        for panel, plume, name in zip(row, plumes, ("validation plume", "EOFs", "CVAE"), strict=True):
            image = panel.pcolormesh(frame.x, frame.y, plume.clip(norm.vmin), norm=norm, cmap="YlGnBu")
            error = ((plume - plumes[0]) ** 2).mean()
            panel.set_title(f"{name}, MSE {error:.2g}" if panel is not row[0] else name, fontsize=10)
            panel.set(
                xlim=(frame.x[0] / 3, frame.x[-1] * 0.7),
                ylim=(frame.y[0] / 2, frame.y[-1] / 2),
                xlabel="upwind (cells)",
                ylabel="across (cells)",
            )
            panel.label_outer()
        figure.colorbar(image, ax=row, label="typical peaks", pad=0.01, aspect=10)
    return figure


class Training(NamedTuple):
    """A new model's card, PNG images of its training by name, and any search that chose its settings."""

    card: Card
    figures: dict[str, bytes]
    search: Tuning | None = None


def illustrate(card: Card, frame: Frame, examples: Array | None) -> Training:
    """The curves, and the reconstructions if the encoders were trained. `examples` are as for `reconstructions`."""
    drawn = {} if examples is None else {"reconstructions": png(reconstructions(frame, examples))}
    return Training(card, {"curves": png(charts.curves(card))} | drawn)
