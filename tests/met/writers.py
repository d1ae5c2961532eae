"""The analytic atmosphere in each format, with that format's own names, units, signs and traps."""

import bz2
import zipfile
from functools import partial

import numpy as np
import pytest
import xarray as xr

from emuray.config.kinds import PACKAGED
from tests.met.atmosphere import FRICTION, HUMIDITY, MIXING_HEIGHT, NODES, TIMES, Air, heat_flux, terrain

eccodes, arlmet, pyproj = (
    pytest.importorskip(name, reason="needs the extra `met`") for name in ("eccodes", "arlmet", "pyproj")
)
HOURS = np.arange(TIMES.size)
LAT, LON = np.meshgrid(NODES.lat[::-1], NODES.lon, indexing="ij")
HPA = np.array([1000, 975, 950, 925, 900, 875, 850, 825, 800, 750, 700, 600, 500, 400, 100])
EDGES = np.array([0.3, 0.45, 0.6, 0.7, 0.77, 0.82, 0.86, 0.89, 0.92, 0.945, 0.965, 0.98, 0.99, 0.997, 1])
SIGMA = ((EDGES[1:] + EDGES[:-1]) / 2)[::-1]


def column(values):
    return np.asarray(values, float)[:, None, None]


def _message(edition, hour, values, keys, pv=None):
    handle = eccodes.codes_grib_new_from_samples(f"regular_ll_sfc_grib{edition}")
    time = TIMES[hour].item()
    west = LON[0, 0] % 360 if edition == 2 else LON[0, 0]
    grid = {"Ni": LON.shape[1], "Nj": LON.shape[0], "iDirectionIncrementInDegrees": 0.25}
    grid |= {"jDirectionIncrementInDegrees": 0.25, "latitudeOfFirstGridPointInDegrees": LAT[0, 0]}
    grid |= {"latitudeOfLastGridPointInDegrees": LAT[-1, 0], "longitudeOfFirstGridPointInDegrees": west}
    grid |= {"longitudeOfLastGridPointInDegrees": LON[0, -1], "dataDate": int(f"{time:%Y%m%d}")}
    for key, value in (grid | {"dataTime": 100 * time.hour, "bitsPerValue": 16} | keys).items():
        eccodes.codes_set(handle, key, value)
    if pv is not None:
        eccodes.codes_set(handle, "PVPresent", 1)
        eccodes.codes_set_array(handle, "pv", pv)
    eccodes.codes_set_values(handle, (values + 0 * LAT).ravel())
    content = eccodes.codes_get_message(handle)
    eccodes.codes_release(handle)
    return content


def _ecmwf_surface(hour):
    air = Air(LAT, LON, 0, hour)
    fields = {134: air.pressure, 165: air.u, 166: air.v, 167: air.temperature, 168: air.dew_point, 159: MIXING_HEIGHT}
    return fields, air.density * FRICTION**2


def flex_extract(folder):
    """Levels in edition 2 and the surface in edition 1, with fluxes that carry the wrong time."""
    a = 20_000 * (1 - EDGES) * EDGES
    b = EDGES - a / 1e5
    for hour in HOURS:
        fields, stress = _ecmwf_surface(hour)
        content = [_message(1, hour, x, {"indicatorOfParameter": code}) for code, x in fields.items()]
        fluxes = {146: -heat_flux(hour), 180: 0.6 * stress, 181: 0.8 * stress}
        content += [_message(1, 0, x, {"indicatorOfParameter": code}) for code, x in fluxes.items()]
        edges = column(a) + column(b) * fields[134]
        air = Air.on_pressure(LAT, LON, (edges[1:] + edges[:-1]) / 2, hour)
        below = Air.on_pressure(LAT, LON, edges[1:], hour)
        across = below.omega - column(b[1:]) * below.rate("surface_pressure")
        for code, values in {
            130: air.temperature,
            131: air.u,
            132: air.v,
            133: HUMIDITY + 0 * air.z,
            77: across,
        }.items():
            for level, one in enumerate(values, 1):
                keys = {"paramId": code, "typeOfLevel": "hybrid", "level": level}
                content.append(_message(2, hour, one, keys, np.append(a, b)))
        (folder / f"EA{hour}").write_bytes(b"".join(content))


