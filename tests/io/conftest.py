import shutil

import pytest

from tests.conftest import ROOT


@pytest.fixture
def case(tmp_path):
    """Copies a folder of fixtures/cases into the test's own."""
    return lambda name: shutil.copytree(ROOT / "tests/fixtures/cases" / name, tmp_path, dirs_exist_ok=True)
