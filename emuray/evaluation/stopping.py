"""When a campaign stops, and how many runs it adds if it does not."""

from typing import NamedTuple

from emuray.results import Check

# A fit has few parameters, so more runs seldom take it below this share of its error without the bias.
BEST_GAIN = 0.75
AUDIT_GROWTH = 1.5  # Each audit is this much larger than the one before, which narrows its interval.


class Round(NamedTuple):
    """How many runs are `added` for the fit, and how many are then `audited`."""

    added: int
    audited: int


def next_round(last: Round, first_runs: int, affordable: int) -> Round | None:
    """The one after the `last`, with at most so many more runs; or None if those cannot make an audit as large."""
    if affordable < last.audited:
        return None
    audited = min(round(AUDIT_GROWTH * last.audited), affordable)
    return Round(min(first_runs // 2, affordable - audited), audited)


def outcome_of(check: Check, accuracy: float, emulated: int, affordable: int) -> str | None:
    """`met` or `hopeless`, or None if more runs may help.

    Args:
        check: The latest audit's.
        accuracy: The error that is wanted.
        emulated: How many targets have no real run.
        affordable: How many more runs the budget allows.
    """
    if check["bound"] <= accuracy:
        return "met"
    scatter = check["interval"][0] * max(1 - (check["bias"] / check["error"]) ** 2, 0) ** 0.5
    # Each further run also takes its own target's error away.
    least = BEST_GAIN * scatter * max(1 - affordable / emulated, 0) ** 0.5
    return "hopeless" if least > accuracy else None
