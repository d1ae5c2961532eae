"""The scheme for models whose rules are not known, against what diffusion must do."""

import json
import warnings

import numpy as np
import pytest
from scipy.special import erfcx

import emuray
from emuray.core.atmosphere.met import METRES_PER_DEGREE
from emuray.transport.rules import Rules
from tests.transport.grib import every
from tests.transport.worlds import about, met, surrogate, trace, weather_of

STILL = Rules.of("general", meander=0, first_meander=0, exchange=True, step_seconds=300)


def still_air(hours, **weather):
    return surrogate(met(lambda *_: (0, 0), about(50, 0, 11, 1), **weather), about(50, 0), hours, "general")


@pytest.mark.parametrize(("heat_flux", "free", "turbulence"), [(200, 1.0, 1.0), (200, 10.0, 3.0), (0, 10.0, 0.3)])
def test_air_that_is_mixed_across_the_boundary_layers_top_stays_so(heat_flux, free, turbulence):
    model = still_air(3, heat_flux=heat_flux)
    depth = float(weather_of(model).channels(0)["mixing_height"][2, 2])
    rules = STILL.changed(free_diffusivity=free, turbulence=turbulence)
    first, last = trace(model, rules, 50, 0, 0.0, 3000.0, 40_000, paths=True).paths[:, [0, -1], 2].T
    edges = [0, depth / 2, depth, depth + 200, depth + 500]
    np.testing.assert_allclose(np.histogram(last, edges)[0], np.histogram(first, edges)[0], rtol=0.05)
    assert ((first < depth) & (last > depth)).mean() > 0.01


def test_a_mixed_layer_loses_particles_as_fast_as_they_diffuse_away_above_it():
    model = still_air(2, heat_flux=200)
    depth = float(weather_of(model).channels(0)["mixing_height"][2, 2])

    def share_above(free):
        rules = STILL.changed(free_diffusivity=free, turbulence=3.0, step_seconds=30)
        return (trace(model, rules, 50, 0, 0.0, depth, 20_000, paths=True).paths[:, -1, 2] > depth + 0.1).mean()

    # A stirred reservoir under a half-space keeps exp(x²) erfc(x) of its tracer, where x = √(K t) / h.
    assert share_above(1.0) == pytest.approx(1 - erfcx(np.sqrt(7200) / depth), rel=0.08)
    assert share_above(0.0) == 0


def test_mesoscale_diffusion_sets_in_over_its_time_scale():
    paths = trace(still_air(6), STILL.changed(mesoscale_diffusivity=5000), 50, 0, 2500.0, paths=True).paths
    seconds = 3600 * np.array([1, 6])
    expected = 2 * 5000 * (seconds - 9600 * (1 - np.exp(-seconds / 9600))) + 2 * 50 * seconds
    np.testing.assert_allclose((METRES_PER_DEGREE * paths[:, seconds // 300, 0]).var(0), expected, rtol=0.08)


def test_runs_of_name_start_from_its_values(world, monkeypatch, quick_fits):
    monkeypatch.setattr("emuray.methods.transport.search._is_better", lambda *_: False)
    known = every(8, world.tower).assign_attrs(transport_model="NAME")
    at = {"time": world.times[[3]], "site": ["A"]}
    with warnings.catch_warnings(action="ignore"):
        found = emuray.emulate(known, at, method="transport", **world.options | {"hours_back": 1})
    fit = json.loads(found.fit)["transport"]
    expected = {"free_diffusivity": 1, "mesoscale_diffusivity": 7800, "least_mixing_m": 40, "layer_m": 40, "meander": 0}
    assert fit["scheme"] == "general" and fit["parameters"].items() >= expected.items()
