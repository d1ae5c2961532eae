"""What a file states about its gas, model and receptors, beside what the user says of them."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, get_args

import numpy as np
import xarray as xr

from emuray.config.sections import Reading
from emuray.core.geometry.grid import Array, displacement_km
from emuray.core.maps.flexpart_settings import as_text, from_text
from emuray.core.maps.quantity import Quantity, Weights
from emuray.core.measurements.gases import species_name
from emuray.core.measurements.neighbours import AT_SITE_KM, SAME_INLET_M
from emuray.core.measurements.receptors import Receptors
from emuray.errors import InputError
from emuray.io.netcdf.variables import times
from emuray.io.text.parsing import parse_duration, parse_time

_INTO_PERIOD = {"left": 0.0, "start": 0.0, "center": 0.5, "centre": 0.5, "middle": 0.5, "right": 1.0, "end": 1.0}


def quantity_of(attrs: Mapping[Any, Any], column: bool = False) -> Quantity:
    """From the attributes of a file and its field, as ACRG, PARIS and emuray name them."""

    def text(*keys: str) -> str | None:
        return next((str(attrs[key]).strip() for key in keys if str(attrs.get(key, "")).strip()), None)

    lifetime = None
    for stated in filter(None, (text("loss_lifetime_hrs"), text("species_lifetime_hrs"))):
        number = re.match(r"[-+]?\d+\.?\d*(e[-+]?\d+)?", stated)
        hours = float(number[0]) if number and float(number[0]) > 0 else math.inf  # -9, or words, for no loss
        lifetime = min(lifetime or math.inf, hours)
    levels = text("max_level")
    column |= levels is not None or "column" in (text("receptor_kind", "inlet_height", "inlet") or "").lower()
    return Quantity(
        species_name(text("species")),
        lifetime,
        text("transport_model", "model"),
        text("met_model"),
        text("domain"),
        "column" if column else "surface" if text("receptor_kind") else None,
        int(float(levels)) if levels and re.fullmatch(r"\d+(\.0*)?", levels) else None,
        text("obs_openghg_uuid"),
        settings=as_text(from_text(text("transport_settings"))),
        weights=next((name for name in get_args(Weights) if name == text("column_weights")), None),
    )


def releases(dataset: xr.Dataset) -> tuple[Array, Any]:
    """The start of each release, and its length in seconds or NaN. A stamp may mark its middle or its end."""
    time = times(dataset)
    attrs = dataset.variables["time"].attrs
    seconds: Any = float(dataset.attrs.get("release_seconds", np.nan))
    bounds = attrs.get("bounds", dataset.variables["time"].encoding.get("bounds"))
    if bounds in dataset.variables and dataset[bounds].shape == (time.size, 2):
        clock = {key: attrs[key] for key in ("units", "calendar") if key in attrs}
        edges = times(xr.Dataset({"time": dataset[bounds].assign_attrs(clock).variable}))
        return edges.min(1), np.round(np.ptp(edges, axis=1) / np.timedelta64(1, "s"))
    if "release_seconds" in dataset.variables:
        seconds = dataset.variables["release_seconds"].values
    elif re.search(r"\d", str(attrs.get("period", ""))):
        try:
            seconds = round(parse_duration(str(attrs["period"])))
        except ValueError as error:
            raise InputError(f"the period of its time: {error}") from None
    label = str(attrs.get("label", "left")).strip().lower()
    if label not in _INTO_PERIOD or (_INTO_PERIOD[label] and np.isnan(seconds).any()):
        raise InputError(f"its times are labelled {label!r}: expected left, or centre or right with a `period`")
    return time - (1e3 * _INTO_PERIOD[label] * np.nan_to_num(seconds)).astype("timedelta64[ms]"), seconds


def given_receptor(reading: Reading, needs_time: bool) -> dict[str, Any]:
    """Arguments of `Receptors.of` from --receptor, for a file that does not say where it belongs."""
    form = "TIME,LON,LAT[,HEIGHT]" if needs_time else "LON,LAT[,HEIGHT]"
    if reading.receptor is None:
        raise InputError(f"it does not say where its receptor is: give --receptor {form}")
    place = flag_receptor(reading.receptor, form)
    if needs_time and "time" not in place:
        raise InputError(f"expected --receptor {form}, got {reading.receptor!r}")
    return {key: value for key, value in place.items() if needs_time or key != "time"}


def flag_receptor(text: str, form: str = "[TIME,]LON,LAT[,HEIGHT]") -> dict[str, Any]:
    """Whichever of `time`, `lon`, `lat` and `height` a --receptor gives."""
    parts = [part.strip() for part in text.split(",")]
    try:
        time = {} if re.fullmatch(r"[-+]?\d{1,3}(\.\d*)?", parts[0]) else {"time": parse_time(parts.pop(0))}
        if len(parts) not in (2, 3):
            raise ValueError
        return time | dict(zip(("lon", "lat", "height"), map(float, parts), strict=False))
    except ValueError:
        raise InputError(f"expected --receptor {form}, got {text!r}") from None


def differences(receptors: Receptors, place: Mapping[str, Any]) -> list[str]:
    """Which of the time, position and height in `place` are not those of the receptors."""
    north, east = displacement_km(place["lat"], place["lon"], receptors.lat, receptors.lon)
    unlike = {
        "time": "time" in place and (receptors.time != place["time"]).any(),
        "position": (np.hypot(north, east) > AT_SITE_KM).any(),
        "height": (np.abs(receptors.height - place.get("height", np.nan)) > SAME_INLET_M).any(),
    }
    return [what for what, differs in unlike.items() if differs]


def with_flags(receptors: Receptors, reading: Reading, problems: list[str]) -> Receptors:
    """With what the flags supply and the file lacks. Where the file says otherwise it wins, with a remark."""
    if reading.receptor is not None:
        place = flag_receptor(reading.receptor)
        if unlike := differences(receptors, place):
            problems.append(f"the {' and '.join(unlike)} of --receptor is ignored, since the file states its own")
        if "position" not in unlike:
            height = np.where(np.isnan(receptors.height), place.get("height", np.nan), receptors.height)
            receptors = replace(receptors, height=height)
    if reading.release_hours is not None:
        seconds = 3600 * reading.release_hours
        if (np.abs(receptors.duration - seconds) > 1).any():
            problems.append("--release-hours is ignored, since the file states the length of its releases")
        receptors = replace(receptors, duration=np.where(np.isnan(receptors.duration), seconds, receptors.duration))
    return receptors
