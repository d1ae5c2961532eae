"""What can be chosen of the surrogate, so that it imitates one set-up of one dispersion model."""

from typing import NamedTuple

STEP_SECONDS = (60.0, 90.0, 120.0, 180.0, 300.0, 450.0, 600.0, 900.0, 1800.0)  # A fit chooses among these.


class Parameters(NamedTuple):
    """The defaults are FLEXPART's published rules, with the settings that it is most often run with.

    Attributes:
        well_mixed: Whether the boundary layer has one diffusivity throughout, and a mixing height that is interpolated.
            If not, it has Hanna's turbulence, and the highest mixing height of the surrounding nodes.
        layered: Whether particles pass through STILT's layers of turbulence instead. The parameters of meander, of the
            free air and of the least mixing height then do nothing.
        step_seconds: The time step. With Hanna's turbulence, long steps mix more than short ones, as they do in the
            model that is imitated.
        mixing: A factor on the mixing height.
        least_mixing_m: The mixing height is never lower.
        most_mixing_m: Nor is it ever higher.
        turbulence: A factor on the vertical turbulent velocities.
        meander: The sd of the unresolved wind, as a share of the wind's sd over the surrounding nodes.
        first_meander: The same at a particle's release, from which it fades within an interval of the meteorology.
        free_diffusivity: The vertical diffusivity above the boundary layer, in m²/s.
        layer_m: The thickness of the layer in which particles feel the surface.
        first_contact: The share of a step for which a particle feels the surface where it is released.
        sharp_hours: Until this age a particle counts in its own cell alone, and later as a square of a cell's size.
        layer_share: With layers, the surface layer is this share of the mixing height. If it is 0, it is `layer_m`.
        dilution: With layers, whether a young plume mixes a flux only through its own depth.
        sideways: With layers, a factor on the horizontal turbulent velocities.
        smoothing: A factor on the width of STILT's kernel, which smooths the particles more as they age.
    """

    well_mixed: bool = False
    layered: bool = False
    step_seconds: float = 900.0
    mixing: float = 1.0
    least_mixing_m: float = 100.0
    most_mixing_m: float = 4500.0
    turbulence: float = 1.0
    meander: float = 0.16
    first_meander: float = 1.0
    free_diffusivity: float = 0.0
    layer_m: float = 100.0
    first_contact: float = 1.0
    sharp_hours: float = 3.0
    layer_share: float = 0.0
    dilution: bool = False
    sideways: float = 1.0
    smoothing: float = 0.0


LIKE_STILT = Parameters(
    layered=True,
    step_seconds=300.0,
    least_mixing_m=10.0,
    most_mixing_m=10_000.0,
    first_contact=0.0,
    sharp_hours=10_000.0,
    layer_share=0.5,
    dilution=True,
    smoothing=1.0,
)
