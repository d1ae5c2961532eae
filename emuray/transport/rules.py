"""All that can be chosen of the surrogate, so that it imitates one set-up of one dispersion model."""

from dataclasses import dataclass, replace
from typing import Any

from emuray.errors import InputError
from emuray.transport.counters.counting import Counting
from emuray.transport.parameters import Parameter, declared
from emuray.transport.schemes.registry import SCHEMES
from emuray.transport.schemes.scheme import Scheme

STEP_SECONDS = (60.0, 90.0, 120.0, 180.0, 300.0, 450.0, 600.0, 900.0, 1800.0)  # A fit chooses among these.
STEP = Parameter(10, 3600)


@dataclass(frozen=True)
class Rules:
    """How particles move, and how they are counted. Any scheme goes with any counting.

    Attributes:
        name: That of the scheme.
        motion: The scheme's parameters.
        counting: Those of the counting.
        step_seconds: The synchronisation interval, at which particles meet the weather and are counted.
    """

    name: str
    motion: Any
    counting: Counting
    step_seconds: float

    @classmethod
    def of(cls, name: str, **changes: Any) -> "Rules":
        """Those with which a scheme's model is usually run, with some parameters changed."""
        if name not in SCHEMES:
            raise InputError(f"its scheme {name!r} is not one of {', '.join(SCHEMES)}")
        scheme = SCHEMES[name]
        return cls(name, scheme.motion, scheme.counting, scheme.step_seconds).changed(**changes)

    @property
    def scheme(self) -> Scheme:
        """What the scheme declares."""
        return SCHEMES[self.name]

    @property
    def values(self) -> dict[str, Any]:
        """Every parameter, by name."""
        return {"step_seconds": self.step_seconds} | self.motion._asdict() | self.counting._asdict()

    @property
    def parameters(self) -> dict[str, Parameter]:
        """The bounds and the prior of each, by name."""
        return {"step_seconds": STEP} | declared(self.motion.__class__) | declared(Counting)

    def changed(self, **changes: Any) -> "Rules":
        """With other values of some parameters, which must be within their bounds."""
        values = self.values
        parameters = self.parameters
        for name, value in changes.items():
            if name not in values:
                raise InputError(f"the scheme {self.name} has no parameter {name!r}")
            parameters[name].check(name, value)
            # A whole number in place of a float would have every loop compiled again.
            values[name] = type(values[name])(value)
        motion = self.motion._make(values[name] for name in self.motion._fields)
        counting = Counting._make(values[name] for name in Counting._fields)
        return replace(self, motion=motion, counting=counting, step_seconds=values["step_seconds"])

    def counted(self, counting: Counting) -> "Rules":
        """With another way of counting, but the same fixed depth of the surface layer, which is the runs' own."""
        return replace(self, counting=counting._replace(layer_m=self.counting.layer_m))
