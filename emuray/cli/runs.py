"""The commands that run a whole configuration, and the one that shows past runs."""

from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from emuray.cli import terminal
from emuray.cli.flags import Assignments, option, output_option
from emuray.cli.running import command
from emuray.cli.tables import print_plan, print_scores, print_training, print_trials

if TYPE_CHECKING:
    from emuray.runtime.session import Session


def demo(
    output: Annotated[Path, output_option("The folder for everything. Default emuray-demo.")] = Path("emuray-demo"),
    assignments: Assignments = None,
    **flags: Any,
) -> None:
    """Train, emulate and evaluate on a small sample of FLEXPART runs, and emulate from their meteorology."""
    from emuray.config.kinds import PACKAGED, SAMPLE_CAVEAT

    with command("demo", flags, {"output": output}, PACKAGED / "demo.yaml", assignments, home=output) as session:
        _run_stages(session)
        _demonstrate_met(output, assignments or [], flags)  # Ray is still running, so this shares it.
    terminal.say(SAMPLE_CAVEAT)


def _demonstrate_met(folder: Path, assignments: list[str], flags: dict[str, Any]) -> None:
    """Emulate from the sample of meteorology. Of the `assignments`, only those on how to run apply to it."""
    from emuray.config.kinds import PACKAGED
    from emuray.workflows.emulate import emulate

    if find_spec("eccodes") is None:
        terminal.say("Emulating from meteorology is left out, since it needs ecCodes: pip install eccodes")
        return
    running = [one for one in assignments if one.startswith(("compute.", "tracking.", "seed"))]
    with command("emulate", flags, None, PACKAGED / "demo_met.yaml", running, home=folder) as session:
        output = folder / "from_meteorology.nc"
        emulate(session, session.config.emulate.files, output, None, None, None, picture=output.with_suffix(".png"))
        session.finish()


def run(
    config: Annotated[Path, typer.Argument(help="A YAML configuration.", show_default=False)],
    output: Annotated[Path | None, output_option("The folder for everything.")] = None,
    assignments: Assignments = None,
    **flags: Any,
) -> None:
    """Run the stages of a configuration: plan, search, train, emulate, evaluate."""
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


def _run_stages(session: "Session") -> None:
    """Run every stage of the session's configuration, and print what each found."""
    from emuray.workflows.run import run

    results = run(session)
    session.finish()
    if "plan" in results:
        print_plan(results["plan"])
    if "tune" in results:
        print_trials(results["tune"])
    if "train" in results:
        print_training(results["train"])
    if "evaluate" in results:
        print_scores(results["evaluate"])
