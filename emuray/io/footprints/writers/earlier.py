"""An output that rows are being added to: which receptors it has, and whether the new rows can stand beside them."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

import netCDF4
import numpy as np
import xarray as xr
from scipy.spatial import cKDTree

from emuray.config.sections import Reading
from emuray.core.fluxes.periods import Periods
from emuray.core.geometry.grid import Array, Grid
from emuray.core.maps.schema import LABELS, NEST_MAP, VARIABLES, WEATHER
from emuray.core.measurements.gases import INERT
from emuray.core.measurements.receptors import SAME_PLACE_DEGREES, Receptors
from emuray.errors import InputError, warn
from emuray.io.footprints.readers import name as paris_reader
from emuray.io.footprints.readers.name import STORED_AS
from emuray.io.footprints.writers.layout import Header
from emuray.io.footprints.writers.netcdf import NO_LOSS, REGION_MAPS
from emuray.io.netcdf.opening import open_netcdf
from emuray.io.netcdf.variables import Axes, times
from emuray.io.storage.file_errors import naming_the_file
from emuray.io.storage.transfers import local_copy
from emuray.io.storage.urls import AnyPath

EARLIER_FITS = "earlier_fits"  # This global attribute lists, in JSON, how the rows were made that were there before.
# Two receptors are the same if these variables differ by no more than this.
SAME = {"release_lat": SAME_PLACE_DEGREES, "release_lon": SAME_PLACE_DEGREES, "release_height": 0.1, "release_top": 0.1}
SAME_SECONDS = 1e-3
# Rows are of the same thing only if these global attributes agree.
QUANTITY = ("species", "species_lifetime_hrs", "receptor_kind", "column_weights")


@dataclass(frozen=True, eq=False)
class Earlier:
    """A Zarr store, or a PARIS file.

    Attributes:
        path: Where it is.
        attributes: Its global ones.
        grids: Its own, and then any inner one.
        region_maps: See `Areas`.
        units: The attributes of its footprints, if it has any.
        shapes: That of a row of each of its variables of the schema.
    """

    path: AnyPath
    attributes: dict[str, Any]
    grids: list[Grid]
    region_maps: list[Array]
    units: dict[str, Any]
    shapes: dict[str, tuple[int, ...]]

    @classmethod
    def of(cls, path: AnyPath) -> "Earlier":
        """One that emuray did not emulate is refused."""
        with naming_the_file(path), open_netcdf(path) as found:
            if "fit" not in found.attrs or "emuray_version" not in found.attrs:
                raise InputError("it is not an output of `emuray emulate`, so nothing is added to it")
            stored = {name: STORED_AS.get(name, name) if "srr" in found else name for name in VARIABLES}
            shapes = {name: _row_shape(found[key].variable) for name, key in stored.items() if key in found}
            grids = [Axes(found).grid]
            grids += [Grid(*(found[name].values for name in NEST_MAP))] if NEST_MAP[0] in found else []
            maps = [found[name].values for name in REGION_MAPS if name in found]
            units = dict(found[stored["footprint"]].attrs) if "footprint" in shapes else {}
            return cls(path, dict(found.attrs), grids, maps, units, shapes)

    @property
    def periods(self) -> Periods | None:
        """Those of its Jacobian, if that has any."""
        return periods_in(self.attributes)

    def has(self, receptors: Receptors) -> Array:
        """(receptor,) whether it has each already."""
        with naming_the_file(self.path), open_netcdf(self.path) as found:
            seconds = (times(found) - receptors.time.min()) / np.timedelta64(1, "s")
            wanted = (receptors.time - receptors.time.min()) / np.timedelta64(1, "s")
            rows = np.flatnonzero((seconds >= -SAME_SECONDS) & (seconds <= wanted.max() + SAME_SECONDS))
            if not rows.size:
                return np.zeros(len(receptors), bool)
            top = receptors.height + receptors.depths / 2
            theirs = dict(zip(SAME, (receptors.lat, receptors.lon, receptors.height, top), strict=True))
            ours = {name: found[name].values[rows] if name in found else np.full(rows.size, np.nan) for name in SAME}
            if "release_seconds" in found:  # A day's mean is not its first hour.
                ours["seconds"], theirs["seconds"] = found["release_seconds"].values[rows], receptors.duration
        apart, _ = cKDTree(_scaled(seconds[rows], ours)).query(_scaled(wanted, theirs), p=np.inf)
        return apart <= 1

    def most_error_coordinate(self) -> float:
        """The greatest of its last `error_coordinates`, which sets groups of rows apart."""
        with naming_the_file(self.path), open_netcdf(self.path) as found:
            return float(found["error_coordinates"][:, -1].max()) if "error_coordinates" in found else 0.0

    def check_header(self, header: Header, grids: list[Grid]) -> None:
        """Refuse rows on other `grids`, in other units, or of another quantity. This is known before any work."""
        with naming_the_file(self.path):
            if len(grids) != len(self.grids) or not all(map(Grid.matches, grids, self.grids)):
                ours, theirs = (" with ".join(map(str, each)) for each in (self.grids, grids))
                raise InputError(f"its grid is {ours}, but that of the new rows is {theirs}")
            own = self.units.get("units", header.units.name)
            if own != header.units.name:
                raise InputError(
                    f"it is in {own}, but the new rows would be in {header.units.name}: give --units {own!r}"
                )
            gas = self.units.get("species", header.units.species)
            layer = self.units.get("surface_layer_thickness_m", header.units.layer_height)
            if gas != header.units.species or layer != (header.units.layer_height or layer):
                raise InputError(f"its {own} are for another gas or surface layer than those of the new rows")
            for key in QUANTITY:
                ours, theirs = (_plain(one.get(key)) for one in (self.attributes, header.attributes))
                if ours != theirs and (key == "species_lifetime_hrs" or (ours and theirs)):
                    raise InputError(
                        f"its {key} is {ours or 'not stated'}, but that of the new rows is {theirs or 'not'}"
                    )

    def check_fit(self, attributes: Mapping[str, Any]) -> None:
        """Refuse rows with these global attributes if they are from another fit or method."""
        ours, theirs = _fit_of(self.attributes), _fit_of(attributes)
        for key in ours | theirs:
            if ours.get(key) != theirs.get(key):
                raise InputError(
                    f"{self.path}: it is from another fit: its {key} is {ours.get(key)}, and that of the new rows is "
                    f"{theirs.get(key)}. Give its own with --like and no runs, or --mix-fits to add them all the same"
                )

    def check_rows(self, header: Header, shapes: dict[str, tuple[int, ...]]) -> None:
        """Refuse rows with other variables, or with other things along their axes. They may have more periods."""
        with naming_the_file(self.path):
            differing = {name for name in self.shapes.keys() ^ (shapes.keys() & VARIABLES) if "observed" not in name}
            for name in sorted(differing - (WEATHER.keys() - self.shapes.keys())):
                whose = "it has {}, which the new rows lack" if name in self.shapes else "it lacks the new rows' {}"
                raise InputError(f"{whose.format(name)}: give the flags that it was made with")
            if (self.periods is None) != (periods_in(header.attributes) is None):
                raise InputError("its Jacobian is not split by period as the new rows' is: give its --period")
            for name in sorted(self.shapes.keys() & shapes):
                dims = VARIABLES[name].dims_with(self.attributes)
                for dim, ours, theirs in zip_longest(dims, self.shapes[name], shapes[name]):
                    if ours != theirs and dim != "period":
                        raise InputError(
                            f"its {name} has the shape {self.shapes[name]}, but the new rows' has {shapes[name]}"
                        )
            has_same_names = self.attributes.get(LABELS["region"]) == header.attributes.get(LABELS["region"])
            if not (has_same_names and all(map(np.array_equal, self.region_maps, header.areas.region_maps))):
                raise InputError("its regions are not those of the new rows: give the --regions that it was made with")
        for key in (LABELS["source"], LABELS["met_member"]):
            ours, theirs = (json.loads(one.get(key, "[]")) for one in (self.attributes, header.attributes))
            if ours != theirs and sorted(ours) == sorted(theirs):
                raise InputError(f"{self.path}: its {key} are in the order {ours}: give them so")
            if ours != theirs:
                warn(f"{self.path}: its {key} {ours} are taken to be the new rows' {theirs}, and get those names")


@dataclass(frozen=True, eq=False)
class EarlierFile:
    """A PARIS file at some `path`, which is written again with more rows than its own `receptors`."""

    path: AnyPath
    receptors: Receptors

    @classmethod
    def of(cls, path: AnyPath) -> "EarlierFile":
        """As it is now."""
        with naming_the_file(path), open_netcdf(path) as found:
            receptors = paris_reader.read(found, path.name, Reading()).receptors
            ends = [found[name].values if name in found else np.nan for name in ("release_bottom", "release_top")]
            angles = [found[name].values if name in found else np.nan for name in ("release_zenith", "release_azimuth")]
            return cls(path, receptors.as_columns(*ends).slanted(*angles))

    def copy_into(self, file: netCDF4.Dataset, places: Array) -> None:
        """Write its rows to these `places` (row,) of a file that has just been begun."""
        with naming_the_file(self.path), local_copy(self.path) as local, netCDF4.Dataset(local) as own:
            own.set_auto_mask(False)
            periods = periods_in(own.__dict__), periods_in(file.__dict__)
            for name, variable in own.variables.items():
                if variable.dimensions[:1] != ("time",) or name == "time":
                    continue
                if name not in file.variables:
                    raise InputError(f"it has {name}, which the new rows lack: give the inputs that it was made with")
                for row, place in enumerate(places.tolist()):
                    values = variable[row]
                    file[name][place] = widened(values, *periods) if "period" in variable.dimensions else values
            file.setncatts(continued(own.__dict__, file.__dict__, places.size))


def periods_in(attributes: Mapping[str, Any]) -> Periods | None:
    """Those of the Jacobian of an output with these global attributes, if that has any."""
    return Periods.from_text(json.loads(attributes[LABELS["period"]])) if LABELS["period"] in attributes else None


def widened(jacobian: Array, own: Periods | None, wanted: Periods | None) -> Array:
    """A Jacobian (..., period, region) with zeros for the `wanted` periods that are not its `own`."""
    assert own and wanted
    found = np.zeros((*jacobian.shape[:-2], len(wanted), jacobian.shape[-1]), jacobian.dtype)
    found[..., wanted.index(own.starts), :] = jacobian
    return found


def continued(earlier: Mapping[str, Any], later: Mapping[str, Any], rows: int) -> dict[str, Any]:
    """The global attributes that keep the record of an output's `earlier` rows, of which there were so many."""
    made = {key: json.loads(earlier[key]) for key in ("fit", "meteorology", "inputs_understood") if key in earlier}
    fits = [*json.loads(earlier.get(EARLIER_FITS, "[]")), {"rows": rows, "method": earlier["method"], **made}]
    return {"history": f"{earlier['history']}\n{later['history']}", EARLIER_FITS: json.dumps(fits)}