def era5_grib(folder):
    """As the CDS gives it: all times in one file, and the surface in another, with sums over the hour before."""
    upper, surface = [], []
    for hour in HOURS:
        air = Air.on_pressure(LAT, LON, column(100 * HPA[:-1]), hour)
        fields = {130: air.temperature, 131: air.along(0)[0], 132: air.v, 133: HUMIDITY + 0 * air.z, 135: air.omega}
        for code, values in fields.items():
            keys = {"indicatorOfParameter": code, "indicatorOfTypeOfLevel": 100}
            upper += [_message(1, hour, x, keys | {"level": int(p)}) for p, x in zip(HPA, values, strict=False)]
        fields, stress = _ecmwf_surface(hour)
        surface += [_message(1, hour, x, {"indicatorOfParameter": code}) for code, x in fields.items()]
        since = {"dataTime": 600, "timeRangeIndicator": 4, "P1": int(hour + 1), "P2": int(hour + 2)}
        for code, x in {146: -heat_flux(hour - 0.5), 180: stress, 181: 0}.items():
            surface.append(_message(1, hour, 3600 * x, {"indicatorOfParameter": code} | since))
    (folder / "levels.grib").write_bytes(b"".join(upper))
    (folder / "surface.grib").write_bytes(b"".join(surface))


def _together(first, second):
    """One message of edition 2 with the fields of two."""
    at = 16
    while second[at + 4] != 4:
        at += int.from_bytes(second[at : at + 4])
    body = first[16:-4] + second[at:]
    return first[:8] + (16 + len(body)).to_bytes(8) + body


def gfs(folder):
    """With u and v in one message, packed so that only ecCodes can read them."""
    for hour in HOURS:

        def message(category, number, surface, level, values, hour=hour):
            keys = {"centre": 7, "parameterCategory": category, "parameterNumber": number}
            keys |= {"typeOfFirstFixedSurface": surface, "scaleFactorOfFirstFixedSurface": 0}
            return _message(2, hour, values, keys | {"scaledValueOfFirstFixedSurface": int(level), "bitsPerValue": 14})

        air = Air.on_pressure(LAT, LON, column(100 * HPA[:-1]), hour)
        ground = Air(LAT, LON, 0, hour)
        content = [message(3, 0, 1, 0, ground.pressure), message(3, 196, 1, 0, MIXING_HEIGHT)]
        content += [message(0, 0, 1, 0, 330), message(0, 0, 103, 2, ground.temperature + 1)]
        content.append(_together(message(2, 2, 103, 10, ground.u), message(2, 3, 103, 10, ground.v)))
        for k, level in enumerate(100 * HPA[:-1]):
            content.append(
                _together(message(2, 2, 100, level, air.along(0)[0][k]), message(2, 3, 100, level, air.v[k]))
            )
            content += [message(0, 0, 100, level, air.temperature[k]), message(2, 8, 100, level, air.omega[k])]
            content += [message(1, 1, 100, level, air.relative_humidity[k])] * (k != 5)
        (folder / f"gfs.f{hour:03d}").write_bytes(b"".join(content))


def icon(folder):
    """A file for each field, level and time, each in bzip2. Its heat flux is positive downward."""
    for hour in HOURS:
        air = Air.on_pressure(LAT, LON, column(100 * HPA[:-1]), hour)
        fields = {(code, 0): values for code, values in _ecmwf_surface(hour)[0].items()} | {(231, 0): -heat_flux(hour)}
        for code, values in {130: air.temperature, 131: air.along(0)[0], 132: air.v, 135: air.omega}.items():
            fields |= {(code, int(level)): one for level, one in zip(HPA, values, strict=False)}
        for (code, level), values in fields.items():
            keys = {"centre": 78, "paramId": code} | ({"typeOfLevel": "isobaricInhPa", "level": level} if level else {})
            (folder / f"{hour}_{level}_{code}.grib2.bz2").write_bytes(bz2.compress(_message(2, hour, values, keys), 1))


# Each has its template's number and keys, and the same for pyproj with the cone's constant and the central meridian.
GRIB_PROJECTIONS = {
    "lambert": (
        30,
        {"LoV": 330e6, "Latin1": 40e6, "Latin2": 40e6, "LaD": 40e6},
        "lcc +lat_1=40 +lat_0=40",
        0.642788,
        -30,
    ),
    "polar": (20, {"orientationOfTheGrid": 40e6, "LaD": 60e6}, "stere +lat_0=90 +lat_ts=60", 1, 40),
}


