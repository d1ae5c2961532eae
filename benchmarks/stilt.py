"""The imitation of STILT on real weather and real terrain: its speed beside STILT's, and its skill."""

from collections.abc import Iterator
from pathlib import Path

import xarray as xr

import emuray
from benchmarks import data
from benchmarks.measure import Results
from benchmarks.meteorology import processor_seconds, scored, timed_emulation
from emuray.runtime.workers import one_thread

NGM = data.SHARED / "data/met/ngm_1995-10.arl"
WISCONSIN = data.SHARED / "data/series/stilt_wisconsin.nc"
HOURS_BACK = 12
TIMED_RUNS = "--first 1995-10-16T13 --last 1995-10-18T21 --every 17"
# These are each site's longitude and latitude, and its inlet's height in m.
SITES = {"rockies": ("-105.6,40.05", 30), "wasatch": ("-111.85,40.77", 10), "boston": ("-70.9,42.4", 100)}
MADE = Path(__file__).parents[1] / "lab/data/ngm"


def stilt() -> Results:
    """One core each, on the same weather, receptor and grid. STILT has the particles of the series that is imitated."""
    if not data.has_shared():
        return
    from lab import real_weather

    runs = data.footprints(xr.load_dataset(WISCONSIN))
    at = runs.receptors[0]
    line = f"timed --met {NGM} --at={at.lon},{at.lat} --height {at.height} --particles 500 {TIMED_RUNS}"
    seconds, (written,) = processor_seconds(lambda: real_weather.simulate(real_weather.parse(line.split())))
    theirs = 1e3 * seconds / emuray.read(written).sizes["receptor"]
    with one_thread():
        ours, _, _ = timed_emulation(runs, NGM, HOURS_BACK, is_layered=True)
    yield {"model": "STILT", "ms_a_footprint": theirs}
    reading = ours["ms_an_hour_of_met"] / 2  # NGM has a time each two hours, and the series a footprint each hour.
    yield {
        "model": "surrogate",
        **ours,
        "ratio_without_met": theirs / ours["ms_a_footprint"],
        "ratio_at_one_site": theirs / (ours["ms_a_footprint"] + reading),
    }


def stilt_scores() -> Results:
    """Through the outside scorer, with some runs, with none, and with a fit from another site."""
    if not data.has_shared():
        return
    back = f"--hours-back={HOURS_BACK}"
    saved = Path("wisconsin.json").resolve()
    for name, series, every in [("wisconsin", WISCONSIN, 7), *((name, path, 3) for name, path in _sites())]:
        saving = [f"--save-fit={saved}"] * (name == "wisconsin")
        yield {"series": name, "keep_every": every} | scored(series, f"--keep-every={every}", str(NGM), [back, *saving])
        for like in ["stilt"] + [str(saved)] * (not saving):
            flags = [back, f"--like={like}", "--grid=flux.nc"]
            yield {"series": name, "like": Path(like).name} | scored(series, "--keep-every=0", str(NGM), flags)


def _sites() -> Iterator[tuple[str, Path]]:
    """Each site and its file. STILT takes eight minutes to make one, so they are kept."""
    from lab import real_weather

    MADE.mkdir(parents=True, exist_ok=True)
    for name, (place, height) in SITES.items():
        if not (MADE / f"{name}.nc").exists():
            line = f"{MADE / name} --met {NGM} --at={place} --height {height} --particles 400"
            line += " --first 1995-10-16T13 --last 1995-10-18T21 --every 2"
            real_weather.simulate(real_weather.parse(line.split()))
        yield name, MADE / f"{name}.nc"
