"""How numerical code asks for work to be spread, without knowing what spreads it."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, Literal, Protocol

from emuray.core.grid import Array

Arrays = dict[str, Array]
Place = Literal["tasks", "actors", "data"]
Work = Callable[[Any, Any], Arrays]


class Executor(Protocol):
    def map(self, work: Work, shared: Any, items: Sequence[Any], label: str, on: Place = "tasks") -> Iterator[Arrays]:
        """`work(shared, item)` for each item, in order. `work` must be pure: it may run twice, or be recalled.

        `on` is a hint: `actors` for work with a costly start, `data` for a streaming pass with small results.
        """


class InProcess:
    """One item after another, here."""

    def map(self, work: Work, shared: Any, items: Sequence[Any], label: str, on: Place = "tasks") -> Iterator[Arrays]:
        return (work(shared, item) for item in items)
