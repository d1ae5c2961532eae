"""Scores as tables."""

import csv
import io
from typing import NamedTuple

from emuray.compat.scores_csv import in_released_order
from emuray.report.units import MoleUnit
from emuray.results import Evaluation, ExperimentSummary, Scores


# Score: heading, format.
class Score(NamedTuple):
    """How a score is shown: its short `heading`, its `format`, and its `meaning` for the report."""

    heading: str
    format: str
    meaning: str


COLUMNS = {
    "sum_mse": Score("sumMSE", ".3g", "Mean squared error of cells, summed over footprints"),
    "mse_ratio": Score("÷ linear", ".2f", "That error ÷ linear interpolation's"),
    "worst_mse_ratio": Score("worst phase", ".2f", "That ratio at the worst phase"),
    "root_mse_ratio": Score("far field ÷ linear", ".2f", "Far field: squared error of square roots ÷ linear's"),
    "nmae": Score("NMAE", ".2f", "Absolute error of cells ÷ the true total (NMAE)"),
    "nmae_per_footprint": Score("NMAE each", ".2f", "The same, averaged over footprints"),
    "iou_50": Score("IoU 50", ".2f", "Overlap (IoU) of the cells above the truth's median"),
    "iou_90": Score("IoU 90", ".2f", "The same above its 90th percentile"),
    "iou_99": Score("IoU 99", ".2f", "The same above its 99th percentile"),
    "log_correlation": Score("r of logs", ".2f", "Correlation of the cells' logarithms"),
    "total_bias": Score("total bias", "+.1%", "Bias of the sum over cells"),
    "cell_coverage": Score("cells covered", ".0%", "Cells of the emulated plume within their 90 % interval"),
    "true_cell_coverage": Score("true cells covered", ".0%", "Cells of the true plume within their 90 % interval"),
    "cell_crps": Score("cell CRPS", ".2f", "Ranked probability score (CRPS) of cells ÷ the true total"),
    "mole_r2": Score("mole R²", ".3f", "R² of mole fractions"),
    "mole_rmse": Score("mole RMSE", ".3g", "RMS error of mole fractions"),
    "mole_relative_rmse": Score("mole error", ".1%", "That error ÷ the mean mole fraction"),
    "mole_rmse_ratio": Score("mole ÷ linear", ".2f", "That error ÷ linear interpolation's"),
    "worst_mole_rmse_ratio": Score("mole, worst phase", ".2f", "That ratio at the worst phase"),
    "mole_bias": Score("mole bias", "+.2g", "Bias of mole fractions"),
    "mole_coverage": Score("moles covered", ".0%", "Mole fractions within their 90 % interval"),
    "mole_crps": Score("mole CRPS", ".3g", "Ranked probability score (CRPS) of mole fractions"),
}
IN_MOLE_FRACTIONS = ("mole_rmse", "mole_bias", "mole_crps")
_CSV = in_released_order(COLUMNS)


def cell(scores: Scores, name: str, interval: bool = False, unit: MoleUnit | None = None) -> str:
    """One score as text, perhaps with its interval. One that is a mole fraction is given in `unit`."""
    if scores[name] is None:
        return "n/a"
    spec = COLUMNS[name].format
    if spec == ".2f" and 0 < scores[name] < 0.01:  # It would show as nothing.
        spec = ".3f"
    scale = unit.scale if unit and name in IN_MOLE_FRACTIONS else 1
    text = format(scale * scores[name], spec)
    limits = scores["intervals"].get(name)
    return f"{text} ({scale * limits[0]:{spec}}-{scale * limits[1]:{spec}})" if interval and limits else text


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
