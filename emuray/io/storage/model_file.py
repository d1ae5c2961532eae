"""Models on disk: one safetensors file, with the card as JSON in its header. There is no pickle."""

import json

import numpy as np
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from emuray.config.kinds import PACKAGED
from emuray.core.model import Model
from emuray.errors import InputError
from emuray.io.storage.atomic import atomic_path
from emuray.io.storage.transfers import local_copy
from emuray.io.storage.urls import AnyPath, Unavailable

FORMAT_VERSION = 2
SHIPPED = PACKAGED / "model.safetensors"


def save_model(model: Model, path: AnyPath) -> None:
    """Whole or not at all."""
    metadata = {
        "format": "emuray model",
        "format_version": str(FORMAT_VERSION if "guided" in model.card else model.format),
        "hash": model.hash,
        "card": json.dumps(model.card),
    }
    with atomic_path(path) as partial:
        partial.write_bytes(
            save({name: np.ascontiguousarray(value) for name, value in model.weights.items()}, metadata)
        )


def load_model(path: AnyPath = SHIPPED) -> Model:
    """By default the shipped one. A damaged file, or one of a newer format, is refused."""
    if not path.is_file():
        raise InputError(f"{path}: no such model file")
    try:
        with local_copy(path) as local, safe_open(local, "numpy") as file:
            metadata = file.metadata() or {}
            if metadata.get("format") != "emuray model":
                raise InputError(f"{path}: not an emuray model")
            version = int(metadata["format_version"])
            if version > FORMAT_VERSION:
                raise InputError(
                    f"{path}: it has the newer format version {version}; this emuray reads up to {FORMAT_VERSION}"
                )
            model = Model({name: file.get_tensor(name) for name in file.keys()}, json.loads(metadata["card"]))  # noqa: SIM118
            intact = model.hash == metadata["hash"]
    except (InputError, Unavailable):
        raise
    except (SafetensorError, OSError, KeyError, ValueError, TypeError) as error:
        raise InputError(f"{path}: the model is damaged, or is not a model ({error})") from None
    if not intact:
        raise InputError(f"{path}: the model is damaged: its weights do not match their checksum")
    return model
