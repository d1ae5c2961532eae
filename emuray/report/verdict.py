"""A job from meteorology in sentences: whether to use it, what was not checked, and what a paper can say of it."""

import math

from emuray.core.maps.flexpart_settings import from_text
from emuray.methods.transport.emulator import IDLE_MOLE_ERROR
from emuray.report.evidence import Judged
from emuray.report.units import mole_unit
from emuray.results import Check
from emuray.transport.schemes.registry import SCHEMES
from emuray.version import __version__

SMALL_ERROR = 0.06  # An inversion usually allows an observation about this much, so less changes its result little.
LEAST_COVERAGE = 0.7  # Among a few dozen runs, honest 90 % intervals hardly ever hold fewer.
# Messages name these parameters where they are on.
EXTRAS = {"convection": "convection", "subgrid": "subgrid terrain", "eta_levels": "η levels"}
EXTRAS |= {"exchange": "exchange with the free air", "mesoscale_diffusivity": "mesoscale diffusion"}
CITATIONS = {
    "Bakels et al. 2024": "Bakels, L., et al. (2024). FLEXPART version 11: improved accuracy, efficiency, and "
    "flexibility. Geoscientific Model Development 17, 7595-7627.",
    "Cartwright et al. 2023": "Cartwright, L., Zammit-Mangion, A. and Deutscher, N. M. (2023). Emulation of "
    "greenhouse-gas sensitivities using variational autoencoders. Environmetrics 34, e2754.",
    "Fasoli et al. 2018": "Fasoli, B., Lin, J. C., Bowling, D. R., Mitchell, L. and Mendoza, D. (2018). Simulating "
    "atmospheric tracer concentrations for spatially distributed receptors: updates to the Stochastic Time-Inverted "
    "Lagrangian Transport model's R interface (STILT-R version 2). Geoscientific Model Development 11, 2813-2824.",
    "Forster et al. 2007": "Forster, C., Stohl, A. and Seibert, P. (2007). Parameterization of convective transport in "
    "a Lagrangian particle dispersion model and its evaluation. Journal of Applied Meteorology and Climatology 46, "
    "403-422.",
    "Lin et al. 2003": "Lin, J. C., et al. (2003). A near-field tool for simulating the upstream influence of "
    "atmospheric observations: the Stochastic Time-Inverted Lagrangian Transport (STILT) model. Journal of Geophysical "
    "Research 108, 4493.",
    "Pisso et al. 2019": "Pisso, I., et al. (2019). The Lagrangian particle dispersion model FLEXPART version 10.4. "
    "Geoscientific Model Development 12, 4955-4997.",
    "Stohl et al. 2005": "Stohl, A., Forster, C., Frank, A., Seibert, P. and Wotawa, G. (2005). Technical note: The "
    "Lagrangian particle dispersion model FLEXPART version 6.2. Atmospheric Chemistry and Physics 5, 2461-2474.",
}


def per_cent(share: float, sign: str = "") -> str:
    """Such as `4.2 %`, or with the sign `+`, `+4.2 %`."""
    return f"{100 * share:{sign}.1f}\N{NO-BREAK SPACE}%"


def amount(check: Check, share: float, sign: str = "") -> str:
    """A share of a job's mean mole fraction, in its unit too if the job has a flux."""
    if not check["mean"]:
        return per_cent(share, sign)
    unit = mole_unit(check["mean"])
    rounded = float(f"{unit.scale * check['mean'] * share:.2g}")
    return f"{rounded:{sign}g}\N{NO-BREAK SPACE}{unit.name} ({per_cent(share, sign)})"


def on_error(check: Check, targets: int) -> str:
    """How large it is, and how that is known."""
    error = amount(check, check["error"])
    if check["basis"] == "elsewhere":
        return f"The mole fractions are expected to be off by {error} RMS, as was measured elsewhere."
    low, high = map(per_cent, check["interval"])
    how = (
        "at random targets, which the fit never saw"
        if check["basis"] == "audit"
        else "of the fit's own, each left out in turn"
    )
    return (
        f"Over the {targets:,} targets, the mole fractions are off by {error} RMS, with a 90 % interval of {low} to "
        f"{high}. That rests on {check['runs']} real runs {how}."
    )


def on_bias(check: Check) -> str:
    """And whether it can be told from none."""
    low, high = check["bias_interval"]
    told = "which cannot be told from none" if low <= 0 <= high else "so an inversion's total will be off by as much"
    bias = amount(check, check["bias"], "+")
    return f"Their bias is {bias}, within {per_cent(low, '+')} to {per_cent(high, '+')}, {told}."


