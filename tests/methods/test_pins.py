import pytest

from tests import pins


@pytest.mark.parametrize("method", pins.METHODS)
def test_the_shipped_model_gives_the_pinned_result(method):
    pins.assert_matches(pins.emulated(method), pins.FOLDER / f"{method}.npz")
