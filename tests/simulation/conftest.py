import os
from pathlib import Path

import pytest


@pytest.fixture
def program():
    """Makes an executable of some shell commands, under a name that a shell would take apart."""

    def write(commands):
        path = Path("my model; $(touch ran)").absolute()
        path.write_text(f"#!/bin/sh\n{commands}\n")
        os.chmod(path, 0o755)
        return path

    return write
