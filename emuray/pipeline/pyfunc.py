"""Models as MLflow knows them: logged for `mlflow.pyfunc.load_model`, and fetched by URI."""

import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

from emuray import __version__
from emuray.errors import InputError
from emuray.io.model_file import load_model
from emuray.model import Model
from emuray.pipeline.tracking import import_mlflow

FILE = "model.safetensors"


@contextmanager
def packaged(path: Path) -> Iterator[Path]:
    """A pyfunc folder. It names this module as its loader, so nothing is pickled."""
    with tempfile.TemporaryDirectory() as scratch:
        data, folder = shutil.copy(path, Path(scratch, FILE)), Path(scratch, "model")
        import_module("mlflow.pyfunc").save_model(
            str(folder), loader_module=__name__, data_path=str(data), pip_requirements=[f"emuray>={__version__}"]
        )
        yield folder


def find_model(location: str | None, tracking_uri: str) -> Model:
    """The shipped model, a file, or an MLflow URI such as runs:/ID/model."""
    if location is None:
        return load_model()
    if not re.match(r"[a-z][a-z0-9-]+:/", location):
        return load_model(Path(location))
    mlflow = import_mlflow()
    with tempfile.TemporaryDirectory() as scratch:
        try:
            fetched = Path(
                mlflow.artifacts.download_artifacts(
                    location, dst_path=scratch, tracking_uri=tracking_uri, registry_uri=tracking_uri
                )
            )
        except Exception as error:  # whatever the store behind the URI raises
            raise InputError(f"{location}: MLflow could not fetch it ({str(error)[:200]})") from None
        path = fetched if fetched.is_file() else next(fetched.rglob(FILE), None)
        if path is None:
            raise InputError(f"{location}: it holds no emuray model")
        return load_model(path)


class _Predictor:
    def __init__(self, path: str) -> None:
        self.path = path

    def predict(self, model_input: dict[str, Any], params: dict[str, Any] | None = None) -> Any:
        """`model_input` holds the arguments of `emuray.emulate`: `files`, and `at` or `every`, and any others."""
        if not isinstance(model_input, dict) or "files" not in model_input:
            raise InputError(
                "expected a dict of the arguments of emuray.emulate, such as {'files': 'known.nc', 'every': '1h'}"
            )
        return import_module("emuray").emulate(**(model_input | (params or {}) | {"model": self.path}))


def _load_pyfunc(path: str) -> _Predictor:
    """MLflow's entry point. Logged models depend on its name and this module's."""
    return _Predictor(path)
