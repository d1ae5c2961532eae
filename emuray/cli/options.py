"""The flags that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer


def option(panel: str | None, text: str, *flags: str, metavar: str | None = None) -> Any:
    """A flag, shown in this panel of the help."""
    return typer.Option(*flags, help=text, rich_help_panel=panel, metavar=metavar, show_default=False)


def output_option(text: str) -> Any:
    """The flag -o."""
    return option(None, text, "--output", "-o")


_FILES = typer.Argument(help="Footprint files, folders or globs: FLEXPART, NAME, STILT or emuray.", show_default=False)
Files = Annotated[list[str], _FILES]
MaybeFiles = Annotated[list[str] | None, _FILES]
Json = Annotated[bool, option(None, "Print JSON instead of tables.", "--json")]
Seed = Annotated[int | None, option(None, "Fixes the result. Default 0.")]
ConfigFile = Annotated[Path | None, option(None, "A YAML configuration.", "--config", "-c")]
Assignments = Annotated[
    list[str] | None, option(None, "Change a setting, as in train.cvae.epochs=50.", "--set", metavar="KEY=VALUE")
]
At = Annotated[
    list[str] | None,
    option(None, "Targets: a CSV of time, lon, lat, or a file of observations. May be repeated.", metavar="FILE"),
]
Every = Annotated[str | None, option(None, "Targets along each known series, such as 1h or 30min.", metavar="STEP")]
ModelFile = Annotated[
    str | None, option(None, "A model file or an MLflow URI. Default: the shipped model.", metavar="MODEL")
]
Flux = Annotated[
    list[str] | None, option("Flux", "An inventory, for mole fractions. May be repeated.", metavar="NETCDF")
]
FluxVariable = Annotated[
    str | None, option("Flux", "Its variables to sum, as in flux_prior or 'emissions_*'.", metavar="LIST")
]
FluxUnits = Annotated[str | None, option("Flux", "Its units, where it does not state them.", metavar="UNITS")]
RepeatFlux = Annotated[bool, option("Flux", "Use its maps for other years, or a day's for any day.", "--repeat-flux")]
Errors = Annotated[str | None, option("Flux", "Write each row's error for an inversion here.", metavar="CSV")]
Layers = Annotated[str | None, option("Reading", "Hourly layers: auto (the default), keep or drop.", metavar="WHEN")]
Format = Annotated[
    str | None, option(None, "emuray (the default), zarr, or paris (a folder for OpenGHG).", metavar="NAME")
]
Units = Annotated[
    str | None, option(None, "'(mol/mol)/(mol/m2/s)', 'ppm/(umol/m2/s)', 's m3 kg-1' or 'ns/g'. Default: the input's.")
]
NetcdfOutput = Annotated[Path, output_option("A NetCDF file, a Zarr store NAME.zarr, or a folder for paris.")]
Method = Annotated[
    str | None, option(None, "auto (the default), blend, cvae, eof, guided, linear, nearest.", metavar="NAME")
]
Methods = Annotated[str | None, option(None, "Besides the baselines. Default auto,blend,cvae,eof.", metavar="LIST")]
KeepEvery = Annotated[str | None, option(None, "Keep every Nth footprint, as in 2,4,6,12. Default 2.", metavar="LIST")]
KeepShare = Annotated[str | None, option(None, "Keep a random share, as in 0.1,0.25: for soundings.", metavar="LIST")]
HideSite = Annotated[str | None, option(None, "Hide all the footprints of each of these sites.", metavar="LIST")]
Objective = Annotated[str | None, option(None, "validation_mse (the default) or emulation.", metavar="NAME")]
Series = Annotated[list[str] | None, option(None, "Footprints for the objective emulation.", metavar="FILE")]
Domain = Annotated[str | None, option(None, "The domain in the names of PARIS files.", metavar="NAME")]
Guide = Annotated[
    list[str] | None,
    option("Guides", "Runs with few particles: a file, folder or quoted glob. May be repeated.", metavar="GUIDES"),
]
GuideParticles = Annotated[int | None, option("Guides", "The guides' count of particles, where files lack it.")]
Particles = Annotated[int | None, option("Guides", "The full runs' count of particles, where files lack it.")]
Samples = Annotated[int | None, option("cvae and eof", "Monte Carlo samples a target. Default 24; 100 as published.")]
Kernel = Annotated[
    str | None, option("cvae and eof", "squared_exponential or matern. Default: the likeliest.", metavar="NAME")
]
Nugget = Annotated[bool, option("cvae and eof", "Fit a nugget.", "--nugget")]
AsPublished = Annotated[bool, option("cvae and eof", "The paper's steps, with nothing added.", "--as-published")]
InputUnits = Annotated[str | None, option("Reading", "Units of files that do not state theirs.", metavar="UNITS")]
Receptor = Annotated[
    str | None, option("Reading", "For a file that lacks it: TIME,LON,LAT,HEIGHT or LON,LAT.", metavar="WHERE")
]
LayerHeight = Annotated[float | None, option("Reading", "Surface layer in m, for s m3 kg-1, where files lack it.")]
Species = Annotated[
    str | None, option("Reading", "The gas of ns/g or of a flux by mass, or its molar mass.", metavar="GAS")
]
Tracer = Annotated[str | None, option("Reading", "FLEXPART species to read, by number or name.", metavar="NAME")]
Nest = Annotated[bool, option("Reading", "Read FLEXPART's nested grid.", "--nest")]
SkipBad = Annotated[bool, option("Reading", "Go on past unreadable files, and list them.", "--skip-bad")]
ReleaseHours = Annotated[float | None, option("Reading", "The length of each release, where files lack it.")]
UseEmulated = Annotated[bool, option("Reading", "Let emulated footprints serve as known ones.", "--use-emulated")]
Local = Annotated[bool, option("Running", "Skip Ray; the numbers are the same.", "--local")]
Address = Annotated[
    str | None, option("Running", "A Ray cluster to join. Default: RAY_ADDRESS, or embedded Ray.", metavar="HOST:PORT")
]
Cpus = Annotated[int | None, option("Running", "CPUs for Ray to use. Default: all.")]
Gpus = Annotated[int | None, option("Running", "GPUs to train on. Default: all.")]
Storage = Annotated[
    str | None, option("Running", "Scratch that all nodes can reach: a folder, or a URL such as s3://.", metavar="DIR")
]
NoTrack = Annotated[bool, option("Running", "Record nothing in MLflow.", "--no-track")]
Verbose = Annotated[bool, option("Running", "Show Ray's and MLflow's messages, and tracebacks.", "--verbose")]
