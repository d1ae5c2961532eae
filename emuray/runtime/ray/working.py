"""What a Ray worker does with one piece of work, whether it is in a task, an actor or a dataset."""

from functools import lru_cache
from typing import Any

import ray

from emuray.core.work.executor import Work, perform
from emuray.errors import InputError

Done = tuple[Any, str]  # It is a result, and the node that made it.


def call(work: Work, shared: Any, item: Any) -> Done:
    """`shared` is the reference to what is shared."""
    try:
        return perform(work, _fetch(shared), item), ray.get_runtime_context().get_node_id()
    except FileNotFoundError as error:
        raise InputError(
            f"a worker cannot see {error.filename}: inputs, outputs and --storage must be on shared disks, or be URLs"
        ) from None


@lru_cache(maxsize=1)
def _fetch(shared: Any) -> Any:
    """A worker unpacks what is shared only once, so that the networks and indexes built from it last."""
    return ray.get(shared)