def _row_shape(variable: xr.Variable) -> tuple[int, ...]:
    """As in the emuray layout, whose hourly layers come first."""
    return variable.transpose(variable.dims[0], "resolution", ..., missing_dims="ignore").shape[1:]


def _scaled(seconds: Array, columns: dict[str, Array]) -> Array:
    """(receptor, axis) coordinates in which the same receptors are within 1 of each other."""
    columns = columns | {"release_lon": columns["release_lon"] % 360}
    scaled = (np.nan_to_num(values, nan=-1e6) / SAME.get(name, 1) for name, values in columns.items())
    return np.column_stack([seconds / SAME_SECONDS, *scaled])


def _plain(value: Any) -> Any:
    """An attribute of a QUANTITY, or None where it only says that the gas is not lost."""
    return None if value in (INERT, NO_LOSS) else value


def _fit_of(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """What makes one fit another, from an output's global attributes."""
    fit = json.loads(attributes["fit"]).get("transport")
    if not fit:
        return {key.replace("_", " "): attributes.get(key) for key in ("method", "variant", "model_hash")}
    numbers = fit["parameters"] | {f"gain {age}": gain for age, gain in enumerate(fit["gains"], 1)}
    numbers["hours back"] = float(attributes["hours_back"])
    return {"scheme": fit["scheme"]} | {key: float(f"{value:.5g}") for key, value in numbers.items()}
