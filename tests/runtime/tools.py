"""Starting, watching and killing real processes."""

import json
import os
import shlex
import signal
import socket
import subprocess
import tempfile
import time
import uuid
from contextlib import contextmanager, suppress
from pathlib import Path

import pandas as pd
import psutil

from emuray.runtime.tracking.connection import import_mlflow

PATIENCE = 480  # seconds before a wait counts as a hang


def wait_for(condition, what):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return found


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Program:
    """A command, and everything that it starts: a mark in the environment finds orphans too."""

    def __init__(self, line, *more, env=None, folder="."):
        self.mark = uuid.uuid4().hex
        self.log = Path(folder, f".{self.mark}.log").resolve()
        settings = os.environ | {"TEST_MARK": self.mark, "SPT_NOENV": "1"} | (env or {})
        with self.log.open("w") as log:
            self.process = subprocess.Popen(
                [*shlex.split(line), *map(str, more)],
                cwd=folder,
                env={name: value for name, value in settings.items() if value is not None},
                stdout=log,
                stderr=subprocess.STDOUT,
                start_new_session=True,
            )
        self.seen = set()

    @property
    def said(self):
        return self.log.read_text()

    def family(self):
        found = set()
        for process in psutil.process_iter():
            with suppress(psutil.Error):
                # Each search for children reads every process, so it is made only for those that no other has found.
                if process not in found and process.environ().get("TEST_MARK") == self.mark:
                    found.update([process, *process.children(recursive=True)])
        self.seen |= found
        return [process for process in self.seen if _alive(process)]

    def titled(self, prefix):
        """Ray names each worker after what it is running."""
        found = []
        with suppress(psutil.Error):
            for process in psutil.Process(self.process.pid).children(recursive=True):
                with suppress(psutil.Error):
                    if " ".join(process.cmdline()).startswith(prefix):
                        found.append(process)
        return found

    def until(self, condition, what):
        def check():
            assert self.process.poll() is None, f"it ended before {what}:\n{self.said}"
            return condition()

        return wait_for(check, what)

    def interrupt(self):
        """Ctrl-C reaches the whole foreground group."""
        self.family()
        os.killpg(self.process.pid, signal.SIGINT)

    def finish(self, code=0):
        assert self.process.wait(PATIENCE) == code, self.said
        return self.said

    def kill(self):
        for process in self.family():
            with suppress(psutil.Error):
                process.kill()
        self.process.wait()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()


def _alive(process):
    with suppress(psutil.Error):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def run(line, *more, code=0, **options):
    with Program(line, *more, **options) as program:
        return program.finish(code)


@contextmanager
def tracking_server(folder):
    """A real `mlflow server`, and its address."""
    port = free_port()
    line = f"mlflow server --host 127.0.0.1 --port {port} --workers 1 --backend-store-uri sqlite:///{folder}/server.db"
    with Program(line, env={"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}, folder=folder) as server:
        server.until(lambda: listening(port), "the server listened")
        yield server, f"http://127.0.0.1:{port}"


def recorded(where):
    """The client and the runs, by the first word of their names, of a server or of a folder of runs."""
    client = import_mlflow().MlflowClient(where if isinstance(where, str) else f"sqlite:///{where.resolve()}/mlflow.db")
    runs = client.search_runs([client.get_experiment_by_name("emuray").experiment_id])
    return client, {found.info.run_name.partition(":")[0]: found for found in reversed(runs)}


def table(client, run, name):
    """One of a run's tables, by its first column."""
    with tempfile.TemporaryDirectory() as folder:
        found = json.loads(Path(client.download_artifacts(run.info.run_id, f"tables/{name}.json", folder)).read_text())
    return pd.DataFrame(found["data"], columns=found["columns"]).set_index(found["columns"][0])
