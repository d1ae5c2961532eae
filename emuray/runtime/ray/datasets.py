"""Work as a Ray Dataset, whose operators are the source and the steps of a `Pipeline`."""

import math
from collections import defaultdict
from collections.abc import Callable, Generator, Iterator, Sequence
from functools import partial
from itertools import count
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import ray
import ray.data

from emuray.core.work.executor import Pipeline, Work
from emuray.errors import InputError
from emuray.runtime.ray.working import Done, call

BLOCK_BYTES = 8_000_000  # A worker holds a few blocks of about this size, however large its files are.
BLOCKS_A_CPU = 16


class _Row(NamedTuple):
    """One batch of an item. The item's last row holds its summary instead, or the error that stopped it.

    Attributes:
        item: The item's place among all.
        number: The row's place among the item's. Ray Data does not keep their order.
        is_last: Whether it ends the item.
        node: Where it was made.
        content: The pickled value. Batches differ in shape, so they have no common columns.
    """

    item: int
    number: int
    is_last: bool
    node: str
    content: bytes | pa.Buffer


def _table(rows: Sequence[_Row]) -> pa.Table:
    """A block of the dataset. The contents, which are large, are not copied."""
    *small, contents = zip(*rows, strict=True)
    return pa.table([*map(pa.array, small), pa.chunked_array(map(_cell, contents))], names=_Row._fields)


def _cell(content: bytes | pa.Buffer) -> pa.Array:
    """A column of one row."""
    ends = pa.py_buffer(np.array([0, len(content)], np.int64))
    return pa.Array.from_buffers(pa.large_binary(), 1, [None, ends, pa.py_buffer(content)])


def _rows(table: pa.Table) -> list[_Row]:
    """Those of a block."""
    small = table.drop_columns("content").to_pylist()
    return [_Row(**row, content=cell.as_buffer()) for row, cell in zip(small, table["content"], strict=True)]


def _whole(work: Work, shared: Any, item: Any) -> Generator[Any, None, Any]:
    """Plain work as a source that has no batches, and whose summary is its result."""
    yield from ()
    return work(shared, item)


def _advanced(_: Any, stream: Generator[Any, None, Any]) -> tuple[bool, Any]:
    """Whether a source has ended, and its summary or else its next batch."""
    try:
        return False, next(stream)
    except StopIteration as end:
        return True, end.value


def _read(source: Any, shared: Any, block: pa.Table) -> Iterator[pa.Table]:
    """The first operator, from items to their batches."""
    rows: list[_Row] = []
    size = 0
    for item, *_, content in _rows(block):
        stream, node = call(source, shared, ray.cloudpickle.loads(content))
        for number in count():
            try:
                (is_last, value), _ = call(_advanced, shared, stream)
            except (InputError, OSError) as error:  # Ray Data would bury it in a traceback.
                is_last, value = True, error
            rows.append(_Row(item, number, is_last, node, ray.cloudpickle.dumps(value)))
            size += len(rows[-1].content)
            if is_last or size > BLOCK_BYTES:
                yield _table(rows)
                rows = []
                size = 0
            if is_last:
                break


def _change(step: Work, shared: Any, block: pa.Table) -> pa.Table:
    """A later operator, which changes each batch."""

    def changed(row: _Row) -> _Row:
        batch, _ = call(step, shared, ray.cloudpickle.loads(row.content))
        return row._replace(content=ray.cloudpickle.dumps(batch))

    return _table([row if row.is_last else changed(row) for row in _rows(block)])


def _named(operator: Callable[..., Any], after: Any) -> Any:
    """Ray's dashboard and logs call an operator by its function's name."""
    operator.__name__ = getattr(after, "__name__", "work").strip("_")
    return operator


def streamed(work: Work, shared: Any, items: Sequence[Any], cpus: int) -> Iterator[Done]:
    """The result for each item, in order. `shared` is a reference, and no more than `cpus` tasks run at once."""
    pipeline = work if isinstance(work, Pipeline) else Pipeline(partial(_whole, work), ())
    given = [_Row(item, 0, False, "", ray.cloudpickle.dumps(value)) for item, value in enumerate(items)]
    size = math.ceil(len(given) / (BLOCKS_A_CPU * cpus))
    dataset = ray.data.from_blocks([_table(given[first : first + size]) for first in range(0, len(given), size)])
    dataset.context.enable_progress_bars = dataset.context.print_on_execution_start = False
    dataset.context.target_max_block_size = BLOCK_BYTES
    operators = [_named(partial(_read, pipeline.source, shared), pipeline.source)]
    operators += [_named(partial(_change, step, shared), step) for step in pipeline.steps]
    for operator in operators:
        dataset = dataset.map_batches(
            operator,
            batch_size=None,
            batch_format="pyarrow",
            num_cpus=1,
            compute=ray.data.TaskPoolStrategy(size=cpus),
            scheduling_strategy="SPREAD",
        )
    blocks = dataset.iter_batches(batch_size=None, batch_format="pyarrow")
    for batches, summary, node in _in_order(row for block in blocks for row in _rows(block)):
        yield (batches, summary) if pipeline is work else summary, node


def _in_order(rows: Iterator[_Row]) -> Iterator[tuple[list[Any], Any, str]]:
    """Each item's batches, its summary and its node, as soon as it and all before it are whole."""
    contents: dict[int, dict[int, Any]] = defaultdict(dict)
    last_rows: dict[int, _Row] = {}
    wanted = 0
    for row in rows:
        contents[row.item][row.number] = content = ray.cloudpickle.loads(row.content)
        if isinstance(content, InputError | OSError):
            raise content
        if row.is_last:
            last_rows[row.item] = row._replace(content=b"")
        while wanted in last_rows and len(contents[wanted]) > last_rows[wanted].number:
            *batches, summary = (value for _, value in sorted(contents.pop(wanted).items()))
            yield batches, summary, last_rows.pop(wanted).node
            wanted += 1