def advice(job: Judged) -> str:
    """Whether to use the result."""
    check = job.check
    fit = job.notes["transport"]
    if not fit["used"]:
        return "Do not rely on this result: the surrogate does not imitate your runs, so the targets were interpolated."
    if check["basis"] == "elsewhere":
        return "Use these footprints to explore. Before you publish, check them against a dozen real runs."
    if check["error"] > IDLE_MOLE_ERROR:
        return (
            "Do not use these footprints in place of real runs: their error is too large for an inversion to gain much."
        )
    if check["coverage"] < LEAST_COVERAGE:
        return (
            f"Use these footprints only with a wider sd: its 90 % intervals held {check['coverage']:.0%} of the runs."
        )
    if check["bound"] > max(SMALL_ERROR, job.campaign["accuracy"] if job.campaign else 0):
        return "Use these footprints, and add their sd to the observations' errors: it is too large to leave out."
    return "Use these footprints, with their sd."


def on_campaign(job: Judged) -> str:
    """How it ended."""
    assert job.campaign
    runs, budget, accuracy = job.campaign["runs"], job.campaign["budget"], per_cent(job.campaign["accuracy"])
    bound = f"with 90 % confidence the error is under {per_cent(job.check['bound'])}"
    return {
        "met": f"The accuracy of {accuracy} is met after {runs} real runs: {bound}.",
        "budget": f"The accuracy of {accuracy} is not shown, and the budget of {budget} runs is spent: {bound}.",
        "hopeless": f"The accuracy of {accuracy} is not met, and more runs cannot help, so only {runs} of the {budget} "
        "were made. The error is too large for a better fit to remove. Part of it is the runs' own noise, which more "
        "particles would lessen.",
    }[job.campaign["outcome"]]


def on_time(job: Judged) -> str:
    """What was saved."""
    evidence = job.evidence
    own = f"emuray took at most {duration(job.seconds)} of processor time"
    if not math.isfinite(job.all_runs_seconds):
        unknown = " What the runs took is not known." * bool(evidence.runs)
        return f"There were {evidence.runs:,} real runs for {job.targets:,} targets, and {own}.{unknown}"
    spent = evidence.run_seconds + job.seconds
    saved = job.all_runs_seconds - spent
    gain = f"That saves {duration(saved)}, a factor of {job.all_runs_seconds / spent:.1f}."
    return (
        f"A real run of every target would take about {duration(job.all_runs_seconds)}. The {evidence.runs:,} that "
        f"were made took {duration(evidence.run_seconds)}, and {own}. "
        + (gain if saved > 0 else "So small a job saves none.")
    )


def duration(seconds: float) -> str:
    """In the unit that suits it."""
    name, length = ("h", 3600) if seconds >= 7200 else ("min", 60) if seconds >= 120 else ("s", 1)
    decimals = int(seconds < 10 * length)
    return f"{seconds / length:,.{decimals}f}\N{NO-BREAK SPACE}{name}"


def opening(job: Judged) -> list[str]:
    """The `advice`, and then what it rests on."""
    sentences = [advice(job), on_error(job.check, job.targets)]
    sentences += [on_bias(job.check)] if "bias" in job.check else []
    return [*sentences, *([on_campaign(job)] if job.campaign else []), on_time(job)]


def physics(job: Judged) -> list[tuple[str, str]]:
    """What the surrogate assumed or found, each under a heading."""
    evidence = job.evidence
    fit = job.notes["transport"]
    rules = fit["parameters"]
    known = "assumed, as no run showed them" if not evidence.fitted_runs else "found from the runs"
    rows = [
        ("The model's settings", evidence.settings or f"not given, so they are {known}"),
        ("Turbulence", f"{SCHEMES[fit['scheme']].words}, in steps of {rules['step_seconds']:g} s"),
        ("Further physics", ", ".join(words for name, words in EXTRAS.items() if rules.get(name)) or "none"),
        ("Mixing heights", f"times {rules['mixing']:.2f}"),
        ("Gains, from the youngest air to the oldest", ", ".join(f"{gain:.2f}" for gain in fit["gains"])),
        ("Particles", f"up to {evidence.particles:,} a target, for {evidence.hours_back:g} h back"),
        (
            "Loss",
            f"a lifetime of {evidence.lifetime_hours / 24:.3g} days" if evidence.lifetime_hours < math.inf else "none",
        ),
        ("Grid", str(evidence.grid)),
    ]
    if shared := fit.get("far_field"):
        rows.append(
            ("Far field", f"shared beyond {shared['least_hours']:g} h, which adds {per_cent(shared['error'])} RMS")
        )
    for number, met in enumerate(evidence.met):
        derived = "".join(f"; the {need} is derived from {how}" for need, how in met["derived"].items())
        rows.append(
            (
                "A nest of weather" if number else "Weather",
                f"{met['format']}, {met['grid']}, every {met['step_hours']:g} h{derived}",
            )
        )
    return rows


