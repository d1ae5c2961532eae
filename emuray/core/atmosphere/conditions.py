"""The conditions that a fit of the surrogate was made in, and how others differ from them."""

from typing import NamedTuple

UNLIKE = 2.0  # A length or a time is unlike those of a fit if it is outside their range by this factor.
Span = tuple[float, float]  # These are the least and the greatest.


class Conditions(NamedTuple):
    """What a fit was made on, or what it is used on.

    Attributes:
        met_format: That of the meteorology's files, with the weather model's name if they give it; or "" for several.
        met_km: The spacing of its finest nodes.
        met_hours: Its interval.
        cell_km: The size of the footprints' cells.
        height_m: The receptors' heights above the ground, and of columns their middles'.
        hours_back: The age at which particles are dropped.
        has_columns: Whether any receptor is a column.
        has_points: Whether any is not.
    """

    met_format: str
    met_km: Span
    met_hours: Span
    cell_km: Span
    height_m: Span
    hours_back: Span
    has_columns: bool
    has_points: bool

    def unlike(self, made_on: "Conditions") -> list[str]:
        """How these differ from those of a fit, for people."""
        found = []
        if made_on.met_format not in ("", self.met_format):
            found.append(f"the meteorology is {self.met_format}, not {made_on.met_format}")
        for name, words, unit in (
            ("met_km", "the meteorology's nodes are apart by", "km"),
            ("met_hours", "its times are apart by", "h"),
            ("cell_km", "the cells measure", "km"),
            ("height_m", "the receptors are at", "m"),
            ("hours_back", "particles go back", "h"),
        ):
            ours, theirs = getattr(self, name), getattr(made_on, name)
            if ours[0] < theirs[0] / UNLIKE or ours[1] > theirs[1] * UNLIKE:
                found.append(f"{words} {_span(ours)} {unit}, not {_span(theirs)}")
        if self.has_columns > made_on.has_columns or self.has_points > made_on.has_points:
            found.append("it was made on " + ("points alone" if made_on.has_points else "columns alone"))
        return found


def _span(span: Span) -> str:
    """For people."""
    return " to ".join(dict.fromkeys(f"{float(f'{end:.3g}'):g}" for end in span))
