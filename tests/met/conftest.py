from functools import cache

import pytest


@pytest.fixture(scope="session")
def written(tmp_path_factory):
    """Gives the folder that holds the analytic atmosphere in a format. Copy it before changing it."""
    from tests.met.writers import WRITERS

    @cache
    def folder_of(name):
        WRITERS[name](folder := tmp_path_factory.mktemp(name))
        return folder

    return folder_of
