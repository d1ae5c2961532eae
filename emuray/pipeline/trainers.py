"""Training jobs side by side on Ray Train, or one after another here, with a checkpoint after every epoch."""

import json
import tempfile
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from safetensors import safe_open
from safetensors.torch import load_file, save

from emuray.errors import InputError
from emuray.fitting import Diverged, History, Progress, Schedule, Task, epochs, without_denormals
from emuray.io.atomic import whole, write_text
from emuray.pipeline import cluster
from emuray.pipeline.session import Session
from emuray.pipeline.tracking import Run

SHORTAGE_SECONDS = 120  # how long a cluster may be too small for a job before it is given up


@dataclass(frozen=True, eq=False)
class Job:
    name: str
    task: Callable[[], Task]  # called in the worker, which loads its own data
    schedule: Schedule
    seed: int
    folder: Path
    start: dict[str, torch.Tensor] | None = None

    @property
    def checkpoint(self) -> Path:
        return self.folder / f"{self.name}.safetensors"

    @property
    def failure(self) -> Path:
        return self.folder / f"{self.name}.diverged"

    def history(self) -> History:
        if not self.checkpoint.exists():
            return []
        with safe_open(self.checkpoint, "pt") as file:
            return json.loads(file.metadata()["history"])

    def progress(self) -> Progress | None:
        if not self.checkpoint.exists():
            return Progress(self.start) if self.start else None
        saved = load_file(self.checkpoint)
        weights, optimizer = ({k[2:]: v for k, v in saved.items() if k.startswith(p)} for p in ("w.", "o."))
        return Progress(weights, optimizer, self.history())

    def finished(self) -> bool:
        return self.failure.exists() or len(self.history()) >= self.schedule.epochs

    @without_denormals()
    def train(self, report: Callable[[dict[str, float]], Any], device: Any = "cpu", writes: bool = True) -> None:
        """Go on from the checkpoint. In a team of workers, only one `writes`."""
        try:
            for progress in epochs(self.task(), self.schedule, self.seed, self.progress(), device):
                if writes:
                    tensors = {f"w.{k}": v.contiguous() for k, v in progress.weights.items()}
                    tensors |= {f"o.{k}": v.contiguous() for k, v in progress.optimizer.items()}
                    with whole(self.checkpoint) as partial:
                        partial.write_bytes(save(tensors, {"history": json.dumps(progress.history)}))
                report(progress.history[-1])
        except Diverged as error:
            if writes:
                write_text(self.failure, str(error))


def check_workers(session: Session) -> int:
    """How many jobs fit side by side. A job that could never start is an error now, not a hang later."""
    workers, have = session.config.train.workers, session.resources
    if session.config.compute.local:
        return 1
    for what, count in (("CPUs", have.cpus), ("GPUs", have.gpus or workers)):
        if workers > count:
            raise InputError(f"train.workers asks for {workers} {what}, but there are {count}")
    return min(have.cpus, have.gpus or have.cpus) // workers


def train_all(jobs: list[Job], session: Session) -> dict[str, Run]:
    """Run the jobs that are not finished. Each has a child run, which gets its curves as they come."""
    runs, logged = {job.name: session.run.child(job.name) for job in jobs}, dict.fromkeys((job.name for job in jobs), 0)
    if done := sum(len(job.history()) for job in jobs):
        session.say(f"Resuming after {done} finished epochs")
    with session.stage("Training", sum(job.schedule.epochs for job in jobs)) as advance:

        def catch_up(*_: Any) -> None:
            for job in jobs:
                if logged[job.name] < job.schedule.epochs:
                    for record in job.history()[logged[job.name] :]:
                        logged[job.name] += 1
                        runs[job.name].metrics(record, step=logged[job.name])
                        advance(1)

        left = [job for job in jobs if not job.finished()]
        if session.config.compute.local:
            for job in left:
                job.train(catch_up)
        elif left:
            _side_by_side(left, session, catch_up)
        catch_up()
    return runs


def _side_by_side(jobs: list[Job], session: Session, catch_up: Callable[[], None]) -> None:
    import ray

    from emuray.pipeline.ray_train import fit

    cluster.quieten(session.config.compute.verbose)
    room, workers, enough = check_workers(session), session.config.train.workers, time.monotonic()
    folder, running = Path(tempfile.mkdtemp(prefix="teams-", dir=jobs[0].folder)), list[Future[None]]()

    def launch(team: str, future: Future[None]) -> None:
        try:
            fit(jobs, team, folder, workers, session.resources)
            future.set_result(None)
        except BaseException as error:  # handed to the main thread
            future.set_exception(error)

    for number in range(min(room, len(jobs))):
        running.append(Future())
        # A daemon thread does not hold up Ctrl-C.
        threading.Thread(target=launch, args=(f"{folder.name}-{number}", running[-1]), daemon=True).start()
    while running:
        time.sleep(0.5)
        catch_up()
        for future in [future for future in running if future.done()]:
            running.remove(future)
            future.result()
        if ray.cluster_resources().get("CPU", 0) >= workers:
            enough = time.monotonic()
        elif time.monotonic() - enough > SHORTAGE_SECONDS:
            raise InputError(
                f"the cluster no longer has the {workers} CPUs of train.workers; the same command resumes the training"
            )
