"""MLflow's failures, and passwords."""

import subprocess
import warnings
from pathlib import Path

import pytest

from emuray import EmurayWarning
from emuray.config.sections import Tracking
from emuray.errors import redact
from emuray.runtime.tracking import runs
from tests.runtime.tools import free_port, recorded, run

STORE = Path("runs")


def tracked(**settings):
    return runs.tracked(Tracking(**settings), "job", STORE, verbose=False)


@pytest.mark.parametrize(
    "text",
    [
        "https://me:hunter2@host/x",
        "postgresql://me:hun@ter2/hunter2@host:5432/db",
        "https://hunter2@host",
        "https://:hunter2@host",
        "mysql://host/db?user=me&password=hunter2",
    ],
)
def test_redaction(text):
    assert (
        "hunter2" not in (found := redact(f"at '{text}' it failed"))
        and "host" in found
        and found.endswith("' it failed")
    )


def test_text_without_a_password_is_left_alone():
    text = "sqlite:///a/b.db http://host:5000/x models:/name@alias me@example.org"
    assert redact(text) == text


@pytest.mark.slow
def test_a_password_appears_nowhere(known):
    uri = f"http://me:hunter2@127.0.0.1:{free_port()}"
    Path("job.yaml").write_text(
        "emulate: {files: known.nc, every: 1h, method: linear}\nevaluate: {files: known.nc, methods: linear}"
    )
    said = run(f"emuray run job.yaml -o out --local --verbose --set tracking.uri={uri}")
    said += run("emuray ui", env={"MLFLOW_TRACKING_URI": uri})
    said += run(
        "emuray emulate known.nc --every 1h -o x.nc --model runs:/1/model --local",
        env={"MLFLOW_TRACKING_URI": uri},
        code=2,
    )
    assert "is not available" in said and "has its own UI" in said and "hunter2" not in said
    assert b"tracking.uri=http://***@127" in Path("out/emulated.nc").read_bytes()
    assert subprocess.run(["grep", "-rq", "hunter2", "."]).returncode == 1


@pytest.mark.slow
def test_what_an_outage_held_up_is_logged_when_it_ends(monkeypatch):
    from sqlalchemy.exc import OperationalError

    def away(*_, **__):
        raise OperationalError("", None, Exception("database is locked"))

    with pytest.warns(EmurayWarning, match="not available") as caught, tracked() as job:
        job.metrics({"before": 1})
        with monkeypatch.context() as patched:
            patched.setattr(job.client, "log_batch", away)
            job.metrics({"during": 2})
            job.child("late").params({"x": 3})
        job.metrics({"after": 4})
    runs = recorded(STORE)[1]
    assert runs["job"].data.metrics == {"before": 1, "during": 2, "after": 4} and runs["late"].data.params == {"x": "3"}
    assert runs["job"].info.status == "FINISHED" and len([w for w in caught if w.category is EmurayWarning]) == 1


@pytest.mark.slow
def test_one_hiccup_is_retried_in_silence_and_one_refusal_costs_nothing_else(monkeypatch):
    with tracked() as job:
        honest, failures = job.client.log_batch, [ConnectionError()]

        def flaky(*arguments, **options):
            if failures:
                raise failures.pop()
            honest(*arguments, **options)

        monkeypatch.setattr(job.client, "log_batch", flaky)
        with warnings.catch_warnings(action="error", category=EmurayWarning):
            job.params({"a": 1})
        with pytest.warns(EmurayWarning, match="refused a record"):
            job.params({"a": 2})
        job.params({"b": 3})
    assert recorded(STORE)[1]["job"].data.params == {"a": "1", "b": "3"}


@pytest.mark.slow
def test_a_deleted_experiment_and_a_folder_store_say_what_to_do(tmp_path):
    with tracked() as job:
        client, experiment = job.client, job.connection.experiment
    client.delete_experiment(experiment)
    with (
        pytest.warns(EmurayWarning, match=f"mlflow experiments restore --experiment-id {experiment}"),
        tracked() as job,
    ):
        job.metrics({"x": 1})
    with pytest.warns(EmurayWarning, match="Set MLFLOW_TRACKING_URI to sqlite"), tracked(uri=tmp_path.as_uri()) as job:
        assert job.id is None
