"""Joining a Ray cluster, or starting a private one that stays on loopback."""

import logging
import os
import secrets
import shutil
import site
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import psutil

from emuray.config.sections import Compute
from emuray.errors import InputError, warn
from emuray.io.storage.urls import AnyPath, Url, file_system
from emuray.runtime.environment import environment

_ALWAYS = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_DATA_DISABLE_PROGRESS_BARS": "1",
    "RAY_TRAIN_HEALTH_CHECK_INTERVAL_S": "0.5",
    "RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO": "0",
    "TUNE_DISABLE_AUTO_CALLBACK_LOGGERS": "1",
}
PROBE_SECONDS = 120
STOP_SECONDS = 2
WAIT_SECONDS = 1800  # Nodes that are yet to come are awaited this long.
_TOKEN = secrets.token_hex(32)  # There is one for the life of the process, since Ray remembers the first that it sees.


@dataclass(frozen=True)
class Resources:
    """What a job may use, with those that an autoscaler is to add; and whether the Ray is emuray's own."""

    cpus: int
    gpus: int
    embedded: bool


def private_settings(home: Path) -> dict[str, str]:
    """The environment of an embedded Ray.

    Ray asks cloud metadata services who hosts it unless its home has a bootstrap file, and keeps a token there.
    Both belong to other tools in the real home, so it gets a home of its own. Every other program's settings and
    credentials, such as AWS's cache of single sign-on, are linked into that.
    """
    (home / "ray_bootstrap_config.yaml").write_text("{}\n")
    with suppress(OSError, RuntimeError):  # A container's user may have no home.
        for entry in Path.home().glob(".*"):
            if entry.name != ".ray":
                (home / entry.name).symlink_to(entry)
    return {
        "HOME": str(home),
        "PYTHONUSERBASE": site.getuserbase(),
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
        "RAY_worker_niceness": "0",  # By default, any other busy program would starve the workers.
        "RAY_preload_python_modules": "emuray.runtime.ray.worker_start",
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": os.environ.get("RAY_AUTH_TOKEN", _TOKEN),
        "RAY_TRAIN_ENABLE_PREEMPTION_WATCHER": "0",
        "GLOO_SOCKET_IFNAME": "lo0" if sys.platform == "darwin" else "lo",
    }


def is_given(compute: Compute) -> bool:
    """Whether there is a cluster to use: the caller's, or one at an address."""
    return _is_running() or bool(compute.address or os.environ.get("RAY_ADDRESS"))


def _is_running() -> bool:
    """Whether this process is connected already."""
    return "ray" in sys.modules and sys.modules["ray"].is_initialized()


@contextmanager
def connect(compute: Compute, say: Callable[[str], None] = print, least_cpus: int = 1) -> Iterator[Resources]:
    """Use the caller's Ray, or the cluster at `address` or RAY_ADDRESS, or else start one and stop it afterwards.

    On a cluster that is still to grow, it waits for `least_cpus`, and for any GPUs that were asked for.
    """
    address = compute.address or os.environ.get("RAY_ADDRESS")
    running = _is_running()
    if not running and "://" in (address or ""):
        raise InputError(
            f"{address}: {str(address).partition(':')[0]}:// addresses are not supported. Send the command with "
            "`ray job submit`, or run it on a node of the cluster with --address HOST:PORT"
        )
    if running and sys.modules["ray"].util.client.ray.is_connected():
        raise InputError("Ray Client (ray://) is not supported: send the program with `ray job submit`")
    embedded = not running and address in (None, "", "local")
    with ExitStack() as stack:
        stack.enter_context(environment(_ALWAYS))
        if not running:
            if embedded:
                _start(compute, stack)
            else:
                _join(str(address), compute, stack)
        quieten(compute.verbose)
        have = present()
        growing = not embedded and _is_autoscaled()
        if growing or not have["CPU"]:
            have = _await({"CPU": least_cpus, "GPU": compute.gpus or 0}, say)
        _require("GPUs", compute.gpus or 0, have["GPU"])
        cpus = compute.cpus or have["CPU"]
        if cpus > have["CPU"]:
            say(f"The cluster has {have['CPU']} of the {cpus} CPUs asked for; more are used as they join")
        gpus = have["GPU"] if compute.gpus is None else compute.gpus
        yield Resources(cpus if growing else min(cpus, have["CPU"]), gpus, embedded)


def present() -> dict[str, int]:
    """The cluster's `CPU` and `GPU` now, busy or not."""
    import ray

    have = ray.cluster_resources()
    return {kind: int(have.get(kind, 0)) for kind in ("CPU", "GPU")}


def _is_autoscaled() -> bool:
    """Whether an autoscaler made any of the nodes: it alone gives them a type."""
    import ray
    from ray.autoscaler.v2.sdk import get_cluster_resource_state

    nodes = get_cluster_resource_state(ray._private.worker.global_worker.gcs_client).node_states
    return any(node.ray_node_type_name for node in nodes)


def _await(needed: dict[str, int], say: Callable[[str], None]) -> dict[str, int]:
    """Return what is `present` once it is enough. A group that cannot be placed is what makes an autoscaler act."""
    from ray.util import placement_group, remove_placement_group

    def lacking() -> str:
        have = present()
        return " and ".join(
            f"{n} {kind}{'s' * (n > 1)} (it has {have[kind]})" for kind, n in needed.items() if n > have[kind]
        )

    if awaited := lacking():
        say(f"Waiting for the cluster to have {awaited}, for up to {WAIT_SECONDS // 60} minutes")
        demand = placement_group([{kind: 1} for kind, count in needed.items() for _ in range(count)])
        deadline = time.monotonic() + WAIT_SECONDS
        try:
            while awaited := lacking():
                if time.monotonic() > deadline:
                    raise InputError(f"no node came to give the cluster {awaited}")
                time.sleep(0.5)
        finally:
            remove_placement_group(demand)
    return present()


