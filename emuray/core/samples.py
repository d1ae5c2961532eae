"""Measurements, and the releases that model them."""

from dataclasses import dataclass, replace

import numpy as np

from emuray.core.grid import Array
from emuray.core.receptors import SHORT_RELEASE_SECONDS, Receptors, same_length
from emuray.core.records import Record

INSTANT_STEP = 3600.0  # seconds between the releases of a long sample, where they have no length or none is known


@dataclass(frozen=True, eq=False)
class Measured(Record):
    """What was measured at each receptor, in its file's own unit; NaN and "" where a file does not say."""

    value: Array
    sd: Array
    species: Array
    units: Array
    scale: Array  # that takes the value to mol/mol

    @classmethod
    def nothing(cls, count: int) -> "Measured":
        """For targets that are not measurements."""
        blank, text = np.full(count, np.nan), np.full(count, "")
        return cls(blank, blank, text, text, blank)


@dataclass(frozen=True, eq=False)
class Samples:
    """The rows of an output. Each is the mean of the `releases` whose `sample` is its number."""

    receptors: Receptors
    releases: Receptors
    sample: Array  # (release,) ascending
    measured: Measured

    @classmethod
    def of(
        cls, receptors: Receptors, release_seconds: Array | None = None, measured: Measured | None = None
    ) -> "Samples":
        """A sample that is longer than a release is filled with them evenly. A shorter one starts its release."""
        length = receptors.duration if release_seconds is None else release_seconds
        step = np.where(length >= SHORT_RELEASE_SECONDS, length, INSTANT_STEP)
        long = (receptors.duration > step) & ~same_length(receptors.duration, step) & (release_seconds is not None)
        count = np.where(long, np.ceil(receptors.duration / step - 0.1).clip(2), 1).astype(int)
        sample = np.repeat(np.arange(len(receptors)), count)
        number = np.arange(sample.size) - (count.cumsum() - count)[sample]
        offset = number * np.where(long, (receptors.duration - step) / np.maximum(count - 1, 1), 0)[sample]
        time = receptors.time[sample] + offset.round().astype("m8[s]")
        return cls(
            replace(receptors, duration=np.where(long, receptors.duration, length)),
            replace(receptors[sample], time=time, duration=length[sample]),
            sample,
            measured or Measured.nothing(len(receptors)),
        )

    @classmethod
    def concat(cls, parts: list["Samples"]) -> "Samples":
        """End to end."""
        firsts = np.cumsum([0, *(len(part.receptors) for part in parts)])
        return cls(
            Receptors.concat([part.receptors for part in parts]),
            Receptors.concat([part.releases for part in parts]),
            np.concatenate([first + part.sample for first, part in zip(firsts, parts, strict=False)]),
            Measured.concat([part.measured for part in parts]),
        )
