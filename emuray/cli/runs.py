"""The commands that run a whole configuration, and the one that shows past runs."""

from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from emuray.cli import terminal
from emuray.cli.flags import Assignments, option, output_option
from emuray.cli.running import command
from emuray.cli.tables import print_plan, print_scores, print_training, print_trials

if TYPE_CHECKING:
    from emuray.report.evidence import Judged
    from emuray.runtime.session import Session


def demo(
    output: Annotated[Path, output_option("The folder for everything. Default emuray-demo.")] = Path("emuray-demo"),
    assignments: Assignments = None,
    **flags: Any,
) -> None:
    """Emulate from meteorology and check the result; then run the paper's pipeline. Both are on packaged samples."""
    from emuray.config.kinds import PACKAGED, SAMPLE_CAVEAT

    with command("demo", flags, {"output": output}, PACKAGED / "demo.yaml", assignments, home=output) as session:
        session.start()  # Both jobs then share one Ray.
        _run_stages(session, _demonstrate_met(output, assignments or [], flags))
    terminal.say(SAMPLE_CAVEAT)


def _demonstrate_met(folder: Path, assignments: list[str], flags: dict[str, Any]) -> "Judged | None":
    """Emulate from the sample of meteorology. Of the `assignments`, only those on how to run apply to it."""
    from emuray.config.kinds import PACKAGED, SAMPLE_CAVEAT
    from emuray.workflows.emulate import emulate
    from emuray.workflows.steps.judging import with_observed

    if find_spec("eccodes") is None:
        terminal.say("Emulating from meteorology is left out, since it needs ecCodes: pip install eccodes")
        return None
    running = [one for one in assignments if one.startswith(("compute.", "tracking.", "seed"))]
    with command("emulate", flags, None, PACKAGED / "demo_met.yaml", running, home=folder) as session:
        output = folder / "from_meteorology.nc"
        settings = session.config.emulate
        job = emulate(
            session, settings.files, output, settings.at, settings.flux, None, picture=output.with_suffix(".png")
        ).judged
        session.finish()
    return job and replace(with_observed(job, output), caveat=SAMPLE_CAVEAT)


def run(
    config: Annotated[Path, typer.Argument(help="A YAML configuration.", show_default=False)],
    output: Annotated[Path | None, output_option("The folder for everything.")] = None,
    assignments: Assignments = None,
    **flags: Any,
) -> None:
    """Run a configuration: a campaign; or the stages plan, search, train, emulate and evaluate."""
    with command("run", flags, {"output": output}, config, assignments) as session:
        _run_stages(session)


def ui(
    folder: Annotated[Path | None, typer.Argument(help="A folder of runs. Default emuray-runs.")] = None,
    port: Annotated[int, typer.Option(min=1, max=65535, help="On 127.0.0.1.")] = 5000,
    verbose: Annotated[bool, option("Show MLflow's messages, and tracebacks.", "--verbose")] = False,
) -> None:
    """Browse the recorded runs in MLflow."""
    with terminal.guarded(verbose):
        from emuray.runtime.tracking.ui import serve

        serve(folder, port, verbose, terminal.say)


def _run_stages(session: "Session", job: "Judged | None" = None) -> None:
    """Run every stage of the session's configuration, and print what each found. Its report opens with any `job`."""
    from emuray.workflows.run import run

    results = run(session, job)
    session.finish()
    if "plan" in results:
        print_plan(results["plan"])
    if "tune" in results:
        print_trials(results["tune"])
    if "train" in results:
        print_training(results["train"])
    if "evaluate" in results:
        print_scores(results["evaluate"])
