"""What a set of footprints is of: the gas, the dispersion model and the kind of receptor."""

import math
from dataclasses import dataclass, fields, replace
from typing import Literal

from emuray.core.maps import flexpart_settings
from emuray.core.measurements.gases import INERT, LONG_LIVED
from emuray.errors import InputError

# These are the ways in which the heights of a column may count. See `transport.columns`.
Weights = Literal["height", "pressure", "atmosphere", "kernel"]


@dataclass(frozen=True)
class Quantity:
    """What footprints are of. None marks what their files do not say.

    Attributes:
        species: The gas, in lower case.
        lifetime_hours: Its lifetime, which is infinite where no loss was applied.
        model: The dispersion model.
        met_model: The source of its meteorology.
        domain: The name of the grid.
        kind: Whether a receptor is a point or a column of air.
        max_level: The highest level of a column that the model ran.
        observations_id: OpenGHG's id of the retrievals whose kernels weighted a column.
        oldest_hours: The age at which the model dropped its particles, which is NaN if files differ in it.
        settings: Those of the model, as `flexpart_settings.as_text` gives them.
        weights: How the heights of a column count.
    """

    species: str | None = None
    lifetime_hours: float | None = None
    model: str | None = None
    met_model: str | None = None
    domain: str | None = None
    kind: Literal["surface", "column"] | None = None
    max_level: int | None = None
    observations_id: str | None = None
    oldest_hours: float | None = None
    settings: str | None = None
    weights: Weights | None = None

    @property
    def decays(self) -> bool:
        """Whether the gas is, or may be, lost on its way to the receptor."""
        if self.lifetime_hours is not None:
            return math.isfinite(self.lifetime_hours)
        return self.species is not None and self.species not in LONG_LIVED

    @property
    def gas(self) -> str:
        """The species and its lifetime, for people."""
        finite = self.lifetime_hours is not None and self.decays
        return (self.species or "an unnamed gas") + (f" (lifetime {self.lifetime_hours:g} h)" if finite else "")

    def merged(self, other: "Quantity", where: str) -> tuple["Quantity", list[str]]:
        """What this and `other` are together, and remarks on what was assumed. A mix that would be wrong is refused.

        The messages speak of `other` as "it", and of this as the files `where`.
        """
        lifetimes = self.lifetime_hours, other.lifetime_hours
        unlike = None not in lifetimes and not math.isclose(lifetimes[0] or 0, lifetimes[1] or 0, rel_tol=1e-3)
        if (self.decays or other.decays) and (unlike or self.species != other.species):
            raise InputError(f"its footprints are of {other.gas}, but those of {where} are of {self.gas}")
        mine = {f.name: getattr(self, f.name) for f in fields(self) if getattr(self, f.name)}
        theirs = {f.name: getattr(other, f.name) for f in fields(other) if getattr(other, f.name)}
        differ = {key for key in mine.keys() & theirs.keys() if str(mine[key]).lower() != str(theirs[key]).lower()}
        apart = {
            "model": "model",
            "kind": "kind of receptor",
            "max_level": "max_level",
            "weights": "weighting",
        }
        for key, what in apart.items():
            if key in differ:
                raise InputError(f"its {what} is {theirs[key]}, but that of {where} is {mine[key]}: use them apart")
        both = Quantity(**(theirs | mine))
        remarks = []
        if "species" in differ:
            both = replace(both, species=INERT)
        if "observations_id" in differ:
            both = replace(both, observations_id=None)
        if "oldest_hours" in differ:
            both = replace(both, oldest_hours=math.nan)
        if "settings" in differ:
            settings, keys = flexpart_settings.shared(self.settings, other.settings)
            both = replace(both, settings=settings)
            remarks += [f"it was run with another {' and '.join(keys)} than {where}"] * bool(keys)
        if "met_model" in differ:
            both = replace(both, met_model="+".join(dict.fromkeys(f"{self.met_model}+{other.met_model}".split("+"))))
            remarks.append(f"its meteorology is {other.met_model}, but that of {where} is {self.met_model}")
        if (self.model is None) != (other.model is None):
            remarks.append(f"only one of it and {where} names its model, so both are taken to be {both.model}")
        return both, remarks
