"""Measured values beside the modelled ones: in mol/mol where they are mole fractions, and else as they came."""

import json

import numpy as np

from emuray.core.geometry.grid import Array
from emuray.core.measurements.samples import Measured


def observed_attributes(measured: Measured) -> dict[str, str]:
    """The global attribute `observed_kinds`, if anything was measured."""
    kinds = [{"species": str(species), "units": str(units)} for species, units in _kinds(measured)[0]]
    return {"observed_kinds": json.dumps(kinds)} if kinds else {}


def observed_columns(measured: Measured) -> dict[str, Array]:
    """`observed` and `observed_sd` if anything was measured, and `observed_kind` if several things were.

    Retrieved columns add what relates them to a modelled mole fraction.
    """
    kinds, kind = _kinds(measured)
    scale = np.nan_to_num(measured.scale, nan=1)
    columns = {"observed": scale * measured.value, "observed_sd": scale * measured.sd} if len(kinds) else {}
    if np.isfinite(measured.prior_part).any():
        columns |= {"observed_prior_part": measured.prior_part, "observed_kernel_sum": measured.kernel_sum}
    return columns | ({"observed_kind": kind} if len(kinds) > 1 else {})


def _kinds(measured: Measured) -> tuple[Array, Array]:
    """Each distinct (species, units), and each row's among them or NaN."""
    units = np.where(np.isfinite(measured.scale), "mol/mol", np.where(measured.units == "", "unknown", measured.units))
    present = np.isfinite(measured.value)
    kind = np.full(units.size, np.nan)
    kinds, kind[present] = np.unique(np.column_stack([measured.species, units])[present], axis=0, return_inverse=True)
    return kinds, kind
