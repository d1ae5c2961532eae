"""How numerical code asks for work to be spread, without knowing what spreads it."""

import ctypes
import platform
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal, Protocol, TypeVar

import numpy as np

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Result = TypeVar("Result")
Work = Callable[[Shared, Item], Result]
Place = Literal["tasks", "actors", "data"]
# These bits of a `femode_t` make a processor take numbers below the least normal one as 0.
FLUSHING_BITS = {"x86_64": 0x8040 << 32, "aarch64": 1 << 24}


class Executor(Protocol):
    """Something that runs pure functions: a loop, Ray, or either of them with results saved."""

    def map(
        self, work: Work[Shared, Item, Result], shared: Shared, items: Sequence[Item], label: str, on: Place = "tasks"
    ) -> Iterator[Result]:
        """`work(shared, item)` for each item, in order. `work` must be pure: it may run twice, or be recalled.

        `on` is a hint: `actors` for work with a costly start, `data` for a streaming pass with small results.
        """


@dataclass(frozen=True)
class Pipeline:
    """Work that makes a stream of batches from each item, and passes each batch through some steps.

    It is called as any work is. With `on="data"`, Ray Data makes an operator of the source and of each step.

    Attributes:
        source: Yields an item's batches, given what is shared and the item. It may end by returning a summary.
        steps: Each makes one batch from another, given what is shared and that batch.
    """

    source: Callable[[Any, Any], Generator[Any, None, Any]]
    steps: tuple[Work, ...]

    def __call__(self, shared: Any, item: Any) -> tuple[list[Any], Any]:
        """The item's batches after the last step, and its summary."""
        batches: list[Any] = []
        stream = self.source(shared, item)
        while True:
            try:
                batch = next(stream)
            except StopIteration as end:
                return batches, end.value
            for step in self.steps:
                batch = step(shared, batch)
            batches.append(batch)


class InProcess:
    """One item after another, here."""

    def map(
        self, work: Work[Shared, Item, Result], shared: Shared, items: Sequence[Item], label: str, on: Place = "tasks"
    ) -> Iterator[Result]:
        """See `Executor.map`."""
        return (perform(work, shared, item) for item in items)


def perform(work: Work[Shared, Item, Result], shared: Shared, item: Item) -> Result:
    """One piece of work. Every executor and the training loop go through here, so all round alike."""
    _keep_freed_memory()
    with _without_denormals():
        return work(shared, item)


@cache
def _keep_freed_memory() -> None:
    """Free one large block, after which glibc reuses blocks up to that size.

    It would otherwise hand each batch's arrays back to the system, and then fault in every page of the next batch's.
    """
    np.empty(30_000_000, np.uint8)


@contextmanager
def _without_denormals() -> Iterator[None]:
    """The faint tails of plumes and of kernels would otherwise slow some processors many times."""
    bits = FLUSHING_BITS.get(platform.machine())
    if not bits or not (libm := _libm()):
        yield
        return
    before = ctypes.c_uint64()
    libm.fegetmode(ctypes.byref(before))
    libm.fesetmode(ctypes.byref(ctypes.c_uint64(before.value | bits)))
    try:
        yield
    finally:
        libm.fesetmode(ctypes.byref(before))


@cache
def _libm() -> ctypes.CDLL | None:
    """glibc's, which sets the processor's modes. torch could too, but takes over a second to import."""
    return ctypes.CDLL("libm.so.6") if platform.libc_ver()[0] == "glibc" else None
