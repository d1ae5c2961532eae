"""What a real run of every target would cost, from the runs that were made."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from emuray.core.measurements.receptors import Receptors
from emuray.simulation.programs import runs
from emuray.simulation.programs.flexpart import Flexpart
from emuray.simulation.programs.program import Program
from emuray.simulation.programs.runs import Run


def seconds_for_all(program: Program, made: list[Run], targets: Receptors) -> float:
    """Of processor time.

    Many releases share their weather far better than a few do. So FLEXPART is run once more with one particle, which
    shows what reading the weather costs.
    """
    each = [run.receptors for run in made]

    def hours(receptors: Receptors) -> float:
        return float(np.ptp(receptors.hours)) + program.hours_back

    an_hour = 0.0
    if isinstance(program, Flexpart):
        shortest = min(each, key=hours)
        with tempfile.TemporaryDirectory() as folder:
            probe = replace(program, particles=1)
            run = runs.prepared(Path(folder), probe, shortest)
            an_hour = 0.0 if runs.perform(probe, run).why else run.seconds / hours(shortest)
    particles_seconds = max(sum(run.seconds for run in made) - an_hour * sum(map(hours, each)), 0)
    reading_seconds = an_hour * sum(hours(targets[rows]) for rows in program.batches(targets))
    return reading_seconds + particles_seconds / sum(map(len, each)) * len(targets)
