"""What emuray raises and warns with."""

import warnings


class InputError(ValueError):
    """A mistake in a file, flag or setting. The message names it and, where it can, the cure."""


class EmurayWarning(UserWarning):
    """The result is usable, but something about it should be known."""


def warn(message: str) -> None:
    """Give an EmurayWarning."""
    warnings.warn(message, EmurayWarning, stacklevel=2)
