"""How far `auto`'s totals go from linear's."""

import numpy as np
import pytest

from emuray.methods.mixture.cross_validation import harmless_share


@pytest.mark.parametrize(("best", "expected"), [(1.0, 1.0), (0.3, 0.6), (0.0, 0.0), (-1.0, 0.0)])
def test_with_many_cases_it_is_the_most_that_does_no_harm(best, expected):
    departure, noise = np.random.default_rng(0).normal(size=(2, 100_000))
    assert harmless_share(best * departure + noise, 0 * noise, departure) == pytest.approx(expected, abs=0.03)


def test_few_cases_seldom_lead_it_to_a_useless_departure():
    departures, truths = np.random.default_rng(0).normal(size=(2, 300, 10))
    shares = [harmless_share(truth, 0 * truth, departure) for truth, departure in zip(truths, departures, strict=True)]
    assert np.mean(np.sqrt(1 + np.square(shares))) < 1.02
