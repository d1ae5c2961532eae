"""Two ways to give a worker of Ray Train its plumes."""

import time
from pathlib import Path
from typing import Any

import numpy as np

import emuray
from benchmarks import data
from benchmarks.measure import Results
from emuray.config.building import build
from emuray.runtime.session import session
from emuray.training.data.split import Split, split
from emuray.training.data.store import ingest

EPOCHS = 5
BATCH = 64


def feeding() -> Results:
    """Shuffled epochs of 20,000 plumes, without any training: from the store, and from a shard of a Ray Dataset."""
    emuray.convert(data.scattered(20_000), "plumes.nc")
    config = build({}, {"tracking.track": False})
    with session(config, "feeding", "") as opened:
        store = ingest([Path("plumes.nc")], config.reading, config.train, opened.stores, opened)
        plumes = split(store, config.train, config.seed)
        import ray.data  # Ray must not be imported before the session has set it up.
        from ray.train import RunConfig
        from ray.train.torch import TorchTrainer

        dataset = ray.data.from_numpy(np.array_split(plumes.plumes("train").numpy(), 16))
        TorchTrainer(
            _take_epochs,
            train_loop_config={"plumes": plumes, "record": Path("seconds.txt").resolve()},
            datasets={"train": dataset},
            run_config=RunConfig(storage_path=str(Path.cwd())),
        ).fit()
    from_store, from_shard = np.loadtxt("seconds.txt") / EPOCHS
    yield {"store_seconds_an_epoch": from_store, "shard_seconds_an_epoch": from_shard, "ratio": from_shard / from_store}


def _take_epochs(given: dict[str, Any]) -> None:
    """In the worker: record the seconds of each way, with the store's first reading."""
    import ray.train

    split: Split = given["plumes"]
    started = time.perf_counter()
    plumes = split.plumes("train")
    for epoch in range(EPOCHS):
        order = np.random.default_rng(epoch).permutation(len(plumes))
        for first in range(0, len(plumes), BATCH):
            plumes[order[first : first + BATCH]].sum()
    between = time.perf_counter()
    shard = ray.train.get_dataset_shard("train")
    for _ in range(EPOCHS):
        for batch in shard.iter_torch_batches(batch_size=BATCH, local_shuffle_buffer_size=32 * BATCH):
            batch["data"].sum()
    np.savetxt(given["record"], [between - started, time.perf_counter() - between])
