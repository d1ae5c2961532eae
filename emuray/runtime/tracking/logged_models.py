"""Models as MLflow knows them: logged for `mlflow.pyfunc.load_model`, and fetched by URI."""

import os
import re
import tempfile
from importlib import import_module
from pathlib import Path

from emuray.core.model import Model
from emuray.errors import STORE_SCHEMES, InputError
from emuray.io.storage.model_file import load_model, save_model
from emuray.io.storage.urls import as_path
from emuray.runtime.environment import environment
from emuray.runtime.tracking.connection import brief, import_mlflow
from emuray.runtime.tracking.runs import Run
from emuray.version import __version__

FILE = "model.safetensors"
LOADER = "emuray.pipeline.pyfunc"  # It is a module, so that nothing is pickled.


def log_model(run: Run, model: Model) -> None:
    """Log a model as the pyfunc `model`."""

    def package(folder: Path) -> None:
        data = folder.with_name(FILE)
        save_model(model, data)
        import_module("mlflow.pyfunc").save_model(
            str(folder), loader_module=LOADER, data_path=str(data), pip_requirements=[f"emuray>={__version__}"]
        )

    run.model(package, "model", {"hash": model.hash} | {key: model.card[key] for key in ("architecture", "latent_dim")})


def find_model(location: str | None, tracking_uri: str) -> Model:
    """The shipped model, a file, or an MLflow URI such as runs:/ID/model or models:/NAME@ALIAS."""
    if location is None:
        return load_model()
    scheme = re.match(r"([a-z][a-z0-9-]+):/", location)
    if not scheme or (scheme[1] in STORE_SCHEMES and location.endswith(".safetensors")):
        return load_model(as_path(location))
    mlflow = import_mlflow()
    registry_uri = os.environ.get("MLFLOW_REGISTRY_URI") or tracking_uri
    # On the way to a logged model, MLflow forgets the URIs that it was given.
    with tempfile.TemporaryDirectory() as scratch, environment({"MLFLOW_TRACKING_URI": tracking_uri}):
        try:
            local_copy = Path(
                mlflow.artifacts.download_artifacts(
                    location, dst_path=scratch, tracking_uri=tracking_uri, registry_uri=registry_uri
                )
            )
        except Exception as error:  # The store behind the URI may raise anything.
            raise InputError(f"{location}: MLflow could not fetch it ({brief(error, tracking_uri)})") from None
        path = local_copy if local_copy.is_file() else next(local_copy.rglob(FILE), None)
        if path is None:
            raise InputError(f"{location}: it holds no emuray model")
        return load_model(path)
