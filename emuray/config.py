"""Every setting, with its default. An unknown key is an error."""

import difflib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

import yaml
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    ValidationError,
    model_validator,
)

from emuray.core import units
from emuray.errors import STORE_SCHEMES, InputError, refuse_url

Method = Literal["auto", "blend", "cvae", "eof", "guided", "linear", "nearest"]
PACKAGED = Path(__file__).parent / "data"
SAMPLE_CAVEAT = "The sample is from idealised FLEXPART runs: not the paper's data, and not fit for a real inversion."


def _listed(value: Any) -> Any:
    """One value stands for a list of one."""
    return value if isinstance(value, list | tuple) else [] if value is None else [value]


def _comma_separated(value: Any) -> Any:
    """Text such as `2,4` stands for a list."""
    return [part.strip() for part in value.split(",")] if isinstance(value, str) else _listed(value)


def _located(path: str) -> str:
    """A path, with `package:` replaced by the package's folder of data."""
    return str(PACKAGED / path.removeprefix("package:")) if path.startswith("package:") else path


def _in_a_store(path: str) -> str:
    """A path, or the URL of an object store."""
    refuse_url(path, STORE_SCHEMES)
    return path


def _checked_species(species: str) -> str:
    """A gas whose molar mass is known, in lower case."""
    units.molar_mass(species)
    return species.lower()


Location = Annotated[str, BeforeValidator(lambda x: str(x) if isinstance(x, Path) else x), AfterValidator(_located)]
Locations = Annotated[list[Location], BeforeValidator(_listed)]
OneOrMore = Annotated[
    Locations,
    AfterValidator(lambda paths: paths if len(paths) > 1 else next(iter(paths), None)),
    PlainSerializer(lambda paths: paths),
]
Unit = Annotated[str, AfterValidator(units.standard)]


class Section(BaseModel):
    """Frozen settings that refuse an unknown key."""

    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _empty_is_default(cls, data: Any) -> Any:
        """A heading with nothing under it is None in YAML."""
        return {} if data is None else data


class Reading(Section):
    """What files do not say, and which parts of them to read."""

    input_units: Unit | None = None
    receptor: str | None = None
    layer_height: float | None = Field(default=None, gt=0)
    species: Annotated[str, AfterValidator(_checked_species)] | None = None
    tracer: str | None = None
    nest: bool = False
    skip_bad: bool = False
    release_hours: float | None = Field(default=None, ge=0)
    use_emulated: bool = False
    particles: int | None = Field(default=None, ge=1)
    guide_particles: int | None = Field(default=None, ge=1)
    layers: Literal["auto", "keep", "drop"] = "auto"


class Compute(Section):
    """Where the work runs."""

    local: bool = False
    address: str | None = None
    cpus: int | None = Field(default=None, ge=1)
    gpus: int | None = Field(default=None, ge=0)
    storage: Annotated[Location, AfterValidator(_in_a_store)] | None = None
    verbose: bool = False


class Tracking(Section):
    """Where MLflow records it."""

    track: bool = True
    uri: str | None = None
    experiment: str = "emuray"


class FrameSettings(Section):
    """The arguments of `Frame`."""

    spacing: float = Field(default=0.4, ge=0.05, le=16)
    stretch: float = Field(default=0.1, ge=0, le=0.15)
    behind: int = Field(default=28, ge=1, le=63)


class CVAESettings(Section):
    """The CVAE's architecture and training. `kl_weight` is the paper's λ."""

    architecture: Literal["compact", "paper"] = "compact"
    kl_weight: float = Field(default=1e-9, ge=0)
    far_weight: float = Field(default=0, ge=0)
    epochs: int = Field(default=30, ge=1)
    batch_size: int = Field(default=128, ge=1)
    learning_rate: float = Field(default=2e-3, gt=0)
    anneal: bool = True
    mirror: bool = True
    mixed_precision: bool = True
    restarts: int = Field(default=2, ge=0)
    select: Literal["train_mse", "validation_mse"] = "validation_mse"


