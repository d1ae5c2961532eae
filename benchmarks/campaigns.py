"""Whether a campaign's bound holds the true error of all its targets, with its stopping rule."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import emuray
from benchmarks import sources
from benchmarks.measure import Results
from emuray.config.sections import Simulate
from emuray.core.maps.units import MOLAR
from emuray.simulation import example, flexpart

CAMPAIGNS = 24
ACCURACIES = (0.06, 0.08, 0.1)  # These are near the audits' bounds, where a lucky audit most often ends a campaign.
CONFIG = Path(__file__).parents[1] / "conf/campaign.yaml"
ORDER = ["release_lat", "time"]


def campaigns() -> Results:
    """Seeded ones on a made-up world. Every target has a real run, which a campaign finds when it asks for it."""
    folder = sources.weather() / "campaign"
    inputs = example.write_inputs(folder / "inputs", Simulate(days=2, hours_back=12), 1)
    lpdm: dict[str, Any] = {"program": flexpart.PROGRAM, "particles": 3000, "most_particles": 1}
    emuray.simulate(inputs["at"], folder / "runs", met=inputs["met"], like=inputs["like"], **lpdm)
    runs = emuray.read(folder / "runs", units=MOLAR).sortby(ORDER)
    real = np.tensordot(runs.footprint, xr.load_dataarray(inputs["flux"]))
    settings: dict[str, Any] = {f"emulate.{key}": path for key, path in inputs.items()}
    settings |= {f"lpdm.{key}": value for key, value in lpdm.items()}
    settings |= {"output": folder, "compute.local": True, "tracking.track": False, "campaign.budget": 90}
    for seed in range(CAMPAIGNS):
        accuracy = ACCURACIES[seed % len(ACCURACIES)]
        with warnings.catch_warnings(action="ignore"):
            done = emuray.run(CONFIG, settings | {"seed": seed, "campaign.accuracy": accuracy})["campaign"]
        errors = xr.load_dataset(folder / "emulated.nc").sortby(ORDER).mole_fraction.values - real
        true = float(np.sqrt(np.square(errors).mean()) / real.mean())
        last = done["rounds"][-1]
        found = {"accuracy": accuracy, "outcome": done["outcome"], "runs": done["runs"], "true_error": true}
        yield found | {"audited_error": last["error"], "bound": last["bound"], "is_held": true <= last["bound"]}
