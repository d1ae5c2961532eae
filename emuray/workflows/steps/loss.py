"""The first-order loss of a job's gas, and that of its known runs."""

import math
from dataclasses import replace
from typing import NamedTuple

from emuray.config.sections import Emulating
from emuray.core.maps.flexpart_settings import from_text
from emuray.core.maps.quantity import Quantity
from emuray.core.measurements.gases import LIFETIME_HOURS, LONG_LIVED
from emuray.errors import InputError
from emuray.io.text.parsing import parse_lifetime
from emuray.runtime.session import Session

SAME = 0.01  # Lifetimes that differ by less than this share are the same one, rounded.


class Lifetimes(NamedTuple):
    """They are e-folding times in hours, and infinite for no loss.

    Attributes:
        of_targets: That of the footprints that are emulated.
        of_runs: That which the known runs were made with.
        gas: The targets' gas, if that fixed theirs.
    """

    of_targets: float = math.inf
    of_runs: float = math.inf
    gas: str | None = None

    def stated_in(self, runs: Quantity) -> Quantity:
        """What the targets are of, where the runs are of some quantity."""
        if self.of_targets == math.inf:
            return runs
        species = self.gas or (runs.species if self.of_runs == self.of_targets else None)
        return replace(runs, species=species, lifetime_hours=self.of_targets)


def lifetimes_of(session: Session, settings: Emulating, runs: Quantity, has_runs: bool, gas: str | None) -> Lifetimes:
    """From --lifetime; or else from the runs' files; or else from the `gas` of the job, if that fixes one."""
    if from_text(runs.settings).get("OTHER_LOSS"):
        raise InputError(
            f"--met imitates first-order loss alone, but the footprints are of {runs.gas}, which is deposited or "
            "reacts with OH"
        )
    given = parse_lifetime(settings.lifetime) if settings.lifetime else None
    of_runs = _of_runs(runs, given)
    if of_runs < math.inf:
        if given and not math.isclose(given, of_runs, rel_tol=SAME):
            raise InputError(f"--lifetime is {given:g} h, but the known footprints have a lifetime of {of_runs:g} h")
        found = Lifetimes(of_runs, of_runs)
    else:
        found = Lifetimes(given or LIFETIME_HOURS.get(gas or "", math.inf), of_runs)
    if found.of_targets == math.inf:
        return found
    is_of_gas = math.isclose(found.of_targets, LIFETIME_HOURS.get(gas or "", 0), rel_tol=SAME)
    apart = "; the known runs are taken to have none, so every target is emulated" * (of_runs == math.inf and has_runs)
    session.say(f"the gas is lost with a lifetime of {found.of_targets / 24:.3g} days{apart}")
    return found._replace(gas=gas if is_of_gas else None)


def _of_runs(runs: Quantity, given: float | None) -> float:
    """As their files say, or as their gas fixes; or else as the user says, unless they name a long-lived gas."""
    if runs.lifetime_hours is not None:
        return runs.lifetime_hours
    if runs.species in LONG_LIVED:
        return math.inf
    if stated := LIFETIME_HOURS.get(runs.species or "") or given:
        return stated
    if runs.decays:
        raise InputError(
            f"the footprints are of {runs.gas}, which may be lost on its way, and their files do not say how fast: "
            "give --lifetime if that loss is first-order. --met imitates neither deposition nor varying OH"
        )
    return math.inf
