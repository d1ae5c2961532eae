"""The mean of the releases that one long sample spans, with the sd that their correlated errors give it."""

from collections.abc import Iterable

import numpy as np

from emuray.core.geometry.grid import Array
from emuray.core.maps.prediction import Prediction
from emuray.core.maps.schema import END_POINTS
from emuray.core.measurements.neighbours import ReceptorIndex
from emuray.core.measurements.samples import Samples

_SPREADS = ("footprint_sd", "mole_fraction_sd", "jacobian_sd")
_NOISES = ("baseline_sd",)  # These errors are independent between releases.
FLAGS = ("emulated", "extrapolated")


def averaged(releases: Iterable[Prediction]) -> Prediction:
    """The mean of some rows of an output, which come one at a time in order of time, and are not held.

    Errors i and j have the correlation sqrt(c_i c_j) exp(-|q_i - q_j|) of `uncertainty.receptor_correlation`. Along
    one series distances add, so the sum over all pairs needs only a running one. Errors without a share c count as
    fully correlated.
    """
    sums: dict[str, Array] = {}  # For a spread, this is the variance of the sum.
    running: dict[str, Array] = {}  # This is the correlated sd of the earlier rows, as it bears on the latest.
    independent: dict[str, Array] = {}  # This is the variance that is correlated with nothing.
    places: list[Array] = []
    ends: list[dict[str, Array]] = []
    count = 0
    for release in releases:
        count += 1
        found = release.arrays()
        ends.append({name: found.pop(name) for name in END_POINTS if name in found})
        if "wind_from_direction" in found:
            found["wind_from_direction"] = found["wind_speed"] * np.exp(1j * np.radians(found["wind_from_direction"]))
        share = float(found.pop("error_share", 1.0))
        place = found.pop("error_coordinates", None)
        decay = 1.0
        if share and place is not None:
            decay = float(np.exp(-np.linalg.norm(place - places[-1]))) if places else 1.0
            places.append(place)
        for name, values in found.items():
            values = values.astype(np.promote_types(values.dtype, np.float64))
            if name in _SPREADS:
                before = decay * running.get(name, 0)
                correlated = share**0.5 * values
                running[name] = before + correlated
                independent[name] = independent.get(name, 0) + (1 - share) * values**2
                values = values**2 + 2 * correlated * before
            elif name in _NOISES:
                values = values**2
            sums[name] = sums.get(name, 0) + values

    mean = {name: np.asarray(_mean(name, total, count)).astype(found[name].real.dtype) for name, total in sums.items()}
    mean |= _some_of_each(ends)
    if place is not None and "mole_fraction_sd" in sums:
        variance = sums["mole_fraction_sd"]
        mean["error_share"] = 1 - independent["mole_fraction_sd"] / variance if variance else np.zeros(())
        mean["error_coordinates"] = np.mean(places or [place], axis=0)
    return Prediction(**mean)


def _mean(name: str, total: Array, count: int) -> Array:
    """A variable of the mean, from its sum over `count` rows. A flag is set if any row has it."""
    if name in FLAGS:
        return total > 0
    if name == "wind_from_direction":  # It is that of the mean wind.
        return np.degrees(np.angle(total)) % 360
    return (np.sqrt(total) if name in (*_SPREADS, *_NOISES) else total) / count


def _some_of_each(ends: list[dict[str, Array]]) -> dict[str, Array]:
    """As many end points as one release has, taken from each release's in turn."""
    if not ends[0]:
        return {}
    particle = np.arange(ends[0]["end_weight"].size)
    taken = {name: np.array([one[name] for one in ends])[particle % len(ends), particle] for name in END_POINTS}
    wanted = np.nansum([one["end_weight"] for one in ends]) / len(ends)
    taken["end_weight"] *= wanted / (np.nansum(taken["end_weight"]) or 1)
    return taken


def of_samples(samples: Samples, rows: Samples, found: Prediction) -> Prediction:
    """A row for each sample, from the rows of an output.

    Args:
        samples: Those that are wanted.
        rows: Those that the output has. Unless they are the samples themselves, they include the samples' releases.
        found: The output.
    """
    if samples is rows:
        return found
    at = ReceptorIndex(rows.receptors).row_of(samples.releases)
    spans = np.split(at, np.flatnonzero(np.diff(samples.sample)) + 1)
    return Prediction.stack([averaged(found[row] for row in span) for span in spans])
