"""The commands that emulate."""

from pathlib import Path
from typing import Annotated, Any

from emuray.cli import terminal
from emuray.cli.flags import Files, FootprintOutput, Json, MaybeFiles, option, output_option
from emuray.cli.running import command, importing
from emuray.cli.tables import print_plan, print_scores
from emuray.io.storage.urls import as_path


def emulate(output: FootprintOutput, files: MaybeFiles = None, **flags: Any) -> None:
    """Emulate footprints at new times or places, or from guides, with their uncertainty."""
    with command("emulate", flags) as session:
        session.record_apart()
        with importing():
            from emuray.workflows.emulate import emulate

        settings = session.config.emulate
        done = emulate(session, files, as_path(output), settings.at, settings.flux, settings.guide).notes
        session.finish()
        print(
            f"{done['emulated']} footprints emulated by {settings.method}, "
            f"and {done['known']} known ones passed through"
        )


def evaluate(
    files: Files,
    output: Annotated[Path, output_option("The report. Default emuray-report.html.")] = Path("emuray-report.html"),
    json: Json = False,
    **flags: Any,
) -> None:
    """Hide some footprints, emulate them by every method, and write a report."""
    with command("evaluate", flags) as session:
        from emuray.workflows.evaluate import evaluate

        settings = session.config.evaluate
        summary = evaluate(session, files, as_path(output), settings.flux, settings.guide, at=settings.at)
        session.finish()
        (terminal.print_json if json else print_scores)(summary)


def suggest(
    count: Annotated[int, option("How many runs can be afforded.", "-n")], files: MaybeFiles = None, **flags: Any
) -> None:
    """Print, as CSV, the targets most worth a real run."""
    with command("suggest", flags) as session:
        from emuray.io.text.tables import targets_csv
        from emuray.workflows.suggest import suggest

        chosen = suggest(session, files, session.config.emulate.at, count)
        session.finish()
        print(targets_csv(chosen), end="")


def simulate(
    output: Annotated[Path, output_option("The folder of runs. Default emuray-lpdm.")] = Path("emuray-lpdm"),
    **flags: Any,
) -> None:
    """Run your own FLEXPART or STILT at the targets, with your own settings."""
    with command("simulate", flags) as session:
        from emuray.workflows.simulate import simulate

        done = simulate(session, session.config.lpdm.at, as_path(output))
        session.finish()
        left = done["runs"] - done["finished_before"]
        what = f"{left} are ready to run" if session.config.lpdm.prepare_only else f"{left} were made"
        print("{receptors} receptors are in {runs} runs: {}, and {finished_before} were finished".format(what, **done))


def plan(
    output: Annotated[Path, output_option("The folder to write. Default emuray-plan.")] = Path("emuray-plan"),
    **flags: Any,
) -> None:
    """Share a budget of particles among the targets, as the inputs of FLEXPART and STILT; or ask for their ERA5."""
    with command("plan", flags) as session:
        from emuray.workflows.plan import plan

        _, planned = plan(session, session.config.plan.at, as_path(output))
        session.finish()
        if planned:
            print_plan(planned)
