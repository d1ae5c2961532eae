"""The mean of the releases that one long sample spans, with the sd that their correlated errors give it."""

from collections.abc import Iterable

import numpy as np

from emuray.core.grid import Array
from emuray.core.neighbours import ReceptorIndex
from emuray.core.prediction import Prediction
from emuray.core.samples import Samples

_SPREADS = ("footprint_sd", "mole_fraction_sd")
_FLAGS = ("emulated", "extrapolated")


def averaged(releases: Iterable[Prediction]) -> Prediction:
    """One row from rows in order of time, which are not held.

    Errors i and j have the correlation sqrt(c_i c_j) exp(-|q_i - q_j|) of `uncertainty.between`. Along one series
    distances add, so the sum over all pairs needs only a running one. Errors without ties count as fully correlated.
    """
    sums, running, own = (dict[str, Array]() for _ in range(3))
    count, places, last = 0, [], None
    for release in releases:
        count, found = count + 1, release.arrays()
        share, place = float(found.pop("error_share", 1.0)), found.pop("error_coordinates", None)
        decay = 1.0
        if share and place is not None:
            decay, last = float(np.exp(-np.linalg.norm(place - (place if last is None else last)))), place
            places.append(place)
        for name, values in found.items():
            values = values.astype(np.float64)
            if name in _SPREADS:
                before, tied = decay * running.get(name, 0), share**0.5 * values
                running[name], own[name] = before + tied, own.get(name, 0) + (1 - share) * values**2
                values = values**2 + 2 * tied * before
            sums[name] = sums.get(name, 0) + values
    mean = {
        name: np.asarray(
            total > 0 if name in _FLAGS else (np.sqrt(total) if name in _SPREADS else total) / count
        ).astype(found[name].dtype)
        for name, total in sums.items()
    }
    if place is not None and (variance := sums.get("mole_fraction_sd")) is not None:
        mean["error_share"] = 1 - own["mole_fraction_sd"] / variance if variance else np.zeros(())
        mean["error_coordinates"] = np.mean(places or [place], axis=0)
    return Prediction(**mean)


def of_samples(samples: Samples, rows: Samples, found: Prediction) -> Prediction:
    """A row for each sample, from those of an output. If these are not its own `rows`, its rows are their releases."""
    if samples is rows:
        return found
    at = ReceptorIndex(rows.receptors).row_of(samples.releases)
    spans = np.split(at, np.flatnonzero(np.diff(samples.sample)) + 1)
    return Prediction.stack([averaged(found[row] for row in span) for span in spans])
