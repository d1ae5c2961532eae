"""The imitation of STILT on real weather and real terrain: its speed beside STILT's, and its skill."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import xarray as xr

import emuray
from benchmarks import data, sources
from benchmarks.measure import Results
from benchmarks.meteorology import NGM, processor_seconds, timed_emulation
from benchmarks.scoring import score
from benchmarks.set_ups import lab_worlds
from emuray.runtime.workers import one_thread

HOURS_BACK = 12
TIMED_RUNS = "--first 1995-10-16T13 --last 1995-10-18T21 --every 17"
# These are each site's longitude and latitude, and its inlet's height in m.
SITES = {"rockies": ("-105.6,40.05", 30), "wasatch": ("-111.85,40.77", 10), "boston": ("-70.9,42.4", 100)}
OWN_SETTINGS = "SETUP.CFG"  # These runs wrote their particles each five minutes, and not each one.
MADE = sources.LAB / "data/ngm"


def stilt() -> Results:
    """One core each, on the same weather, receptor and grid. STILT has the particles of the series that is imitated."""
    if not ((ngm := sources.find(NGM)) and (wisconsin := sources.series("stilt_wisconsin"))):
        return
    from lab import real_weather

    runs = data.footprints(xr.load_dataset(wisconsin))
    at = runs.receptors[0]
    line = f"timed --met {ngm} --at={at.lon},{at.lat} --height {at.height} --particles 500 {TIMED_RUNS}"
    seconds, (written,) = processor_seconds(lambda: real_weather.simulate(real_weather.parse(line.split())))
    theirs = 1e3 * seconds / emuray.read(written).sizes["receptor"]
    with one_thread():
        ours, _, _ = timed_emulation(runs, ngm, HOURS_BACK, "stilt")
    yield {"model": "STILT", "ms_a_footprint": theirs}
    reading = ours["ms_an_hour_of_met"] / 2  # NGM has a time each two hours, and the series a footprint each hour.
    yield {
        "model": "surrogate",
        **ours,
        "ratio_without_met": theirs / ours["ms_a_footprint"],
        "ratio_at_one_site": theirs / (ours["ms_a_footprint"] + reading),
    }


def stilt_scores() -> Results:
    """With some runs, with none, and with a fit from another site."""
    if not ((ngm := sources.find(NGM)) and (wisconsin := sources.series("stilt_wisconsin"))):
        return
    options: dict[str, Any] = {"met": ngm, "hours_back": HOURS_BACK, "members": 40, "storage": "."}
    saved = "wisconsin.json"
    Path(OWN_SETTINGS).write_text("&SETUP OUTDT=5 /\n")
    for name, path, every in [("wisconsin", wisconsin, 7), *((name, path, 3) for name, path in _sites(ngm))]:
        saving = saved if name == "wisconsin" else None
        yield {"series": name, "keep_every": every} | score(path, every, save_fit=saving, **options)
        for like in ["stilt", OWN_SETTINGS] if saving else [OWN_SETTINGS, saved]:
            yield {"series": name, "like": like} | score(path, 0, like=like, grid=path, **options)


def stilt_fine() -> Results:
    """In mountains, on nodes a few km apart: real HRRR by night, and the lab's weather by day and night."""
    cases: list[tuple[Path, dict[str, Any]]] = []
    if (hrrr := sources.find("met/hrrr_2019-05-30")) and (salt_lake := sources.series("stilt_salt_lake")):
        cases.append((salt_lake, {"met": hrrr, "hours_back": 4, "storage": "."}))
    cases += [(path, options) for _, path, options in lab_worlds("hysplit/valais")]
    for path, options in cases:
        yield {"series": path.stem, "like": "stilt"} | score(path, 0, like="stilt", grid=path, **options)
        yield {"series": path.stem, "keep_every": 3} | score(path, 3, **options)


def _sites(ngm: Path) -> Iterator[tuple[str, Path]]:
    """Each site and its file. STILT takes eight minutes to make one, so they are kept."""
    from lab import real_weather

    MADE.mkdir(parents=True, exist_ok=True)
    for name, (place, height) in SITES.items():
        if not (MADE / f"{name}.nc").exists():
            line = f"{MADE / name} --met {ngm} --at={place} --height {height} --particles 400"
            line += " --first 1995-10-16T13 --last 1995-10-18T21 --every 2"
            real_weather.simulate(real_weather.parse(line.split()))
        yield name, MADE / f"{name}.nc"
