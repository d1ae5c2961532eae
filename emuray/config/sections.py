"""Every setting, with its default. An unknown key is an error."""

from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    model_validator,
)

from emuray.config.kinds import Location, Locations, OneOrMore, Unit, checked_species, comma_separated, in_a_store

Method = Literal["auto", "blend", "cvae", "eof", "guided", "linear", "nearest"]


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
    species: Annotated[str, AfterValidator(checked_species)] | None = None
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
    storage: Annotated[Location, AfterValidator(in_a_store)] | None = None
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
    flux_variable: Annotated[list[str], BeforeValidator(comma_separated)] = []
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

    keep_every: Annotated[list[Annotated[int, Field(ge=2)]], BeforeValidator(comma_separated)] = []
    keep_share: Annotated[list[Annotated[float, Field(gt=0, lt=1)]], BeforeValidator(comma_separated)] = []
    hide_site: Annotated[list[str], BeforeValidator(comma_separated)] = []
    methods: Annotated[list[Method], BeforeValidator(comma_separated)] = ["auto", "blend", "cvae", "eof"]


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
