"""A training that keeps a checkpoint after every epoch, wherever it runs."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import torch
from safetensors.torch import load, save

from emuray.io.storage.atomic import atomic_path, write_text
from emuray.io.storage.urls import AnyPath
from emuray.training.loop import Diverged, History, Progress, Schedule, Task, epochs


@dataclass(frozen=True, eq=False)
class Job:
    """One network to train, from nothing or from the weights `start`. Its files are in `folder`."""

    name: str
    task: Callable[[], Task]  # It is called in the worker, which loads its own data.
    schedule: Schedule
    seed: int
    folder: AnyPath
    start: dict[str, torch.Tensor] | None = None

    @property
    def checkpoint(self) -> AnyPath:
        """The state after its last epoch."""
        return self.folder / f"{self.name}.safetensors"

    @property
    def failure(self) -> AnyPath:
        """Exists if it diverged, and says how."""
        return self.folder / f"{self.name}.diverged"

    def history(self) -> History:
        """The measures of each finished epoch."""
        if not self.checkpoint.exists():
            return []
        with self.checkpoint.open("rb") as file:  # Only the header is read: its length, and then JSON.
            header = json.loads(file.read(int.from_bytes(file.read(8), "little")))
        return json.loads(header["__metadata__"]["history"])

    def progress(self) -> Progress | None:
        """The state to go on from: the checkpoint's, or else the weights `start`, or else None."""
        if not self.checkpoint.exists():
            return Progress(self.start) if self.start else None
        saved = load(self.checkpoint.read_bytes())
        weights = {k[2:]: v for k, v in saved.items() if k.startswith("w.")}
        optimizer = {k[2:]: v for k, v in saved.items() if k.startswith("o.")}
        return Progress(weights, optimizer, self.history())

    def weights(self) -> dict[str, torch.Tensor]:
        """The weights after the last epoch."""
        progress = self.progress()
        assert progress is not None
        return progress.weights

    def finished(self) -> bool:
        """Whether there is nothing left to do."""
        return self.failure.exists() or len(self.history()) >= self.schedule.epochs

    def save(self, progress: Progress) -> None:
        """Write the checkpoint."""
        tensors = {f"w.{k}": v.contiguous() for k, v in progress.weights.items()}
        tensors |= {f"o.{k}": v.contiguous() for k, v in progress.optimizer.items()}
        with atomic_path(self.checkpoint) as partial:
            partial.write_bytes(save(tensors, {"history": json.dumps(progress.history)}))

    def train(self, report: Callable[[History], Any], device: Any = "cpu", writes: bool = True) -> None:
        """Go on from the checkpoint. In a team of workers, only one `writes`."""
        try:
            for progress in epochs(self.task(), self.schedule, self.seed, self.progress(), device):
                if writes:
                    self.save(progress)
                report(progress.history)
        except Diverged as error:
            if writes:
                write_text(self.failure, str(error))
