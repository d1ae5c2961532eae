"""Who does a command's work: Ray, or this process."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property

from threadpoolctl import threadpool_limits

from emuray.config.sections import Compute
from emuray.core.work.executor import Executor, InProcess
from emuray.runtime.environment import environment
from emuray.runtime.progress import Stages
from emuray.runtime.ray import cluster

RAY_SECONDS = 10.0  # It takes about this long to start Ray and its workers, and to stop them.


class Workers:
    """Nothing starts before `start` is called, and what has started stops when `stack` closes."""

    def __init__(self, compute: Compute, progress: Stages, stack: ExitStack) -> None:
        self.compute = compute
        self.local = compute.local
        self._progress = progress
        self._stack = stack
        self._resources: cluster.Resources | None = None

    def would_gain_from_ray(self, core_seconds: float) -> bool:
        """Whether work of this size belongs on Ray. It always does once the user has chosen, or Ray has started."""
        chosen = self.compute.model_fields_set & {"local", "cpus"} or cluster.is_given(self.compute)
        saved_seconds = core_seconds * (1 - 1 / cluster.allowed_cpus())
        return bool(chosen or self._resources) or saved_seconds >= RAY_SECONDS

    def start(self, least_cpus: int) -> cluster.Resources:
        """Start Ray unless the job is local or Ray has started, and return what the work may use."""
        if self._resources:
            return self._resources
        if self.local:
            self._stack.enter_context(one_thread())
            self._resources = cluster.Resources(1, 0, embedded=False)
            return self._resources
        with self._progress.stage("Starting Ray", 1):
            handler = signal.getsignal(signal.SIGTERM)
            self._resources = self._stack.enter_context(cluster.connect(self.compute, self._progress.say, least_cpus))
            if threading.current_thread() is threading.main_thread() and handler is not None:
                signal.signal(signal.SIGTERM, handler)  # Ray has replaced it.
        return self._resources

    @cached_property
    def executor(self) -> Executor:
        """Ray's, or a plain loop. Call `start` first."""
        if self.local:
            return InProcess()
        from emuray.runtime.ray.executor import RayExecutor  # Ray must not be imported before it is set up.

        return RayExecutor(self.compute.cpus, self._progress.say, self.compute.verbose)


@contextmanager
def one_thread() -> Iterator[None]:
    """Use one thread, as a Ray worker does: sums that are split over threads would round differently.

    torch takes a second to import, and many jobs need none. If it comes later, it finds its count in the environment.
    """
    torch = sys.modules.get("torch")
    given = os.environ.get("OMP_NUM_THREADS", "")
    before = torch.get_num_threads() if torch else int(given) if given.isdigit() else cluster.allowed_cpus()
    if torch:
        torch.set_num_threads(1)
    try:
        with environment({"OMP_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}), threadpool_limits(1):
            yield
    finally:
        if torch := sys.modules.get("torch"):
            torch.set_num_threads(before)
