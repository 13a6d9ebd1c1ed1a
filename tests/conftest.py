import json
import os
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import settings

from bayesrate.cli.app import main

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_dir():
    folder = os.environ.get("BAYESRATE_DATA")
    if not folder:
        pytest.skip("set BAYESRATE_DATA to the folder of public portfolios to run this test")
    return Path(folder)


@dataclass
class Run:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def cli(capfd):
    """Run `bayesrate` in this process."""

    def run(*arguments):
        capfd.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Run(stop.value.code or 0, *capfd.readouterr())

    return run
