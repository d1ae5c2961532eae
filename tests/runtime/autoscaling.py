"""Run as a script: Ray's autoscaling test cluster, whose head has no CPUs. It prints the head's address."""

import signal
import subprocess
import sys

from ray.cluster_utils import AutoscalingCluster

from tests.runtime.tools import free_port

PORT, start = free_port(), subprocess.check_call


def privately(words, **options):
    """Ray's class begins with `ray stop`, which would end every Ray on the machine; and it takes the usual ports."""
    if words[1] != "stop":
        mine = [f"--port={PORT}", "--include-dashboard=false", f"--temp-dir={sys.argv[1]}", "--disable-usage-stats"]
        start([*words, *mine, f"--dashboard-agent-listen-port={free_port()}"], **options)


subprocess.check_call = privately
worker = {
    "resources": {"CPU": 1, "object_store_memory": 200_000_000},
    "node_config": {},
    "min_workers": 0,
    "max_workers": 2,
}
AutoscalingCluster({"CPU": 0, "object_store_memory": 200_000_000}, {"worker": worker}, autoscaler_v2=True).start()
print(f"address 127.0.0.1:{PORT}", flush=True)
signal.pause()
