"""The order of the columns of scores.csv."""

from collections.abc import Iterable

# Programs may find these columns by their place, so any other score comes after them.
_RELEASED = (
    "sum_mse mse_ratio nmae nmae_per_footprint iou_50 iou_90 iou_99 log_correlation total_bias cell_coverage "
    "cell_crps mole_r2 mole_rmse mole_rmse_ratio mole_bias mole_coverage mole_crps worst_mse_ratio "
    "worst_mole_rmse_ratio root_mse_ratio true_cell_coverage"
)


def in_released_order(scores: Iterable[str]) -> list[str]:
    """The names of the released columns, and then those of any newer scores."""
    return list(dict.fromkeys([*_RELEASED.split(), *scores]))
