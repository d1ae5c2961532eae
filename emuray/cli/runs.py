"""The commands that run a whole configuration, and the one that shows past runs."""

from pathlib import Path
from typing import Annotated, Any

import typer

from emuray.cli import options as o
from emuray.cli import terminal
from emuray.cli.running import command
from emuray.cli.tables import print_plan, print_scores, print_training


def demo(
    output: Annotated[Path, o.output_option("The folder for everything. Default emuray-demo.")] = Path("emuray-demo"),
    assignments: o.Assignments = None, seed: o.Seed = None, local: o.Local = False, cpus: o.Cpus = None,
    verbose: o.Verbose = False,
) -> None:  # fmt: skip
    """Train, emulate and evaluate on a small sample of FLEXPART runs."""
    arguments = dict(locals())
    from emuray.config.kinds import PACKAGED, SAMPLE_CAVEAT

    _run("demo", arguments | {"config": PACKAGED / "demo.yaml"}, output)
    terminal.say(SAMPLE_CAVEAT)


def run(
    config: Annotated[Path, typer.Argument(help="A YAML configuration.", show_default=False)],
    output: Annotated[Path | None, o.output_option("The folder for everything.")] = None,
    assignments: o.Assignments = None, seed: o.Seed = None, local: o.Local = False, address: o.Address = None,
    cpus: o.Cpus = None, gpus: o.Gpus = None, storage: o.Storage = None, no_track: o.NoTrack = False,
    verbose: o.Verbose = False,
) -> None:  # fmt: skip
    """Run the stages of a configuration: plan, train, emulate, evaluate."""
    _run("run", locals(), Path())


def ui(
    folder: Annotated[Path | None, typer.Argument(help="A folder of runs. Default emuray-runs.")] = None,
    port: Annotated[int, typer.Option(min=1, max=65535, help="On 127.0.0.1.")] = 5000, verbose: o.Verbose = False,
) -> None:  # fmt: skip
    """Browse the recorded runs in MLflow."""
    with terminal.guarded(verbose):
        from emuray.runtime.tracking.ui import serve

        serve(folder, port, verbose, terminal.say)


def _run(name: str, arguments: dict[str, Any], home: Path) -> None:
    """Every stage of a configuration, with its runs kept in `home`."""
    with command(name, "", arguments, home=home) as session:
        from emuray.workflows.run import run

        results = run(session)
        session.finish()
        if "plan" in results:
            print_plan(results["plan"])
        if "train" in results:
            print_training(results["train"])
        if "evaluate" in results:
            print_scores(results["evaluate"])
