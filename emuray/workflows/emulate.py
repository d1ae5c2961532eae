"""`emuray emulate`: known footprints and targets in, emulated footprints out."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from emuray.core.neighbours import ReceptorIndex
from emuray.core.receptors import Receptors
from emuray.errors import InputError, warn
from emuray.io.readers.registry import Files
from emuray.methods import emulation
from emuray.results import Emulation
from emuray.runtime.session import Session
from emuray.workflows.inputs import gather, make_problem, read_known, resuming, wanted_targets
from emuray.workflows.outputs import prepare_output


def emulate(session: Session, files: Files, output: Path, at: Any, flux: Any) -> Emulation:
    """Write the footprints of the targets `at`, or of those of `every`, with mole fractions if there is a `flux`."""
    settings = session.config.emulate
    if (at is None) == (settings.every is None):
        raise InputError("give the targets with either --at or --every")
    as_paris = settings.format == "paris"
    if as_paris and settings.members:
        raise InputError("PARIS files have no place for --members: write those in the emuray layout")
    inputs, read = gather(session, files, output, at, flux, settings.model, folder=as_paris)
    with session.workspace(output) as space:
        loaded = read_known(session, inputs, space, companions=as_paris)
        known = loaded.footprints
        targets = wanted_targets(at, settings.every, known)
        targets = _with_known(targets, known.receptors) if as_paris else targets
        problem = make_problem(session, settings, known, targets, flux)
        write = prepare_output(session, loaded, targets, output, read)
        executor = resuming(session, space, loaded, problem, settings.method)
        session.run.params({"emulate.data_hash": loaded.digest, "emulate.model_hash": problem.model.hash})
        notes, stream = emulation.emulate(problem, settings.method, executor)
        if notes["extrapolated"]:
            warn(
                f"{notes['extrapolated']:,} of {len(targets):,} targets are far from all known footprints, "
                "and are flagged `extrapolated`"
            )
        for line in _choices(notes, settings.method):
            session.say(line)
        write(
            stream,
            {
                "method": settings.method,
                "model_hash": problem.model.hash,
                "seed": np.int32(problem.seed),
                "fit": json.dumps(notes),
            },
        )
        session.run.metrics({"emulate": {**notes, "recalled": executor.recalled}})
        session.run.text(json.dumps(notes, indent=1), "emulate.json")
    return notes


def _with_known(targets: Receptors, known: Receptors) -> Receptors:
    """Every known receptor, and each other target once, with the exact position and name of its series."""
    index = ReceptorIndex(known)
    targets = targets[index.row_of(targets) < 0]
    series = index.series_of(targets)
    inlets, on_series = index.inlets[series].arrays(), series >= 0
    snapped = {
        name: np.where(on_series, inlets[name], column) for name, column in targets.arrays().items() if name != "time"
    }
    merged = Receptors.concat([known, replace(targets, **snapped)])
    return merged[
        np.sort(np.unique(np.stack([merged.series, merged.time.astype(np.int64)]), axis=1, return_index=True)[1])
    ]


def _choices(notes: Emulation, method: str) -> list[str]:
    """A line on each mixture that `auto` chose. Warns of any that could not be calibrated."""
    lines = []
    for situation, found in notes.get("calibration", {}).items():
        where = "within series" if situation == "in_series" else "at new places"
        if not found["cases"]:
            warn(f"there are too few known footprints to cross-validate targets {where}, so their sd is not calibrated")
        if method == "auto":
            weights = ", ".join(f"{weight:.0%} {name}" for name, weight in found["weights"].items())
            expected = "; in {cases} cross-validation cases it had {mse_ratio:.2f} of linear's squared error"
            lines.append(f"auto {where}: {weights}{expected.format(**found) if found['cases'] else ''}")
    return lines
