"""A team of Ray Train workers. It is costly to start, so it takes job after job until none is left."""

import uuid
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import ray.train
import torch.distributed
from ray.train.backend import Backend
from ray.train.collective import broadcast_from_rank_zero
from ray.train.torch import TorchConfig, TorchTrainer, get_device

from emuray.errors import InputError
from emuray.pipeline.cluster import Resources
from emuray.pipeline.trainers import Job

MAX_FAILURES = 3


class _FileRendezvous(Backend):
    """Workers on one machine meet in a file. Torch's usual meeting point listens on every network interface."""

    def on_start(self, worker_group: Any, backend_config: Any) -> None:
        if len(worker_group) > 1:
            meeting = f"file://{backend_config.folder}/meeting-{uuid.uuid4().hex}"
            size = len(worker_group)
            joining = (worker_group.execute_single_async(rank, _join, meeting, rank, size) for rank in range(size))
            ray.get(list(joining))


def _join(meeting: str, rank: int, size: int) -> None:
    torch.distributed.init_process_group("gloo", meeting, rank=rank, world_size=size)


@dataclass
class _EmbeddedConfig(TorchConfig):
    folder: str = ""

    @property
    def backend_cls(self) -> type[Backend]:
        return _FileRendezvous


def _claim(marker: Path, team: str) -> bool:
    """The first team to ask gets a job, and keeps it when restarted."""
    with suppress(FileExistsError):
        marker.symlink_to(team)
    return marker.readlink().name == team


def _loop(config: dict[str, Any]) -> None:
    leads = ray.train.get_context().get_world_rank() == 0
    for job in config["jobs"]:
        mine = leads and _claim(config["folder"] / job.name, config["team"]) and not job.finished()
        if broadcast_from_rank_zero(mine):
            job.train(ray.train.report, get_device(), writes=leads)


def fit(jobs: list[Job], team: str, folder: Path, workers: int, resources: Resources) -> None:
    """Teams share out the jobs in the empty `folder`. Workers that die are restarted, and go on from a checkpoint."""
    backend = "nccl" if resources.gpus else "gloo"
    # Several GPUs need Ray's own set-up, which makes them visible to each other.
    private = resources.embedded and not (resources.gpus and workers > 1)
    trainer = TorchTrainer(
        _loop,
        train_loop_config={"jobs": jobs, "team": team, "folder": folder},
        torch_config=_EmbeddedConfig(backend=backend, folder=str(folder)) if private else TorchConfig(backend=backend),
        scaling_config=ray.train.ScalingConfig(
            num_workers=workers,
            use_gpu=bool(resources.gpus),
            resources_per_worker={"CPU": 1} | ({"GPU": 1} if resources.gpus else {}),
        ),
        run_config=ray.train.RunConfig(
            name=team,
            storage_path=str(folder),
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
