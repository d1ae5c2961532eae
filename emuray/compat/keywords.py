"""Keywords that are not in a public function's signature.

Release 1.0 took any configuration key as a keyword of any function. Those that had an effect keep it, those that were
ignored get a warning, and anything else is refused.
"""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

from emuray.config.building import keys, unknown_key
from emuray.config.commands import offered, section_of
from emuray.errors import InputError, warn

# These are the keys that released functions have taken so, by section. The list is closed: add no new key to it.
_RELEASED = {
    "": "seed output reading compute tracking train tune emulate evaluate",
    "reading.": "input_units receptor layer_height species tracer nest skip_bad",
    "compute.": "local address cpus gpus storage verbose",
    "tracking.": "track uri experiment",
    "train.": "files latent_dim weak_percentile weak_cells split validation_share hold_out workers frame cvae blend",
    "train.frame.": "spacing stretch behind",
    "train.cvae.": "architecture kl_weight far_weight epochs batch_size learning_rate anneal mirror mixed_precision "
    "restarts select",
    "train.blend.": "files start_from epochs steps learning_rate width depth channels",
    "tune.": "trials objective series space",
    "emulate.": "files model flux samples kernel nugget at every method members format units domain",
    "evaluate.": "files model flux samples kernel nugget keep_every hide_site methods",
}
RELEASED_KEYS = [prefix + name for prefix, names in _RELEASED.items() for name in names.split()]


def modernised(command: str, named: Collection[str], given: Mapping[str, Any]) -> dict[str, Any]:
    """A call's keywords, with any spelling of release 1.0 replaced by one that the signature has.

    Args:
        command: The name of the function.
        named: The parameters of its signature.
        given: The keywords that it was called with.
    """
    key_of = _spellings(command)
    keyword_of = {one.key: name for name, one in offered(command).items() if one.offer.keyword}
    options = {name: value for name, value in given.items() if name in named}
    for name in (name for name in given if name not in named):
        if name not in key_of:
            raise InputError(f"{command}(): {unknown_key(name, list(named))}")
        for key, value in _leaves(key_of[name], given[name]):
            if key not in keys():
                raise InputError(f"{command}(): {unknown_key(key, RELEASED_KEYS)}")
            if key in keyword_of:
                options[keyword_of[key]] = value
            elif "settings" in named and key.startswith("train."):
                options["settings"] = {key: value, **(options.get("settings") or {})}
            else:
                shown = name if key == key_of[name] else key
                warn(f"{command}() has no use for {shown!r}, and ignores it")
    return options


def _spellings(command: str) -> dict[str, str]:
    """The key that each keyword stood for. A key's section could be left out, and the command's own section won."""
    prefixes = ("", "tracking.", "compute.", "reading.", f"{section_of(command)}.")
    return {key.removeprefix(prefix): key for prefix in prefixes for key in RELEASED_KEYS if key.startswith(prefix)}


def _leaves(key: str, value: Any) -> Iterator[tuple[str, Any]]:
    """The dotted keys that a keyword sets: several, if it gives a whole section. None means not given."""
    if hasattr(value, "model_dump"):
        value = value.model_dump(exclude_unset=True)
    if isinstance(value, Mapping) and any(other.startswith(f"{key}.") for other in keys()):
        for name, inner in value.items():
            yield from _leaves(f"{key}.{name}", inner)
    elif value is not None:
        yield key, value
