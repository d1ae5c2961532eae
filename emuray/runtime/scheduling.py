"""Training jobs side by side on Ray Train, or one after another here, with their curves tracked."""

from typing import Any

from emuray.errors import InputError
from emuray.runtime.ray import cluster
from emuray.runtime.session import Session
from emuray.runtime.tracking.runs import Run
from emuray.training.jobs import Job


def check_workers(session: Session) -> int:
    """How many jobs fit side by side. A job that could never start is an error now, not a hang later."""
    workers = session.config.train.workers
    have = session.training_resources
    if session.config.compute.local:
        return 1
    for what, count in (("CPUs", have.cpus), ("GPUs", have.gpus or workers)):
        if workers > count:
            raise InputError(f"train.workers asks for {workers} {what}, but there are {count}")
    return min(have.cpus, have.gpus or have.cpus) // workers


def train_all(jobs: list[Job], session: Session) -> dict[str, Run]:
    """Run the jobs that are not finished. Each has a child run, which gets its curves as they come."""
    runs = {job.name: session.run.child(job.name) for job in jobs}
    logged = dict.fromkeys((job.name for job in jobs), 0)
    if done := sum(len(job.history()) for job in jobs):
        session.say(f"Resuming after {done} finished epochs")
    with session.progress.stage("Training", sum(job.schedule.epochs for job in jobs)) as advance:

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
            from emuray.runtime.ray.train import side_by_side  # Ray must not be imported before it is set up

            cluster.quieten(session.config.compute.verbose)
            side_by_side(
                left, check_workers(session), session.config.train.workers, session.training_resources, catch_up
            )
        catch_up()
    return runs
