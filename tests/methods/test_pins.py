import pytest

from tests import pins


@pytest.mark.parametrize("method", pins.METHODS)
def test_the_shipped_model_gives_the_pinned_result(method):
    pins.assert_matches(pins.emulated(method, errors="errors.csv"), pins.FOLDER / f"{method}.npz")
    pins.assert_errors_match("errors.csv", method)