def hrrr(folder, kind="lambert", is_along_grid=True, is_native=False):
    """NCEP's GRIB on a projection. Its `native` levels have only numbers, and come with two pressure levels."""
    template, angles, proj, cone, lon_0 = GRIB_PROJECTIONS[kind]
    lat, lon, angle = _projected(f"+proj={proj} +R=6371229", 22_000, (40, 38), cone, lon_0)
    angle = angle * is_along_grid
    blank = eccodes.codes_grib_new_from_samples("GRIB2")
    grid = {"centre": 7, "gridDefinitionTemplateNumber": template, "shapeOfTheEarth": 6, "Nx": 38, "Ny": 40}
    grid |= {"Dx": 22e6, "Dy": 22e6, "jScansPositively": 1, "resolutionAndComponentFlags": 8 * is_along_grid, **angles}
    grid |= {"latitudeOfFirstGridPoint": 1e6 * lat[0, 0], "longitudeOfFirstGridPoint": 1e6 * (lon[0, 0] % 360)}
    for key, value in grid.items():
        eccodes.codes_set(blank, key, int(value))

    def message(hour, category, number, surface, level, values):
        keys = {"dataDate": 20240601, "dataTime": 100 * (8 + hour), "parameterCategory": category}
        keys |= {"parameterNumber": number, "typeOfFirstFixedSurface": surface, "scaleFactorOfFirstFixedSurface": 0}
        for key, value in (keys | {"scaledValueOfFirstFixedSurface": level, "bitsPerValue": 16}).items():
            eccodes.codes_set(blank, key, int(value))
        eccodes.codes_set_values(blank, (values + 0 * lat).ravel())
        return eccodes.codes_get_message(blank)

    for hour in HOURS:
        ground = Air(lat, lon, 0, hour)
        fields = [(3, 0, 1, 0, ground.pressure), (3, 18, 1, 0, MIXING_HEIGHT), (0, 11, 1, 0, heat_flux(hour))]
        fields += [(2, 30, 1, 0, FRICTION), (0, 0, 103, 2, ground.temperature), (2, 2, 103, 80, 99)]
        fields += [(2, 2 + axis, 103, 10, wind) for axis, wind in enumerate(ground.along(angle))]
        kinds = [(105, range(1, 15), column(SIGMA) * ground.pressure)] * is_native
        hpa = HPA[[6, 10]] if is_native else HPA[:-1]
        for surface, levels, pressure in [*kinds, (100, 100 * hpa, column(100 * hpa))]:
            air = Air.on_pressure(lat, lon, pressure, hour)
            upper = {(2, 2): air.along(angle)[0], (2, 3): air.along(angle)[1], (0, 0): air.temperature}
            upper |= {(2, 8): air.omega, (1, 0): HUMIDITY + 0 * air.z, (3, 0): air.pressure}
            fields += [(*code, surface, k, x) for code, xs in upper.items() for k, x in zip(levels, xs, strict=True)]
        (folder / f"hrrr.t{hour:02d}z.grib2").write_bytes(b"".join(message(hour, *field) for field in fields))
    eccodes.codes_release(blank)


def _projected(proj, metres, shape, cone, lon_0):
    """The latitudes and longitudes of a grid about the mountain, and the angle of its y axis from north."""
    projection = pyproj.Proj(f"{proj} +lon_0={lon_0}")
    x, y = projection(0, 48)
    rows, cols = (metres * (np.arange(count) - (count - 1) / 2) for count in shape)
    lon, lat = projection(*np.meshgrid(x + cols, y + rows), inverse=True)
    return lat, lon, cone * np.radians(lon - lon_0)


