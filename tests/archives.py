"""The archives that hold what earlier releases stored."""

import tarfile


def unpack(path):
    """Into the test's own folder."""
    with tarfile.open(path) as archive:
        archive.extractall(filter="data")
