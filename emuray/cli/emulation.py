"""The commands that emulate."""

from pathlib import Path
from typing import Annotated

from emuray.cli import options as o
from emuray.cli import terminal
from emuray.cli.running import command, importing
from emuray.cli.tables import print_plan, print_scores
from emuray.io.storage.urls import as_path


def emulate(
    output: o.NetcdfOutput, files: o.MaybeFiles = None, at: o.At = None, every: o.Every = None,
    method: o.Method = None, model: o.ModelFile = None, flux: o.Flux = None,
    flux_variable: o.FluxVariable = None, flux_units: o.FluxUnits = None, repeat_flux: o.RepeatFlux = False,
    layers: o.Layers = None, errors: o.Errors = None,
    guide: o.Guide = None, guide_particles: o.GuideParticles = None, particles: o.Particles = None,
    members: Annotated[int | None, o.option(None, "Also write this many draws of each footprint.")] = None,
    format: o.Format = None, units: o.Units = None, domain: o.Domain = None, seed: o.Seed = None,
    samples: o.Samples = None, kernel: o.Kernel = None, nugget: o.Nugget = False,
    as_published: o.AsPublished = False, input_units: o.InputUnits = None,
    receptor: o.Receptor = None, layer_height: o.LayerHeight = None, species: o.Species = None, tracer: o.Tracer = None,
    nest: o.Nest = False, skip_bad: o.SkipBad = False,
    release_hours: o.ReleaseHours = None, use_emulated: o.UseEmulated = False,
    local: o.Local = False, address: o.Address = None,
    cpus: o.Cpus = None, storage: o.Storage = None, no_track: o.NoTrack = False, verbose: o.Verbose = False,
) -> None:  # fmt: skip
    """Emulate footprints at new times or places, or from guides, with their uncertainty."""
    with command("emulate", "emulate", locals(), "files", "output") as session:
        session.record_apart()
        with importing():
            from emuray.workflows.emulate import emulate

        settings = session.config.emulate
        done = emulate(session, files, as_path(output), settings.at, settings.flux, settings.guide)
        session.finish()
        emulated, known = done["emulated"], done["known"]
        print(f"{emulated} footprints emulated by {settings.method}, and {known} known ones passed through")


def evaluate(
    files: o.Files, keep_every: o.KeepEvery = None, keep_share: o.KeepShare = None,
    hide_site: o.HideSite = None, methods: o.Methods = None,
    guide: o.Guide = None, guide_particles: o.GuideParticles = None, particles: o.Particles = None,
    output: Annotated[Path, o.output_option("The report. Default emuray-report.html.")] = Path("emuray-report.html"),
    json: o.Json = False, model: o.ModelFile = None, flux: o.Flux = None,
    flux_variable: o.FluxVariable = None, flux_units: o.FluxUnits = None, repeat_flux: o.RepeatFlux = False,
    layers: o.Layers = None, seed: o.Seed = None,
    samples: o.Samples = None, kernel: o.Kernel = None, nugget: o.Nugget = False,
    as_published: o.AsPublished = False, input_units: o.InputUnits = None,
    receptor: o.Receptor = None, layer_height: o.LayerHeight = None, species: o.Species = None, tracer: o.Tracer = None,
    nest: o.Nest = False, skip_bad: o.SkipBad = False,
    release_hours: o.ReleaseHours = None, use_emulated: o.UseEmulated = False,
    local: o.Local = False, address: o.Address = None,
    cpus: o.Cpus = None, storage: o.Storage = None, no_track: o.NoTrack = False, verbose: o.Verbose = False,
) -> None:  # fmt: skip
    """Hide some footprints, emulate them by every method, and write a report."""
    with command("evaluate", "evaluate", locals(), "files", "output", "json") as session:
        from emuray.workflows.evaluate import evaluate

        summary = evaluate(session, files, as_path(output), session.config.evaluate.flux, session.config.evaluate.guide)
        session.finish()
        (terminal.print_json if json else print_scores)(summary)


def suggest(
    files: o.Files, count: Annotated[int, o.option(None, "How many runs can be afforded.", "-n")], at: o.At = None,
    every: o.Every = None, model: o.ModelFile = None, input_units: o.InputUnits = None, receptor: o.Receptor = None,
    tracer: o.Tracer = None, nest: o.Nest = False, skip_bad: o.SkipBad = False,
    release_hours: o.ReleaseHours = None, use_emulated: o.UseEmulated = False,
    local: o.Local = False,
    address: o.Address = None, cpus: o.Cpus = None, storage: o.Storage = None, no_track: o.NoTrack = False,
    verbose: o.Verbose = False,
) -> None:  # fmt: skip
    """Print, as CSV, the targets most worth a real run."""
    with command("suggest", "emulate", locals(), "files", "count") as session:
        from emuray.io.text.tables import targets_csv
        from emuray.workflows.suggest import suggest

        chosen = suggest(session, files, session.config.emulate.at, count)
        session.finish()
        print(targets_csv(chosen), end="")


def plan(
    at: Annotated[list[str], o.option(None, "Targets: time, lon, lat and height; or observations.", metavar="FILE")],
    particles: Annotated[int, o.option(None, "Those of a full run.")],
    budget: Annotated[str, o.option(None, "Particles in all, or a share of a full run of every target, such as 5%.")],
    output: Annotated[Path, o.output_option("The folder to write. Default emuray-plan.")] = Path("emuray-plan"),
    release_hours: Annotated[float | None, o.option(None, "The length of each release, unless the CSV has it.")] = None,
    depth: Annotated[float | None, o.option(None, "Of each release in m, about its height: for columns.")] = None,
    species_number: Annotated[int | None, o.option(None, "FLEXPART's number of the tracer. Default 24.")] = None,
    namelist: Annotated[bool, o.option(None, "For FLEXPART 10 and 11, and not 9 and 10.", "--namelist")] = False,
) -> None:  # fmt: skip
    """Share a budget of particles among the targets, as a CSV and as FLEXPART's RELEASES."""
    with command("plan", "plan", locals(), "output") as session:
        from emuray.workflows.plan import plan

        planned = plan(session, session.config.plan.at, as_path(output))[1]
        session.finish()
        print_plan(planned)
