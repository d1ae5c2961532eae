"""What `emulate` gives an inversion: the checks of its settings, and what is said and tracked of its results."""

from collections.abc import Mapping

from emuray.config.sections import Config
from emuray.errors import InputError, warn
from emuray.runtime.session import Session
from emuray.workflows.steps.jacobian import period_length, region_count
from emuray.workflows.steps.writing import AVERAGED

ENOUGH_LEAVING = 0.8  # If a smaller share of the particles leaves the grid, where they do says little of the baseline.


def check_inversion_settings(config: Config, has_flux: bool) -> None:
    """Refuse those that contradict each other, before anything is read."""
    settings = config.emulate
    is_nested = bool(settings.inner_grid or settings.with_nest)
    needing_flux = {"--regions": settings.regions, "--met-member": settings.met_member, "a nest": is_nested}
    for flag, is_given in needing_flux.items():
        if is_given and not has_flux:
            raise InputError(f"{flag} is for mole fractions, which need a --flux")
    if (settings.boundary or settings.end_points) and not settings.met:
        raise InputError(
            "--boundary and --end-points follow particles, so they need the meteorology: give it with --met"
        )
    if settings.regions is not None:
        region_count(settings.regions)
    if settings.period is not None:
        period_length(settings.period)
        if settings.regions is None:
            raise InputError("--period splits the Jacobian, which needs --regions")
    if settings.inner_flux and not is_nested:
        raise InputError("--inner-flux is for an inner grid: give a second --grid, or --with-nest")
    if settings.with_nest and (settings.inner_grid or config.reading.nest):
        raise InputError("--with-nest reads both of FLEXPART's grids: leave out --nest and any second --grid")
    if not settings.maps and (settings.format == "paris" or settings.members):
        raise InputError("--no-maps leaves out the footprints, so it goes with neither --format paris nor --members")
    if not settings.maps and not (has_flux or settings.boundary or settings.end_points):
        raise InputError("--no-maps would leave nothing: give a --flux or a --boundary")


def tell_of_means(session: Session, sums: Mapping[str, float], rows: int) -> None:
    """Say and track how much of the baseline was assumed, from the `sums` of some variables over so many rows."""
    means = {name: total / rows for name, total in sums.items()}
    session.run.metrics({f"mean_{name}": mean for name, mean in means.items() if name in AVERAGED})
    if assumed := means.get("baseline_assumed"):
        (warn if assumed > 1 - ENOUGH_LEAVING else session.say)(
            f"{assumed:.0%} of the air is not seen to cross the curtains, so its baseline is assumed: see "
            "`baseline_assumed`. Less would be with more --hours-back, and none with a field in three dimensions"
        )
    if session.config.emulate.format == "paris" and means.get("left_grid", 1) < ENOUGH_LEAVING:
        warn(
            f"only about {means['left_grid']:.0%} of the particles leave the grid within --hours-back. In the "
            "particle_locations the others are put upwind of their ends, so a baseline from them is uncertain"
        )
