"""When the footprints of each shard are, so that a job can read only those that it needs next."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from emuray.config.sections import Reading
from emuray.core.geometry.grid import Array, Grid
from emuray.core.measurements.receptors import Receptors
from emuray.core.work.executor import Executor
from emuray.errors import InputError
from emuray.io.footprints.loading import Shards
from emuray.io.footprints.readers.registry import open_source
from emuray.io.footprints.spooling import Piece
from emuray.io.storage.file_errors import naming_the_file

MARGIN = np.timedelta64(48, "h")  # No footprint that is farther than this from a target bears on it.


class Span(NamedTuple):
    """The footprints of one shard.

    Attributes:
        size: How many it has.
        first: The earliest of their times.
        last: The latest.
        is_scattered: Whether they are soundings or the like, and not series.
        grid: That of its first file.
    """

    size: int
    first: np.datetime64
    last: np.datetime64
    is_scattered: bool
    grid: Grid


class Spans:
    """Some shards, each with its `Span`, or with None if none of its files can be read."""

    def __init__(self, shards: Shards, reading: Reading, executor: Executor) -> None:
        self.shards = shards
        self.each = list(executor.map(_span, reading, shards, "Listing the footprints")) if shards else []
        self.readable = [span for span in self.each if span]
        self.size = sum(span.size for span in self.readable)

    def about(self, times: Array) -> Shards:
        """The shards that can bear on targets at these times: all series, and the scattered ones within MARGIN.

        The last before that and the first after it count too, so that no target is left without a neighbour.
        """
        start = times.min() - MARGIN
        end = times.max() + MARGIN
        start = max((span.last for span in self.readable if span.last < start), default=start)
        end = min((span.first for span in self.readable if span.first > end), default=end)
        return [
            shard
            for shard, span in zip(self.shards, self.each, strict=True)
            if not (span and span.is_scattered) or (span.last >= start and span.first <= end)
        ]

    def periods(self, size: int) -> list[Array]:
        """Consecutive periods that have about so many footprints. Each is its start (2,) and the next one's."""
        spans = sorted(self.readable, key=lambda span: span.first)
        before = np.cumsum([0, *(span.size for span in spans[:-1])])
        _, firsts = np.unique(before // size, return_index=True)
        end = max(span.last for span in spans) + np.timedelta64(1, "s")
        edges = np.unique(np.array([*(spans[i].first for i in firsts), end]))
        return list(np.column_stack([edges[:-1], edges[1:]]))


def _span(reading: Reading, pieces: Sequence[Piece]) -> Span | None:
    """One piece of work."""
    parts = []
    grids = []
    for piece in pieces:
        try:
            with naming_the_file(piece.name), open_source(piece.item, reading) as source:
                count = len(source.receptors)
                rows = np.arange(count * piece.part // piece.parts, count * (piece.part + 1) // piece.parts)
                parts.append(source.receptors[rows])
                grids.append(source.grid)
        except InputError:
            if not reading.skip_bad:
                raise
    if not sum(map(len, parts)):
        return None
    receptors = Receptors.concat(parts)
    return Span(len(receptors), receptors.time.min(), receptors.time.max(), receptors.scattered, grids[0])
