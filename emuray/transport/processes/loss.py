"""First-order loss of the gas on its way to the receptor."""

from typing import NamedTuple

import numpy as np

from emuray.transport.step import Step
from emuray.transport.swarm import Swarm
from emuray.transport.vectors import f32
from emuray.transport.weather.sampling import Stack


class Loss(NamedTuple):
    """A process is a named tuple with a method `act`, which is compiled. `rate` is in 1/s, and 0 for no loss."""

    rate: float = 0.0

    @classmethod
    def of(cls, lifetime_hours: float) -> "Loss":
        """With an e-folding time, which is infinite for no loss."""
        return cls(1 / (3600 * lifetime_hours))

    def act(self, swarm: Swarm, step: Step, stack: Stack) -> None:
        """Take one step's loss from the particles' weights."""
        if self.rate:
            kept = f32(np.exp(-self.rate * step.seconds))
            for i in range(step.first, step.stop):
                swarm.weight[i] *= kept
