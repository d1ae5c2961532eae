"""Which field a NetCDF variable is, by ERA5's names or by CF's standard names, and how its unit is converted."""

import re
from typing import NamedTuple

import xarray as xr
from cf_units import Unit

from emuray.errors import InputError
from emuray.io.met.fields import Field
from emuray.transport.physics.atmosphere import STANDARD_GRAVITY

ERA5_SECONDS = 3600  # ERA5's sums and means are over the hour before their time, however few hours were fetched.
GEOPOTENTIAL = "m2 s-2"
LOG_SURFACE_PRESSURE = ("lnsp", "logarithm_of_surface_pressure")

# These are the CDS's short names, old and new, and the Zarr archives' long ones. A file's first is taken.
_ERA5_ON_LEVELS = {
    Field.U: "u u_component_of_wind",
    Field.V: "v v_component_of_wind",
    Field.OMEGA: "w vertical_velocity",
    Field.TEMPERATURE: "t temperature",
    Field.HUMIDITY: "q specific_humidity",
    Field.RELATIVE_HUMIDITY: "r",
    Field.ALTITUDE: "z geopotential",
}
_ERA5_AT_SURFACE = {
    Field.SURFACE_PRESSURE: f"sp surface_pressure {' '.join(LOG_SURFACE_PRESSURE)}",
    Field.OROGRAPHY: "z geopotential_at_surface geopotential",
    Field.OROGRAPHY_SD: "sdor standard_deviation_of_orography",
    Field.U10: "u10 10u 10m_u_component_of_wind",
    Field.V10: "v10 10v 10m_v_component_of_wind",
    Field.T2: "t2m 2t 2m_temperature",
    Field.DEW_POINT: "d2m 2d 2m_dewpoint_temperature",
    Field.HEAT_FLUX: "ishf instantaneous_surface_sensible_heat_flux msshf avg_ishf mean_surface_sensible_heat_flux "
    "sshf surface_sensible_heat_flux",
    Field.STRESS_X: "iews instantaneous_eastward_turbulent_surface_stress metss avg_iews ewss "
    "eastward_turbulent_surface_stress",
    Field.STRESS_Y: "inss instantaneous_northward_turbulent_surface_stress mntss avg_inss nsss "
    "northward_turbulent_surface_stress",
    Field.FRICTION_VELOCITY: "zust friction_velocity",
    Field.MIXING_HEIGHT: "blh boundary_layer_height",
}
_ERA5_MEANS = re.compile("msshf|metss|mntss|avg_.*|mean_.*")
_STANDARD_ON_LEVELS = {
    Field.U: "eastward_wind x_wind grid_eastward_wind",
    Field.V: "northward_wind y_wind grid_northward_wind",
    Field.W: "upward_air_velocity",
    Field.OMEGA: "lagrangian_tendency_of_air_pressure",
    Field.TEMPERATURE: "air_temperature",
    Field.THETA: "air_potential_temperature",
    Field.HUMIDITY: "specific_humidity",
    Field.RELATIVE_HUMIDITY: "relative_humidity",
    Field.PRESSURE: "air_pressure",
    Field.ALTITUDE: "geopotential_height geopotential",
}
_STANDARD_AT_SURFACE = {
    Field.SURFACE_PRESSURE: "surface_air_pressure",
    Field.OROGRAPHY: "surface_altitude surface_geopotential",
    Field.U10: _STANDARD_ON_LEVELS[Field.U],
    Field.V10: _STANDARD_ON_LEVELS[Field.V],
    Field.T2: "air_temperature",
    Field.DEW_POINT: "dew_point_temperature",
    Field.HUMIDITY2: "specific_humidity",
    Field.RELATIVE_HUMIDITY2: "relative_humidity",
    Field.HEAT_FLUX: "surface_upward_sensible_heat_flux surface_downward_sensible_heat_flux",
    Field.STRESS_X: "surface_downward_eastward_stress surface_downward_x_stress",
    Field.STRESS_Y: "surface_downward_northward_stress surface_downward_y_stress",
    Field.FRICTION_VELOCITY: "magnitude_of_surface_friction_velocity_in_air",
    Field.MIXING_HEIGHT: "atmosphere_boundary_layer_thickness",
}


class Meaning(NamedTuple):
    """What a variable holds. The last four are as in `Holding`. Of two for one field, that of lower `rank` is taken."""

    field: Field
    rank: int
    is_era5: bool
    scale: float
    offset: float
    mean_seconds: int
    is_along_mesh: bool


def meaning(name: str, variable: xr.Variable, is_on_levels: bool) -> Meaning | None:
    """None if it is not read."""
    units = str(variable.attrs.get("units", ""))
    # ERA5's names come first, since its heat fluxes are positive downward whatever their standard names say.
    for field, names in (_ERA5_ON_LEVELS if is_on_levels else _ERA5_AT_SURFACE).items():
        if name in names.split() and (found := _of_era5(name, units, field, names.split().index(name))):
            return found
    standard = str(variable.attrs.get("standard_name", name))
    for field, names in (_STANDARD_ON_LEVELS if is_on_levels else _STANDARD_AT_SURFACE).items():
        if standard in names.split():
            if (conversion := _conversion(units, field)) is None:
                raise InputError(f"its {name} is in {units!r}, which cannot be turned into {field.unit}")
            sign = -1 if standard == "surface_downward_sensible_heat_flux" else 1
            is_along_mesh = not standard.startswith(("eastward", "northward"))
            return Meaning(field, 100, False, sign * conversion[0], conversion[1], 0, is_along_mesh)
    return None


def _of_era5(name: str, units: str, field: Field, rank: int) -> Meaning | None:
    """None if its unit shows that the name is not meant as ERA5's."""
    seconds = ERA5_SECONDS if _ERA5_MEANS.fullmatch(name) else 0
    # ECMWF labels the sd of the orography as a pure number, though it is in m.
    conversion = (
        (1.0, 0.0) if name in LOG_SURFACE_PRESSURE or field is Field.OROGRAPHY_SD else _conversion(units, field)
    )
    if conversion is None and units and (summed := _conversion(f"({units})/s", field)):
        conversion = (summed[0] / ERA5_SECONDS, 0.0)
        seconds = ERA5_SECONDS
    if conversion is None:
        return None
    sign = -1 if field is Field.HEAT_FLUX else 1
    return Meaning(field, rank, True, sign * conversion[0], conversion[1], seconds, False)


def _conversion(units: str, field: Field) -> tuple[float, float] | None:
    """The scale and the offset from some units to the field's, or None if there are none."""
    if field in (Field.ALTITUDE, Field.OROGRAPHY) and (factor := factor_to(units, GEOPOTENTIAL)):
        return factor / STANDARD_GRAVITY, 0.0
    if (factor := factor_to(units, field.unit)) is None:
        return None
    return factor, float(Unit(units).convert(0.0, field.unit))


def factor_to(units: str, wanted: str) -> float | None:
    """From some units to others, or None if they cannot be converted."""
    try:
        unit = Unit(units)
    except ValueError:
        return None
    return float(unit.convert(1.0, wanted) - unit.convert(0.0, wanted)) if unit.is_convertible(wanted) else None
