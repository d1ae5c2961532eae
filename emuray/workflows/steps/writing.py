"""Choosing and checking the files that footprints are written to, and having workers make their rows."""

import uuid
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from emuray.core.geometry.grid import Array, Grid
from emuray.core.maps.footprints import Footprints
from emuray.core.maps.prediction import Output, Prediction
from emuray.core.maps.quantity import Quantity
from emuray.core.maps.schema import VARIABLES
from emuray.core.maps.units import MOLAR, NS_PER_G, Units
from emuray.core.measurements.gases import INERT, METHANE
from emuray.core.measurements.receptors import Receptors
from emuray.core.work.executor import Executor
from emuray.core.work.fingerprint import fingerprint
from emuray.core.work.rows import StackedRows
from emuray.errors import InputError, warn
from emuray.io.footprints.loading import Loaded
from emuray.io.footprints.writers import ancillary, layout, netcdf, paris
from emuray.io.footprints.writers.earlier import Earlier, periods_in
from emuray.io.footprints.writers.packing import Packed, Packs
from emuray.io.footprints.writers.zarr_store import Growing, Unfinished, check_replaceable
from emuray.io.observations.errors_table import IN_ERRORS
from emuray.io.storage.finding import ZARR
from emuray.io.storage.resuming import Resuming
from emuray.io.storage.urls import AnyPath
from emuray.methods.surrogate.spread import warn_if_cut_short
from emuray.runtime.session import Session
from emuray.workflows.steps.safeguard import Safeguard

CALLS_SHOWN = 4
FOOTPRINTS = "the footprints"

# The rows' means of these variables are told of and tracked.
AVERAGED = ("left_grid", "baseline", "baseline_assumed", "transport_sd")
# So are the mole fractions' size and their stated variance, by which a job is judged.
SIZE = "mole_size"
VARIANCE = "mole_variance"


@dataclass(frozen=True, eq=False)
class _BatchMaker:
    """What a worker needs to make a batch of the output's rows."""

    output: Output
    receptors: Receptors
    factor: Array  # (lat, 1) takes the maps to the output's units.
    columns: dict[str, Array]  # These whole variables are only copied.
    ancillary: tuple[dict[str, StackedRows], Footprints] | None  # Only PARIS files have these.
    keeps_maps: bool = True
    store: Unfinished | None = None

    @property
    def batch(self) -> int:
        """How many rows a batch has."""
        return self.store.batch if self.store else self.output.batch

    @property
    def firsts(self) -> range:
        """The row at which each batch begins. A store's first may begin among the rows of an earlier part."""
        return range(-(self.store.offset % self.batch) if self.store else 0, len(self.receptors), self.batch)

    def rows(self, first: int) -> Array:
        """Those of the batch that begins here. They are the same for every format, and so are its values."""
        return np.arange(max(first, 0), min(first + self.batch, len(self.receptors)))

    def make(self, first: int) -> Packed:
        """Written to the store, if there is one; or else compressed."""
        rows = self.rows(first)
        values = self.values(rows)
        return self.store.put(int(rows[0]), values) if self.store else Packed.deflated(values)

    def values(self, rows: Array) -> dict[str, Array]:
        """Some rows of each of the output's variables."""
        values = self.output.predict(rows).converted(self.factor).arrays()
        values |= {name: column[rows] for name, column in self.columns.items()}
        if self.ancillary:
            stores, known = self.ancillary
            values.pop("footprint_members", None)
            with_ages = known.quantity.decays or "mean_age_particles_n" in stores
            return ancillary.completed(values, ancillary.interpolated(stores, known, self.receptors[rows]), with_ages)
        return {name: array for name, array in values.items() if self.keeps_maps or not VARIABLES[name].is_any_map}


