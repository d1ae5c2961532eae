"""A team of Ray Train workers. It is costly to start, so it takes job after job until none is left."""

import tempfile
import threading
import time
import uuid
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import ray.train
import torch.distributed
from ray.train.backend import Backend
from ray.train.collective import broadcast_from_rank_zero
from ray.train.torch import TorchConfig, TorchTrainer, get_device
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from emuray.errors import InputError
from emuray.io.storage.urls import AnyPath
from emuray.runtime.ray import cluster
from emuray.runtime.ray.cluster import Resources
from emuray.training.jobs import Job
from emuray.training.loop import History

MAX_FAILURES = 3
# A job reports to Ray only this often, since each report waits for Ray's next poll, which can outlast a small epoch.
REPORTS = 8


class _FileRendezvous(Backend):
    """Workers on one machine meet in a file. Torch's usual meeting point listens on every network interface."""

    def on_start(self, worker_group: Any, backend_config: Any) -> None:
        """Ray Train's hook: form the process group."""
        if len(worker_group) > 1:
            meeting = f"file://{backend_config.folder}/meeting-{uuid.uuid4().hex}"
            size = len(worker_group)
            joining = (worker_group.execute_single_async(rank, _join, meeting, rank, size) for rank in range(size))
            ray.get(list(joining))


def _join(meeting: str, rank: int, size: int) -> None:
    """Enter the process group, in a worker."""
    torch.distributed.init_process_group("gloo", meeting, rank=rank, world_size=size)


@dataclass
class _EmbeddedConfig(TorchConfig):
    """Has the workers meet in `folder`."""

    folder: str = ""

    @property
    def backend_cls(self) -> type[Backend]:
        """What Ray Train starts."""
        return _FileRendezvous


@ray.remote(num_cpus=0)
class _Claims:
    """Which team has which job."""

    def __init__(self) -> None:
        self.teams: dict[str, str] = {}

    def claim(self, job: str, team: str) -> bool:
        """The first team to ask gets a job, and keeps it when restarted."""
        return self.teams.setdefault(job, team) == team


def _loop(config: dict[str, Any]) -> None:
    """What each worker runs: every job that its team can claim."""
    leads = ray.train.get_context().get_world_rank() == 0
    for job in config["jobs"]:
        mine = leads and ray.get(config["claims"].claim.remote(job.name, config["team"])) and not job.finished()
        if broadcast_from_rank_zero(mine):
            job.train(partial(_report, -(-job.schedule.epochs // REPORTS)), get_device(), writes=leads)


def _report(every: int, history: History) -> None:
    """The measures of every so many epochs. MLflow gets them all, from the checkpoints."""
    if not len(history) % every:
        ray.train.report(history[-1])


def _fit(jobs: list[Job], team: str, claims: Any, folder: AnyPath, workers: int, resources: Resources) -> None:
    """Ray keeps its own files in `folder`. Workers that die are restarted, and go on from a checkpoint."""
    backend = "nccl" if resources.gpus else "gloo"
    # Several GPUs need Ray's own set-up, which makes them visible to each other.
    private = resources.embedded and not (resources.gpus and workers > 1)
    trainer = TorchTrainer(
        _loop,
        train_loop_config={"jobs": jobs, "team": team, "claims": claims},
        torch_config=_EmbeddedConfig(backend=backend, folder=str(folder)) if private else TorchConfig(backend=backend),
        scaling_config=ray.train.ScalingConfig(
            num_workers=workers,
            use_gpu=bool(resources.gpus),
            resources_per_worker={"CPU": 1} | ({"GPU": 1} if resources.gpus else {}),
        ),
        run_config=ray.train.RunConfig(
            name=team,
            **cluster.train_storage(folder),
            failure_config=ray.train.FailureConfig(max_failures=MAX_FAILURES),
        ),
    )
    try:
        trainer.fit()
    except ray.train.WorkerGroupError as error:
        for cause in error.worker_failures.values():
            cause = getattr(cause, "_base_exc", cause)
            if isinstance(cause, InputError | OSError):
                raise cause from None
        raise


def side_by_side(jobs: list[Job], teams: int, workers: int, resources: Resources, catch_up: Callable[[], None]) -> None:
    """Run the jobs on `teams` teams of `workers` each, calling `catch_up` twice a second."""
    with tempfile.TemporaryDirectory(prefix="teams-", ignore_cleanup_errors=True) as local:
        folder = Path(local) if resources.embedded else jobs[0].folder / Path(local).name
        _supervise(jobs, teams, folder, workers, resources, catch_up)


def _supervise(
    jobs: list[Job], teams: int, folder: AnyPath, workers: int, resources: Resources, catch_up: Callable[[], None]
) -> None:
    """Start the teams, and wait for them."""
    enough = time.monotonic()
    running: list[Future[None]] = []
    beside_driver = NodeAffinitySchedulingStrategy(ray.get_runtime_context().get_node_id(), soft=False)
    claims = _Claims.options(scheduling_strategy=beside_driver).remote()  # type: ignore[attr-defined]

    def launch(team: str, future: Future[None]) -> None:
        try:
            _fit(jobs, team, claims, folder, workers, resources)
            future.set_result(None)
        except BaseException as error:  # It is handed to the main thread.
            future.set_exception(error)

    for number in range(min(teams, len(jobs))):
        running.append(Future())
        # A daemon thread does not hold up Ctrl-C.
        threading.Thread(target=launch, args=(f"{folder.name}-{number}", running[-1]), daemon=True).start()
    while running:
        time.sleep(0.5)
        catch_up()
        for future in [future for future in running if future.done()]:
            running.remove(future)
            future.result()
        if cluster.present()["CPU"] >= workers:
            enough = time.monotonic()
        elif time.monotonic() - enough > cluster.WAIT_SECONDS:
            raise InputError(
                f"the cluster no longer has the {workers} CPUs of train.workers; the same command resumes the training"
            )
