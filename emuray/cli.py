"""The command line. Commands import what they need when they run, which keeps `--help` quick."""

from pathlib import Path
from typing import Annotated, Any

import typer

from emuray import __version__

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    help="Emulate atmospheric footprints from a fraction of the dispersion-model runs. Start with `emuray demo`.",
)


def _option(panel: str | None, text: str, *flags: str, metavar: str | None = None) -> Any:
    return typer.Option(*flags, help=text, rich_help_panel=panel, metavar=metavar, show_default=False)


def _output(text: str) -> Any:
    return _option(None, text, "--output", "-o")


_FILES = typer.Argument(help="Footprint files, folders or globs: FLEXPART, NAME, STILT or emuray.", show_default=False)
Files = Annotated[list[str], _FILES]
MaybeFiles = Annotated[list[str] | None, _FILES]
Json = Annotated[bool, _option(None, "Print JSON instead of tables.", "--json")]
Seed = Annotated[int | None, _option(None, "Fixes the result. Default 0.")]
ConfigFile = Annotated[Path | None, _option(None, "A YAML configuration.", "--config", "-c")]
Assignments = Annotated[
    list[str] | None, _option(None, "Change a setting, as in train.cvae.epochs=50.", "--set", metavar="KEY=VALUE")
]
At = Annotated[str | None, _option(None, "Targets: columns time, lon, lat; or time and a known site.", metavar="CSV")]
Every = Annotated[str | None, _option(None, "Targets along each known series, such as 1h or 30min.", metavar="STEP")]
ModelFile = Annotated[
    str | None, _option(None, "A model file or an MLflow URI. Default: the shipped model.", metavar="MODEL")
]
Flux = Annotated[
    str | None, _option(None, "A NetCDF file with `flux` in mol/m2/s, for mole fractions.", metavar="NETCDF")
]
Format = Annotated[
    str | None, _option(None, "emuray (one file, the default) or paris (a folder for OpenGHG).", metavar="NAME")
]
Units = Annotated[
    str | None, _option(None, "'(mol/mol)/(mol/m2/s)', 'ppm/(umol/m2/s)', 's m3 kg-1' or 'ns/g'. Default: the input's.")
]
NetcdfOutput = Annotated[Path, _output("A NetCDF file, or a folder for paris.")]
Method = Annotated[str | None, _option(None, "auto (the default), blend, cvae, eof, linear, nearest.", metavar="NAME")]
Methods = Annotated[str | None, _option(None, "Besides the baselines. Default auto,blend,cvae,eof.", metavar="LIST")]
KeepEvery = Annotated[str | None, _option(None, "Keep every Nth footprint, as in 2,4,6,12. Default 2.", metavar="LIST")]
HideSite = Annotated[str | None, _option(None, "Hide all the footprints of each of these sites.", metavar="LIST")]
Objective = Annotated[str | None, _option(None, "validation_mse (the default) or emulation.", metavar="NAME")]
Series = Annotated[list[str] | None, _option(None, "Footprints for the objective emulation.", metavar="FILE")]
Domain = Annotated[str | None, _option(None, "The domain in the names of PARIS files.", metavar="NAME")]
Samples = Annotated[int | None, _option("cvae and eof", "Monte Carlo samples a target. Default 100.")]
Kernel = Annotated[str | None, _option("cvae and eof", "squared_exponential (the default) or matern.", metavar="NAME")]
Nugget = Annotated[bool, _option("cvae and eof", "Fit a nugget.", "--nugget")]
InputUnits = Annotated[str | None, _option("Reading", "Units of files that do not state theirs.", metavar="UNITS")]
Receptor = Annotated[
    str | None, _option("Reading", "For a file that lacks it: TIME,LON,LAT,HEIGHT or LON,LAT.", metavar="WHERE")
]
LayerHeight = Annotated[float | None, _option("Reading", "Surface layer in m, for s m3 kg-1, where files lack it.")]
Species = Annotated[str | None, _option("Reading", "The gas of ns/g, or its molar mass. Default ch4.", metavar="GAS")]
Tracer = Annotated[str | None, _option("Reading", "FLEXPART species to read, by number or name.", metavar="NAME")]
Nest = Annotated[bool, _option("Reading", "Read FLEXPART's nested grid.", "--nest")]
SkipBad = Annotated[bool, _option("Reading", "Go on past unreadable files, and list them.", "--skip-bad")]
Local = Annotated[bool, _option("Running", "Skip Ray; the numbers are the same.", "--local")]
Address = Annotated[
    str | None, _option("Running", "A Ray cluster to join. Default: RAY_ADDRESS, or embedded Ray.", metavar="HOST:PORT")
]
Cpus = Annotated[int | None, _option("Running", "CPUs to use. Default: all.")]
Gpus = Annotated[int | None, _option("Running", "GPUs to train on. Default: all.")]
Storage = Annotated[str | None, _option("Running", "A scratch folder that all nodes share.", metavar="DIR")]
NoTrack = Annotated[bool, _option("Running", "Record nothing in MLflow.", "--no-track")]
Verbose = Annotated[bool, _option("Running", "Show Ray's and MLflow's messages, and tracebacks.", "--verbose")]


