"""A model's frame and encoders, ready for use."""

from emuray.core.model import Model
from emuray.methods.latent.cvae import ARCHITECTURES
from emuray.methods.latent.eof import EOFs
from emuray.methods.latent.frame import Frame
from emuray.methods.latent.plumes import Encoder
from emuray.methods.nn.restoring import restore


def frame_of(model: Model) -> Frame:
    """The frame on which the model's encoders were trained."""
    return Frame(**model.card["frame"])


def encoder_of(model: Model, name: str) -> Encoder:
    """The encoder `eof` or `cvae`."""
    size = model.card["latent_dim"]
    if name == "eof":
        return restore(model, name, lambda: EOFs(size))
    return restore(model, name, lambda: ARCHITECTURES[model.card["architecture"]](size))


def feature_names(model: Model) -> list[str]:
    """The encoder's features, and then the cosine and sine of the departure angle."""
    return [*(f"u{i + 1:02d}" for i in range(model.card["latent_dim"])), "cos", "sin"]
