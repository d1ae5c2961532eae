"""`emuray emulate`, `convert` and `suggest`: from files to files."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from emuray.config import Emulating
from emuray.core.footprints import Footprints, blocks
from emuray.core.grid import Array
from emuray.core.network import Network
from emuray.core.receptors import Receptors
from emuray.core.units import MOLAR, Units
from emuray.emulators import methods
from emuray.emulators.base import Problem
from emuray.errors import InputError, warn
from emuray.evaluation import suggestion
from emuray.io import layout, paris
from emuray.io.atomic import check_output
from emuray.io.flux import read_flux
from emuray.io.loading import Loaded, load
from emuray.io.registry import Files, expand, files_of
from emuray.io.targets import every, read_targets
from emuray.pipeline.session import Session
from emuray.pipeline.workspace import Resuming, Workspace, fingerprint


def gather(
    session: Session, files: Files, output: Path | None, *others: Any, folder: bool = False
) -> tuple[list[Any], list[Path]]:
    """The inputs, and every path that they and `others` are read from, none of which may be the output."""
    inputs = expand(files, session.config.reading.nest)
    read = [path for item in inputs for path in files_of(item)] + [Path(x) for x in others if isinstance(x, str | Path)]
    if output:
        check_output(output, read, folder)
    return inputs, read


def read_known(session: Session, inputs: list[Any], space: Workspace, companions: bool = False) -> Loaded:
    return load(session.each(inputs, "Reading"), session.config.reading, space.input, companions)


def pose(session: Session, settings: Emulating, known: Footprints, targets: Receptors, flux: Any) -> Problem:
    """`flux` is folded together with the footprints' units, so that its product with them is in mol/mol."""
    if flux is not None:
        flux = read_flux(flux, known.grid) * known.units.factor_to(Units(MOLAR), known.grid)
    options = settings.model_dump(include={"samples", "members", "kernel", "nugget"})
    return Problem(known, targets, session.model(settings.model), flux, seed=session.config.seed, **options)


def resuming(session: Session, space: Workspace, loaded: Loaded, problem: Problem, *more: Any) -> Resuming:
    """An executor that recalls the work of an interrupted command, if nothing that matters has changed."""
    options = problem.samples, problem.members, problem.seed, problem.kernel, problem.nugget
    key = fingerprint(loaded.digest, problem.model.hash, problem.flux, options, *_columns(problem.targets), *more)
    _ = session.resources
    executor = Resuming(session, space.saved(key))
    if done := len(list(executor.folder.glob("*.npz"))):
        session.say(f"Resuming after {done} finished pieces of work")
    return executor


def emulate(session: Session, files: Files, output: Path, at: Any, flux: Any) -> dict[str, Any]:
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
        targets = every(settings.every, known) if settings.every is not None else read_targets(at, known)
        targets = _with_known(targets, known.receptors) if as_paris else targets
        problem = pose(session, settings, known, targets, flux)
        write = _writer(session, loaded, targets, output, read)
        executor = resuming(session, space, loaded, problem, settings.method)
        session.run.params({"emulate.data_hash": loaded.digest, "emulate.model_hash": problem.model.hash})
        notes, stream = methods.emulate(problem, settings.method, executor)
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
        session.run.metrics({"emulate": notes | {"recalled": executor.recalled}})
        session.run.text(json.dumps(notes, indent=1), "emulate.json")
    return notes


def convert(session: Session, files: Files, output: Path) -> int:
    """Returns the number of footprints."""
    as_paris = session.config.emulate.format == "paris"
    inputs, read = gather(session, files, output, folder=as_paris)
    with session.workspace(output) as space:
        loaded = read_known(session, inputs, space, companions=as_paris)
        known = loaded.footprints
        write = _writer(session, loaded, known.receptors, output, read)
        parts = session.each(blocks(np.arange(len(known)), known.grid.size), "Writing")
        write(((rows, {"footprint": known.read(rows)}) for rows in parts), {})
    return len(known)


def suggest(session: Session, files: Files, at: Any, count: int) -> pd.DataFrame:
    """The chosen targets, best first, and the share of the expected squared error that each removes."""
    settings = session.config.emulate
    if (at is None) == (settings.every is None):
        raise InputError("give the candidates with either --at or --every")
    inputs = expand(files, session.config.reading.nest)
    with session.workspace(None) as space:
        known = read_known(session, inputs, space).footprints
        targets = every(settings.every, known) if settings.every is not None else read_targets(at, known)
        rows, removed = suggestion.suggest(pose(session, settings, known, targets, None), count, session)
    session.run.metrics({"expected_error_removed": float(removed.sum())})
    columns = {name: getattr(targets[rows], name) for name in ("time", "lon", "lat", "site", "height")}
    return pd.DataFrame(columns | {"error_removed": removed})


def _columns(receptors: Receptors) -> list[Array]:
    return [receptors.time, receptors.lat, receptors.lon, receptors.height, receptors.site]


def _with_known(targets: Receptors, known: Receptors) -> Receptors:
    """Every known receptor, and each other target once, with the exact position and name of its series."""
    network = Network(known)
    targets = targets[network.row_of(targets) < 0]
    series = network.series_of(targets)
    columns = zip(_columns(network.inlets[series])[1:], _columns(targets)[1:], strict=True)
    merged = Receptors.concat([known, Receptors(targets.time, *(np.where(series >= 0, a, b) for a, b in columns))])
    return merged[
        np.sort(np.unique(np.stack([merged.series, merged.time.astype(np.int64)]), axis=1, return_index=True)[1])
    ]


def _writer(session: Session, loaded: Loaded, receptors: Receptors, output: Path, read: list[Path]) -> Any:
    """A function of (blocks, attributes). Whatever could be wrong with the output is found before it is returned."""
    settings, known = session.config.emulate, loaded.footprints
    if settings.format == "paris" and settings.units not in (None, MOLAR):
        raise InputError(f"PARIS files are always in {MOLAR}: leave out --units")
    name = MOLAR if settings.format == "paris" else settings.units
    height = known.units.layer_height or session.config.reading.layer_height
    units = Units(name, height, session.config.reading.species) if name else known.units
    factor = known.units.factor_to(units, known.grid).astype(np.float32)
    if settings.domain:
        loaded = replace(loaded, attributes=loaded.attributes | {"domain": settings.domain})
    files = paris.plan(output, receptors, loaded.attributes) if settings.format == "paris" else {}
    for path in files:
        check_output(path, read)

    def write(stream: layout.Blocks, attributes: dict[str, Any]) -> None:
        attributes = attributes | {"command": session.command}
        attributes |= {"transport_model": loaded.attributes["model"]} if "model" in loaded.attributes else {}
        scaled = (
            (rows, {k: v * factor if k.startswith("footprint") else v for k, v in part.items()})
            for rows, part in stream
        )
        if files:
            paris.write(files, receptors, loaded, scaled, attributes)
        else:
            layout.write(output, known.grid, receptors, units, scaled, attributes)
        session.written += [("footprints", path) for path in files or [output]]

    return write


def _choices(notes: dict[str, Any], method: str) -> list[str]:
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
