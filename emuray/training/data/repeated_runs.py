"""The guided network's training data: the receptors that were run more than once."""

import numpy as np

from emuray.config.sections import Train
from emuray.errors import InputError
from emuray.methods.guided import pairs
from emuray.methods.guided.examples import RepeatedRuns
from emuray.training.data.series import LEAST_GROUP, Spool, divide

MOST_RUNS = 5  # Of one receptor's runs, those with most particles are used, and the one with fewest.
CHECKED_PAIRS = 12
RepeatedRunSplits = dict[str, list[RepeatedRuns]]


def repeated_run_splits(spooled: Spool, train: Train) -> RepeatedRunSplits:
    """As `blend_splits`. The runs of a set are in order of their particles, the most first."""
    rows, receptor, kind = spooled.runs()
    table = spooled.table
    rows = rows[np.lexsort((-np.nan_to_num(table.particles[rows]), receptor[rows]))]
    sets: dict[tuple[int, int, bool], list[np.ndarray]] = {}
    held = spooled.held_out(train)
    for runs in np.split(rows, np.flatnonzero(np.diff(receptor[rows])) + 1):
        if runs.size > 1:
            for row in runs[np.isnan(table.particles[runs])]:
                raise InputError(
                    f"{spooled.file[row]}: it does not state its count of particles: give --particles for full runs, "
                    "and --guide-particles for guides"
                )
            runs = np.append(runs[:-1][: MOST_RUNS - 1], runs[-1])
            sets.setdefault((kind[runs[0]], runs.size, bool(held[runs].any())), []).append(runs)
    splits: RepeatedRunSplits = {"train": [], "validation": [], "held_out": []}
    for (*_, held_out), listed in sets.items():
        columns = np.array(sorted(listed, key=lambda runs: table.time[runs[0]])).T
        repeats = [spooled.footprints(column) for column in columns]
        _check_independent(repeats, spooled.file[columns[:, 0]].tolist())
        for split_name, chosen in divide(repeats[0].receptors, held_out, train.guided.validation_share).items():
            if chosen.size >= LEAST_GROUP:
                splits[split_name].append([run.select(chosen) for run in repeats])
    if not splits["train"]:
        raise InputError(
            f"the guided network needs at least {LEAST_GROUP} receptors that are not held out, and that have both a "
            "full run and a guide on one grid"
        )
    return {split_name: found for split_name, found in splits.items() if found}


def _check_independent(repeats: RepeatedRuns, files: list[str]) -> None:
    """A truth that holds its guide's particles would teach the network to keep their noise."""
    rows = np.unique(np.linspace(0, len(repeats[0]) - 1, CHECKED_PAIRS).astype(int))
    for run, file in zip(repeats[1:], files[1:], strict=True):
        if pairs.shared_particles(pairs.compare((run, repeats[0]), rows)).any():
            raise InputError(
                f"{file}: its particles are among those of {files[0]}, and training needs independent runs"
            )
