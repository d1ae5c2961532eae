"""The loader that logged MLflow models name. Stored runs depend on this module's path and on `_load_pyfunc`."""

from typing import Any

from emuray import api
from emuray.errors import InputError


class _Predictor:
    """`emuray.emulate` with one model."""

    def __init__(self, path: str) -> None:
        self.path = path

    def predict(self, model_input: dict[str, Any], params: dict[str, Any] | None = None) -> Any:
        """`model_input` holds the arguments of `emuray.emulate`: `files` or `guide`, and any others."""
        if not isinstance(model_input, dict) or not {"files", "guide"} & model_input.keys():
            raise InputError(
                "expected a dict of the arguments of emuray.emulate, such as {'files': 'known.nc', 'every': '1h'}"
            )
        arguments: dict[str, Any] = {**model_input, **(params or {}), "model": self.path}
        return api.emulate(**arguments)


def _load_pyfunc(path: str) -> _Predictor:
    """MLflow's entry point."""
    return _Predictor(path)
