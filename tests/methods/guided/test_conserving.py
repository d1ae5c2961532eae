"""The gain that keeps the guides' mean."""

import json

import numpy as np
import pytest

import emuray
from emuray.config.kinds import PACKAGED
from emuray.methods.guided import inference
from emuray.methods.guided.conserving import Sums, shrunk_ratio


def test_a_steady_bias_is_removed_and_noise_is_not_taken_for_one():
    sums = np.array([3.0, 5.0, 4.0, 8.0])
    assert shrunk_ratio(Sums(1.03 * sums, sums)) == pytest.approx(1.03)
    noisy = sums * [1.3, 0.8, 1.2, 1.0]
    assert noisy.sum() / sums.sum() == pytest.approx(1.035)
    assert shrunk_ratio(Sums(noisy, sums)) == pytest.approx(1, abs=0.001)
    assert shrunk_ratio(Sums(0 * sums, 0 * sums)) == 1


def test_a_network_that_is_too_weak_still_gives_the_guides_mean(monkeypatch):
    forward = inference.GuidedNetwork.forward

    def weaker(network, inputs):
        found = forward(network, inputs)
        return found._replace(mean=0.96 * found.mean)

    monkeypatch.setattr(inference.GuidedNetwork, "forward", weaker)
    guides = emuray.read(PACKAGED / "sample_plains_guide.nc")
    found = emuray.emulate(guide=guides)
    assert json.loads(found.fit)["guided"]["network_gain"] > 1.025
    assert float(found.footprint.sum() / guides.footprint.sum()) == pytest.approx(1, abs=0.01)
