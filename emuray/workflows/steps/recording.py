"""What the jobs leave in MLflow: a few metrics whose names never change, and the rest as tables."""

import json
from collections.abc import Collection, Mapping
from pathlib import PurePath
from typing import Any

from emuray.io.footprints.loading import Loaded
from emuray.report.findings import opening
from emuray.results import Emulation, Evaluation, Fit
from emuray.runtime.tracking.runs import Run

HEADLINES = ("mse_ratio", "root_mse_ratio", "mole_rmse_ratio", "total_bias", "cell_coverage", "mole_coverage")


def record_inputs(run: Run, job: str, full: Loaded | None, guides: Loaded | None) -> None:
    """The full runs and the guides of a job, as datasets and by their hashes."""
    for first in filter(None, [full or guides]):
        run.about(in_short(list(set(first.origins))))
    for loaded, context, key in ((full, job, "data_hash"), (guides, f"{job} guides", "guide_hash")):
        if loaded:
            run.dataset(list(set(loaded.origins)), loaded.digest, context, len(loaded.footprints))
            run.params({f"{job}.{key}": loaded.digest})


def in_short(files: Collection[Any]) -> str:
    """One file's name; or how many there are, and in which folder."""
    paths = sorted(PurePath(str(file)) for file in files)
    if len(paths) == 1:
        return paths[0].name
    folders = {path.parent.name for path in paths}
    return f"{len(paths):,} files" + (f" in {folders.pop()}" if len(folders) == 1 and "" not in folders else "")


def _emulation_in_words(notes: Emulation, method: str) -> str:
    """What was emulated, and what is known of its error."""
    sentences = [f"{notes['emulated']:,} footprints were emulated by {method}."]
    if (fit := notes.get("transport")) and fit["runs"]:
        sentences.append(f"On {fit['runs']} full runs, the surrogate has an error of {fit['error']:.3f}.")
    if guided := notes.get("guided"):
        sentences.append(f"{guided['guided']:,} have a guide, and {guided['pairs']} full runs checked those.")
    for found in notes.get("calibration", {}).values():
        if found["cases"]:
            ratio = found["mse_ratio"]
            sentences.append(f"In cross-validation it had {ratio:.2f} of linear interpolation's squared error.")
    if notes["extrapolated"]:
        sentences.append(f"{notes['extrapolated']:,} are far from all known footprints.")
    return " ".join(sentences)


def record_emulation(run: Run, notes: Emulation, method: str) -> None:
    """The counts of targets, and what was fitted."""
    run.describe("emulate", _emulation_in_words(notes, method))
    run.metrics({name: notes[name] for name in ("emulated", "known", "extrapolated")})
    _record_fits(run, "emulate", [({}, notes)])
    if fit := notes.get("transport"):
        run.params({f"surrogate.{name}": value for name, value in fit["parameters"].items()})
        run.metrics({"surrogate_misfit": fit["misfit"], "surrogate_error": fit["error"]})
        run.metrics({"surrogate_mole_error": fit["mole_error"]} if "mole_error" in fit else {})
        run.metrics({"far_field_error": fit["far_field"]["error"]} if "far_field" in fit else {})
        run.table([{"age_class": age, "gain": gain} for age, gain in enumerate(fit["gains"])], "surrogate_gains")
    run.text(json.dumps(notes, indent=1), "emulate.json")


def record_evaluation(run: Run, summary: Evaluation) -> None:
    """The headlines are those of the first method in the first experiment, and of guided emulation."""
    done, *found = opening(summary, None)
    run.describe("evaluate", " ".join([*found, done]))
    experiments = summary["experiments"]
    options = summary["costs"]["options"] if "costs" in summary else []
    leader = next(iter(experiments[0]["methods"].values()))
    run.metrics({name: leader[name] for name in HEADLINES})
    for option in options:
        if option["method"] == "guided":
            run.metrics({f"guided_{name}": option["scores"][name] for name in ("mse_ratio", "mole_rmse_ratio")})

    def rows(part: Any) -> list[tuple[dict[str, str], Any]]:
        return [
            ({"experiment": found["name"], "method": name}, values)
            for found in experiments
            for name, values in found[part].items()  # type: ignore[literal-required]
        ]

    run.table([about | _plain(scores) for about, scores in rows("methods")], "scores")
    run.table([about | errors for about, errors in rows("inversion")], "inversion")
    run.table([{"option": one["name"], "cost": one["cost"]} | _plain(one["scores"]) for one in options], "costs")
    _record_fits(run, "evaluate", rows("fits"))
    run.text(json.dumps(summary, indent=1), "evaluate.json")


def _record_fits(run: Run, job: str, fits: list[tuple[dict[str, str], Fit]]) -> None:
    """Calibrations and Gaussian processes. Each fit comes with the columns that say whose it is."""
    calibrations: list[Mapping[str, Any]] = []
    for about, fit in fits:
        found = {**fit.get("calibration", {}), **({"guided": fit["guided"]} if "guided" in fit else {})}
        calibrations += [{**about, "targets": name, **values} for name, values in found.items()]
    run.table(calibrations, f"{job}_calibration")
    each = [about | {"feature": name} | values for about, fit in fits for name, values in fit.get("gp", {}).items()]
    run.table(each, f"{job}_gaussian_processes")


def _plain(scores: Mapping[str, Any]) -> dict[str, Any]:
    """Without their intervals."""
    return {name: value for name, value in scores.items() if name != "intervals"}
