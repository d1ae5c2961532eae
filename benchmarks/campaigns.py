"""Whether a campaign's bound holds the true error of all its targets, with its stopping rule."""

import shutil
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import emuray
from benchmarks.measure import Results
from emuray.config.sections import Simulate
from emuray.simulation import example, flexpart

# Each world has its seed, its runs' particles, and accuracies near its true error, where the rule is most tempted.
WORLDS = ((1, 3000, (0.05, 0.06, 0.08)), (2, 1500, (0.06, 0.08, 0.1)))
CAMPAIGNS = 12
CONFIG = Path(__file__).parents[1] / "conf/campaign.yaml"


def campaigns() -> Results:
    """Seeded ones on two made-up worlds. Every target has a real run, which a campaign finds when it asks for it."""
    held = []
    for number, particles, accuracies in WORLDS:
        folder = Path(str(number)).resolve()
        inputs = example.write_inputs(folder / "inputs", Simulate(days=2, hours_back=12), number)
        lpdm: dict[str, Any] = {"program": flexpart.PROGRAM, "particles": particles, "most_particles": 1}
        emuray.simulate(inputs["at"], met=inputs["met"], like=inputs["like"], output=folder / "runs", **lpdm)
        runs = emuray.read(folder / "runs").sortby(["release_lat", "time"])
        real = np.tensordot(runs.footprint, xr.load_dataarray(inputs["flux"]))
        settings: dict[str, Any] = {f"emulate.{key}": path for key, path in inputs.items()}
        settings |= {f"lpdm.{key}": value for key, value in lpdm.items()}
        settings |= {"output": folder, "compute.local": True, "tracking.track": False, "campaign.budget": 90}
        for seed in range(CAMPAIGNS):
            own = {"seed": seed, "campaign.accuracy": accuracies[seed % len(accuracies)]}
            with warnings.catch_warnings(action="ignore"):
                done = emuray.run(CONFIG, settings | own)["campaign"]
            found = xr.load_dataset(folder / "emulated.nc").sortby(["release_lat", "time"])
            true = float(np.sqrt(np.square(found.mole_fraction.values - real).mean()) / real.mean())
            last = done["rounds"][-1]
            held.append(true <= last["bound"])
            kept = {"accuracy": done["accuracy"], "outcome": done["outcome"], "runs": done["runs"]}
            yield {"world": number, **kept, "true": true, "error": last["error"], "bound": last["bound"]}
        shutil.rmtree(folder)
    yield {"campaigns": len(held), "bound_held": float(np.mean(held))}
