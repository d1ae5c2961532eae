"""Results in sentences, for the report and for MLflow: what was done, how good it is, and whether to use it."""

from emuray.report.units import MoleUnit
from emuray.results import Card, Costs, Evaluation, ExperimentSummary, Scores

CLEAR_GAIN = 0.95  # An error must be under this share of another to count as smaller.
LEAST_COVERAGE = 0.8  # 90 % intervals that hold less than this are too narrow to rely on.


def opening(summary: Evaluation, unit: MoleUnit | None, with_advice: bool = True) -> list[str]:
    """Three sentences on the first method of the first experiment, and one more on any guides.

    Args:
        summary: What `evaluate` returns.
        unit: That of mole fractions, if they come from the user's own flux. Otherwise only per cents mean anything.
        with_advice: Whether the third is wanted, which says if the method is worth using.
    """
    experiment = summary["experiments"][0]
    method, scores = next(iter(experiment["methods"].items()))
    sentences = [
        f"emuray hid {experiment['runs_saved']:.0%} of the {summary['footprints']:,} footprints at a time "
        f"({experiment['name']}), emulated them from the others by the method {method}, and compared the results "
        "with the hidden ones.",
        _accuracy(scores, experiment["methods"]["linear"], unit),
    ]
    if with_advice:
        sentences.append(_advice(experiment, method))
    if "costs" in summary and "particles" in summary["costs"]:
        sentences.append(_on_guides(summary["costs"], unit))
    return sentences


def _mole_error(scores: Scores, unit: MoleUnit | None) -> str:
    """The RMS error of mole fractions, in words."""
    share = f"{scores['mole_relative_rmse']:.1%} of the mean signal"
    return f"{unit.scale * scores['mole_rmse']:.2g} {unit.name} ({share})" if unit else share


def _accuracy(scores: Scores, linear: Scores, unit: MoleUnit | None) -> str:
    """How wrong the mole fractions were, beside those of linear interpolation."""
    if scores["mole_relative_rmse"] is None:
        return "The hidden footprints give no mole fraction, so its error cannot be stated."
    return (
        f"The emulated mole fractions had an RMS error of {_mole_error(scores, unit)}, against "
        f"{linear['mole_relative_rmse']:.1%} for linear interpolation, and their 90% intervals held "
        f"{scores['mole_coverage']:.0%} of the true values."
    )


def _advice(experiment: ExperimentSummary, method: str) -> str:
    """Whether an inversion gains from the emulated footprints."""
    scores = experiment["methods"][method]
    inversion = experiment["inversion"]
    if not inversion:
        return "No inversion could be tried with these footprints."
    emulated = inversion[f"{method}, with its sd"]["error"]
    alone = inversion["known footprints alone"]["error"]
    test = f"in a test, the flux error was {emulated:.1%} with them, and {alone:.1%} with the known runs alone"
    if emulated > CLEAR_GAIN * alone and "transport" in experiment["fits"][method]:
        return f"These few receptors cannot show what an inversion gains: {test}. Give the job's targets with --at."
    if emulated > CLEAR_GAIN * alone:
        better = "no better" if emulated >= alone else "hardly better"
        return f"For an inversion, the emulated footprints are {better} than the known runs alone: {test}."
    if (scores["mole_rmse_ratio"] or 0) > 1:
        return f"Use --method linear, whose mole fractions are better here than those of {method}; {test}."
    if scores["mole_coverage"] < LEAST_COVERAGE:
        return f"Use the emulated footprints only with a wider sd than they come with; {test}."
    return f"The emulated footprints are worth using, with their sd: {test}."


def _on_guides(costs: Costs, unit: MoleUnit | None) -> str:
    """What running every receptor with few particles gives instead."""
    guided = costs["options"][0]
    if guided["scores"]["mole_relative_rmse"] is None:
        return "The guides give no mole fraction."
    return (
        f"Running every receptor with only {costs['particles']:,.0f} particles instead, and letting emuray remove the "
        f"noise, gave an error of {_mole_error(guided['scores'], unit)} for {guided['cost']:.1%} of the particles."
    )


def training_in_words(card: Card, has_encoders: bool, networks: list[str]) -> str:
    """How good the parts are that were trained: the encoders perhaps, and these networks."""
    sentences = []
    if has_encoders:
        ratio = card["restarts"][card["chosen"]]["validation_ratio_to_eof"]
        sentences.append(
            f"The CVAE ({card['chosen']} of {len(card['restarts'])}, {card['latent_dim']} features) reconstructs "
            f"validation plumes with {ratio:.2f} of the EOFs' squared error."
        )
    for name in networks:
        last = card["curves"][name][-1]
        side = next(side for side in ("held_out", "validation", "train") if f"{side}_mse_ratio" in last)
        baseline = "linear interpolation's" if name == "blend" else "the raw guides'"
        sentences.append(
            f"The {name} network has {last[f'{side}_mse_ratio']:.2f} of {baseline} squared error on its "
            f"{side.replace('_', '-')} footprints."
        )
    return " ".join(sentences)