def arl(folder, kind="lambert", hours=HOURS, name="met.arl", metres=22_000, shape=(34, 32), extra_wind=0.0, **options):
    """Lambert's cone with σ; polar stereographic with hybrid levels; or a plain grid with another `kind` of levels.

    The options are the `model`, and its `heat` flux at each hour.
    """
    heat = options.get("heat", heat_flux)
    if kind == "lambert":
        lat, lon, angle = _projected("+proj=lcc +lat_1=40 +lat_0=40 +R=6371200", metres, shape, 0.642788, -30)
        numbers, vertical, heights = [90, 0, 40, -30, metres / 1e3, 0, 40], 1, SIGMA.round(4)
    elif kind == "polar":
        lat, lon, angle = _projected("+proj=stere +lat_0=90 +lat_ts=60 +R=6371200", metres, (40, 40), 1, 40)
        whole = np.round(200 * (1 - SIGMA) * SIGMA)
        numbers, vertical, heights = [90, 0, 60, 40, metres / 1e3, 0, 90], 4, whole + (SIGMA - whole / 1e3).round(3)
    else:
        lat, lon, angle = LAT[::-1], LON, 0
        levels = {
            "plain": (2, HPA[:-1]),
            "wrf": (5, SIGMA.round(4)),
            "coamps": (3, np.round(25 * np.arange(1, 17) ** 2.5)),
        }
        numbers, (vertical, heights) = [51, 4, 0.25, 0.25, 0, 0, 0], levels[kind]
    numbers += [1, 1, lat[0, 0], lon[0, 0] % 360, 0]
    with (folder / name).open("wb") as file:
        for hour in hours:
            ground = Air(lat, lon, 0, hour)
            pressure = column(heights % 1) * ground.pressure + column(100 * np.floor(heights))
            if kind == "wrf":  # Its levels flatten with height, which only PRES shows.
                pressure = column(heights**2) * ground.pressure + column(heights - heights**2) * 1e5
            if kind == "coamps":
                air = Air(lat, lon, column(heights) * (1 - ground.terrain / 34_800), hour)
            else:
                air = Air.on_pressure(lat, lon, pressure, hour)
            levels = [{"PRSS": ground.pressure / 100, "PBLH": MIXING_HEIGHT, "SHTF": heat(hour), "USTR": FRICTION}]
            levels[0] |= dict(zip(("U10M", "V10M"), ground.along(angle), strict=True))
            air.u = air.u + extra_wind
            upper = dict(zip(("UWND", "VWND"), air.along(angle), strict=True)) | {"TEMP": air.temperature}
            # All of the vertical velocity is put in the record of remainders, which must be added.
            upper |= {
                "SPHU": HUMIDITY + 0 * air.z,
                "WWND": 0 * air.z,
                "DIFW": air.w if kind == "coamps" else air.omega / 100,
            }
            upper |= {"PRES": air.pressure / 100} if kind == "wrf" else {}
            levels += [{name: values[k] for name, values in upper.items()} for k in range(heights.size)]
            content = _arl_time(TIMES[hour].item(), numbers, vertical, [0, *heights], levels, lat.shape)
            file.write(content.replace(b"TEST", options.get("model", b"TEST"), 1))


def _arl_time(time, numbers, vertical, heights, levels, shape):
    def label(level, name, exponent=0, precision=0.0, first=0.0):
        return f"{time:%y%m%d%H} 0{level:2d}99{name}{exponent:4d}{precision:14.7E}{first:14.7E}".encode()

    def fixed(value, width):
        return f"{value:.6f}".removeprefix("0")[:width].ljust(width, "0")

    listing, records = "", b""
    for level, (height, fields) in enumerate(zip(heights, levels, strict=True)):
        listing += f"{fixed(height, 6)}{len(fields):2d}"
        for name, values in fields.items():
            packed, precision, exponent, first = arlmet.packing.pack(values + np.zeros(shape))
            listing += f"{name}{arlmet.packing.calculate_checksum(packed.tobytes()):3d} "
            records += label(level, name, exponent, precision, first) + packed.tobytes()
    text = f"TEST  0 0{''.join(fixed(x, 7) for x in numbers)}{shape[1]:3d}{shape[0]:3d}{len(levels):3d}{vertical:2d}"
    text += f"{108 + len(listing):4d}{listing}"
    cells = shape[0] * shape[1]
    index = (label(0, "INDX") + text[at : at + cells].ljust(cells).encode() for at in range(0, len(text), cells))
    return b"".join(index) + records


def _series(make, dims, units, **attributes):
    """A variable whose values `make(hour)` gives."""
    return dims, np.stack([make(hour) for hour in HOURS]).astype("f4"), {"units": units, **attributes}


