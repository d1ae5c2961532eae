"""Checking, before any work, that a command's outputs can be written and would destroy nothing."""

import os
from collections.abc import Collection, Iterable, Mapping
from itertools import permutations
from pathlib import Path

from emuray.errors import InputError
from emuray.io.storage.finding import ZARR
from emuray.io.storage.urls import AnyPath, Url


def check_output(output: AnyPath, inputs: Iterable[AnyPath], folder: bool = False) -> None:
    """Refuse an output that cannot be made, or that would replace or damage an input.

    Args:
        output: What is to be written.
        inputs: Every file and Zarr store that is read. They are gone through only if the output could harm one.
        folder: Whether the output is a folder, or a Zarr store.
    """
    exists = output.exists()
    if exists and output.is_dir() != folder:
        found, wanted = ("file", "folder") if folder else ("folder", "file")
        raise InputError(f"{output} is a {found}, but the output is a {wanted}")
    if exists and not folder and not output.is_file():
        raise InputError(f"{output} is not a regular file")
    for path in inputs if exists or f"{ZARR}/" in str(output.resolve()) else ():
        if exists and _is_same(output, path):
            raise InputError(f"{output} is one of the inputs: choose another output")
        if _is_in_store(output, path) or _is_in_store(path, output):
            raise InputError(f"{output} and the input {path} lie within one Zarr store: choose another output")
    if isinstance(output, Url):
        bucket = Url(output.scheme, output.key.partition("/")[0])
        if not bucket.exists():
            raise InputError(f"{output} cannot be written: there is no bucket {bucket}")
        return
    parent = next(parent for parent in output.absolute().parents if parent.exists())
    if not parent.is_dir() or not os.access(parent, os.W_OK):
        raise InputError(f"{output} cannot be written: {parent} is not a writable folder")


def check_distinct(outputs: Mapping[str, AnyPath], folders: Collection[str] = ()) -> None:
    """Refuse outputs of which one would be written over another, whether or not they exist yet.

    Args:
        outputs: Each under what the user calls it.
        folders: The names of those that are plain folders, in which others may lie.
    """
    for (name, path), (other_name, other) in permutations(outputs.items(), 2):
        if _is_same(path, other):
            raise InputError(f"{path} is given for both {name} and {other_name}: choose another name for one")
        if other_name not in folders and _is_within(path, other):
            raise InputError(f"{path}, for {name}, lies within {other}, for {other_name}: choose another place for it")


def _is_same(first: AnyPath, second: AnyPath) -> bool:
    """Whether two names are of one file, through links too."""
    if isinstance(first, Path) and isinstance(second, Path) and first.exists() and second.exists():
        return first.samefile(second)
    return first.resolve() == second.resolve()


def _is_within(path: AnyPath, folder: AnyPath) -> bool:
    """Whether a path lies anywhere below a folder."""
    return str(path.resolve()).startswith(f"{folder.resolve()}/")


def _is_in_store(path: AnyPath, store: AnyPath) -> bool:
    """Whether a path lies in a Zarr store, which is read and replaced as a whole."""
    return store.suffix == ZARR and _is_within(path, store)