def _version(wanted: bool) -> None:
    if wanted:
        print(f"emuray {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


def _perform(name: str, arguments: dict[str, Any]) -> None:
    """`arguments` are a command's own. Those that are not named in `commands` are configuration keys."""
    from emuray.terminal import guarded

    with guarded(arguments.get("verbose", False)):
        from emuray import commands

        getattr(commands, name)(**arguments)


# fmt: off
@app.command()
def demo(
    output: Annotated[Path, _output("The folder for everything. Default emuray-demo.")] = Path("emuray-demo"),
    assignments: Assignments = None, seed: Seed = None, local: Local = False, cpus: Cpus = None,
    verbose: Verbose = False,
) -> None:
    """Train, emulate and evaluate on a small sample of FLEXPART runs."""
    _perform("demo", locals())


@app.command()
def run(
    config: Annotated[Path, typer.Argument(help="A YAML configuration.", show_default=False)],
    output: Annotated[Path | None, _output("The folder for everything.")] = None,
    assignments: Assignments = None, seed: Seed = None,
    local: Local = False, address: Address = None, cpus: Cpus = None, gpus: Gpus = None, storage: Storage = None,
    no_track: NoTrack = False, verbose: Verbose = False,
) -> None:
    """Run the stages of a configuration: train, emulate, evaluate."""
    _perform("run", locals())


@app.command()
def inspect(
    files: Files, json: Json = False,
    input_units: InputUnits = None, receptor: Receptor = None, tracer: Tracer = None, nest: Nest = False,
    skip_bad: SkipBad = False,
) -> None:
    """Show what is in footprint files: format, grid, units, sites, times, gaps and problems."""
    _perform("inspect", locals())


@app.command()
def convert(
    files: Files, output: NetcdfOutput,
    format: Format = None, units: Units = None, domain: Domain = None,
    input_units: InputUnits = None, receptor: Receptor = None, layer_height: LayerHeight = None,
    species: Species = None,
    tracer: Tracer = None, nest: Nest = False, skip_bad: SkipBad = False,
) -> None:
    """Write footprints in the emuray layout, or in OpenGHG's."""
    _perform("convert", locals())


@app.command()
def emulate(
    files: Files, output: NetcdfOutput,
    at: At = None, every: Every = None,
    method: Method = None,
    model: ModelFile = None, flux: Flux = None,
    members: Annotated[int | None, _option(None, "Also write this many draws of each footprint.")] = None,
    format: Format = None, units: Units = None, domain: Domain = None, seed: Seed = None,
    samples: Samples = None, kernel: Kernel = None, nugget: Nugget = False,
    input_units: InputUnits = None, receptor: Receptor = None, layer_height: LayerHeight = None,
    species: Species = None,
    tracer: Tracer = None, nest: Nest = False, skip_bad: SkipBad = False,
    local: Local = False, address: Address = None, cpus: Cpus = None, storage: Storage = None,
    no_track: NoTrack = False, verbose: Verbose = False,
) -> None:
    """Emulate footprints at new times or places, with their uncertainty."""
    _perform("emulate", locals())


@app.command()
def evaluate(
    files: Files,
    keep_every: KeepEvery = None,
    hide_site: HideSite = None,
    methods: Methods = None,
    output: Annotated[Path, _output("The report. Default emuray-report.html.")] = Path("emuray-report.html"),
    json: Json = False, model: ModelFile = None, flux: Flux = None, seed: Seed = None,
    samples: Samples = None, kernel: Kernel = None, nugget: Nugget = False,
    input_units: InputUnits = None, receptor: Receptor = None, layer_height: LayerHeight = None,
    species: Species = None,
    tracer: Tracer = None, nest: Nest = False, skip_bad: SkipBad = False,
    local: Local = False, address: Address = None, cpus: Cpus = None, storage: Storage = None,
    no_track: NoTrack = False, verbose: Verbose = False,
) -> None:
    """Hide some footprints, emulate them by every method, and write a report."""
    _perform("evaluate", locals())


@app.command()
def suggest(
    files: Files, count: Annotated[int, _option(None, "How many runs can be afforded.", "-n")],
    at: At = None, every: Every = None, model: ModelFile = None,
    input_units: InputUnits = None, receptor: Receptor = None, tracer: Tracer = None, nest: Nest = False,
    skip_bad: SkipBad = False,
    local: Local = False, address: Address = None, cpus: Cpus = None, storage: Storage = None,
    no_track: NoTrack = False, verbose: Verbose = False,
) -> None:
    """Print, as CSV, the targets most worth a real run."""
    _perform("suggest", locals())


@app.command()
def train(
    output: Annotated[Path, _output("The model file to write.")],
    files: MaybeFiles = None, config: ConfigFile = None, assignments: Assignments = None, seed: Seed = None,
    input_units: InputUnits = None, layer_height: LayerHeight = None, tracer: Tracer = None, nest: Nest = False,
    skip_bad: SkipBad = False,
    local: Local = False, address: Address = None, cpus: Cpus = None, gpus: Gpus = None, storage: Storage = None,
    no_track: NoTrack = False, verbose: Verbose = False,
) -> None:
    """Train a model of your own: EOFs, CVAE restarts and the blend network."""
    _perform("train", locals())


@app.command()
def tune(
    files: MaybeFiles = None,
    output: Annotated[Path, _output("The winning configuration. Default best.yaml.")] = Path("best.yaml"),
    trials: Annotated[int | None, _option(None, "Default 12.")] = None,
    objective: Objective = None,
    series: Series = None,
    config: ConfigFile = None, assignments: Assignments = None, json: Json = False, seed: Seed = None,
    input_units: InputUnits = None, layer_height: LayerHeight = None, tracer: Tracer = None, nest: Nest = False,
    skip_bad: SkipBad = False,
    local: Local = False, address: Address = None, cpus: Cpus = None, storage: Storage = None,
    no_track: NoTrack = False, verbose: Verbose = False,
) -> None:
    """Search for the best λ and latent dimension, or any other training setting."""
    _perform("tune", locals())


@app.command()
def ui(
    folder: Annotated[Path | None, typer.Argument(help="A folder of runs. Default emuray-runs.")] = None,
    port: Annotated[int, typer.Option(min=1, max=65535, help="On 127.0.0.1.")] = 5000, verbose: Verbose = False,
) -> None:
    """Browse the recorded runs in MLflow."""
    _perform("ui", locals())
# fmt: on


def main() -> None:
    app(prog_name="emuray")
