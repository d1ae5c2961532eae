"""Run as a script: a Ray cluster of two nodes. It prints its address, and each raylet's pid; SIGUSR1 adds a node."""

import os
import signal
import sys

from ray.cluster_utils import Cluster

from tests.runtime.tools import free_port


def add(**options):
    sizes = {"num_cpus": 1, "object_store_memory": 200_000_000}
    node = cluster.add_node(**sizes, dashboard_agent_listen_port=free_port(), **options)
    print("raylet", node.all_processes["raylet"][0].process.pid, flush=True)


cluster = Cluster()
add(include_dashboard=True, dashboard_port=int(sys.argv[1]))
print("address", cluster.address, flush=True)
# Nodes that shared a folder would unpack a job's files over each other's.
signal.signal(signal.SIGUSR1, lambda *_: add(temp_dir=os.path.abspath("b")))
signal.raise_signal(signal.SIGUSR1)
while True:
    signal.pause()