def train_storage(folder: AnyPath) -> dict[str, Any]:
    """The arguments that make a run of Ray Train or Tune keep its own files in a folder."""
    if not isinstance(folder, Url):
        return {"storage_path": str(folder)}
    from pyarrow.fs import FSSpecHandler, PyFileSystem

    return {
        "storage_path": folder.key,
        "storage_filesystem": PyFileSystem(FSSpecHandler(file_system(folder.scheme, True))),
    }


def allowed_cpus() -> int:
    """Those that this process may use. Ray counts the whole node's, whatever a batch system has granted."""
    bound = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    granted = os.environ.get("SLURM_CPUS_ON_NODE", "")
    return min(bound, int(granted)) if granted.isdigit() else bound


def for_training(resources: Resources, asked: int | None) -> Resources:
    """Without the GPUs if torch cannot use them: Ray also counts Apple's, and those that a CPU build cannot see."""
    if not resources.gpus:
        return resources
    import ray

    probe = ray.remote(num_cpus=0, num_gpus=1)(_torch_sees_a_gpu).remote()
    ready, _ = ray.wait([probe], timeout=PROBE_SECONDS)
    if not ready:  # Other jobs are using them all, so they work.
        ray.cancel(probe)
    elif not ray.get(probe):
        problem = f"Ray counts {resources.gpus} GPUs, but torch can use none"
        if asked:
            raise InputError(f"{problem}: install a CUDA build of torch, or leave out --gpus")
        warn(f"{problem}, so training runs on CPUs")
        return replace(resources, gpus=0)
    return resources


def _torch_sees_a_gpu() -> bool:
    """Run in a worker that has been given one."""
    import torch

    return torch.cuda.is_available()


def quieten(verbose: bool) -> None:
    """Ray's libraries set their own log levels when imported, so call this after importing one."""
    for name in ("ray", "ray.data", "ray.train", "ray.tune", "optuna"):
        logging.getLogger(name).setLevel(logging.INFO if verbose else logging.CRITICAL)


def _require(what: str, wanted: int, have: int) -> None:
    """Refuse at once what Ray would wait for for ever."""
    if wanted > have:
        raise InputError(f"{wanted} {what} were asked for, but there are {have}")


def _start(compute: Compute, stack: ExitStack) -> None:
    """Start a private Ray, which `stack` stops."""
    # Sockets live below this folder, and their paths may not be long.
    short = tempfile.gettempdir() if len(tempfile.gettempdir()) < 24 else "/tmp"
    home = Path(tempfile.mkdtemp(prefix="emu", dir=short))
    stack.callback(shutil.rmtree, home, ignore_errors=True)
    settings = private_settings(home)
    stack.enter_context(environment({name: value for name, value in settings.items() if name != "HOME"}))
    with environment(settings), _without_idle_services(compute.verbose):
        import ray
        from ray._private.utils import get_num_cpus

        ray._private.ray_constants.ENABLE_RAY_CLUSTER = (
            False  # Ray may have been imported before the environment was set.
        )
        cpus = max(min(int(get_num_cpus()), allowed_cpus()), 1)
        _require("CPUs", compute.cpus or 1, cpus)
        stack.callback(_stop, set(psutil.Process().children()))
        ray.init(
            address="local",
            num_cpus=compute.cpus or cpus,
            include_dashboard=False,
            object_store_memory=min(2**30, int(0.25 * psutil.virtual_memory().available)),
            log_to_driver=compute.verbose,
            logging_level=logging.INFO if compute.verbose else logging.CRITICAL,
            _node_ip_address="127.0.0.1",
            _temp_dir=str(home),
        )


@contextmanager
def _without_idle_services(verbose: bool) -> Iterator[None]:
    """A private Ray has no use for a dashboard or an autoscaler, nor for relaying logs unless it is `verbose`.

    They take a third of the time of starting it, and `ray.init` has no switch for them.
    """
    from ray._private.node import Node

    with ExitStack() as stack:
        for name in ("start_api_server", "start_monitor", *["start_log_monitor"] * (not verbose)):
            stack.callback(setattr, Node, name, getattr(Node, name))
            setattr(Node, name, lambda *_, **__: None)
        yield


def _stop(others: set[psutil.Process]) -> None:
    """Shut down, and leave no worker behind: a busy one would outlive its raylet by a while."""
    import ray

    mine = []
    for child in set(psutil.Process().children()) - others:
        with suppress(psutil.Error):
            if any("/ray/" in word for word in child.cmdline()):
                mine += [child, *child.children(recursive=True)]
    ray.shutdown()
    for process in mine:
        with suppress(psutil.Error):
            process.kill()
    # A killed worker can still hold its files for a moment, and the caller is about to remove them.
    psutil.wait_procs(mine, timeout=STOP_SECONDS)


def _join(address: str, compute: Compute, stack: ExitStack) -> None:
    """Connect to a cluster, which `stack` leaves."""
    import ray

    try:
        ray.init(
            address, log_to_driver=compute.verbose, logging_level=logging.INFO if compute.verbose else logging.CRITICAL
        )
    except (ConnectionError, ValueError, ray.exceptions.RayError) as error:
        raise InputError(f"cannot join the Ray cluster at {address}: {error}") from None
    stack.callback(ray.shutdown)
