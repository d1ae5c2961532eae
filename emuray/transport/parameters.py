"""How the numbers that a fit may choose are declared: as annotated fields of a named tuple."""

from functools import cache
from typing import Any, NamedTuple, get_type_hints

from emuray.errors import InputError


class Parameter(NamedTuple):
    """The bounds and the prior of one. Compiled code trusts the bounds.

    Attributes:
        least: The lowest value that it may have.
        most: The highest.
        log_sd: If it is fitted, the sd of its logarithm under a lognormal prior about its default; and else 0.
        usual: The middle of that prior, where the default is 0 for a process that is off.
    """

    least: float
    most: float
    log_sd: float = 0.0
    usual: float = 0.0

    def check(self, name: str, value: float) -> None:
        """Refuse a value outside the bounds, or NaN."""
        if not self.least <= value <= self.most:
            raise InputError(f"expected its {name} to be from {self.least:g} to {self.most:g}, got {value:g}")


SWITCH = Parameter(0, 1)


@cache
def declared(kind: Any) -> dict[str, Parameter]:
    """Those of a class of named tuple, by name."""
    return {name: hint.__metadata__[0] for name, hint in get_type_hints(kind, include_extras=True).items()}
