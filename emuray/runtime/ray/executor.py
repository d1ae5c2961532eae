"""Spreading work as Ray tasks, over Ray actors, or through Ray Data."""

from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any

import ray
import ray.data
from ray.exceptions import RayActorError, RayTaskError

from emuray.core.executor import Item, Place, Result, Shared, Work, perform
from emuray.errors import InputError

RETRIES = 4
Done = tuple[Any, str]  # a result, and the node that made it


def _call(work: Work, shared: Any, item: Any) -> Done:
    """One piece of work, in a worker."""
    try:
        return perform(work, shared, item), ray.get_runtime_context().get_node_id()
    except FileNotFoundError as error:
        raise InputError(
            f"a worker cannot see {error.filename}: inputs, outputs and --storage must be shared by all nodes"
        ) from None


_task = ray.remote(num_cpus=1, max_retries=RETRIES, scheduling_strategy="SPREAD")(_call)


@ray.remote(num_cpus=1, scheduling_strategy="SPREAD")
class Worker:
    """An actor that keeps its imports and what is shared from one item to the next."""

    def __init__(self, work: Work, shared: Any) -> None:
        self.work, self.shared = work, shared

    def call(self, item: Any) -> Done:
        """One piece of work."""
        return _call(self.work, self.shared, item)


class RayExecutor:
    """Only a few items are in flight at once, so memory does not grow with the job."""

    def __init__(self, cpus: int) -> None:
        self.cpus = cpus
        self.nodes: dict[str, set[str]] = {}  # that worked on each stage

    def map(
        self, work: Work[Shared, Item, Result], shared: Shared, items: Sequence[Item], label: str, on: Place = "tasks"
    ) -> Iterator[Result]:
        """See `Executor.map`."""
        spread = {"tasks": self._tasks, "actors": self._actors, "data": self._data}[on]
        try:
            for result, node in spread(work, ray.put(shared), items):
                self.nodes.setdefault(label, set()).add(node)
                yield result
        except RayTaskError as error:
            if isinstance(error.cause, InputError | OSError):
                raise error.cause from None
            raise

    def _tasks(self, work: Work, shared: Any, items: Sequence[Any]) -> Iterator[Done]:
        """A task for each item."""
        # Queued tasks keep workers busy, but would exceed a limit below the cluster's size.
        limit = self.cpus if self.cpus < ray.cluster_resources().get("CPU", 0) else 2 * self.cpus + 1
        running: deque[Any] = deque()
        for item in items:
            if len(running) == limit:
                yield ray.get(running.popleft())
            running.append(_task.remote(work, shared, item))
        while running:
            yield ray.get(running.popleft())

    def _actors(self, work: Work, shared: Any, items: Sequence[Any]) -> Iterator[Done]:
        """An actor with nothing left to do is stopped, so that one still waiting for a CPU gets its turn."""
        waiting, actors = deque(range(len(items))), []
        done: dict[int, Done] = {}
        running: dict[Any, tuple[Any, int]] = {}

        def assign(actor: Any, index: int) -> None:
            running[actor.call.remote(items[index])] = actor, index

        def hire(index: int) -> None:
            actors.append(Worker.remote(work, shared))  # type: ignore[attr-defined]
            assign(actors[-1], index)

        try:
            for _ in range(min(self.cpus, len(items))):
                hire(waiting.popleft())
            for wanted in range(len(items)):
                while wanted not in done:
                    (future,), _ = ray.wait(list(running))
                    actor, index = running.pop(future)
                    try:
                        done[index] = ray.get(future)
                    except RayActorError:
                        if len(actors) > (RETRIES + 1) * self.cpus:
                            raise
                        hire(index)
                        continue
                    if waiting:
                        assign(actor, waiting.popleft())
                    else:
                        ray.kill(actor)
                yield done.pop(wanted)
        finally:
            for actor in actors:
                ray.kill(actor)

    def _data(self, work: Work, shared: Any, items: Sequence[Any]) -> Iterator[Done]:
        """The items as a Ray Dataset."""
        context = ray.data.DataContext.get_current()
        context.enable_progress_bars = context.print_on_execution_start = False
        listed = ray.put(list(items))

        def step(row: dict[str, Any]) -> dict[str, Any]:
            try:
                result, node = _call(work, ray.get(shared), ray.get(listed)[row["id"]])
            except (InputError, OSError) as error:  # Ray Data would bury it in a traceback
                return {"id": row["id"], "node": "", "result": ray.cloudpickle.dumps(error)}
            return {"id": row["id"], "node": node, "result": ray.cloudpickle.dumps(result)}

        dataset = ray.data.range(len(items), override_num_blocks=min(len(items), 16 * self.cpus))
        dataset = dataset.map(
            step, num_cpus=1, compute=ray.data.TaskPoolStrategy(size=self.cpus), scheduling_strategy="SPREAD"
        )
        done, wanted = {}, 0
        for row in dataset.iter_rows():  # in any order
            if not row["node"]:
                raise ray.cloudpickle.loads(row["result"])
            done[row["id"]] = ray.cloudpickle.loads(row["result"]), row["node"]
            while wanted in done:
                yield done.pop(wanted)
                wanted += 1
