"""The interface that every method has."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from emuray.core.fluxes.flux import Flux
from emuray.core.geometry.grid import Array
from emuray.core.maps.footprints import Footprints, joined
from emuray.core.maps.prediction import Estimate, Prediction
from emuray.core.measurements.neighbours import ReceptorIndex
from emuray.core.measurements.receptors import Receptors
from emuray.core.model import Model
from emuray.methods.interpolation.ages import Ages
from emuray.methods.surrogate.job import MetJob
from emuray.results import Fit


@dataclass(frozen=True, eq=False)
class Problem:
    """All that an emulator is allowed to see.

    Attributes:
        known: The full runs.
        targets: The releases to emulate.
        model: The trained parts.
        flux: The inventories, if mole fractions are wanted.
        samples: Monte Carlo samples for each target. None leaves the choice to the method, as for the kernel and
            nugget.
        members: How many draws of each footprint are wanted.
        seed: Fixes the random numbers.
        kernel: That of the Gaussian processes.
        nugget: Whether they have one.
        as_published: Whether the paper's steps are wanted, with nothing added.
        guides: Runs with few particles.
        estimate_of: For a row of `known` that a method estimated from a guide, gives that estimate; and else None.
        aged_runs: The runs that give the hourly layers, if those are not the known footprints and the guides.
        transport: The surrogate on the job's meteorology, if it has any.
        is_apportioned: Whether mole fractions will be split up, for which rows need `total_sd` and `scale_shares`.
        audited: The rows of `known` that no fit may see. They pass through all the same.
    """

    known: Footprints
    targets: Receptors
    model: Model
    flux: Flux | None = None
    samples: int | None = None
    members: int = 0
    seed: int = 0
    kernel: str | None = None
    nugget: bool | None = None
    as_published: bool = False
    guides: Footprints | None = None
    estimate_of: Callable[[int], Estimate | None] | None = None
    aged_runs: Footprints | None = None
    transport: MetJob | None = None
    is_apportioned: bool = False
    audited: Array = field(default_factory=lambda: np.zeros(0, int))

    @property
    def for_fitting(self) -> "Problem":
        """Without the runs that are `audited`."""
        if not self.audited.size:
            return self
        seen = self.known.select(np.setdiff1d(np.arange(len(self.known)), self.audited))
        return self.with_known(seen, audited=self.audited[:0])

    @cached_property
    def ages(self) -> Ages | None:
        """What gives the targets hourly layers by interpolation, if any runs have them."""
        if self.aged_runs is not None:
            return Ages(self.aged_runs)
        if not any(runs and runs.hours_back for runs in (self.known, self.guides)):
            return None
        return next(Ages(runs) for runs in (self.runs, self.guides, self.known) if runs and runs.hours_back)

    @property
    def layer_hours(self) -> int:
        """How many hourly layers the targets are to have."""
        own = self.ages.hours if self.ages else 0
        return own or (self.transport.products.layer_hours if self.transport else 0)

    @property
    def maps_per_target(self) -> int:
        """How many the output has, which decides how many targets can be held at once."""
        return 2 + self.members + (self.layer_hours + 1 if self.layer_hours else 0)

    @property
    def has_estimates(self) -> bool:
        """Whether any of the known footprints may be an estimate, and not a real run."""
        return self.estimate_of is not None or "footprint_sd" in self.known.results

    def known_estimate(self, row: int) -> Estimate | None:
        """A row of `known` with its spread, if a method estimated it or its file did; and None for a real run."""
        return (self.estimate_of and self.estimate_of(row)) or self.known.stored_estimate(row)

    def with_known(self, known: Footprints, **changes: Any) -> "Problem":
        """With other known footprints, but the ages of these."""
        return replace(self, known=known, aged_runs=self.ages.runs if self.ages else None, **changes)

    @cached_property
    def runs(self) -> Footprints:
        """The known footprints and the guides: see `with_guides`."""
        return self.known if self.guides is None else with_guides(self.known, self.guides)

    def rng(self, target: int, inlet: bool = True) -> np.random.Generator:
        """Random numbers that belong to a receptor, whichever worker, order or batch it comes in.

        Without `inlet` they belong to its time and place, and all heights there share them.
        """
        receptor = self.targets[target]
        when = int(receptor.time.astype("datetime64[s]").astype(np.int64)) % 2**63
        where = [round(1e3 * float(degrees)) for degrees in (receptor.lat + 90, receptor.lon % 360)]
        which = str(receptor.site).lower() if np.isnan(receptor.height) else f"{receptor.height:.1f}"
        return np.random.default_rng([self.seed, when, *where, *([1, *which.encode()] if inlet else [])])


def with_guides(known: Footprints, guides: Footprints) -> Footprints:
    """The known footprints, and then the guides of the other receptors."""
    if not len(known):
        return guides
    return joined(known, guides.select(np.flatnonzero(ReceptorIndex(known.receptors).row_of(guides.receptors) < 0)))


class Emulator(Protocol):
    """A method fitted to a problem. It is small enough to send to workers."""

    notes: Fit

    def predict(self, rows: Array) -> Prediction:
        """These rows of the targets, in the known footprints' units; with mole fractions and members if asked for."""