class BlendSettings(Section):
    """The blend network's data, training and size."""

    files: Locations = []
    start_from: Location | None = None
    epochs: int = Field(default=10, ge=0)
    steps: int = Field(default=250, ge=1)
    learning_rate: float = Field(default=4e-3, gt=0)
    width: int = Field(default=64, ge=4)
    depth: int = Field(default=4, ge=1)
    channels: int = Field(default=16, ge=4)
    grid_width: int = Field(default=40, ge=4)
    validation_share: float = Field(default=0.15, ge=0, lt=1)


class GuidedSettings(Section):
    """The guided network's training and size."""

    epochs: int = Field(default=20, ge=1)
    steps: int = Field(default=256, ge=1)
    learning_rate: float = Field(default=4e-3, gt=0)
    width: int = Field(default=48, ge=4)
    depth: int = Field(default=3, ge=1)
    grid_width: int = Field(default=24, ge=4)
    validation_share: float = Field(default=0.15, ge=0, lt=1)


class Train(Section):
    """What `train` does."""

    files: Locations = []
    guide: Locations = []
    latent_dim: int = Field(default=20, ge=1, le=128)
    weak_percentile: float = Field(default=99.5, ge=0, lt=100)
    weak_cells: int = Field(default=10, ge=0)
    split: Literal["random", "region"] = "random"
    validation_share: float = Field(default=0.3, gt=0, lt=1)
    hold_out: Locations = []
    workers: int = Field(default=1, ge=1)
    frame: FrameSettings = FrameSettings()
    cvae: CVAESettings = CVAESettings()
    blend: BlendSettings = BlendSettings()
    guided: GuidedSettings = GuidedSettings()


class Range(Section):
    """An interval to search; of whole numbers if both ends are."""

    low: int | float
    high: int | float
    log: bool = False

    @model_validator(mode="after")
    def _ordered(self) -> "Range":
        """Refuse an empty interval."""
        if self.low >= self.high or (self.log and self.low <= 0):
            raise ValueError("expected low < high, and low > 0 on a log scale")
        return self


class Tune(Section):
    """What `tune` searches, and by which objective."""

    trials: int = Field(default=12, ge=1)
    objective: Literal["validation_mse", "emulation"] = "validation_mse"
    series: Locations = []
    space: dict[str, Annotated[list[Any], Field(min_length=1)] | Range] = {
        "cvae.kl_weight": Range(low=1e-11, high=1e-7, log=True),
        "latent_dim": [8, 12, 20, 32],
    }


class Emulating(Section):
    """What `emulate`, `evaluate` and `suggest` share."""

    files: Locations = []
    guide: Locations = []
    model: Location | None = None
    flux: OneOrMore | None = None
    flux_variable: Annotated[list[str], BeforeValidator(_comma_separated)] = []
    flux_units: str | None = None
    repeat_flux: bool = False
    samples: int | None = Field(default=None, ge=2, le=10_000)
    kernel: Literal["squared_exponential", "matern"] | None = None
    nugget: bool | None = None
    as_published: bool = False


class Emulate(Emulating):
    """What `emulate` makes, and how it and `convert` write it."""

    at: OneOrMore | None = None
    every: str | None = None
    method: Method = "auto"
    members: int = Field(default=0, ge=0, le=1000)
    format: Literal["emuray", "zarr", "paris"] = "emuray"
    units: Unit | None = None
    domain: str | None = None
    errors: Location | None = None


class Evaluate(Emulating):
    """Which footprints `evaluate` hides, and which methods it scores."""

    keep_every: Annotated[list[Annotated[int, Field(ge=2)]], BeforeValidator(_comma_separated)] = []
    keep_share: Annotated[list[Annotated[float, Field(gt=0, lt=1)]], BeforeValidator(_comma_separated)] = []
    hide_site: Annotated[list[str], BeforeValidator(_comma_separated)] = []
    methods: Annotated[list[Method], BeforeValidator(_comma_separated)] = ["auto", "blend", "cvae", "eof"]


