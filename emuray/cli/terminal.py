"""What the user sees: results on stdout; progress, warnings and one-line errors on stderr."""

import json
import signal
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from rich.console import Console
from rich.text import Text

from emuray.errors import EmurayWarning, InputError, redact

console = Console(stderr=True)


def say(message: str, style: str = "") -> None:
    """A line on stderr, with nothing in it read as markup."""
    console.print(Text(redact(message), style), soft_wrap=True)


@contextmanager
def guarded(verbose: bool) -> Iterator[None]:
    """Exit 2 for a user's mistake, 1 for a failure of the machine, and 130 for an interruption."""
    said = set()

    def show(message: Warning | str, category: type[Warning], *_: Any) -> None:
        if (verbose or issubclass(category, EmurayWarning)) and str(message) not in said:
            said.add(str(message))
            say(f"warning: {message}", "yellow")

    def interrupt(*_: Any) -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # A second Ctrl-C must not cut the cleaning up short.
        raise KeyboardInterrupt

    handlers = {number: signal.signal(number, interrupt) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", EmurayWarning)
            warnings.showwarning = show  # type: ignore[assignment]
            yield
    except KeyboardInterrupt:
        say("interrupted: earlier outputs are intact, and the same command resumes the work", "yellow")
        sys.exit(130)
    except BrokenPipeError:
        raise
    except Exception as error:
        from_ray = type(error).__module__.startswith("ray")
        if verbose or not (from_ray or isinstance(error, InputError | OSError | MemoryError)):
            raise
        say(f"error: {_describe(error, from_ray)}", "red")
        sys.exit(2 if isinstance(error, InputError | PermissionError) else 1)
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)


def _describe(error: Exception, from_ray: bool) -> str:
    """An error in one line."""
    if from_ray:
        last = str(error).strip().splitlines()[-1:]
        return (
            f"the work failed on Ray ({type(error).__name__}: {''.join(last)[:300]}); "
            "the same command resumes it, and --verbose shows more"
        )
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return str(error) or type(error).__name__


def print_json(value: Any) -> None:
    """A result on stdout."""
    print(json.dumps(value, indent=1))
