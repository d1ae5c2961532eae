import pytest

for_every_test = pytest.mark.filterwarnings("ignore:the fit .* was made in other conditions")


def pytest_collection_modifyitems(items):
    for item in items:
        if item.path.parent.name == "inversion":
            item.add_marker(for_every_test)
