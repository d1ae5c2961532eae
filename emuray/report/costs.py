"""What guides and meteorology save, as a chart and in words."""

from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, PercentFormatter

from emuray.report.style import colour_of, panels
from emuray.report.tables import cell
from emuray.results import Costs, Option

MARKS = {"guided": ("*", 15), "raw": ("s", 6), "smoothed": ("D", 5)}
MARKS |= {"transport": ("^-", 7), "auto": ("o-", 5), "linear": ("o-", 5)}
LABELS = {"auto": "interpolated by networks", "linear": "interpolated linearly", "transport": "from meteorology"}


def headings(costs: Costs) -> list[str]:
    """Those of the `rows`."""
    ratios = ["squared error of cells", "of the far field", "RMS error of mole fractions"]
    return ["", "particles", *ratios, "total bias", "flux error", "claimed"]


def chart(costs: Costs) -> Figure:
    """Error against cost, for each way of getting every footprint."""
    figure, (row,) = panels(1, 4, 3.1, 3.9, sharex=True)
    titles = {
        "mse_ratio": f"squared error\n÷ {costs['baseline']}",
        "root_mse_ratio": f"far field\n÷ {costs['baseline']}",
        "mole_rmse_ratio": f"mole-fraction RMSE\n÷ {costs['baseline']}",
        "inversion": "flux error (% of prior flux)",
    }
    for axes, (score, title) in zip(row, titles.items(), strict=True):
        for method, (mark, size) in MARKS.items():
            some = [option for option in costs["options"] if option["method"] == method]
            if points := [(option["cost"], value) for option in some if (value := _value(option, score))]:
                label = LABELS.get(method, some[0]["name"])
                order = 3 if method == "guided" else 2
                axes.plot(
                    *zip(*points, strict=True),
                    mark,
                    markersize=size,
                    color=colour_of(method),
                    label=label,
                    zorder=order,
                )
        axes.set(xscale="log", xlabel="particles, as a share of all full runs'")
        axes.set_title(title, fontsize=10)
        axes.xaxis.set_major_formatter(PercentFormatter(1, 0))
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.set_xlim(min(0.7 * min(option["cost"] for option in costs["options"]), 0.009), 1)
        axes.grid(alpha=0.3)
        if score != "inversion":
            axes.set_yscale("log")
            axes.yaxis.set_major_formatter("{x:g}")
    if costs["full_inversion"]:
        row[-1].axhline(100 * costs["full_inversion"]["error"], color="0.3", linestyle=":", label="all full runs")
    row[-1].set_ylim(0, None)
    figure.legend(*row[-1].get_legend_handles_labels(), loc="outside upper center", ncols=7, frameon=False)
    return figure


def _value(option: Option, score: str) -> float | None:
    """What is plotted."""
    if score == "inversion":
        return 100 * option["inversion"]["error"] if option["inversion"] else None
    return option["scores"][score]


def rows(costs: Costs) -> list[list[str]]:
    """A row under the `headings` for each option."""
    return [
        [
            option["name"],
            f"{option['cost']:.1%}",
            *(
                cell(option["scores"], name)
                for name in ("mse_ratio", "root_mse_ratio", "mole_rmse_ratio", "total_bias")
            ),
            *([f"{one['error']:.1%}", f"{one['claimed']:.1%}"] if (one := option["inversion"]) else ["n/a"] * 2),
        ]
        for option in costs["options"]
    ]


def verdict(costs: Costs) -> str:
    """What a raw run would need to be as good as guided emulation; or else what meteorology gives for the least."""
    if "particles" not in costs:
        least = cheapest_from_met(costs)
        return (
            f"“{least['name'].capitalize()}” costs {least['cost']:.1%} of a full run of every receptor, and its mole "
            f"fractions have {cell(least['scores'], 'mole_rmse_ratio')} of the error of “{costs['baseline']}”."
        )
    cells, moles = (
        "about as many as a full run" if count is None else f"{count:,.0f}"
        for count in costs["equivalent_particles"].values()
    )
    return (
        f"Guided emulation from {costs['particles']:,.0f} particles, {costs['options'][0]['cost']:.1%} of a full "
        f"run's, is as good as a raw run of {moles} for mole fractions, and of {cells} for cells."
    )


def cheapest_from_met(costs: Costs) -> Option:
    """Of the options that use the surrogate."""
    return min((option for option in costs["options"] if option["method"] == "transport"), key=lambda x: x["cost"])
