"""Reading meteorology: its speed beside the bare libraries', and how a job grows with its period."""

import shutil
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import emuray
from benchmarks import sources
from benchmarks.measure import Results, command, stage_seconds, timed
from emuray.core.atmosphere.met import Met
from emuray.core.geometry.grid import Grid
from emuray.io.met.fields import Field
from emuray.io.met.finding import CACHE_FOLDER, met_files
from emuray.io.met.formats.grib_messages import opened
from emuray.io.met.formats.grib_records import records_between
from emuray.io.met.in_memory import on_disk
from emuray.io.met.loading import open_met
from emuray.io.met.meshes import Window
from emuray.io.met.parts import Part, Request
from emuray.io.met.sources import Source
from emuray.transport.weather.above_ground import ABOVE_GROUND
from emuray.transport.weather.layout import Layout

REAL = ("flex_extract", "gfs_2011-01-15.grib2", "ngm_1995-10.arl", "era5_model_levels", "wrfout_d01_2010-06-25")
START = pd.Timestamp("2026-04-10")
USUAL_DAYS = 3
HOURS_BACK = 48
SITES = 8
GRID = Grid(38 + 0.234 * np.arange(-48, 48), -97 + 0.352 * np.arange(-48, 48))


def met_decoding() -> Results:
    """The fields that are needed of each real file, and of a day of the lab's; by emuray and by the library alone."""
    for path in filter(None, (_a_day(), *(sources.find(f"met/{name}") for name in REAL))):
        met = open_met(met_files(path))
        assert isinstance(met.source, Source)
        wanted = {part: _requests(part, met.source) for part in met.source.parts}
        ours = sum(timed(partial(_decode, part, requests), 5)[0] for part, requests in wanted.items())
        bare = sum(timed(_bare(part, requests), 5)[0] for part, requests in wanted.items())
        whole, _ = timed(partial(_pack, met), 3)
        yield {"files": path.name, "ratio": ours / bare, "ratio_with_all_else": whole / bare}


def _requests(part: Part, source: Source) -> list[Request]:
    """For the whole of each field that is read."""
    indices = np.arange(part.times.size)
    requests = []
    for field in filter(part.holdings.__contains__, source.fields):
        mesh, levels, *_ = part.holdings[field]
        window = Window(slice(0, mesh.y.size), (slice(0, mesh.x.size),))
        requests.append(Request(field, indices, window, levels and levels.below(source.needs.top_pressure)))
    return requests


def _decode(part: Part, requests: list[Request]) -> None:
    """With emuray's reader."""
    for _ in part.reader(part, requests):
        pass


def _pack(met: Met) -> None:
    """Decode, check, derive and lay out every time."""
    every = np.arange(met.times.size)
    layout = Layout.of(met, ABOVE_GROUND, met.grid, every)
    for _ in layout.values(layout.cuts[-1], every):
        pass


def _bare(part: Part, requests: list[Request]) -> Callable[[], object]:
    """What decodes the same messages, records or variables with the library alone."""
    if part.format == "GRIB":
        return _bare_grib(part, requests)
    if part.format.startswith("ARL"):
        import arlmet

        names = ["UWND", "VWND", "WWND", "TEMP", "SPHU", "PRSS", "HFLX", "EXCO"]
        return lambda: arlmet.open_dataset(str(part.path))[names].load()
    wrf = ["U", "V", "W", "T", "P", "PB", "QVAPOR", "PSFC", "U10", "V10", "T2", "Q2", "HFX", "UST", "PBLH"]

    def load() -> object:
        with xr.open_dataset(str(part.path)) as dataset:
            return (dataset[wrf] if part.format == "WRF" else dataset).load()

    return load


def _bare_grib(part: Part, requests: list[Request]) -> Callable[[], object]:
    """ecCodes is told where the messages are, so it opens no other."""
    import eccodes

    with on_disk(part.path).open("rb") as file:
        records = records_between(file).found
    messages = [
        records[Field.MIXING_HEIGHT if field is Field.NCEP_MIXING_HEIGHT else field, time][key].message
        for field, _, _, levels in requests
        for time in part.times
        for key in (levels.keys if levels else [0])
    ]

    def decode() -> None:
        with on_disk(part.path).open("rb") as file:
            for message in messages:
                with opened(file, message) as handle:
                    eccodes.codes_get_values(handle)

    return decode


def _a_day() -> Path:
    """A folder of the lab's hourly GRIB."""
    from lab import weather

    winds = sources.winds()
    weather.write_weather(weather.World(winds, -97, 38, START, 23, 0, 0.7, 0.5, 0), folder := Path("day").resolve())
    return folder


def _repeat(day: Path, folder: Path, days: int) -> None:
    """Write a day's files again and again, with later dates."""
    folder.mkdir()
    for time in pd.date_range(START, periods=24 * days + 1, freq="h"):
        content = (day / f"EN{START:%y%m%d}{time:%H}").read_bytes()
        old, new = (bytes([one.year % 100, one.month, one.day, time.hour, 0]) for one in (START, time))
        (folder / f"EN{time:%y%m%d%H}").write_bytes(content.replace(old, new))


def met_scale() -> Results:
    """Whole commands for hourly targets: at the usual length and at ten times it, with two workers and with one."""
    day = _a_day()
    costs = {}
    for days, cpus in ((USUAL_DAYS, 2), (10 * USUAL_DAYS, 2), (10 * USUAL_DAYS, 1)):
        if not (folder := Path(f"met-{days}")).exists():
            _repeat(day, folder, days + HOURS_BACK // 24)
            _write_job(folder, days)
        shutil.rmtree(CACHE_FOLDER, ignore_errors=True)
        line = f"emulate known.nc --at at.csv --met {folder} --hours-back {HOURS_BACK} --method transport"
        cost = command(f"{line} --cpus {cpus} -o out-{days}-{cpus}.zarr")
        costs[days, cpus] = {
            "seconds": cost.seconds,
            "reading_seconds": stage_seconds("Reading the meteorology"),
            "emulating_seconds": stage_seconds("Emulating"),
            "driver_megabytes": cost.driver_megabytes,
            "worker_megabytes": cost.worker_megabytes,
        }
        yield {"days": days, "workers": cpus} | costs[days, cpus]
    usual, long, alone = costs.values()
    yield {"ratio": "ten times the period"} | {name: long[name] / usual[name] for name in long}
    yield {"ratio": "one worker over two"} | {name: alone[name] / long[name] for name in long if "seconds" in name}


def _write_job(folder: Path, days: int) -> None:
    """Targets at each site and hour, and twenty known runs among them, which the surrogate itself makes."""
    times = pd.date_range(START + pd.Timedelta(hours=HOURS_BACK), periods=24 * days, freq="h").repeat(SITES)
    lon = -97 + 0.5 * np.resize(np.arange(SITES), times.size)
    targets = pd.DataFrame({"time": times, "lon": lon, "lat": 38, "height": 30})
    targets.to_csv("at.csv", index=False)
    rows = np.linspace(0, times.size - 1, 20).astype(int)
    model = emuray.ParticleModel(folder, grid=GRID, hours_back=HOURS_BACK, seed=1)
    known = model.footprints(targets.iloc[rows])
    known.drop_vars(["footprint_sd", "emulated", "extrapolated", "left_weather"]).drop_attrs(deep=False).to_netcdf(
        "known.nc"
    )
