"""What each product calls its fields in NetCDF. Of a file's names for one field, the earliest is taken."""

from typing import NamedTuple

from emuray.io.met.fields import Field
from emuray.io.met.parts import Sign

LOG_SURFACE_PRESSURE = ("lnsp", "logarithm_of_surface_pressure", "LNSP")


class Product(NamedTuple):
    """Its `name`, and for each field the names of its variables, parted by spaces."""

    name: str
    on_levels: dict[Field, str]
    at_surface: dict[Field, str]


# These are the CDS's short names, old and new, which ecCodes gives to any centre's GRIB; the Zarr archives' long ones;
# and NCAR's capitals. ECMWF says that its instantaneous stresses are too small, so its sums and means come first.
ERA5 = Product(
    "ERA5",
    {
        Field.U: "u u_component_of_wind U",
        Field.V: "v v_component_of_wind V",
        Field.OMEGA: "w vertical_velocity W",
        Field.W: "wz w W",
        Field.TEMPERATURE: "t temperature T",
        Field.HUMIDITY: "q specific_humidity Q",
        Field.RELATIVE_HUMIDITY: "r R",
        Field.ALTITUDE: "z geopotential gh Z",
        Field.PRESSURE: "pres",
    },
    {
        Field.SURFACE_PRESSURE: f"sp surface_pressure SP {' '.join(LOG_SURFACE_PRESSURE)}",
        Field.OROGRAPHY: "z geopotential_at_surface geopotential orog Z",
        Field.OROGRAPHY_SD: "sdor standard_deviation_of_orography SDOR",
        Field.U10: "u10 10u 10m_u_component_of_wind VAR_10U",
        Field.V10: "v10 10v 10m_v_component_of_wind VAR_10V",
        Field.T2: "t2m 2t 2m_temperature VAR_2T",
        Field.DEW_POINT: "d2m 2d 2m_dewpoint_temperature VAR_2D",
        Field.HUMIDITY2: "sh2 2sh",
        Field.RELATIVE_HUMIDITY2: "r2 2r",
        Field.HEAT_FLUX: "ishf instantaneous_surface_sensible_heat_flux ISHF shtfl msshf avg_ishf "
        "mean_surface_sensible_heat_flux MSSHF sshf surface_sensible_heat_flux SSHF",
        Field.STRESS_X: "ewss eastward_turbulent_surface_stress EWSS metss avg_iews METSS iews "
        "instantaneous_eastward_turbulent_surface_stress IEWS",
        Field.STRESS_Y: "nsss northward_turbulent_surface_stress NSSS mntss avg_inss MNTSS inss "
        "instantaneous_northward_turbulent_surface_stress INSS",
        Field.FRICTION_VELOCITY: "zust friction_velocity ZUST fricv",
        Field.MIXING_HEIGHT: "blh boundary_layer_height BLH hpbl",
    },
)
# MERRA-2 and GEOS-FP share these.
GEOS = Product(
    "GEOS",
    {
        Field.U: "U",
        Field.V: "V",
        Field.OMEGA: "OMEGA",
        Field.TEMPERATURE: "T",
        Field.HUMIDITY: "QV",
        Field.RELATIVE_HUMIDITY: "RH",
        Field.ALTITUDE: "H",
        Field.PRESSURE: "PL",
    },
    {
        Field.SURFACE_PRESSURE: "PS",
        Field.OROGRAPHY: "PHIS",
        Field.U10: "U10M",
        Field.V10: "V10M",
        Field.T2: "T2M",
        Field.DEW_POINT: "T2MDEW",
        Field.HUMIDITY2: "QV2M",
        Field.HEAT_FLUX: "HFLUX",
        Field.STRESS_X: "TAUX",
        Field.STRESS_Y: "TAUY",
        Field.FRICTION_VELOCITY: "USTAR",
        Field.MIXING_HEIGHT: "PBLH",
    },
)
PRODUCTS = (ERA5, GEOS)

_EASTWARD = "eastward_wind x_wind grid_eastward_wind"
_NORTHWARD = "northward_wind y_wind grid_northward_wind"
# These are CF's standard names, which count where no product's name does.
STANDARD = Product(
    "CF",
    {
        Field.U: _EASTWARD,
        Field.V: _NORTHWARD,
        Field.W: "upward_air_velocity",
        Field.OMEGA: "lagrangian_tendency_of_air_pressure",
        Field.TEMPERATURE: "air_temperature",
        Field.THETA: "air_potential_temperature",
        Field.HUMIDITY: "specific_humidity",
        Field.RELATIVE_HUMIDITY: "relative_humidity",
        Field.PRESSURE: "air_pressure",
        Field.ALTITUDE: "geopotential_height geopotential",
    },
    {
        Field.SURFACE_PRESSURE: "surface_air_pressure",
        Field.OROGRAPHY: "surface_altitude surface_geopotential",
        Field.U10: _EASTWARD,
        Field.V10: _NORTHWARD,
        Field.T2: "air_temperature",
        Field.DEW_POINT: "dew_point_temperature",
        Field.HUMIDITY2: "specific_humidity",
        Field.RELATIVE_HUMIDITY2: "relative_humidity",
        Field.HEAT_FLUX: "surface_upward_sensible_heat_flux surface_downward_sensible_heat_flux "
        "integral_wrt_time_of_surface_downward_sensible_heat_flux",
        Field.STRESS_X: "surface_downward_eastward_stress surface_downward_x_stress",
        Field.STRESS_Y: "surface_downward_northward_stress surface_downward_y_stress",
        Field.FRICTION_VELOCITY: "magnitude_of_surface_friction_velocity_in_air",
        Field.MIXING_HEIGHT: "atmosphere_boundary_layer_thickness",
    },
)

# Where a file names no centre, these are the signs of heat fluxes. All other names are ECMWF's alone.
SIGNS = {
    **dict.fromkeys(("ishf", "avg_ishf"), Sign(True, "ERA5's use of that name", "likely")),
    "shtfl": Sign(False, "NCEP's name for it"),
    "HFLUX": Sign(False, "NASA's name for it"),
}
OTHER_SIGN = Sign(True, "ECMWF's name for it")
MEANS = ("msshf", "metss", "mntss", "avg_", "mean_")  # A name that begins so, in any case, is of a mean over time.
