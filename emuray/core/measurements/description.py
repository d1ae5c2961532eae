"""How a flux, a boundary or a file of observations was understood, and the check that they are of one gas."""

import json
import re
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from itertools import combinations
from typing import Literal

from emuray.core.measurements.gases import parent_gas
from emuray.errors import InputError, redact, warn

UNDERSTOOD = "inputs_understood"  # The global attribute of this name keeps the descriptions, in JSON.


@dataclass(frozen=True)
class Description:
    """What an input's numbers mean. An empty field does not apply to it.

    Attributes:
        name: Its path, or what messages call it.
        role: What it is used as.
        gas: In lower case, or None if it does not say.
        units: As it spells them.
        amount: What those count, such as "a mass of C".
        sign: The direction of a positive flux.
        period: The time that each value covers.
        time_zone: That of its own times.
        height: What its heights are measured from.
        validity: Which of its values count.
    """

    name: str
    role: Literal["flux", "observations", "boundary values"]
    gas: str | None
    units: str
    amount: str = ""
    sign: str = ""
    period: str = ""
    time_zone: str = "UTC"
    height: str = ""
    validity: str = ""

    def __str__(self) -> str:
        gas = self.gas.upper() if self.gas else "an unstated gas"
        amount = f" ({self.amount})" if self.amount else ""
        what = f"{self.role} of {gas} in {self.units or 'no stated unit'}{amount}"
        parts = (
            what,
            self.sign,
            self.period,
            self.time_zone and f"times in {self.time_zone}",
            self.height,
            self.validity,
        )
        return redact(f"{self.name}: {'; '.join(filter(None, parts))}")


def as_attributes(descriptions: Sequence[Description]) -> dict[str, str]:
    """The descriptions as a global attribute. It names no folders, which mean nothing where an output is sent."""
    entries = [asdict(one) | {"name": re.sub(r"^.*[/\\]", "", one.name)} for one in descriptions]
    stated = [{key: value for key, value in entry.items() if value != ""} for entry in entries]
    return {UNDERSTOOD: json.dumps(stated)} if stated else {}


def check_gases(descriptions: Sequence[Description]) -> None:
    """Refuse inputs of different gases. Only observations may differ among themselves."""
    stated = [(one, gas) for one in descriptions if (gas := parent_gas(one.gas))]
    for (one, gas), (other, other_gas) in combinations(stated, 2):
        if gas != other_gas and {one.role, other.role} != {"observations"}:
            raise InputError(
                f"{one.name} has {one.role} of {gas.upper()}, but {other.name} has {other.role} of "
                f"{other_gas.upper()}: run each gas apart"
            )
    observed = sorted({gas.upper() for _, gas in stated})
    unstated = [one for one in descriptions if one.role == "flux" and not one.gas]
    if unstated and len(observed) > 1:
        warn(f"{unstated[0].name} does not say its gas, and is used for the observations of {' and '.join(observed)}")
