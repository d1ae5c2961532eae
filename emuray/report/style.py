"""What all figures share."""

import io
from typing import Any

from matplotlib.figure import Figure

from emuray.core.measurements.receptors import Receptors

# Okabe and Ito's colours, which stay distinct in the common colour blindnesses.
COLOURS = {
    "auto": "#0072B2",
    "blend": "#56B4E9",
    "cvae": "#D55E00",
    "eof": "#E69F00",
    "guided": "#CC79A7",
    "transport": "#882255",
    "raw": "#000000",
    "smoothed": "#E69F00",
    "linear": "#009E73",
    "nearest": "#999999",
}
SPARE_COLOUR = "#332288"  # A method without a colour of its own gets this one.


def colour_of(method: str) -> str:
    """The colour that a method has in every figure."""
    return COLOURS.get(method, SPARE_COLOUR)


def panels(rows: int, cols: int, width: float, height: float, **options: Any) -> tuple[Figure, Any]:
    """A figure that pyplot does not know of, and its (rows, cols) axes. Sizes are of one panel, in inches."""
    figure = Figure(figsize=(cols * width, rows * height), layout="constrained")
    return figure, figure.subplots(rows, cols, squeeze=False, **options)


def literal(text: str) -> str:
    """Users' text, kept from matplotlib's mathematics."""
    return text.replace("$", r"\$")


def title_of(receptors: Receptors, row: int) -> str:
    """A receptor's name and time."""
    return f"{receptors.label(row)}, {str(receptors.time[row]).replace('T', ' ')[:16]} UTC"


def png(figure: Figure, dpi: int = 90) -> bytes:
    """A figure as the bytes of a PNG file."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi)
    return buffer.getvalue()
