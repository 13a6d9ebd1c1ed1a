"""The examples that read public data run only where it is at hand, so no test downloads it."""

import os
import re

import pytest

_NEED_DATA = "data_file|danish_fire|french_motor|french_motor_2|french_panel|hachemeister"


def pytest_collection_modifyitems(items):
    if not os.environ.get("BAYESRATE_DATA"):
        for item in items:
            if re.match(rf"bayesrate\.[\w.]+\.({_NEED_DATA})$", item.name):
                item.add_marker(pytest.mark.skip("set BAYESRATE_DATA to run this example"))
