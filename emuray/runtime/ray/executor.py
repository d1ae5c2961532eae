"""Spreading work as Ray tasks, over Ray actors, or through Ray Data."""

import math
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any

import ray
from ray.exceptions import GetTimeoutError, RayActorError, RayTaskError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from emuray.core.work.executor import Item, Place, Result, Shared, Work
from emuray.errors import InputError
from emuray.runtime.ray import cluster
from emuray.runtime.ray.working import Done, call

RETRIES = 4
POLL_SECONDS = 1.0


@ray.remote(num_cpus=1, max_retries=RETRIES, scheduling_strategy="SPREAD")
def _task(work: Work, shared: list[Any], item: Any) -> Done:
    """Inside a list, Ray leaves the reference to what is shared as it is."""
    return call(work, shared[0], item)


@ray.remote(num_cpus=0, memory=1)  # Ray puts an actor that asks for nothing at all on a random node.
class Worker:
    """An actor that keeps its imports, and what it has worked out, from one item and one stage to the next.

    It holds no CPU, since it is idle whenever the job's tasks run.
    """

    def call(self, work: Work, shared: list[Any], item: Any) -> Done:
        """One piece of work."""
        return call(work, shared[0], item)


class RayExecutor:
    """Only a few items for each CPU are in flight, so memory does not grow with the job. `most` limits the CPUs."""

    def __init__(self, most: int | None, say: Callable[[str], None] = print, verbose: bool = False) -> None:
        self.most = most
        self.say = say
        self.verbose = verbose
        self._present = 1
        self._idle: list[Any] = []  # These actors wait for the next stage. Ray stops them when this object goes.
        self._placed: Counter[str] = Counter()  # Each node was given this many actors.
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
        """Each actor takes the next item when it is free. One that dies is replaced."""
        waiting = deque(range(len(items)))
        done: dict[int, Done] = {}
        running: dict[Any, tuple[Any, int]] = {}
        deaths = 0
        for wanted in range(len(items)):
            while wanted not in done:
                while waiting and len(running) < self.cpus:
                    actor = self._idle.pop() if self._idle else self._new_actor()
                    index = waiting.popleft()
                    running[actor.call.remote(work, [shared], items[index])] = actor, index
                (future,), _ = ray.wait(list(running))
                actor, index = running.pop(future)
                try:
                    done[index] = ray.get(future)
                    self._idle.append(actor)
                except RayActorError:
                    deaths += 1
                    if deaths > RETRIES * self.cpus:
                        raise
                    waiting.appendleft(index)
            yield done.pop(wanted)

    def _new_actor(self) -> Any:
        """One on the node that has the fewest for its CPUs; or anywhere, should that go."""
        cpus = {node["NodeID"]: node["Resources"].get("CPU", 0) for node in ray.nodes() if node["Alive"]}
        node = max(cpus, key=lambda node: cpus[node] / (self._placed[node] + 1))
        self._placed[node] += 1
        place = NodeAffinitySchedulingStrategy(node, soft=True)
        return Worker.options(scheduling_strategy=place).remote()  # type: ignore[attr-defined]

    def _data(self, work: Work, shared: Any, items: Sequence[Any]) -> Iterator[Done]:
        """The items as a Ray Dataset."""
        from emuray.runtime.ray.datasets import streamed  # Ray Data is slow to import.

        cluster.quieten(self.verbose)
        return streamed(work, shared, items, self.cpus)
