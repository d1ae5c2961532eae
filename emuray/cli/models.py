"""The commands that make models."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from emuray.cli import terminal
from emuray.cli.flags import Assignments, ConfigFile, Json, MaybeFiles, output_option
from emuray.cli.running import command
from emuray.cli.tables import print_training, print_trials
from emuray.errors import InputError
from emuray.io.storage.urls import as_path

if TYPE_CHECKING:
    from emuray.config.sections import Config


def train(
    output: Annotated[Path, output_option("The model file to write.")],
    files: MaybeFiles = None,
    config: ConfigFile = None,
    assignments: Assignments = None,
    **flags: Any,
) -> None:
    """Train a model of your own: EOFs, CVAE restarts, the blend network, and with --guide the guided one."""
    with command("train", flags, {"train.files": files}, config, assignments) as session:
        from emuray.workflows.train import train

        _check(session.config)
        card = train(session, as_path(output)).card
        session.finish()
        print_training(card)


def tune(
    files: MaybeFiles = None,
    output: Annotated[Path, output_option("The winning configuration. Default best.yaml.")] = Path("best.yaml"),
    config: ConfigFile = None,
    assignments: Assignments = None,
    json: Json = False,
    **flags: Any,
) -> None:
    """Search for the best λ and latent dimension, or any other training setting."""
    with command("tune", flags, {"train.files": files}, config, assignments) as session:
        from emuray.workflows.tune import tune

        _check(session.config)
        found = tune(session, as_path(output))
        session.finish()
        (terminal.print_json if json else print_trials)(found)


def _check(config: "Config") -> None:
    """There must be data."""
    if not (config.train.files or config.footprints or config.simulate.plumes):
        raise InputError("give FILES, or a --config with train.files")