def not_checked(job: Judged) -> list[str]:
    """What the figures say nothing of."""
    check = job.check
    spread = "An ensemble of weather, with --met-member, would show a part of that."
    if "transport_sd" in job.means and check["mean"]:
        differ = amount(check, job.means["transport_sd"] / check["mean"])
        spread = f"The weather's members differ by {differ}, which is only as good as the ensemble."
    found = [f"How far the dispersion model itself is from the air. {spread}"]
    if check["basis"] == "elsewhere":
        found.append("Anything at all on these targets: there was no real run.")
    if check["basis"] == "left out":
        found.append("Targets unlike the runs, which were not chosen at random. Runs for --audit would check those.")
    if check["basis"] == "left out" and "far_field" in job.notes["transport"]:
        found.append("The shared far field, which the fit's runs did not use. Its error was measured apart.")
    if job.evidence.is_unlike:
        found.append("These conditions: the fit was made in others, so its sd may be too small.")
    if check["mean"]:
        found.append("Other fluxes. One small source near a receptor has a larger error than a whole inventory.")
    else:
        found.append("Your own flux. The per cents are for one that is lognormal from cell to cell.")
    if "baseline" in job.means:
        found.append("The baseline, since the runs do not say where their particles went.")
    if job.is_nested:
        found.append("The inner grid. The runs were compared on the outer one, whole.")
    if job.notes["transport"].get("rival_weight"):
        found.append("The share that interpolation or guides have in the result. The runs check the surrogate alone.")
    if count := job.notes["extrapolated"]:
        found.append(f"{count:,} footprints that are far from every run, and are flagged.")
    return found


def methods(job: Judged) -> tuple[str, list[str]]:
    """A paragraph for a paper, and the works that it cites."""
    evidence = job.evidence
    check = job.check
    fit = job.notes["transport"]
    model = evidence.model or "the dispersion model"
    version = from_text(evidence.settings).get("VERSION", 10) if "FLEXPART" in model.upper() else 0
    of_model = {9: "Stohl et al. 2005", 10: "Pisso et al. 2019", 11: "Bakels et al. 2024"}.get(int(version), "")
    of_model = "Lin et al. 2003; Fasoli et al. 2018" if "STILT" in model.upper() else of_model
    convects = ", with convection after Forster et al. 2007" * bool(fit["parameters"].get("convection"))
    met = evidence.met[0]
    sentences = [
        f"Footprints for {job.targets:,} receptors were emulated with emuray {__version__}, which extends the work of "
        f"Cartwright et al. 2023 with a fast particle model that imitates {model}{f' ({of_model})' * bool(of_model)}.",
        f"It followed up to {evidence.particles:,} particles from each receptor for {evidence.hours_back:g} h, through "
        f"weather at intervals of {met['step_hours']:g} h{convects}.",
        f"It was fitted to {evidence.fitted_runs} runs of {model}."
        if evidence.fitted_runs
        else "It was not fitted to runs at these receptors.",
    ]
    if shared := fit.get("far_field"):
        sentences.append(
            f"Beyond {shared['least_hours']:g} h, all receptors' particles followed a shared set of trajectories. "
            f"That added an RMS error of {per_cent(shared['error'])} to mole fractions, which the stated uncertainties "
            "include."
        )
    if check["basis"] != "elsewhere":
        low, high = map(per_cent, check["interval"])
        how = (
            f"{check['runs']} further runs at receptors chosen at random"
            if check["basis"] == "audit"
            else "leaving out each of those runs in turn"
        )
        flux = "the prior flux" if check["mean"] else "a synthetic flux"
        sentences.append(
            f"From {how}, the RMS error of mole fractions under {flux} is {amount(check, check['error'])}, with a 90 % "
            f"interval of {low} to {high} of their mean, and the bias is {per_cent(check['bias'], '+')}."
        )
    if job.notes["known"]:
        sentences.append(f"The real runs were kept for {job.notes['known']:,} of the receptors.")
    text = " ".join(sentences)
    return text, [whole for short, whole in CITATIONS.items() if short in text]