class Plan(Section):
    """What `plan` spends, and on what."""

    at: OneOrMore | None = None
    particles: int | None = Field(default=None, ge=1)
    budget: str | None = None
    depth: float = Field(default=0, ge=0)
    species_number: int = Field(default=24, ge=1, le=999)
    namelist: bool = False


class Config(Section):
    """All sections."""

    seed: int = Field(default=0, ge=0, lt=2**31)
    output: Location = "emuray-out"
    reading: Reading = Reading()
    compute: Compute = Compute()
    tracking: Tracking = Tracking()
    train: Train = Train()
    tune: Tune = Tune()
    emulate: Emulate = Emulate()
    evaluate: Evaluate = Evaluate()
    plan: Plan = Plan()


def keys(section: type[BaseModel] = Config, prefix: str = "") -> list[str]:
    """Every dotted key, sections included."""
    found = []
    for name, field in section.model_fields.items():
        found.append(prefix + name)
        if isinstance(field.annotation, type) and issubclass(field.annotation, Section):
            found += keys(field.annotation, f"{prefix}{name}.")
    return found


def unknown_key(key: str, candidates: list[str]) -> str:
    """The message for a wrong key, naming the nearest right one."""

    def likeness(other: str) -> float:
        pairs = (key, other), (key.rsplit(".", 1)[-1], other.rsplit(".", 1)[-1])
        return sum(difflib.SequenceMatcher(None, a.lower(), b).ratio() for a, b in pairs)

    return f"unknown key {key!r}: did you mean {max(candidates, key=likeness)!r}?"


def build(tree: Mapping[str, Any], changes: Mapping[str, Any] | None = None, origin: str = "settings") -> Config:
    """A checked configuration from nested keys, with dotted `changes` on top."""
    for key, value in (changes or {}).items():
        tree = _assign(tree, key.split("."), value)
    try:
        return Config.model_validate(tree)
    except ValidationError as invalid:
        error = invalid.errors()[0]
        key = ".".join(str(part) for part in error["loc"] if not isinstance(part, int) and "[" not in part)
        if error["type"] == "extra_forbidden":
            raise InputError(f"{origin}: {unknown_key(key, keys())}") from None
        cause = error["msg"].removeprefix("Value error, ") + (
            "" if error["type"] == "value_error" else f", got {error['input']!r}"
        )
        raise InputError(f"{origin}: {key}: {cause}") from None


def amend(config: Config, changes: Mapping[str, Any]) -> Config:
    """A copy with dotted `changes` on top."""
    return build(config.model_dump(exclude_unset=True), changes)


def qualify(section: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """Dotted keys for the bare names of a command's options. None means not given."""
    prefixes = (f"{section}.", "reading.", "compute.", "tracking.", "")
    known = {key.removeprefix(prefix): key for prefix in reversed(prefixes) for key in keys() if key.startswith(prefix)}
    for name in options:
        if name not in known:
            raise InputError(unknown_key(name, list(known)))
    return {known[name]: value for name, value in options.items() if value is not None}


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """`key=value` pairs, with values read as YAML."""
    changes = {}
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        try:
            changes[key.strip()] = yaml.safe_load(value)
        except yaml.YAMLError:
            changes[key.strip()] = value
        if not equals:
            raise InputError(f"expected --set key=value, got {assignment!r}")
    return changes


def _assign(tree: Any, path: list[str], value: Any) -> Any:
    """A copy of nested settings, with `value` at `path`."""
    if not path:
        return value
    tree = dict(tree) if isinstance(tree, Mapping) else {}
    return tree | {path[0]: _assign(tree.get(path[0]), path[1:], value)}
