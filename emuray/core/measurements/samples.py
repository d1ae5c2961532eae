"""Measurements, and the releases that model them."""

from dataclasses import dataclass, replace

import numpy as np

from emuray.core.geometry.grid import Array
from emuray.core.measurements.description import Description
from emuray.core.measurements.receptors import SHORT_RELEASE_SECONDS, Receptors, same_length
from emuray.core.work.records import Record

# The releases of a long sample are this many seconds apart, where they have no length or none is known.
INSTANT_STEP = 3600.0


@dataclass(frozen=True, eq=False)
class Measured(Record):
    """What was measured at each receptor. Every array is (receptor,), with NaN or "" where a file does not say.

    Attributes:
        value: In its file's own unit.
        sd: Its standard deviation, in the same unit.
        species: The gas.
        units: That unit.
        scale: The factor from that unit to mol/mol.
        prior_part: For a retrieved column, the part of its value that is its prior's, in mol/mol.
        kernel_sum: For the same, the share of an even mole fraction that it sees.
    """

    value: Array
    sd: Array
    species: Array
    units: Array
    scale: Array
    prior_part: Array
    kernel_sum: Array

    @classmethod
    def nothing(cls, count: int) -> "Measured":
        """For targets that are not measurements."""
        blank = np.full(count, np.nan)
        text = np.full(count, "")
        return cls(blank, blank, text, text, blank, blank, blank)


@dataclass(frozen=True, eq=False)
class Samples:
    """The rows of an output. Each is the mean of some releases.

    Attributes:
        receptors: The rows.
        releases: What is emulated.
        sample: (release,) the row that each belongs to, in ascending order.
        measured: What was measured in each row.
        descriptions: How each file of measurements was understood.
    """

    receptors: Receptors
    releases: Receptors
    sample: Array
    measured: Measured
    descriptions: tuple[Description, ...] = ()

    @classmethod
    def of(
        cls, receptors: Receptors, release_seconds: Array | None = None, measured: Measured | None = None
    ) -> "Samples":
        """Find the releases that model some samples.

        A sample that is longer than a release is filled with them evenly. A shorter one starts its release.

        Args:
            receptors: The samples, each with its own duration.
            release_seconds: (sample,) the length of a release there. Without it, each sample is one release.
            measured: Their measurements, if they have any.
        """
        duration = receptors.duration
        length = duration if release_seconds is None else release_seconds
        step = np.where(length >= SHORT_RELEASE_SECONDS, length, INSTANT_STEP)
        long = (duration > step) & ~same_length(duration, step) & (release_seconds is not None)
        count = np.where(long, np.ceil(duration / step - 0.1).clip(2), 1).astype(int)
        spacing = np.where(long, (duration - step) / np.maximum(count - 1, 1), 0)

        sample = np.repeat(np.arange(len(receptors)), count)
        rank = np.arange(sample.size) - (count.cumsum() - count)[sample]
        time = receptors.time[sample] + (rank * spacing[sample]).round().astype("m8[s]")
        return cls(
            replace(receptors, duration=np.where(long, duration, length)),
            replace(receptors[sample], time=time, duration=length[sample]),
            sample,
            measured or Measured.nothing(len(receptors)),
        )

    def select(self, is_kept: Array) -> "Samples":
        """Those where a mask (sample,) is true."""
        has_release = is_kept[self.sample]
        sample = (is_kept.cumsum() - 1)[self.sample[has_release]]
        releases = self.releases[has_release]
        return Samples(self.receptors[is_kept], releases, sample, self.measured[is_kept], self.descriptions)

    @classmethod
    def concat(cls, parts: list["Samples"]) -> "Samples":
        """Several sets of samples, end to end."""
        firsts = np.cumsum([0, *(len(part.receptors) for part in parts)])
        return cls(
            Receptors.concat([part.receptors for part in parts]),
            Receptors.concat([part.releases for part in parts]),
            np.concatenate([first + part.sample for first, part in zip(firsts, parts, strict=False)]),
            Measured.concat([part.measured for part in parts]),
            tuple(description for part in parts for description in part.descriptions),
        )
