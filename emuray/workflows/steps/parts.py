"""Cutting a job of very many targets into parts, so that no process holds more receptors than one part has."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np

from emuray.core.geometry.grid import Array, Grid
from emuray.core.maps.prediction import Output, Prediction
from emuray.io.footprints.grids import read_grid
from emuray.io.footprints.loading import Shards
from emuray.io.footprints.readers.finding import files_of
from emuray.io.footprints.spans import Spans
from emuray.io.storage.finding import ZARR, size_of
from emuray.io.storage.urls import AnyPath
from emuray.io.targets.pieces import TargetPiece, target_pieces
from emuray.io.targets.samples import target_items
from emuray.runtime.session import Session
from emuray.uncertainty.receptor_correlation import APART
from emuray.workflows.steps.reading import guide_reading, reader_of, with_grid_read

PART = 50_000  # A part has about this many targets.
# A target takes at least these bytes of its file, and a guide these. Smaller files are not even counted.
TARGET_BYTES = 15
GUIDE_BYTES = 200


class Part(NamedTuple):
    """Some targets, and the runs to read for them.

    Attributes:
        at: As `read_samples` takes them. None stands for the guides' receptors, or for `--every`.
        known: The shards of full runs.
        guides: Those of guides.
        during: (2,) the period of the guides that are targets, without its end. None stands for all.
    """

    at: Any
    known: Shards
    guides: Shards
    during: Array | None = None


class Parts(NamedTuple):
    """Those of one job.

    Attributes:
        each: They come in turn.
        first_target: Gives about the earliest time of any of their targets that is no earlier than a given one.
        span: Gives about the earliest and the latest.
    """

    each: Iterator[Part]
    first_target: Callable[[np.datetime64], np.datetime64]
    span: Callable[[], Array]


def cut(session: Session, whole: Part, output: AnyPath) -> Parts | None:
    """The parts of a job, or None if it is to be done whole."""
    settings = session.config.emulate
    if output.suffix != ZARR or settings.errors or settings.every or settings.with_nest or not _may_be_large(whole):
        return None
    reading = with_grid_read(session.config.reading)
    known = Spans(whole.known, reading, reader_of(session, whole.known))
    grid = next((span.grid for span in known.readable), None)
    guides = Spans(whole.guides, guide_reading(session, whole.guides, grid), reader_of(session, whole.guides))
    grid = next((span.grid for span in guides.readable), grid) or (read_grid(reading.grid) if reading.grid else None)
    if grid is None or (whole.at is None and not guides.size):
        return None  # Reading says what is wrong.
    if whole.at is None:
        periods = guides.periods(PART)
        parts = (Part(None, _near(known, during), _near(guides, during), during) for during in periods)
    else:
        parts = (_of_pieces(pieces, known, guides) for pieces in _grouped(target_items(whole.at), grid))
    first_two = list(islice(parts, 2))
    if len(first_two) < 2:
        return None
    times = partial(_times, whole.at, guides, grid)
    return Parts(chain(_emptying(first_two), parts), partial(_first_target, times), partial(_span, times))


def _times(at: Any, guides: Spans, grid: Grid) -> Iterator[Array]:
    """For each piece of the targets, their times, or at least the first and the last."""
    if at is None:
        return (np.array([span.first, span.last]) for span in guides.readable)
    return (piece.times() for piece in target_pieces(target_items(at), grid, PART))


def _first_target(each: Callable[[], Iterator[Array]], since: np.datetime64) -> np.datetime64:
    """See `Parts`. A piece that spans the time `since` is taken to have a target then."""
    return min((max(times.min(), since) for times in each() if (times >= since).any()), default=since)


def _span(each: Callable[[], Iterator[Array]]) -> Array:
    """(2,) see `Parts`."""
    ends = np.array([(times.min(), times.max()) for times in each() if times.size])
    return np.array([ends.min(), ends.max()])


def _may_be_large(whole: Part) -> bool:
    """Whether the targets are in files that could hold more than a part of them."""
    if whole.at is None:
        items = {piece.name: piece.item for shard in whole.guides for piece in shard}.values()
        return sum(size_of(path) for item in items for path in files_of(item)) > PART * GUIDE_BYTES
    files = target_items(whole.at)
    return all(isinstance(item, AnyPath) for item in files) and sum(map(size_of, files)) > PART * TARGET_BYTES


def _emptying(parts: list[Part]) -> Iterator[Part]:
    """Each in turn, which the list then no longer holds."""
    while parts:
        yield parts.pop(0)


def _grouped(files: list[AnyPath], grid: Grid) -> Iterator[list[TargetPiece]]:
    """Consecutive pieces of the files, with at least PART targets between them, except at the end."""
    pieces: list[TargetPiece] = []
    for piece in target_pieces(files, grid, PART):
        pieces.append(piece)
        if sum(one.size for one in pieces) >= PART:
            yield pieces
            pieces = []
    if pieces:
        yield pieces


def _of_pieces(pieces: list[TargetPiece], known: Spans, guides: Spans) -> Part:
    """The part that has these targets."""
    are_many = max(known.size, guides.size) > PART
    times = np.concatenate([piece.times() for piece in pieces]) if are_many else np.zeros(0, "M8[s]")
    return Part([piece.item for piece in pieces], _near(known, times), _near(guides, times))


def _near(runs: Spans, times: Array) -> Shards:
    """The shards to read for targets at some times. Few runs are read whole, so that every part has the same fit."""
    if runs.size <= PART:
        return runs.shards
    return runs.about(times if times.size else np.array([runs.readable[0].first]))


@dataclass(frozen=True, eq=False)
class SetApart:
    """An `Output` whose errors are stated as independent of those of any with another `number`.

    The coordinates of errors depend on the known runs, so those of parts that read other runs cannot be compared.
    """

    output: Output
    number: int

    @property
    def batch(self) -> int:
        """See `Output.batch`."""
        return self.output.batch

    def predict(self, rows: Array) -> Prediction:
        """See `Output.predict`."""
        found = self.output.predict(rows)
        if found.error_coordinates is None:
            return found
        coordinates = found.error_coordinates.copy()
        coordinates[:, -1] += 2 * APART * self.number
        return replace(found, error_coordinates=coordinates)
