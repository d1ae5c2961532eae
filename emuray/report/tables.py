"""Scores as tables and sentences."""

import csv
import io

from emuray.compat.scores_csv import in_released_order
from emuray.results import Evaluation, ExperimentSummary, Scores

# Score: heading, format.
COLUMNS = {
    "sum_mse": ("sumMSE", ".3g"),
    "mse_ratio": ("÷ linear", ".2f"),
    "worst_mse_ratio": ("worst phase", ".2f"),
    "root_mse_ratio": ("far field ÷ linear", ".2f"),
    "nmae": ("NMAE", ".2f"),
    "nmae_per_footprint": ("NMAE each", ".2f"),
    "iou_50": ("IoU 50", ".2f"),
    "iou_90": ("IoU 90", ".2f"),
    "iou_99": ("IoU 99", ".2f"),
    "log_correlation": ("r of logs", ".2f"),
    "total_bias": ("total bias", "+.1%"),
    "cell_coverage": ("cells covered", ".0%"),
    "true_cell_coverage": ("true cells covered", ".0%"),
    "cell_crps": ("cell CRPS", ".2f"),
    "mole_r2": ("mole R²", ".3f"),
    "mole_rmse": ("mole RMSE", ".2e"),
    "mole_rmse_ratio": ("mole ÷ linear", ".2f"),
    "worst_mole_rmse_ratio": ("mole, worst phase", ".2f"),
    "mole_bias": ("mole bias", "+.1e"),
    "mole_coverage": ("moles covered", ".0%"),
    "mole_crps": ("mole CRPS", ".2e"),
}
_CSV = in_released_order(COLUMNS)


def cell(scores: Scores, name: str, interval: bool = False) -> str:
    """One score as text, perhaps with its interval."""
    spec = COLUMNS[name][1]
    limits = scores["intervals"].get(name)
    text = "n/a" if scores[name] is None else format(scores[name], spec)
    return f"{text} ({limits[0]:{spec}}-{limits[1]:{spec}})" if interval and limits else text


def verdict(experiment: ExperimentSummary) -> str:
    """One sentence on the first method of an experiment, which is the one a user would run."""
    method, scores = next(iter(experiment["methods"].items()))
    start = f"Skipping {experiment['runs_saved']:.0%} of the runs ({experiment['name']}), "
    if scores["mse_ratio"] is None:
        return start + "linear interpolation is already exact."
    mole = "" if scores["mole_r2"] is None else f", and its mole fractions have R² {cell(scores, 'mole_r2')}"
    worst = f" ({cell(scores, 'worst_mse_ratio')} at the worst phase)" if len(experiment["phases"]) > 1 else ""
    return (
        start
        + f"{method} has {cell(scores, 'mse_ratio', interval=True)} of linear interpolation's squared error"
        + f"{worst}{mole}."
    )


def scores_csv(summary: Evaluation) -> str:
    """A row for each experiment and method."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["experiment", "runs_saved", "method", *_CSV])
    for found in summary["experiments"]:
        for method, scores in found["methods"].items():
            writer.writerow([found["name"], found["runs_saved"], method, *(scores[name] for name in _CSV)])
    return text.getvalue()
