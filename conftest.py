"""The examples that read public data run only where it is at hand, so no test downloads it."""

import os

import pytest


def pytest_collection_modifyitems(items):
    if not os.environ.get("BAYESRATE_DATA"):
        for item in items:
            if item.name.startswith(("bayesrate.datasets.", "bayesrate.experience.downloads.")):
                item.add_marker(pytest.mark.skip("set BAYESRATE_DATA to run this example"))
