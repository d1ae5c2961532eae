"""Spreading work as Ray tasks, over Ray actors, or through Ray Data."""

import math
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any

import ray
from ray.exceptions import GetTimeoutError, RayActorError, RayTaskError

from emuray.core.executor import Item, Place, Result, Shared, Work, perform
from emuray.errors import InputError
from emuray.runtime.ray import cluster

RETRIES = 4
POLL_SECONDS = 1.0
Done = tuple[Any, str]  # It is a result, and the node that made it.


def _call(work: Work, shared: Any, item: Any) -> Done:
    """One piece of work, in a worker."""
    try:
        return perform(work, shared, item), ray.get_runtime_context().get_node_id()
    except FileNotFoundError as error:
        raise InputError(
            f"a worker cannot see {error.filename}: inputs, outputs and --storage must be on shared disks, or be URLs"
        ) from None


@lru_cache(maxsize=1)
def _fetch(shared: Any) -> Any:
    """A worker unpacks what is shared only once, so that the networks and indexes built from it last."""
    return ray.get(shared)


@ray.remote(num_cpus=1, max_retries=RETRIES, scheduling_strategy="SPREAD")
def _task(work: Work, shared: list[Any], item: Any) -> Done:
    """Inside a list, Ray leaves the reference to what is shared as it is."""
    return _call(work, _fetch(shared[0]), item)


@ray.remote(num_cpus=1, scheduling_strategy="SPREAD")
class Worker:
    """An actor that keeps its imports and what is shared from one item to the next."""

    def __init__(self, work: Work, shared: Any) -> None:
        self.work = work
        self.shared = shared

    def call(self, item: Any) -> Done:
        """One piece of work."""
        return _call(self.work, self.shared, item)


class RayExecutor:
    """Only a few items for each CPU are in flight, so memory does not grow with the job. `most` limits the CPUs."""

    def __init__(self, most: int | None, say: Callable[[str], None] = print, verbose: bool = False) -> None:
        self.most = most
        self.say = say
        self.verbose = verbose
        self._present = 1
        self._asked = -math.inf
        self.nodes: dict[str, set[str]] = {}  # These nodes worked on each stage.

    @property
    def present(self) -> int:
        """The cluster's CPUs. Nodes come and go."""
        if time.monotonic() - self._asked > POLL_SECONDS:
            before = self._present
            self._present = cluster.present()["CPU"]
            self._asked = time.monotonic()
            if before and not self._present:
                self.say("The cluster has no CPUs left: waiting for a node to join")
        return self._present

    @property
    def cpus(self) -> int:
        """How many actors or tasks of Ray Data to have."""
        return self.most or max(self.present, 1)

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
        running: deque[Any] = deque()
        left = deque(range(len(items)))
        while left or running:
            # Queued tasks keep workers busy and make an autoscaler add nodes, but would overstep a limit.
            limit = 2 * self.present + 1 if self.most in (None, self.present) else self.cpus
            while left and len(running) < limit:
                running.append(_task.remote(work, [shared], items[left.popleft()]))
            with suppress(GetTimeoutError):
                done = ray.get(running[0], timeout=POLL_SECONDS)
                running.popleft()
                yield done

    def _actors(self, work: Work, shared: Any, items: Sequence[Any]) -> Iterator[Done]:
        """An actor with nothing left to do is stopped, so that one still waiting for a CPU gets its turn."""
        waiting = deque(range(len(items)))
        actors = []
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
        import ray.data  # It is slow to import.

        cluster.quieten(self.verbose)
        context = ray.data.DataContext.get_current()
        context.enable_progress_bars = context.print_on_execution_start = False
        listed = ray.put(list(items))

        def step(row: dict[str, Any]) -> dict[str, Any]:
            try:
                result, node = _call(work, _fetch(shared), ray.get(listed)[row["id"]])
            except (InputError, OSError) as error:  # Ray Data would bury it in a traceback
                return {"id": row["id"], "node": "", "result": ray.cloudpickle.dumps(error)}
            return {"id": row["id"], "node": node, "result": ray.cloudpickle.dumps(result)}

        dataset = ray.data.range(len(items), override_num_blocks=min(len(items), 16 * self.cpus))
        dataset = dataset.map(
            step, num_cpus=1, compute=ray.data.TaskPoolStrategy(size=self.cpus), scheduling_strategy="SPREAD"
        )
        done = {}
        wanted = 0
        for row in dataset.iter_rows():  # They come in any order.
            if not row["node"]:
                raise ray.cloudpickle.loads(row["result"])
            done[row["id"]] = ray.cloudpickle.loads(row["result"]), row["node"]
            while wanted in done:
                yield done.pop(wanted)
                wanted += 1
