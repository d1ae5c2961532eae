"""What the user's own environment says is kept."""

import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest

from emuray.io.storage.model_file import SHIPPED
from emuray.runtime.ray.cluster import private_settings
from emuray.runtime.tracking import logged_models


def test_workers_see_the_homes_credentials_and_clearing_up_spares_them(tmp_path, monkeypatch):
    token = Path(".aws/sso/cache/token.json")
    (tmp_path / "home" / token).parent.mkdir(parents=True)
    (tmp_path / "home" / token).write_text("signed in")
    (tmp_path / "home/.ray").mkdir()
    (tmp_path / "private").mkdir()
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    private = Path(private_settings(tmp_path / "private")["HOME"])
    assert (private / token).read_text() == "signed in" and not (private / ".ray").exists()
    shutil.rmtree(private)
    assert (tmp_path / "home" / token).exists()


@pytest.mark.parametrize(("given", "used"), [("sqlite:///registry.db",) * 2, ("", "sqlite:///runs.db")])
def test_models_come_from_the_users_registry(monkeypatch, given, used):
    asked = {}

    def download_artifacts(location, **options):
        asked.update(options)
        return str(SHIPPED)

    mlflow = SimpleNamespace(artifacts=SimpleNamespace(download_artifacts=download_artifacts))
    monkeypatch.setattr(logged_models, "import_mlflow", lambda: mlflow)
    monkeypatch.setenv("MLFLOW_REGISTRY_URI", given)
    logged_models.find_model("models:/emuray@best", "sqlite:///runs.db")
    assert asked["registry_uri"] == used
