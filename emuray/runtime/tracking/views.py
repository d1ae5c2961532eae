"""Saved views of MLflow's list of runs: which columns, rows and charts it opens with."""

import json
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

NOT_GENERATIVE = "workflowType=machine_learning"  # Without this, the UI has the menus for generative AI.
# A metric's column is only as wide as its name, since MLflow's panels leave a laptop's screen little room.
MARGIN_PIXELS = 32
LETTER_PIXELS = 7
SWEEP = "emuray.sweep_view"  # A run that searched has its view's address under this tag.
# The list shows those of these that some run has.
HEADLINES = (
    "audit_error",
    "mse_ratio",
    "mole_rmse_ratio",
    "mole_coverage",
    "surrogate_error",
    "ratio_to_eof",
    "best_objective",
    "emulated",
)


class View(NamedTuple):
    """One that is kept as a tag of an experiment. `state` is in the UI's own terms, and `mode` is TABLE or CHART."""

    key: str
    state: dict[str, Any]
    mode: str = "TABLE"

    @property
    def tag(self) -> tuple[str, str]:
        """Its name and its value."""
        return f"mlflow.sharedViewState.{self.key}", json.dumps(self.state)

    def address(self, experiment: str) -> str:
        """Where the UI shows it, from the UI's root."""
        query = f"viewStateShareKey={self.key}&compareRunsMode={self.mode}&{NOT_GENERATIVE}"
        return f"#/experiments/{experiment}/runs?{query}"


def _columns(kind: str, names: Sequence[str]) -> list[str]:
    """As the UI calls them."""
    return [f"{kind}.`{name}`" for name in names]


def of_runs(metrics: Collection[str]) -> View:
    """The headlines among these metrics, and each run's description."""
    names = [name for name in HEADLINES if name in metrics]
    columns = _columns("metrics", names)
    widths = (MARGIN_PIXELS + LETTER_PIXELS * len(name) for name in names)
    state = {
        "selectedColumns": [*columns, *_columns("attributes", ["Description"])],
        "columnOrder": columns,  # They would otherwise come last, off the screen.
        "columnWidths": dict(zip(columns, widths, strict=True)),
    }
    return View("emuray-runs", state)


def of_sweep(parent: str, settings: Sequence[str], objective: str) -> View:
    """The trials of one run, best first, with a metric against all the searched `settings` and against each."""
    charts: list[dict[str, Any]] = []
    for name in settings:
        axes = {"xaxis": {"key": name, "type": "PARAM"}, "yaxis": {"key": objective, "type": "METRIC"}}
        charts.append({"type": "SCATTER", "metricSectionId": "each", "runsCountToCompare": 1000, **axes})
    charts.append(
        {"type": "PARALLEL", "metricSectionId": "all", "selectedParams": settings, "selectedMetrics": [objective]}
    )
    common = {"deleted": False, "isGenerated": False}
    sections = [("each", "Each setting", 2), ("all", "All settings", 1)]
    state = {
        "searchFilter": f"tags.`mlflow.parentRunId` = '{parent}' and metrics.`{objective}` >= 0",
        "orderByKey": _columns("metrics", [objective])[0],
        "orderByAsc": True,
        "selectedColumns": [*_columns("params", settings), *_columns("metrics", [objective, "objective", "epoch"])],
        "runsHiddenMode": "SHOW_ALL",
        "isAccordionReordered": True,
        "compareRunSections": [
            {"uuid": key, "name": name, "columns": columns, "display": True, "isReordered": True}
            for key, name, columns in sections
        ],
        "compareRunCharts": [chart | common | {"uuid": f"search-{number}"} for number, chart in enumerate(charts)],
    }
    return View(f"emuray-sweep-{parent}", state, "CHART")