class Writer:
    """Whatever could be wrong with an output is found when this is made, before any work."""

    def __init__(
        self,
        session: Session,
        loaded: Loaded,
        receptors: Receptors,
        path: AnyPath,
        safeguard: Safeguard,
        has_hours: bool,
        usual_units: Units | None = None,
        earlier: Sequence[Earlier] = (),
    ) -> None:
        """The footprints keep their own units, unless the settings or the `usual_units` say others.

        Any `earlier` store or PARIS files at the path keep their rows.
        """
        settings = session.config.emulate
        known = loaded.footprints
        if settings.format == "paris" and settings.units not in (None, MOLAR):
            raise InputError(f"PARIS files are always in {MOLAR}: leave out --units")
        name = MOLAR if settings.format == "paris" else settings.units
        height = known.units.layer_height or session.config.reading.layer_height
        gas = _gas(session, known) if name == NS_PER_G else METHANE
        self.units = Units(name, height, gas) if name else usual_units or known.units
        self.factor = known.units.factor_to(self.units, known.grid).astype(np.float32)
        self.quantity = replace(known.quantity, domain=settings.domain or known.quantity.domain)
        self.loaded = replace(loaded, footprints=replace(known, quantity=self.quantity))
        self.files = paris.plan(path, receptors, self.quantity) if settings.format == "paris" else {}
        for file in self.files:
            safeguard.check(safeguard.flagged_outputs("emulate") | {FOOTPRINTS: file})
        self.session = session
        self.receptors = receptors
        self.path = path
        self.has_hours = has_hours
        self.signals: list[Prediction] = []  # For --errors, each batch is kept without its maps.
        self.earlier = earlier
        self.areas = netcdf.Areas()
        self.sums: Counter[str] = Counter()  # They are those of all that is averaged.

    def check_earlier(self, grids: list[Grid]) -> None:
        """Refuse to add rows on these grids to what is unlike them."""
        header = layout.Header(grids[0], self.receptors, self.units, netcdf.stated(self.quantity))
        for earlier in self.earlier:
            earlier.check_header(header, grids)

    def write(
        self,
        output: Output,
        executor: Executor,
        label: str,
        attributes: dict[str, Any],
        columns: dict[str, Array] | None = None,
        particles: Array | None = None,
        store: Growing | None = None,
    ) -> None:
        """Every row of `output`, with more `columns`, under the progress line `label`.

        With a `store` they are only its next part, and the caller finishes it.
        """
        session = self.session
        known = self.loaded.footprints
        attributes = attributes | {"command": session.command} | netcdf.stated(self.quantity)
        header = layout.Header(known.grid, self.receptors, self.units, attributes, particles, self.areas)
        beside = (self.loaded.ancillary, known) if self.files else None
        making = _BatchMaker(output, self.receptors, self.factor, columns or {}, beside, session.config.emulate.maps)
        if self.earlier:
            shapes = Packed.outline(making.values(np.zeros(1, int))).shapes
            for earlier in self.earlier:
                earlier.check_rows(header, shapes)
        if isinstance(executor, Resuming):
            executor = executor.within(fingerprint(self.factor, list(self.loaded.ancillary), *making.columns.values()))
        if store:
            self._add_part(store, making, executor, label, header)
            return
        if self.files:
            packs = self._packs(making, executor, label)
            paris.write(self.files, header, self.loaded, packs, self.has_hours, bool(self.earlier))
            _say_openghg_arguments(session, self.files, self.receptors, self.quantity, self.has_hours)
        elif self.path.suffix == ZARR:
            store = Growing(self.path, bool(self.earlier))
            self._add_part(store, making, executor, label, header)
            store.finish()
        else:
            layout.write(self.path, header, self._packs(making, executor, label))
        session.written += [("footprints", path) for path in self.files or [self.path]]

    def _add_part(
        self, store: Growing, making: _BatchMaker, executor: Executor, label: str, header: layout.Header
    ) -> None:
        """Its finished chunks are all that is saved of this stage."""
        key = fingerprint(executor.folder) if isinstance(executor, Resuming) else uuid.uuid4().hex
        part = store.next_part(key, making.output.batch, periods_in(header.attributes))
        if isinstance(executor, Resuming):
            executor = replace(executor, folder=part.receipts)
            if done := len(executor.saved()):
                self.session.say(f"Keeping {done} finished chunks of {self.path}")
        store.add(part, header, self._packs(replace(making, store=part), executor, label))

    def _packs(self, making: _BatchMaker, executor: Executor, label: str) -> Packs:
        """Each batch in turn."""
        firsts = making.firsts
        cut_short = [np.zeros(0)]
        for first, packed in zip(firsts, executor.map(_BatchMaker.make, making, firsts, label), strict=True):
            rows = making.rows(first)
            if self.session.config.emulate.errors:
                small = {name: values for name, values in packed.small.items() if name in IN_ERRORS}
                self.signals.append(Prediction(np.zeros(rows.size), **small))
            found = packed.small
            if "mole_fraction_sd" in found:
                self.sums.update(
                    {SIZE: np.abs(found["mole_fraction"]).sum(), VARIANCE: np.square(found["mole_fraction_sd"]).sum()}
                )
            self.sums.update({name: float(np.nansum(found[name])) for name in AVERAGED if name in found})
            if "left_weather" in found and "extrapolated" in found:
                cut_short.append(found["left_weather"][(found["extrapolated"] > 0) & (found["left_weather"] > 0)])
            yield rows, packed
        warn_if_cut_short(np.concatenate(cut_short), len(self.receptors))


def check_footprint_output(session: Session, output: AnyPath, safeguard: Safeguard, command: str) -> None:
    """Check a file, a Zarr store or a folder of PARIS files, and whatever else a command's settings have it write."""
    as_paris = session.config.emulate.format == "paris"
    as_zarr = output.suffix == ZARR
    if as_paris and as_zarr:
        raise InputError(
            f"{output} names a Zarr store, but PARIS files are NetCDF: leave out --format, or name a folder"
        )
    if session.config.emulate.format == "zarr" and not as_zarr:
        raise InputError(f"{output}: the name of a Zarr store must end in {ZARR}")
    outputs = safeguard.flagged_outputs(command) | {FOOTPRINTS: output}
    safeguard.check(outputs, folders=[FOOTPRINTS] * as_paris, stores=[FOOTPRINTS] * as_zarr)
    if as_zarr:
        check_replaceable(output)


def _gas(session: Session, known: Footprints) -> str:
    """The gas of an output in ns/g: the user's, or else the files' own."""
    given = session.config.reading.species
    stated = known.quantity.species
    stated = known.units.species if known.units.name == NS_PER_G else None if stated == INERT else stated
    if given and known.quantity.decays and given != stated:
        warn(f"ns/g are for --species {given}, but the footprints are of {known.quantity.gas}")
    if not (given or stated):
        warn("the files name no gas, so ns/g are for methane: --species gives another")
    return given or stated or METHANE


def _say_openghg_arguments(
    session: Session, files: dict[AnyPath, Array], receptors: Receptors, quantity: Quantity, has_hours: bool
) -> None:
    """How to hand the files to OpenGHG, which refuses uneven times unless it is told of them."""
    calls = {path: paris.openghg_arguments(receptors[rows], quantity, has_hours) for path, rows in files.items()}
    session.say("For OpenGHG (each file's attribute openghg_arguments holds its own):")
    for path in sorted(calls, key=lambda path: "continuous" not in calls[path])[:CALLS_SHOWN]:
        session.say(
            f"  standardise_footprint({str(path)!r}, {', '.join(f'{k}={v!r}' for k, v in calls[path].items())})"
        )
    if any("continuous" in arguments for arguments in calls.values()):
        session.say("Some times are uneven: give ModelScenario's methods resample_to=None, or they will average them")
