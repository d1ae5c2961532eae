import os
from pathlib import Path

import pytest

from emuray.config.sections import Simulate
from emuray.simulation import by_flexpart, example


@pytest.fixture(scope="session")
def made_up(tmp_path_factory):
    """A day of four towers, with weather and options for Debian's FLEXPART, by the keys of `emulate`."""
    if why := by_flexpart.lacking():
        pytest.skip(why)
    return example.write_inputs(tmp_path_factory.mktemp("made_up") / "inputs", Simulate(days=1, hours_back=6), 0)


@pytest.fixture
def program():
    """Makes an executable of some shell commands, under a name that a shell would take apart."""

    def write(commands):
        path = Path("my model; $(touch ran)").absolute()
        path.write_text(f"#!/bin/sh\n{commands}\n")
        os.chmod(path, 0o755)
        return path

    return write
