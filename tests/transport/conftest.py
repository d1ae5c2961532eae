import pytest


@pytest.fixture(scope="session")
def world(tmp_path_factory):
    from tests.transport.grib import World

    return World(tmp_path_factory.mktemp("world"))
