"""The settings of a FLEXPART run that decide how its particles move, and the text that the layout keeps them as."""

from emuray.errors import InputError

# They are under the keys of COMMAND. VERSION is the major one, METHOD is 1 if CTL > 0, and OTHER_LOSS is 1 if the
# species is deposited or reacts with OH.
Settings = dict[str, float]
KEYS = (
    *("VERSION", "LSYNCTIME", "LOUTSAMPLE", "CTL", "IFINE", "METHOD", "LSUBGRID", "LCONVECTION", "LTURBULENCE"),
    *("LTURBULENCE_MESO", "CBLFLAG", "D_TROP", "D_STRAT", "HMIXMIN", "HMIXMAX", "LOGVERTINTERP", "OTHER_LOSS"),
)


def as_text(settings: Settings) -> str | None:
    """Those of KEYS, as in `VERSION=11 CTL=-5`; or None if there are none."""
    return " ".join(f"{key}={settings[key]:g}" for key in KEYS if key in settings) or None


def from_text(text: str | None) -> Settings:
    """The reverse."""
    try:
        return {key: float(value) for key, value in (word.split("=") for word in (text or "").split())}
    except ValueError:
        raise InputError(f"expected its transport_settings as KEY=NUMBER, got {text!r}") from None


def shared(one: str | None, other: str | None) -> tuple[str | None, list[str]]:
    """The text of those that two runs do not differ in, and the keys that they do. A loss of either stays."""
    ours, theirs = from_text(one), from_text(other)
    differ = [key for key in KEYS if key in ours and ours[key] != theirs.get(key, ours[key])]
    both = {key: value for key, value in ours.items() if theirs.get(key) == value}
    if "OTHER_LOSS" in ours | theirs:
        both["OTHER_LOSS"] = 1
    return as_text(both), differ
