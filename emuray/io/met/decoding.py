"""Decoding meteorology a few times at once, and weather that is decoded into memory as particles come to it."""

from functools import partial

import numpy as np

from emuray.core.geometry.grid import Array
from emuray.core.work.rows import blocks
from emuray.transport.weather.layout import Cut, Layout
from emuray.transport.weather.stack import Weather

BLOCK_NODES = 150_000  # One piece of work reads times with about this many nodes in all, and no more than these.
MOST_BLOCK = 12


def pieces_of(cut: Cut, indices: Array) -> list[Array]:
    """Some indices of a cut's times, in the pieces that are decoded together."""
    # Much of a large source may be in memory before it is cut to the nodes.
    nodes = max(cut.nodes.size, cut.met.grid.size // 8)
    return blocks(indices, 1, int(np.clip(BLOCK_NODES // nodes, 1, MOST_BLOCK)))


def in_memory(layout: Layout, most_bytes: float, hours_back: float) -> Weather:
    """Weather that writes no file. It keeps as many times as fit into some bytes, beside those of one release."""
    spare_bytes = max(most_bytes - layout.bytes_for(hours_back), 0)
    spare_times = int(spare_bytes // sum(map(layout.bytes_per_time, layout.cuts)))
    loaders = [partial(_decoded, layout, cut) for cut in layout.cuts]
    return layout.weather(loaders, most_bytes, spare_times=spare_times)


def _decoded(layout: Layout, cut: Cut, indices: Array) -> list[Array]:
    """See `Loader`."""
    return [values for piece in pieces_of(cut, indices) for values in layout.values(cut, piece)]