def era5(time="valid_time", level="pressure_level", level_units="hPa"):
    """Pressure levels, and the surface, with the CDS's new names."""
    upper = [Air.on_pressure(LAT, LON, column(100 * HPA), hour) for hour in HOURS]
    ground = [Air(LAT, LON, 0, hour) for hour in HOURS]
    coordinates = {time: TIMES, "latitude": LAT[:, 0], "longitude": LON[0], "number": 0}
    on_levels = partial(_series, dims=(time, level, "latitude", "longitude"))
    flat = partial(_series, dims=(time, "latitude", "longitude"))
    levels = {
        "u": on_levels(lambda h: upper[h].along(0)[0], units="m s**-1"),
        "v": on_levels(lambda h: upper[h].v, units="m s**-1"),
        "w": on_levels(lambda h: upper[h].omega, units="Pa s**-1"),
        "t": on_levels(lambda h: upper[h].temperature, units="K"),
        "q": on_levels(lambda h: HUMIDITY + 0 * upper[h].z, units="kg kg**-1"),
        "z": on_levels(lambda h: 9.80665 * (upper[h].z + upper[h].terrain), units="m**2 s**-2"),
    }
    misnamed = {"standard_name": "surface_upward_sensible_heat_flux"}
    surface = {
        "sp": flat(lambda h: ground[h].pressure, units="Pa"),
        "z": flat(lambda h: 9.80665 * ground[h].terrain, units="m**2 s**-2"),
        "u10": flat(lambda h: ground[h].u, units="m s**-1"),
        "v10": flat(lambda h: ground[h].v, units="m s**-1"),
        "t2m": flat(lambda h: ground[h].temperature, units="K"),
        "d2m": flat(lambda h: ground[h].dew_point, units="K"),
        "blh": flat(lambda h: MIXING_HEIGHT + 0 * LAT, units="m"),
        "sshf": flat(lambda h: -3600 * heat_flux(h - 0.5) + 0 * LAT, units="J m**-2", **misnamed),
        "ewss": flat(lambda h: 3600 * ground[h].density * FRICTION**2, units="N m**-2 s"),
        "nsss": flat(lambda h: 0 * LAT, units="N m**-2 s"),
    }
    return xr.Dataset(levels, coordinates | {level: (level, HPA, {"units": level_units})}), xr.Dataset(
        surface, coordinates
    )


def era5_new(folder):
    for name, dataset in zip(("levels", "surface"), era5(), strict=True):
        dataset.to_netcdf(folder / f"{name}.nc")


