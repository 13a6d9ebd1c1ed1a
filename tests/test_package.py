"""The wheel, built from the source archive, works outside the checkout."""

import site
import subprocess
import sys
import venv
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.mark.once
def test_the_wheel_runs_the_demo_and_the_report(tmp_path):
    def run(*command):
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT)
    (wheel,) = tmp_path.glob("*.whl")
    assert "bayesrate/py.typed" in zipfile.ZipFile(wheel).namelist()

    # A new environment, which borrows the dependencies but not the editable install.
    venv.create(tmp_path / "new")
    python, bayesrate = (tmp_path / "new/bin" / name for name in ("python", "bayesrate"))
    run(
        sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", "--no-index", wheel
    )
    (packages,) = tmp_path.glob("new/lib/*/site-packages")
    (packages / "borrowed.pth").write_text("\n".join(site.getsitepackages()))

    script = "import bayesrate as br; print(br.datasets.sample_files()[0])"
    policies = Path(run(python, "-c", script).strip())
    assert packages.resolve() in policies.resolve().parents
    assert "Cross-check passed" in run(bayesrate, "demo", "--out", "demo.html")
    run(bayesrate, "fit", policies, "--method", "exact", "--out", "fit.nc")
    run(bayesrate, "report", "fit.nc", "--out", "report.html")
    assert "<html" in (tmp_path / "report.html").read_text("utf-8")
