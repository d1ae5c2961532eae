"""A quick way into small FLEXPART NetCDF files, of which there may be one for each release.

Opening one through NetCDF and xarray takes several times as long as reading it. This reads its HDF5 directly, and
gives up on anything that they would have had to decode.
"""

import math
import os
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from h5py import h5a, h5d, h5f, h5s, h5t

MOST_CELLS = 2_000_000  # For a larger field, opening the file is a small part of the work.
_WANTED = (b"REL", b"LAGE", b"spec", b"pointspec", b"time", b"height", b"latitude", b"longitude")
_UNUSED = {b"RELXMASS"}
_DEPOSITION = (b"WD_spec", b"DD_spec")
_DECODED = {b"_FillValue", b"missing_value", b"scale_factor", b"add_offset", b"_Unsigned"}
_RUN = (
    b"ldirect",
    b"iedate",
    b"ietime",
    b"ibdate",
    b"ibtime",
    b"loutstep",
    b"loutaver",
    b"ind_source",
    b"ind_receptor",
)
_SETTINGS = (b"source", b"lsynctime", b"loutsample", b"ctl", b"ifine", b"lsubgrid", b"lconvection")
_FIELD = ("nageclass", "pointspec", "time", "height", "latitude", "longitude")


class Plain(NamedTuple):
    """As much of a Dataset as the reader of FLEXPART uses."""

    attrs: dict[str, Any]
    variables: dict[str, xr.Variable]
    sizes: dict[Any, int]


def open_quickly(path: Path) -> Any:
    """A `Plain`; or None for any other file, which the usual way then reads or refuses."""
    with suppress(OSError, RuntimeError, KeyError, ValueError, TypeError, IndexError):
        file = h5f.open(os.fsencode(path), h5f.ACC_RDONLY)  # It closes with its last reference.
        return _read(file) if h5a.exists(file, b"ldirect") else None
    return None


def _read(file: Any) -> Plain | None:
    """All the variables that are wanted."""
    names: list[bytes] = []
    variables = {}
    file.links.iterate(names.append)
    found = {x.decode(): h5d.open(file, x) for x in names if x.startswith(_WANTED) and x not in _UNUSED}
    field = found["spec001_mr"]
    order = [_attribute(found[dim], b"_Netcdf4Dimid") for dim in _FIELD[1:]]
    if math.prod(field.shape) > MOST_CELLS or list(_attribute(field, b"_Netcdf4Coordinates")[1:]) != order:
        return None
    sizes = dict(zip(_FIELD, field.shape, strict=True))
    for name, stored in found.items():
        if name in _FIELD and not stored.get_storage_size():  # It is a dimension without values.
            continue
        keys: list[bytes] = []
        h5a.iterate(stored, keys.append)
        shape = stored.shape
        is_field = name.startswith("spec")
        dims = _FIELD if is_field else (name,) if name in _FIELD else ("numpoint", "nchar")[: len(shape)]
        if _DECODED.intersection(keys) or (dims[0] in sizes and shape != tuple(sizes[dim] for dim in dims)):
            return None
        dtype, in_memory = _types(stored.get_type().encode())
        values = np.empty(shape, dtype)
        stored.read(h5s.ALL, h5s.ALL, values, in_memory)
        attrs = _attributes(stored) if is_field else {}
        variables[name] = xr.Variable(dims, values, attrs, fastpath=True)
    for link in (link for link in names if link.startswith(_DEPOSITION)):
        # Only their attributes are wanted, in which FLEXPART 11 has the species' losses.
        variables[link.decode()] = xr.Variable((), 0, _attributes(h5d.open(file, link)))
    stated = {key.decode(): _attribute(file, key) for key in (*_RUN, *_SETTINGS) if h5a.exists(file, key)}
    return Plain(stated, variables, sizes)


def _attributes(variable: Any) -> dict[str, Any]:
    """A variable's own attributes, without those that NetCDF keeps for itself."""
    keys: list[bytes] = []
    h5a.iterate(variable, keys.append)
    return {key.decode(): _attribute(variable, key) for key in keys if key.islower() and key[:1] != b"_"}


def _attribute(owner: Any, name: bytes) -> Any:
    """As NetCDF gives it: text, a number, or several."""
    stored = h5a.open(owner, name)
    dtype, in_memory = _types(stored.get_type().encode())
    values = np.empty(stored.shape, dtype)
    stored.read(values, in_memory)
    value = values.ravel()[0] if values.size == 1 else values
    return value.decode() if isinstance(value, bytes) else value


@lru_cache
def _types(encoded: bytes) -> tuple[np.dtype, Any]:
    """NumPy's and HDF5's type in memory for a stored one. Working them out takes longer than reading a few values."""
    dtype = h5t.decode(encoded).dtype
    return dtype, h5t.py_create(dtype)
