"""One training job on Ray Train."""

import uuid
from dataclasses import dataclass
from typing import Any

import ray.train
import torch.distributed
from ray.train.backend import Backend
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


def _loop(config: dict[str, Any]) -> None:
    config["job"].train(ray.train.report, get_device(), writes=ray.train.get_context().get_world_rank() == 0)


def fit(job: Job, workers: int, resources: Resources) -> None:
    """Workers that die are restarted, and go on from the job's checkpoint."""
    backend = "nccl" if resources.gpus else "gloo"
    # Several GPUs need Ray's own set-up, which makes them visible to each other.
    private = resources.embedded and not (resources.gpus and workers > 1)
    trainer = TorchTrainer(
        _loop,
        train_loop_config={"job": job},
        torch_config=_EmbeddedConfig(backend=backend, folder=str(job.folder))
        if private
        else TorchConfig(backend=backend),
        scaling_config=ray.train.ScalingConfig(
            num_workers=workers,
            use_gpu=bool(resources.gpus),
            resources_per_worker={"CPU": 1} | ({"GPU": 1} if resources.gpus else {}),
        ),
        run_config=ray.train.RunConfig(
            name=f"{job.name}-{uuid.uuid4().hex[:8]}",
            storage_path=str(job.folder / "ray"),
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
