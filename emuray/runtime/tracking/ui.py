"""MLflow's UI on loopback."""

import json
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import closing, suppress
from http.client import HTTPConnection, HTTPException
from pathlib import Path
from typing import Any

from emuray.errors import InputError, redact, refuse_url
from emuray.runtime.tracking import views
from emuray.runtime.tracking.connection import RUNS

HOST = "127.0.0.1"
RUNS_LOOKED_AT = 200


def serve(folder: Path | None, port: int, verbose: bool, say: Callable[[str], None]) -> None:
    """Runs until interrupted."""
    refuse_url(folder)
    uri = os.environ.get("MLFLOW_TRACKING_URI") if folder is None else None
    if uri and uri.startswith("http"):
        say(f"The runs are on the tracking server, which has its own UI: {uri}")
        return
    if not uri:
        places = [folder, folder / RUNS] if folder else [Path(RUNS), *sorted(Path().glob(f"*/{RUNS}"))]
        found = next((place for place in places if (place / "mlflow.db").is_file()), None)
        if found is None:
            raise InputError(f"there are no runs in {places[0]}: run a command here first, or name the folder")
        uri = f"sqlite:///{found.resolve() / 'mlflow.db'}"
    if _listening(port):
        raise InputError(f"port {port} is in use: choose another with --port")
    command = [
        sys.executable,
        "-m",
        "mlflow",
        "server",
        "--host",
        HOST,
        "--port",
        str(port),
        "--workers",
        "1",
    ]
    settings = {"MLFLOW_DISABLE_TELEMETRY": "true", "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    settings["MLFLOW_BACKEND_STORE_URI"] = uri  # On the command line, other users could read its password.
    with tempfile.TemporaryFile("w+") as log:
        server = subprocess.Popen(
            command,
            env=os.environ | settings,
            stdout=log,
            stderr=subprocess.STDOUT,
            start_new_session=True,
        )
        try:
            while server.poll() is None and not _listening(port):
                time.sleep(0.2)
            if server.poll() is None:
                runs, sweep = _first_pages(port)
                if sweep:
                    say(f"The latest search is at http://{HOST}:{port}/{sweep}")
                say(f"The runs are at http://{HOST}:{port}/{runs} (Ctrl-C stops the server)")
            if server.wait():
                log.seek(0)
                raise OSError(f"MLflow's server stopped: {redact(log.read())[-500:].strip()}")
        except KeyboardInterrupt:
            pass  # This is the normal way to stop.
        finally:
            with suppress(ProcessLookupError):
                os.killpg(server.pid, signal.SIGTERM)
            server.wait()
            if verbose:
                log.seek(0)
                say(log.read())


def _first_pages(port: int) -> tuple[str, str]:
    """The addresses of the runs of the experiment that was used last, and of its latest search; or "" for either."""

    def ask(what: str, request: dict[str, Any]) -> Any:
        with closing(HTTPConnection(HOST, port, timeout=60)) as server:
            server.request("POST", f"/api/2.0/mlflow/{what}", json.dumps(request), {"Content-Type": "application/json"})
            return json.load(server.getresponse())

    with suppress(OSError, HTTPException, ValueError, LookupError):
        experiments = [one["experiment_id"] for one in ask("experiments/search", {"max_results": 100})["experiments"]]
        runs = ask("runs/search", {"experiment_ids": experiments, "max_results": RUNS_LOOKED_AT})["runs"]
        experiment = runs[0]["info"]["experiment_id"]
        records = [run["data"] for run in runs if run["info"]["experiment_id"] == experiment]
        view = views.of_runs({metric["key"] for record in records for metric in record.get("metrics", [])})
        name, state = view.tag
        # A store that may only be read refuses the view, and opens without it.
        refusal = ask("experiments/set-experiment-tag", {"experiment_id": experiment, "key": name, "value": state})
        plain = f"#/experiments/{experiment}/runs?{views.NOT_GENERATIVE}"
        sweeps = (tag["value"] for record in records for tag in record.get("tags", []) if tag["key"] == views.SWEEP)
        return plain if refusal else view.address(experiment), next(sweeps, "")
    return "", ""


def _listening(port: int) -> bool:
    """Whether something answers on this port of HOST."""
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0
