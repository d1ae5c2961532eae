"""The particle model on some weather and a grid, which `ParticleModel` and the fit both drive."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from emuray.core.geometry.grid import Array, Grid
from emuray.transport.flight import AGE_EDGES, Flight, Order, Traced
from emuray.transport.processes.loss import Loss
from emuray.transport.rules import Rules
from emuray.transport.weather.stack import Weather

CONVOY_BYTES = 3e8  # Releases that are followed together take no more memory than this.


@dataclass(frozen=True, eq=False)
class Model:
    """It follows any releases by any rules that it has the weather for.

    Attributes:
        weathers: Each view of the weather, by its name. They must cover every release, and the hours before it.
        grid: That of the footprints.
        hours_back: The age at which particles are dropped.
        loss: That of the gas.
    """

    weathers: dict[str, Weather]
    grid: Grid
    hours_back: float
    loss: Loss = Loss()  # noqa: RUF009

    @property
    def age_edges(self) -> Array:
        """(age − 1,) the hours before a release's start at which each further class of age begins."""
        return AGE_EDGES * self.hours_back

    def weather_for(self, rules: Rules) -> Weather:
        """The first view that has what they need."""
        return next(weather for weather in self.weathers.values() if weather.view.serves(rules.view))

    def can_follow(self, rules: Rules) -> bool:
        """Whether it has the weather for them."""
        return any(weather.view.serves(rules.view) for weather in self.weathers.values())

    def trace(self, orders: Iterable[Order]) -> Iterator[Traced]:
        """What the particles of each order did. It is quickest if they come in order of time.

        Where a release passes through more weather than may be held, several are followed together, a window of time
        after another, so that each window is loaded once for them all. The results are the same either way.
        """
        convoy: list[Flight] = []
        for order in orders:
            flight = Flight(order, self.grid, self.hours_back, self.loss)
            weather = self.weather_for(order.rules)
            if convoy and not self._may_join(flight, convoy):
                yield from self._in_windows(convoy)
                convoy = []
            if convoy or not weather.can_hold(np.ptp(flight.time)):
                convoy.append(flight)
            else:
                flight.fly(weather, weather.hold(flight.time[-1], flight.time[0]), -np.inf)
                yield flight.traced()
        yield from self._in_windows(convoy)

    def _may_join(self, flight: Flight, convoy: list[Flight]) -> bool:
        """Whether it shares weather with the last of some others, and there is room for it."""
        last = convoy[-1]
        is_same_view = self.weather_for(flight.order.rules) is self.weather_for(last.order.rules)
        overlaps = flight.time[-1] < last.time[0] and last.time[-1] < flight.time[0]
        return is_same_view and overlaps and sum(one.nbytes for one in (*convoy, flight)) <= CONVOY_BYTES

    def _in_windows(self, convoy: list[Flight]) -> Iterator[Traced]:
        """Follow some flights together."""
        if not convoy:
            return
        weather = self.weather_for(convoy[0].order.rules)
        latest = max(flight.time[0] for flight in convoy)
        earliest = min(flight.time[-1] for flight in convoy)
        # A step may look at the weather as late as its own beginning.
        longest_step = max(flight.order.rules.step_seconds for flight in convoy)
        until = latest
        while until > earliest:
            begins = min(until + longest_step, latest)
            until = max(until - weather.window_seconds, earliest)
            # A step that ends at one of the weather's times looks at the interval before that.
            held = weather.hold(max(until - 1, earliest), begins, with_spares=False)
            for flight in convoy:
                flight.fly(weather, held, until)
            del held  # This window would otherwise be held while the next one is loaded.
        yield from (flight.traced() for flight in convoy)
