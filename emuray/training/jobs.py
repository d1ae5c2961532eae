"""A training that keeps a checkpoint after every epoch, wherever it runs."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from safetensors import safe_open
from safetensors.torch import load_file, save

from emuray.io.atomic import atomic_path, write_text
from emuray.training.loop import Diverged, History, Progress, Schedule, Task, epochs


@dataclass(frozen=True, eq=False)
class Job:
    """One network to train, from nothing or from the weights `start`. Its files are in `folder`."""

    name: str
    task: Callable[[], Task]  # called in the worker, which loads its own data
    schedule: Schedule
    seed: int
    folder: Path
    start: dict[str, torch.Tensor] | None = None

    @property
    def checkpoint(self) -> Path:
        """The state after its last epoch."""
        return self.folder / f"{self.name}.safetensors"

    @property
    def failure(self) -> Path:
        """Exists if it diverged, and says how."""
        return self.folder / f"{self.name}.diverged"

    def history(self) -> History:
        """The measures of each finished epoch."""
        if not self.checkpoint.exists():
            return []
        with safe_open(self.checkpoint, "pt") as file:
            return json.loads(file.metadata()["history"])

    def progress(self) -> Progress | None:
        """Where to go on from."""
        if not self.checkpoint.exists():
            return Progress(self.start) if self.start else None
        saved = load_file(self.checkpoint)
        weights, optimizer = ({k[2:]: v for k, v in saved.items() if k.startswith(p)} for p in ("w.", "o."))
        return Progress(weights, optimizer, self.history())

    def weights(self) -> dict[str, torch.Tensor]:
        """Those of the last epoch."""
        progress = self.progress()
        assert progress is not None
        return progress.weights

    def finished(self) -> bool:
        """Whether there is nothing left to do."""
        return self.failure.exists() or len(self.history()) >= self.schedule.epochs

    def train(self, report: Callable[[dict[str, float]], Any], device: Any = "cpu", writes: bool = True) -> None:
        """Go on from the checkpoint. In a team of workers, only one `writes`."""
        try:
            for progress in epochs(self.task(), self.schedule, self.seed, self.progress(), device):
                if writes:
                    tensors = {f"w.{k}": v.contiguous() for k, v in progress.weights.items()}
                    tensors |= {f"o.{k}": v.contiguous() for k, v in progress.optimizer.items()}
                    with atomic_path(self.checkpoint) as partial:
                        partial.write_bytes(save(tensors, {"history": json.dumps(progress.history)}))
                report(progress.history[-1])
        except Diverged as error:
            if writes:
                write_text(self.failure, str(error))