def era5_zip(folder):
    """As the CDS answers a request for sums and instants together, under the name that was asked for."""
    levels, surface = era5()
    levels.to_netcdf(folder / "levels.nc")
    sums = ["sshf", "ewss", "nsss"]
    # The instantaneous stress is too small, and must give way to the sum.
    instants = surface.drop_vars(sums).assign(
        dict.fromkeys(("iews", "inss"), (surface.sp.dims, 0 * surface.sp.values, {"units": "N m**-2"}))
    )
    with zipfile.ZipFile(folder / "surface.nc", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, dataset in {"instant": instants, "accum": surface[sums]}.items():
            dataset.to_netcdf(folder / "inner.nc")
            archive.write(folder / "inner.nc", f"../stepType-{name}.nc")
    (folder / "inner.nc").unlink()


def era5_ncar(folder):
    """With capitals, cut across Greenwich from 0 to 360°, and with its sums along forecasts of four hours."""
    levels, surface = (
        one.assign_coords(longitude=one.longitude % 360).sortby("longitude") for one in era5("time", "level")
    )
    names = {name: f"VAR_{own}" for name, own in {"u10": "10U", "v10": "10V", "t2m": "2T", "d2m": "2D"}.items()}
    levels.rename({name: name.upper() for name in levels}).to_netcdf(folder / "an.pl.nc")
    surface = surface.rename({name: names.get(name, name.upper()) for name in surface})
    sums = ["SSHF", "EWSS", "NSSS"]
    surface.drop_vars(sums).to_netcdf(folder / "an.sfc.nc")
    starts = xr.DataArray(TIMES[[0, 4]] - 3600, dims="forecast_initial_time")
    leads = xr.DataArray([1, 2, 3, 4], dims="forecast_hour", attrs={"units": "hours"})
    padded = surface[sums].reindex(time=np.append(TIMES, TIMES[-1] + 3600))
    forecasts = padded.sel(time=starts + leads * np.timedelta64(1, "h")).drop_vars("time")
    forecasts.assign_coords(forecast_initial_time=starts, forecast_hour=leads).to_netcdf(folder / "fc.sfc.nc")


def merra2(folder):
    """With nothing under the ground, and with the surface's fields at each half hour, where PS comes again."""
    levels, surface = era5("time", "lev")
    levels = levels.where(100 * levels.lev < surface.sp).rename(u="U", v="V", w="OMEGA", t="T", q="QV").drop_vars("z")
    levels.assign(PS=surface.sp, PHIS=surface.z.assign_attrs(units="m+2 s-2")).to_netcdf(folder / "inst3_3d_asm_Np.nc4")
    fields = {
        "PS": ("Pa", lambda air: air.pressure),
        "U10M": ("m s-1", lambda air: air.u),
        "V10M": ("m s-1", lambda air: air.v),
        "T2M": ("K", lambda air: air.temperature),
        "HFLUX": ("W m-2", lambda air: heat_flux(air.hour) + 0 * LAT),
        "USTAR": ("m s-1", lambda air: FRICTION + 0 * LAT),
        "PBLH": ("m", lambda air: MIXING_HEIGHT + 0 * LAT),
    }
    means = {
        name: _series(lambda hour, make=make: make(Air(LAT, LON, 0, hour + 0.5)), surface.sp.dims, units)
        for name, (units, make) in fields.items()
    }
    xr.Dataset(means, surface.assign_coords(time=TIMES + 1800).coords).to_netcdf(folder / "tavg1_2d_flx_Nx.nc4")


def cfgrib():
    """HRRR as cfgrib gives it: with ERA5's names, winds along the grid that are called eastward, and no x or y."""
    lat, lon, angle = _projected("+proj=lcc +lat_1=40 +lat_0=40 +R=6371229", 22_000, (34, 32), 0.642788, -30)
    upper = [Air.on_pressure(lat, lon, column(100 * HPA), hour) for hour in HOURS]
    ground = [Air(lat, lon, 0, hour) for hour in HOURS]
    cone = {"GRIB_LoVInDegrees": 330.0, "GRIB_Latin1InDegrees": 40.0, "GRIB_Latin2InDegrees": 40.0}
    on_levels = partial(_series, dims=("step", "isobaricInhPa", "y", "x"), GRIB_uvRelativeToGrid=1, **cone)
    flat = partial(_series, dims=("step", "y", "x"), GRIB_uvRelativeToGrid=1, **cone)
    variables = {
        "u": on_levels(lambda h: upper[h].along(angle)[0], units="m s**-1", standard_name="eastward_wind"),
        "v": on_levels(lambda h: upper[h].along(angle)[1], units="m s**-1", standard_name="northward_wind"),
        "w": on_levels(lambda h: upper[h].omega, units="Pa s**-1"),
        "t": on_levels(lambda h: upper[h].temperature, units="K"),
        "gh": on_levels(lambda h: upper[h].z + upper[h].terrain, units="gpm", standard_name="geopotential_height"),
        "u10": flat(lambda h: ground[h].along(angle)[0], units="m s**-1"),
        "v10": flat(lambda h: ground[h].along(angle)[1], units="m s**-1"),
        "orog": flat(lambda h: ground[h].terrain, units="m"),
        "ishf": flat(lambda h: heat_flux(h) + 0 * lat, units="W m**-2"),
        "blh": flat(lambda h: MIXING_HEIGHT + 0 * lat, units="m"),
        "skin": flat(lambda h: 330 + 0 * lat, units="K", standard_name="air_temperature", GRIB_typeOfLevel="surface"),
    }
    coordinates = {"time": ((), TIMES[0], {"standard_name": "forecast_reference_time"}), "step": TIMES - TIMES[0]}
    coordinates |= {"latitude": (("y", "x"), lat), "longitude": (("y", "x"), lon % 360)}
    return xr.Dataset(
        variables, coordinates | {"isobaricInhPa": ("isobaricInhPa", HPA, {"units": "hPa"})}, {"GRIB_centre": "kwbc"}
    )


def era5_old(folder):
    """Packed, with the last hours in another `expver`, and with no surface pressure or vertical velocity."""
    levels, surface = era5("time", "level", "millibars")
    is_final = xr.DataArray([HOURS < 4, HOURS >= 4], {"expver": [1, 5], "time": TIMES})
    for name, dataset in {"levels": levels.drop_vars("w").sortby("level"), "surface": surface.drop_vars("sp")}.items():
        encoding = {
            name: {"dtype": "i2", "_FillValue": -32767, "add_offset": float(x.max() + x.min()) / 2}
            | {"scale_factor": float(x.max() - x.min()) / 65000 or 1.0}
            for name, x in dataset.items()
        }
        dataset.where(is_final).to_netcdf(folder / f"{name}.nc", format="NETCDF3_64BIT", encoding=encoding)


def era5_zarr(folder):
    """With the long names of the archives, and levels without a unit."""
    levels, surface = era5("time", "level")
    levels.level.attrs.clear()
    levels = levels.rename(u="u_component_of_wind", v="v_component_of_wind", w="vertical_velocity", t="temperature")
    names = {"sp": "surface_pressure", "z": "geopotential_at_surface", "blh": "boundary_layer_height"}
    surface = surface.rename(names | {"sshf": "surface_sensible_heat_flux", "t2m": "2m_temperature"})
    xr.merge([levels, surface], compat="equals").to_zarr(folder / "era5.zarr", zarr_format=2)


def era5_model_levels(folder):
    """A file for each field, on some of the 137 levels, and the surface pressure as its logarithm."""
    numbers = np.array([20, 90, 100, 105, 110, 114, 117, 120, 123, 126, 129, 132, 135, 137])
    interfaces = np.loadtxt(PACKAGED / "ecmwf_l137.csv", delimiter=",").T
    a, b = (interfaces[:, numbers - 1] + interfaces[:, numbers]) / 2
    _, surface = era5()
    pressure = np.maximum(column(a) + column(b) * surface.sp.values[0], 2e4)
    upper = [Air.on_pressure(LAT, LON, pressure, hour) for hour in HOURS]
    dims = ("valid_time", "model_level", "latitude", "longitude")
    for name, units, own in (("u", "m/s", "u"), ("v", "m/s", "v"), ("w", "Pa/s", "omega"), ("t", "K", "temperature")):
        values = _series(lambda hour, own=own: getattr(upper[hour], own), dims, units)
        xr.Dataset({name: values}, {**surface.coords, "model_level": numbers}).to_netcdf(folder / f"{name}.nc")
    np.log(surface.sp).assign_attrs(units="~").expand_dims(model_level=[1]).rename("lnsp").to_netcdf(folder / "lnsp.nc")
    surface.drop_vars("sp").to_netcdf(folder / "surface.nc")


def wrfout(folder):
    """In two files."""
    metres, cone = 20_000, 0.715567
    grid = partial(_projected, "+proj=lcc +lat_1=30 +lat_2=60 +lat_0=30 +R=6370000", metres, cone=cone, lon_0=25)
    lat, lon, angle = grid(shape=(38, 36))

    def air(hour, sigma=SIGMA, shape=(38, 36)):
        lat, lon, _ = grid(shape=shape)
        return Air.on_pressure(lat, lon, column(sigma) * Air(lat, lon, 0, hour).pressure, hour)

    def ground(hour):
        return Air(lat, lon, 0, hour)

    y, x, z = "south_north", "west_east", "bottom_top"
    fields = {
        "U": (lambda h: air(h, shape=(38, 37)).along(grid(shape=(38, 37))[2])[0], (z, y, f"{x}_stag")),
        "V": (lambda h: air(h, shape=(39, 36)).along(grid(shape=(39, 36))[2])[1], (z, f"{y}_stag", x)),
        "W": (lambda h: air(h, EDGES[::-1]).w, (f"{z}_stag", y, x)),
        "T": (lambda h: air(h).temperature * (1e5 / air(h).pressure) ** 0.2857 - 300, (z, y, x)),
        "P": (lambda h: 0.1 * air(h).pressure, (z, y, x)),
        "PB": (lambda h: 0.9 * air(h).pressure, (z, y, x)),
        "QVAPOR": (lambda h: HUMIDITY + 0 * air(h).z, (z, y, x)),
    }
    flat = {"PSFC": lambda h: ground(h).pressure, "T2": lambda h: ground(h).temperature, "HFX": heat_flux}
    flat |= {"U10": lambda h: ground(h).along(angle)[0], "V10": lambda h: ground(h).along(angle)[1]}
    flat |= {"UST": lambda h: FRICTION, "PBLH": lambda h: MIXING_HEIGHT, "XLAT": lambda h: lat, "XLONG": lambda h: lon}
    fields |= {name: (lambda h, make=make: make(h) + 0 * lat, (y, x)) for name, make in flat.items()}
    dataset = xr.Dataset({name: _series(make, ("Time", *dims), "") for name, (make, dims) in fields.items()})
    dataset["Times"] = "Time", np.array([str(time).replace("T", "_") for time in TIMES], "S19")
    dataset.attrs = {"MAP_PROJ": 1, "TRUELAT1": 30.0, "TRUELAT2": 60.0, "STAND_LON": 25.0, "DX": metres, "DY": metres}
    dataset.isel(Time=slice(3)).to_netcdf(folder / "wrfout_d01_a")
    dataset.isel(Time=slice(3, None)).to_netcdf(folder / "wrfout_d01_b")


def met_office(folder, rotated=False):
    """Hybrid heights that differ between the winds and the rest; a heat flux that is a mean; perhaps a rotated pole."""
    pole = {"grid_mapping_name": "rotated_latitude_longitude", "grid_north_pole_latitude": 37.5}
    pole |= {"grid_north_pole_longitude": 150.0}
    y, x = ("grid_latitude", "grid_longitude") if rotated else ("latitude", "longitude")
    rows, cols = NODES.lat, NODES.lon % 360
    lat, lon, angle = LAT[::-1], LON, 0
    if rotated:
        to_true = pyproj.Transformer.from_crs(pyproj.CRS.from_cf(pole), "EPSG:4326", always_xy=True)
        middle = to_true.transform(0, 48, direction="INVERSE")
        cols, rows = (one + 0.2 * np.arange(-18, 19) for one in middle)
        lon, lat = to_true.transform(*np.meshgrid(cols, rows))
        # The y axis points along the great circle to the rotated pole.
        phi, apart = np.radians(lat), np.radians(150 - lon)
        angle = np.arctan2(np.sin(apart), np.cos(phi) * np.tan(np.radians(37.5)) - np.sin(phi) * np.cos(apart))

    theta = 20 * np.arange(1, 20) ** 2.0
    coordinates = {"time": TIMES, y: rows, x: cols}
    air = {}
    for suffix, heights in {"": theta, "_0": theta - 15 * np.arange(1, 20)}.items():
        sigma = (1 - heights / 17_000) ** 2
        z = column(heights) + column(sigma - 1) * terrain(lat, lon)
        air[suffix] = [Air(lat, lon, z, hour) for hour in HOURS]
        coordinates[f"level_height{suffix}"] = f"model_level_number{suffix}", heights, {"units": "m"}
        coordinates[f"sigma{suffix}"] = f"model_level_number{suffix}", sigma
    mapped = {"grid_mapping": "pole"} if rotated else {}
    on_theta = partial(_series, dims=("time", "model_level_number", y, x), **mapped)
    on_rho = partial(_series, dims=("time", "model_level_number_0", y, x), **mapped)
    flat = partial(_series, dims=("time", y, x), **mapped)
    mean = {"cell_methods": "time_0: mean", **mapped}
    variables = {
        "x_wind": on_rho(lambda h: air["_0"][h].along(angle)[0], units="m s-1"),
        "y_wind": on_rho(lambda h: air["_0"][h].along(angle)[1], units="m s-1"),
        "upward_air_velocity": on_theta(lambda h: air[""][h].w, units="m s-1"),
        "ta": on_theta(lambda h: air[""][h].temperature - 273.15, units="degC", standard_name="air_temperature"),
        "air_pressure": on_theta(lambda h: air[""][h].pressure / 100, units="hPa"),
        "surface_air_pressure": flat(lambda h: air[""][h].surface_pressure[0], units="Pa"),
        "atmosphere_boundary_layer_thickness": flat(lambda h: MIXING_HEIGHT + 0 * lat, units="m"),
        "surface_upward_sensible_heat_flux": _series(
            lambda h: heat_flux(h - 0.5) + 0 * lat, ("time_0", y, x), "W m-2", **mean
        ),
        "time_0_bnds": (("time_0", "bnds"), np.column_stack([HOURS - 1.0, HOURS])),
    }
    coordinates["time_0"] = "time_0", HOURS - 0.5, {"units": "hours since 2024-06-01 08:00", "bounds": "time_0_bnds"}
    if rotated:
        variables |= {"pole": ((), 0, pole), "surface_altitude": ((y, x), terrain(lat, lon), {"units": "m", **mapped})}
    xr.Dataset(variables, coordinates).to_netcdf(folder / "um.nc")


WRITERS = {
    "flex_extract": flex_extract,
    "era5_grib": era5_grib,
    "gfs": gfs,
    "icon": icon,
    "hrrr": hrrr,
    "hrrr_native": partial(hrrr, is_native=True, is_along_grid=False),
    "grib_polar": partial(hrrr, kind="polar"),
    "cfgrib": lambda folder: cfgrib().to_netcdf(folder / "hrrr.nc"),
    "arl_wrf": partial(arl, kind="wrf"),
    "arl_coamps": partial(arl, kind="coamps"),
    "era5_zip": era5_zip,
    "era5_ncar": era5_ncar,
    "merra2": merra2,
    "arl_lambert": arl,
    "arl_polar": partial(arl, kind="polar"),
    "arl_plain": partial(arl, kind="plain"),
    "era5_new": era5_new,
    "era5_old": era5_old,
    "era5_zarr": era5_zarr,
    "era5_model_levels": era5_model_levels,
    "wrfout": wrfout,
    "met_office": met_office,
    "met_office_rotated": partial(met_office, rotated=True),
}
