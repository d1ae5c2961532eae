"""The rules that imitate FLEXPART with some settings, and which of those are not imitated."""

from emuray.core.maps.flexpart_settings import Settings
from emuray.transport.rules import Rules
from emuray.transport.schemes.flexpart import NO_MEANDER

# These are in the COMMAND that FLEXPART ships, and stand in for any that a run does not state.
AS_SHIPPED: Settings = {"LSYNCTIME": 900, "CTL": -5, "LSUBGRID": 0, "LCONVECTION": 1}
USUAL_CTL = 5.0  # A binary header says only whether CTL is positive.
USUAL_IFINE = 4.0
# Each key is imitated with these values alone, and what another does.
ONLY = {
    "CBLFLAG": ((0,), "skewed turbulence, for which the Gaussian kind stands"),
    "LTURBULENCE": ((1,), "no turbulence"),
    "LCONVECTION": ((0, 1), "another scheme of convection, for which Emanuel's stands"),
    "D_TROP": ((50,), "another diffusivity above the boundary layer"),
    "D_STRAT": ((0.1,), "another diffusivity in the stratosphere"),
    "LOGVERTINTERP": ((0,), "logarithmic interpolation between levels"),
}


def completed(settings: Settings) -> tuple[Settings, list[str]]:
    """With what follows from the others, and then with those AS_SHIPPED; and the keys that were taken from there."""
    implied: Settings = {}
    if "LOUTSAMPLE" in settings:
        implied["LSYNCTIME"] = settings["LOUTSAMPLE"]
    if "METHOD" in settings:
        implied["CTL"] = USUAL_CTL if settings["METHOD"] else -USUAL_CTL
    known = implied | settings
    return AS_SHIPPED | known, [key for key in AS_SHIPPED if key not in known]


def rules_of(settings: Settings) -> Rules:
    """FLEXPART's published rules under these. Version 11 has η levels, and no meander unless that is asked for."""
    settings, _ = completed(settings)
    is_eleven = settings.get("VERSION", 0) >= 11
    changes = {
        "step_seconds": abs(settings["LSYNCTIME"]),
        "convection": bool(settings["LCONVECTION"]),
        "subgrid": bool(settings["LSUBGRID"]),
        "eta_levels": is_eleven,
    }
    if not settings.get("LTURBULENCE_MESO", not is_eleven):
        changes |= NO_MEANDER
    for key, name in (("HMIXMIN", "least_mixing_m"), ("HMIXMAX", "most_mixing_m")):
        if key in settings:
            changes[name] = settings[key]
    # With CBLFLAG, FLEXPART raises a lower CTL to the usual one.
    ctl = max(settings["CTL"], USUAL_CTL) if settings.get("CBLFLAG") else settings["CTL"]
    if ctl <= 0:
        return Rules.of("flexpart", **changes)
    return Rules.of("flexpart_fine", ctl=ctl, ifine=max(settings.get("IFINE", USUAL_IFINE), 1), **changes)


def not_imitated(settings: Settings) -> list[str]:
    """Each setting that `rules_of` leaves out, for people."""
    found = [
        f"{key}={settings[key]:g} ({what})"
        for key, (values, what) in ONLY.items()
        if key in settings and round(settings[key], 6) not in values
    ]
    step = abs(completed(settings)[0]["LSYNCTIME"])
    if abs(settings.get("LOUTSAMPLE", step)) != step:
        found.append(f"LOUTSAMPLE={settings['LOUTSAMPLE']:g} (particles are counted at every LSYNCTIME, {step:g} s)")
    return found
