"""What the torch networks of all methods share."""

from collections.abc import Callable
from typing import TypeVar, cast
from weakref import WeakKeyDictionary

import torch
from torch import nn

from emuray.core.model import Model

Module = TypeVar("Module", bound=nn.Module)
_RESTORED: WeakKeyDictionary[Model, dict[str, nn.Module]] = WeakKeyDictionary()


def restore(model: Model, part: str, build: Callable[[], Module]) -> Module:
    """One part of a model, ready for inference. `build` makes it untrained, and is called once for each model."""
    restored = _RESTORED.setdefault(model, {})
    if part not in restored:
        with torch.random.fork_rng(devices=[]):
            module = build()
        module.load_state_dict({name: torch.tensor(value) for name, value in model.part(part).items()})
        restored[part] = module.eval().requires_grad_(False)
    return cast(Module, restored[part])


def half_precision_is_fast(device: torch.device) -> bool:
    """Emulated bfloat16 is many times slower than float32, so it is used only where the hardware has it."""
    return torch.cuda.is_bf16_supported() if device.type == "cuda" else torch.cpu._is_avx512_bf16_supported()
