"""The commands that make models."""

from pathlib import Path
from typing import Annotated

from emuray.cli import options as o
from emuray.cli import terminal
from emuray.cli.running import command
from emuray.cli.tables import print_training, print_trials
from emuray.errors import InputError
from emuray.io.storage.urls import as_path


def train(
    output: Annotated[Path, o.output_option("The model file to write.")], files: o.MaybeFiles = None,
    guide: o.Guide = None, guide_particles: o.GuideParticles = None, particles: o.Particles = None,
    config: o.ConfigFile = None, assignments: o.Assignments = None, seed: o.Seed = None,
    input_units: o.InputUnits = None, layer_height: o.LayerHeight = None, tracer: o.Tracer = None, nest: o.Nest = False,
    skip_bad: o.SkipBad = False,
    release_hours: o.ReleaseHours = None, use_emulated: o.UseEmulated = False,
    local: o.Local = False, address: o.Address = None, cpus: o.Cpus = None,
    gpus: o.Gpus = None, storage: o.Storage = None, no_track: o.NoTrack = False, verbose: o.Verbose = False,
) -> None:  # fmt: skip
    """Train a model of your own: EOFs, CVAE restarts, the blend network, and with --guide the guided one."""
    with command("train", "train", locals(), "output") as session:
        from emuray.workflows.train import train

        _check(session.config.train.files, output, config)
        card = train(session, as_path(output)).card
        session.finish()
        print_training(card)


def tune(
    files: o.MaybeFiles = None,
    output: Annotated[Path, o.output_option("The winning configuration. Default best.yaml.")] = Path("best.yaml"),
    trials: Annotated[int | None, o.option(None, "Default 12.")] = None, objective: o.Objective = None,
    series: o.Series = None, config: o.ConfigFile = None, assignments: o.Assignments = None, json: o.Json = False,
    seed: o.Seed = None, input_units: o.InputUnits = None, layer_height: o.LayerHeight = None, tracer: o.Tracer = None,
    nest: o.Nest = False, skip_bad: o.SkipBad = False,
    release_hours: o.ReleaseHours = None, use_emulated: o.UseEmulated = False,
    local: o.Local = False, address: o.Address = None,
    cpus: o.Cpus = None, storage: o.Storage = None, no_track: o.NoTrack = False, verbose: o.Verbose = False,
) -> None:  # fmt: skip
    """Search for the best λ and latent dimension, or any other training setting."""
    with command("tune", "tune", locals() | {"train.files": files}, "files", "output", "json") as session:
        from emuray.workflows.tune import tune

        _check(session.config.train.files, output, config)
        found = tune(session, as_path(output))
        session.finish()
        (terminal.print_json if json else print_trials)(found)


def _check(files: list[str], output: Path, config: Path | None) -> None:
    """There must be data, and the output may not replace the configuration."""
    from emuray.io.storage.atomic import check_output

    check_output(as_path(output), [config])
    if not files:
        raise InputError("give FILES, or a --config with train.files")
