import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.long
def test_every_claim_holds_in_the_quick_form_of_the_studies(tmp_path):
    command = [sys.executable, "-m", "validation", "--quick", "--workers", "1", "--out", tmp_path]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "claims hold" in done.stdout
