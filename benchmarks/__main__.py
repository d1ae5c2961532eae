"""`python -m benchmarks [NAME ...]` prints a line of JSON for each result, and keeps them in docs/scores/NAME.csv."""

import json
import os
import sys
import tempfile
from contextlib import chdir

import pandas as pd

from benchmarks import (
    blind,
    campaigns,
    feeding,
    guided,
    inversion,
    jobs,
    kernels,
    large_weather,
    long_runs,
    meteorology,
    reading,
    set_ups,
    skill,
    sources,
    speed,
    stilt,
)

BENCHMARKS = {
    function.__name__: function
    for function in (
        *(kernels.regrid, kernels.gp, kernels.gp_local, kernels.gp_growth),
        *(jobs.startup, jobs.paper, jobs.workers, jobs.tenfold, jobs.soundings, jobs.jacobians, jobs.evaluating),
        *(jobs.europe, jobs.month, jobs.ingest, feeding.feeding, jobs.demo),
        *(skill.scores, skill.latent, skill.ablation, skill.suggest),
        *(guided.denoise, guided.guided_scores, guided.guided_coverage, guided.saving),
        *(meteorology.met, meteorology.met_scores, meteorology.met_coarser, meteorology.met_runs),
        *(set_ups.eleven, set_ups.rugged, set_ups.few_runs, set_ups.skewed),
        *(long_runs.long_runs, long_runs.thirty_days, speed.stilt_hrrr, speed.commands, speed.met_soundings),
        campaigns.campaigns,
        *(reading.met_decoding, reading.met_scale),
        *(large_weather.hemisphere, large_weather.coarsening),
        *(stilt.stilt, stilt.stilt_scores, stilt.stilt_fine, blind.blind),
        *(inversion.rhime, inversion.rhime_met, inversion.layers, inversion.layered_month),
    )
}

if unknown := set(sys.argv[1:]) - set(BENCHMARKS):
    sys.exit(f"no benchmark {', '.join(unknown)}: choose from {', '.join(BENCHMARKS)}")
os.environ["EMURAY_DATA"] = str(sources.folder().resolve())  # Each benchmark works in a folder of its own.
for name in sys.argv[1:] or BENCHMARKS:
    rows = []
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for result in BENCHMARKS[name]():
            rows.append({key: float(f"{x:.4g}") if isinstance(x, float) else x for key, x in result.items()})
            print(json.dumps({"benchmark": name} | rows[-1]), flush=True)
    if rows:
        pd.DataFrame(rows, dtype=object).to_csv(sources.SCORES / f"{name}.csv", index=False)
