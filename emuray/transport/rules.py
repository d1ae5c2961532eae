"""All that can be chosen of the surrogate, so that it imitates one set-up of one dispersion model."""

from dataclasses import dataclass, replace
from typing import Any

from emuray.errors import InputError
from emuray.transport.counters.counting import Counting
from emuray.transport.parameters import Parameter, declared
from emuray.transport.schemes.registry import SCHEMES
from emuray.transport.schemes.scheme import Scheme
from emuray.transport.weather.above_ground import WITH_COLUMNS
from emuray.transport.weather.view import View

STEP_SECONDS = (60.0, 90.0, 120.0, 180.0, 300.0, 450.0, 600.0, 900.0, 1800.0)  # A fit chooses among these.
STEP = Parameter(10, 3600)


@dataclass(frozen=True)
class Rules:
    """How particles move, and how they are counted. Any scheme goes with any counting.

    Attributes:
        name: That of the scheme.
        motion: The scheme's parameters.
        processes: Those of each of its processes.
        counting: Those of the counting.
        step_seconds: The synchronisation interval, at which particles meet the weather and are counted.
    """

    name: str
    motion: Any
    processes: tuple[Any, ...]
    counting: Counting
    step_seconds: float

    @classmethod
    def of(cls, name: str, **changes: Any) -> "Rules":
        """Those with which a scheme's model is usually run, with some parameters changed."""
        if name not in SCHEMES:
            raise InputError(f"its scheme {name!r} is not one of {', '.join(SCHEMES)}")
        scheme = SCHEMES[name]
        return cls(name, scheme.motion, scheme.processes, scheme.counting, scheme.step_seconds).changed(**changes)

    @property
    def scheme(self) -> Scheme:
        """What the scheme declares."""
        return SCHEMES[self.name]

    @property
    def values(self) -> dict[str, Any]:
        """Every parameter, by name."""
        own = {name: value for part in self._parts for name, value in part._asdict().items()}
        return {"step_seconds": self.step_seconds} | own

    @property
    def parameters(self) -> dict[str, Parameter]:
        """The bounds and the prior of each, by name."""
        own = {name: parameter for part in self._parts for name, parameter in declared(part.__class__).items()}
        return {"step_seconds": STEP} | own

    @property
    def _parts(self) -> tuple[Any, ...]:
        """The named tuples that hold them."""
        return self.motion, *self.processes, self.counting

    @property
    def view(self) -> View:
        """The weather that they need. A process is off while all its parameters are 0."""
        return WITH_COLUMNS if any(map(any, self.processes)) else self.scheme.view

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
        motion, *processes, counting = (part._make(values[name] for name in part._fields) for part in self._parts)
        return Rules(self.name, motion, tuple(processes), counting, values["step_seconds"])

    def toggled(self, *switches: dict[str, float]) -> "Rules":
        """With some of their scheme's switches turned on if they are off, and back to the defaults if they are on."""
        usual = Rules.of(self.name).values
        changes: dict[str, float] = {}
        for switch in switches:
            changes |= {name: usual[name] for name in switch} if self.has(switch) else switch
        return self.changed(**changes)

    def has(self, switch: dict[str, float]) -> bool:
        """Whether one of their scheme's switches is on."""
        return all(bool(self.values[name]) == bool(value) for name, value in switch.items())

    @property
    def has_switches(self) -> bool:
        """Whether any of those is on."""
        return any(map(self.has, self.scheme.switches))

    def counted(self, counting: Counting) -> "Rules":
        """With another way of counting, but the same fixed depth of the surface layer, which is the runs' own."""
        return replace(self, counting=counting._replace(layer_m=self.counting.layer_m))
