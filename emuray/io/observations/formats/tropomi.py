"""TROPOMI's methane: the operational orbit files, and the flat ones that are blended with GOSAT's."""

from contextlib import ExitStack

import numpy as np
import pandas as pd
import xarray as xr

from emuray.core.geometry.grid import Array
from emuray.errors import InputError
from emuray.io.netcdf.opening import open_group
from emuray.io.netcdf.variables import strings, times
from emuray.io.observations.observed import Observed, Retrieval
from emuray.io.observations.tables.columns import without_fill_values

METHANE = "methane_mixing_ratio"
BLENDED = f"{METHANE}_blended"
# The first that a file has is used.
VALUES = (BLENDED, f"{METHANE}_bias_corrected_destriped", f"{METHANE}_bias_corrected", METHANE)
GROUPS = ("PRODUCT", "PRODUCT/SUPPORT_DATA/DETAILED_RESULTS", "PRODUCT/SUPPORT_DATA/INPUT_DATA")
LEAST_QUALITY = 0.505  # A qa_value of 0.5 or less is rejected. They come in steps of 0.01.
# The blended product is biased over these surfaces, by the two lowest bits of their class or by all but the next two.
KIND_BITS, SOME_WATER, COAST = 0b11, 2, 3
COVER_BITS, SNOW_OR_ICE = 0b11111001, 184
MOST_CHI_SQUARE = 20_000  # A pixel with some water is kept if its spectrum is fitted so well.
SOUTHMOST = -60.0


def read(dataset: xr.Dataset) -> Observed | None:
    """None if it has no methane of TROPOMI's. Pixels without a retrieval, which are most of an orbit, are no rows."""
    with ExitStack() as stack:
        groups = [] if dataset.variables else [stack.enter_context(open_group(dataset, name)) for name in GROUPS]
        variables = {str(name): one for group in (*reversed(groups), dataset) for name, one in group.variables.items()}
        name = next((name for name in VALUES if name in variables), None)
        if name is None and groups and "qa_value" in variables:
            raise InputError(f"it is a product of TROPOMI's, but has no {METHANE}: only that of methane is read")
        return _Pixels(variables, name).observed() if name else None


class _Pixels:
    """The pixels that have a value in the variable `name`."""

    def __init__(self, variables: dict[str, xr.Variable], name: str) -> None:
        self.variables = variables
        self.name = name
        self.sizes = dict(variables[name].sizes)
        self.retrieved = np.isfinite(without_fill_values(variables[name].values.astype(np.float64)))
        for needed in ("latitude", "longitude", "qa_value"):
            if needed not in variables:
                raise InputError(f"it has TROPOMI's {name}, but no {needed}")

    def numbers(self, name: str) -> Array:
        """(pixel,) or (pixel, layer)."""
        variable = self.variables[name].transpose(*self.sizes, ...)
        return without_fill_values(variable.values[self.retrieved].astype(np.float64))

    def observed(self) -> Observed:
        """All that is read of them."""
        value = self.numbers(self.name)
        blank = np.full(value.size, np.nan)
        precision = f"{METHANE}_precision"
        sd = self.numbers(precision) if precision in self.variables else blank
        time = self._times().set_dims(self.sizes).transpose(*self.sizes).values[self.retrieved]
        if np.isnat(time).any():
            raise InputError("some of its retrievals have no time")
        return Observed(
            time=time,
            lat=self.numbers("latitude"),
            lon=self.numbers("longitude"),
            height=blank,
            site="TROPOMI",
            seconds=np.zeros(value.size),
            value=value,
            sd=np.where(sd > 0, sd, np.nan),
            flagged=~(self.numbers("qa_value") > LEAST_QUALITY) | self._are_biased(),
            flag="qa_value, or as coast, snow, ice or Antarctica" if self.name == BLENDED else "qa_value",
            species="ch4",
            units=str(self.variables[self.name].attrs.get("units", "1e-9")),
            column=True,
            kernel=self._retrieval(),
            remarks=self._remarks(),
        )

    def _are_biased(self) -> Array:
        """(pixel,) those of the blended product that the Integrated Methane Inversion leaves out. It keeps the sea."""
        is_blended = self.name == BLENDED
        are_biased = is_blended & (self.numbers("latitude") <= SOUTHMOST)
        if is_blended and "surface_classification" in self.variables:
            surface = np.nan_to_num(self.numbers("surface_classification")).astype(np.int64)
            are_biased |= (surface & KIND_BITS == COAST) | (surface & COVER_BITS == SNOW_OR_ICE)
            if "chi_square_SWIR" in self.variables:
                are_biased |= (surface & KIND_BITS == SOME_WATER) & (self.numbers("chi_square_SWIR") > MOST_CHI_SQUARE)
        return are_biased

    def _remarks(self) -> list[str]:
        """What may bias its values."""
        if self.name == BLENDED and "surface_classification" not in self.variables:
            return ["it has no surface_classification, so its pixels on coasts and snow are kept"]
        return ["its methane is not corrected for bias"] * (self.name == METHANE)

    def _times(self) -> xr.Variable:
        """Those of its scanlines or its pixels."""
        if (delta := self.variables.get("delta_time")) is not None:
            if delta.dtype.kind == "M" or " since " in str(delta.attrs.get("units")):
                return xr.Variable(delta.dims, times(xr.Dataset({"delta": delta}), "delta"))
            (reference,) = times(xr.Dataset({"reference": self.variables["time"].to_base_variable()}), "reference")
            after = delta.values if delta.dtype.kind == "m" else delta.values.astype(np.float64).astype("m8[ms]")
            return xr.Variable(delta.dims, reference + after)
        if (texts := self.variables.get("time_utc")) is None:
            raise InputError(f"it has TROPOMI's {self.name}, but neither delta_time nor time_utc")
        stamps = pd.to_datetime(strings(texts), format="ISO8601", utc=True, errors="coerce").tz_convert(None)
        dims = texts.dims[:-1] if texts.dtype == "S1" else texts.dims
        return xr.Variable(dims, stamps.to_numpy().reshape(texts.shape[: len(dims)]))

    def _retrieval(self) -> Retrieval | None:
        """Its layers are equally thick in pressure, and are listed from the top down."""
        if not {"column_averaging_kernel", "surface_pressure", "pressure_interval"} <= self.variables.keys():
            return None
        kernel = self.numbers("column_averaging_kernel")
        layers_below = np.arange(kernel.shape[1], -1, -1)
        edges = self.numbers("surface_pressure")[:, None] - self.numbers("pressure_interval")[:, None] * layers_below
        has_air = "dry_air_subcolumns" in self.variables
        air = self.numbers("dry_air_subcolumns") if has_air else np.ones(kernel.shape)
        # The prior is in mol/m² for each layer, as the air is.
        has_prior = has_air and "methane_profile_apriori" in self.variables
        prior = self.numbers("methane_profile_apriori") / air if has_prior else None
        return Retrieval.of(edges.clip(0), air / air.sum(1, keepdims=True), kernel, prior)
