"""Keywords that are not in a public function's signature.

Release 1.0 took any configuration key as a keyword of any function. Those that had an effect keep it, those that were
ignored get a warning, and anything else is refused.
"""

import functools
import inspect
from collections.abc import Callable, Iterator, Mapping
from typing import Any, ParamSpec, TypeVar

from emuray.config.building import keys, unknown_key
from emuray.config.sections import Config
from emuray.errors import InputError, warn

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# Configuration keys and sections that came after release 1.0, and so never were keywords.
LATER_KEYS = frozenset(
    {
        "reading.release_hours",
        "reading.use_emulated",
        "reading.particles",
        "reading.guide_particles",
        "reading.layers",
        *(
            f"{part}.{key}"
            for part in ("emulate", "evaluate")
            for key in ("flux_variable", "flux_units", "repeat_flux", "as_published")
        ),
        "emulate.errors",
        "emulate.guide",
        "evaluate.guide",
        "evaluate.keep_share",
        "plan",
        "train.guide",
        "train.guided",
        "train.blend.grid_width",
        "train.blend.validation_share",
    }
)
_ARGUMENTS = ("files", "output", "at", "flux")  # as configuration keys, the functions never looked at these


def keywords(section: str) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Decorate a function whose own settings are in this section of the configuration."""

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        named = list(inspect.signature(function).parameters)
        released = [key for key in keys(Config) if not any(f"{key}.".startswith(f"{later}.") for later in LATER_KEYS)]
        prefixes = ("", "tracking.", "compute.", "reading.", f"{section}.")  # of these, the last that fits wins
        full = {key.removeprefix(prefix): key for prefix in prefixes for key in released if key.startswith(prefix)}
        keyword_of = {full[name]: name for name in named if name in full and name not in _ARGUMENTS}

        @functools.wraps(function)
        def checked(*args: Any, **given: Any) -> Result:
            options = {name: value for name, value in given.items() if name in named}
            for name in (name for name in given if name not in named):
                if name not in full:
                    raise InputError(f"{function.__name__}(): {unknown_key(name, named)}")
                for key, value in _leaves(full[name], given[name]):
                    if key not in keys(Config):
                        raise InputError(f"{function.__name__}(): {unknown_key(key, released)}")
                    if key in keyword_of:
                        options[keyword_of[key]] = value
                    elif "settings" in named and key.startswith("train."):
                        options["settings"] = {key: value, **(options.get("settings") or {})}
                    else:
                        shown = name if key == full[name] else key
                        warn(f"{function.__name__}() has no use for {shown!r}, and ignores it")
            return function(*args, **options)

        return checked

    return decorate


def _leaves(key: str, value: Any) -> Iterator[tuple[str, Any]]:
    """The dotted keys that a keyword sets: several, if it gives a whole section. None means not given."""
    if hasattr(value, "model_dump"):
        value = value.model_dump(exclude_unset=True)
    if isinstance(value, Mapping) and any(other.startswith(f"{key}.") for other in keys(Config)):
        for name, inner in value.items():
            yield from _leaves(f"{key}.{name}", inner)
    elif value is not None:
        yield key, value
