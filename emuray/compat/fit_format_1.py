"""The parameters of fits of format 1, in which two switches chose the scheme and every scheme had every parameter."""

from typing import Any

from emuray.errors import InputError

SWITCHES = {"stilt": "layered", "general": "well_mixed"}
_COUNTING = ("step_seconds", "layer_m", "first_contact", "sharp_hours", "smoothing")
_IN_BOUNDARY_LAYER = ("least_mixing_m", "most_mixing_m", "meander", "first_meander", "free_diffusivity")
_IN_LAYERS = ("layer_share", "dilution", "sideways")
# Outputs still list these where a scheme has no such parameter, since programs read them there.
_IDLE = {"mixing": 1.0, "turbulence": 1.0, "sideways": 1.0, "least_mixing_m": 10.0, "most_mixing_m": 10_000.0}
_IDLE |= {"meander": 0.16, "first_meander": 1.0, "free_diffusivity": 0.0}


def scheme_and_parameters(stored: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    """The scheme's name, and those of the `stored` parameters that had any effect in it."""
    every = {*SWITCHES.values(), *_COUNTING, *_IN_BOUNDARY_LAYER, *_IN_LAYERS, *_IDLE}
    for name in sorted(every ^ stored.keys())[:1]:
        raise InputError(f"its parameters.{name} is {'missing' if name in every else 'unknown'}")
    chosen = [scheme for scheme, switch in SWITCHES.items() if stored[switch]]
    if len(chosen) > 1:
        raise InputError("its parameters are both layered and well_mixed")
    names = (*_COUNTING, "mixing", "turbulence", *(_IN_LAYERS if stored["layered"] else _IN_BOUNDARY_LAYER))
    values = {name: stored[name] for name in names}
    return chosen[0] if chosen else "flexpart", values


def with_released_keys(scheme: str, values: dict[str, Any]) -> dict[str, Any]:
    """A scheme's parameters, with all the others that outputs and MLflow had in release 1.2."""
    return {switch: name == scheme for name, switch in SWITCHES.items()} | _IDLE | values
