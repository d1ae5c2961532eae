"""Run as a script: Ray's autoscaling test cluster, whose head has no CPUs. It prints the head's address."""

import signal
import subprocess
import sys

from ray.autoscaler._private.fake_multi_node.node_provider import FAKE_HEAD_NODE_ID, FakeMultiNodeProvider
from ray.cluster_utils import AutoscalingCluster

from tests.runtime.tools import free_port

PORT, start = free_port(), subprocess.check_call


def privately(words, **options):
    """Ray's class begins with `ray stop`, which would end every Ray on the machine; and it takes the usual ports."""
    if words[1] != "stop":
        mine = [f"--port={PORT}", "--include-dashboard=false", f"--temp-dir={sys.argv[1]}", "--disable-usage-stats"]
        start([*words, *mine, f"--dashboard-agent-listen-port={free_port()}"], **options)


class Cluster(AutoscalingCluster):
    def _generate_config(self, head, workers, **_):
        """Ray's wheel lacks the example file that this starts from, as does a provider that is not `external`."""
        provider = {"type": "external", "module": f"{FakeMultiNodeProvider.__module__}.FakeMultiNodeProvider"}
        provider |= {"gcs_address": f"127.0.0.1:{PORT}", "use_node_id_as_ip": True, "disable_node_updaters": True}
        provider |= {"disable_launch_config_check": True, "launch_multiple": True, "head_node_id": FAKE_HEAD_NODE_ID}
        commands = "initialization", "setup", "head_setup", "worker_setup", "head_start_ray", "worker_start_ray"
        return {
            "cluster_name": "growing",
            "max_workers": 2,
            "provider": provider,
            "available_node_types": workers
            | {"ray.head.default": {"resources": head, "node_config": {}, "max_workers": 0}},
            "head_node_type": "ray.head.default",
            "upscaling_speed": 1.0,
            "idle_timeout_minutes": 5,
            "auth": {},
            "file_mounts": {},
            "cluster_synced_files": [],
            "file_mounts_sync_continuously": False,
        } | {f"{name}_commands": [] for name in commands}


subprocess.check_call, memory = privately, {"object_store_memory": 200_000_000}
worker = {"resources": {"CPU": 1, **memory}, "node_config": {}, "min_workers": 0, "max_workers": 2}
Cluster({"CPU": 0, **memory}, {"worker": worker}, autoscaler_v2=True).start()
print(f"address 127.0.0.1:{PORT}", flush=True)
signal.pause()
