"""Files in other programs' formats, written from their documented layouts."""

import struct

import numpy as np
import pandas as pd
import xarray as xr

from emuray.core.maps.units import MOLAR

# (age, release, time, level, lat, lon), sparse as real output is.
_rng = np.random.default_rng(0)
FIELD = (_rng.random((2, 3, 4, 2, 5, 6)) * (_rng.random((2, 3, 4, 2, 5, 6)) < 0.6)).astype(np.float32)
SURFACE = FIELD[:, :, :, 0].sum((0, 2))
STARTS = [-10800, -7199, -3600]  # the second is one second off, as FLEXPART writes it
RELEASES = np.array(["2024-03-01T09:00", "2024-03-01T10:00", "2024-03-01T11:00"], "M8[s]")
BOX = (1.0, 51.0, 1.0, 51.0, 40.0, 60.0)


def flexpart_netcdf(species=1, **attributes):
    dims = ("nageclass", "pointspec", "time", "height", "latitude", "longitude")
    variables = {f"spec{n:03d}_mr": (dims, n * FIELD, {"long_name": f"GAS{n}"}) for n in range(1, species + 1)}
    names = ("RELLNG1", "RELLAT1", "RELLNG2", "RELLAT2", "RELZZ1", "RELZZ2")
    variables |= {name: ("numpoint", np.float32([value] * 3)) for name, value in zip(names, BOX, strict=True)}
    variables |= {"RELSTART": ("numpoint", np.int32(STARTS)), "RELKINDZ": ("numpoint", np.int32([1] * 3))}
    axes = {"latitude": 50.25 + np.arange(5) / 2, "longitude": 0.25 + np.arange(6) / 2, "height": [100.0, 500.0]}
    settings = {"ldirect": -1, "iedate": "20240301", "ietime": "120000", "loutstep": -3600, "loutaver": -3600}
    return xr.Dataset(variables, axes, settings | {"ind_source": 1, "ind_receptor": 2} | attributes)


def flexpart_of(series, hours=1, names=None):
    """A dataset in the emuray layout as one backward run, with releases of `hours` and a single output time."""
    count, end = series.sizes["receptor"], series.time.values.max() + np.timedelta64(hours, "h")
    start = ((series.time.values - end) / np.timedelta64(1, "s")).astype("i4")
    columns = {
        "START": start,
        "END": start + 3600 * hours,
        "KINDZ": np.ones(count, "i4"),
        "COM": names or series.site.values,
    }
    for name, source in (("LNG", "release_lon"), ("LAT", "release_lat"), ("ZZ", "release_height")):
        columns |= {f"{name}{corner}": series[source].values for corner in (1, 2)}
    dims = ("nageclass", "pointspec", "time", "height", "latitude", "longitude")
    field = series.footprint.values[None, :, None, None] / 2.89644e-4
    date, clock = pd.Timestamp(end).strftime("%Y%m%d %H%M%S").split()
    return xr.Dataset(
        {"spec001_mr": (dims, field)} | {f"REL{name}": ("numpoint", values) for name, values in columns.items()},
        {"latitude": series.lat.values, "longitude": series.lon.values, "height": [100.0]},
        flexpart_netcdf().attrs | {"iedate": date, "ietime": clock},
    )


def flexpart_binary(folder, real="f", version=256, nest=False, order="<", field=FIELD):
    def record(layout, *values):
        body = struct.pack(order + layout, *values)
        return struct.pack(f"{order}i", len(body)) + body + struct.pack(f"{order}i", len(body))

    def block(values):
        cells = np.flatnonzero(values)
        begins = np.diff(cells, prepend=-2) > 1
        signed, starts = values.ravel()[cells] * (-1) ** (begins.cumsum() + 1), cells[begins] + 30
        return b"".join(record("i", len(x)) + record(f"{len(x)}{t}", *x) for x, t in ((starts, "i"), (signed, real)))

    header = [record(f"2i{version}s", 20240301, 120000, b"FLEXPART"), record("3i", -3600, -3600, -900)]
    header += [record(f"2{real}2i2{real}", 0, 50, 6, 5, 0.5, 0.5), record(f"i2{real}", 2, 100, 500)]
    header += [record("2i", 20240301, 120000), record("2i", 3, 3), *[record("i10s", 1, b"GAS1      ")] * 3]
    header += [record("i", 3)]
    for start in STARTS:
        header += [record("2ih", start, start, 1), record(f"6{real}", *BOX), record("2i", 1000, 1)]
        header += [record("45s", b"TOWER".ljust(45)), *[record(real, 1)] * 3]
    header += [record("5i", 1, 0, 0, 1, 2), record("3i", 2, 3600, 7200), *[record(f"5{real}", *[0] * 5)] * 6]
    folder.mkdir(exist_ok=True)
    (folder / ("header_nest" if nest else "header")).write_bytes(b"".join(header))
    dates = [f"20240301{hour:02d}0000" for hour in (11, 10, 9, 8)]
    (folder / "dates").write_text("\n".join(dates))
    for step, date in enumerate(dates):
        blocks = (2 * block(np.zeros(0)) + block(field[age, n, step]) for n in range(3) for age in range(2))
        name = f"grid_time_{'nest_' * nest}{date}_001"
        (folder / name).write_bytes(record("i", -3600 * (step + 1)) + b"".join(blocks))
    return folder


def acrg(series, boundary=True):
    """One site of a dataset in the emuray layout, as NAME's."""
    count, rng = series.sizes["receptor"], np.random.default_rng(0)
    made = xr.Dataset(
        {"fp": (("lat", "lon", "time"), series.footprint.values.transpose(1, 2, 0), {"units": MOLAR})}
        | {name: ("time", series[name].values) for name in ("release_lat", "release_lon")},
        {"lat": series.lat.values, "lon": series.lon.values, "time": series.time.values},
        {"site": "TAC", "inlet_height": "100magl", "domain": "SMALL"},
    )
    if "footprint_by_hour" in series:
        layers = np.concatenate([series.footprint_by_hour, series.footprint_residual.values[:, None]], 1)
        made["fp_HiTRes"] = ("lat", "lon", "time", "H_back"), layers.transpose(2, 3, 0, 1), {"units": MOLAR}
        made["H_back"] = np.arange(layers.shape[1])
    if boundary:
        made["height"] = [500.0, 1500.0]
        for side, along in zip("nesw", ("lon", "lat") * 2, strict=True):
            made[f"particle_locations_{side}"] = ("height", along, "time"), rng.random((2, made.sizes[along], count))
        made["temperature"] = "time", 10.0 + np.arange(count), {"units": "K"}
        made["wind_direction"] = "time", np.resize([350.0, 30.0], count)
    return made


def paris(series):
    return acrg(series, boundary=False).rename(fp="srr", lat="latitude", lon="longitude").transpose("time", ...)


def stilt(layers, lat, lon, **attributes):
    dims = ("time", "lat", "lon")[-layers.ndim :]
    return xr.Dataset({"foot": (dims, layers, {"units": "ppm (umol-1 m2 s)"})}, {"lat": lat, "lon": lon}, attributes)
