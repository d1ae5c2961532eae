"""The rules that imitate STILT with some settings, and which of those are not imitated."""

from emuray.transport.physics.hysplit import LEAST_MIXING_M, MODEL_TOP_M
from emuray.transport.rules import Rules
from emuray.transport.schemes.stilt import HORIZONTAL_SECONDS

# The keys are those of SETUP.CFG and of PYSTILT, in upper case. Each of these is imitated with this value alone, and
# the words say what another does.
ONLY = {
    "KBLT": (5, "other turbulence than Hanna's"),
    "KMIXD": (3, "another kind of mixing height"),
    "KMIX0": (LEAST_MIXING_M, "another least mixing height, which it only approaches"),
    "ZISCALE": (1, "a factor on the mixing height, which it only approaches"),
    "KBLS": (1, "stability from profiles"),
    "KZMIX": (0, "averaged or scaled mixing"),
    "KDEF": (0, "horizontal turbulence from deformation"),
    "NTURB": (0, "no turbulence"),
    "CAPEMIN": (-1, "convection"),
    "VSCALES": (-1, "a fixed time scale in stable air"),
    "HSCALE": (HORIZONTAL_SECONDS, "another horizontal time scale"),
    "W_OPTION": (0, "another vertical wind than the weather's"),
    "Z_TOP": (MODEL_TOP_M, "another top"),
    "ZICONTROLTF": (0, "factors on the mixing height in ZICONTROL"),
    "WINDERRTF": (0, "errors of the wind or the mixing height"),
    "SIGUVERR": (0, "errors of the wind"),
    "SIGZIERR": (0, "errors of the mixing height"),
}
# These are STILT's, for every key that is read.
DEFAULTS: dict[str, float] = {"OUTDT": 0, "DELT": 1, "VEGHT": 0.5, "ZISCALE": 1, "SMOOTH_FACTOR": 1, "HNF_PLUME": 1}
DEFAULTS |= {key: value for key, (value, _) in ONLY.items()}


def rules_of(settings: dict[str, float]) -> Rules:
    """STILT's published rules under these. Particles are counted at each step, unless OUTDT has more minutes."""
    settings = DEFAULTS | settings
    layer = settings["VEGHT"]  # It is a share of the mixing height up to 1, and else in m.
    return Rules.of(
        "stilt",
        step_seconds=60 * max(settings["OUTDT"], abs(settings["DELT"]), 1),
        mixing=settings["ZISCALE"],
        # HYSPLIT applies its least height after the factor, and the scheme before it.
        least_mixing_m=max(settings["KMIX0"], LEAST_MIXING_M) / min(settings["ZISCALE"], 1),
        smoothing=settings["SMOOTH_FACTOR"],
        dilution=bool(settings["HNF_PLUME"]),
        **({"layer_share": layer} if layer <= 1 else {"layer_share": 0, "layer_m": layer}),
    )


def not_imitated(settings: dict[str, float]) -> list[str]:
    """Each setting that `rules_of` leaves out, for people."""
    settings = DEFAULTS | settings
    return [f"{key}={settings[key]:g} ({what})" for key, (only, what) in ONLY.items() if settings[key] != only]


def as_text(settings: dict[str, float]) -> str:
    """The step and the layer, and any others that are not the defaults, as in `OUTDT=0 VEGHT=0.5`."""
    whole = DEFAULTS | settings
    shown = (key for key in DEFAULTS if key in ("OUTDT", "VEGHT") or whole[key] != DEFAULTS[key])
    return " ".join(f"{key}={whole[key]:g}" for key in shown)
