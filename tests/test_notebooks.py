"""The course runs from top to bottom, and its committed outputs are fit to read."""

import json
import re
from pathlib import Path

import matplotlib
import nbformat
import pytest
from matplotlib import pyplot
from nbclient import NotebookClient

FOLDER = Path(__file__).parents[1] / "notebooks"
NOTEBOOKS = sorted(FOLDER.glob("*.ipynb"))
# The other lessons on public data do the same with it as with their simulated data.
WITH_PUBLIC_DATA = [path for path in NOTEBOOKS if path.stem.endswith(("portfolio", "thin-data"))]
NOISE = re.compile(
    r"/(home|Users|root|tmp|opt|work|var)/|\b[A-Z]:\\|site-packages|Warning|<progress|━"
)


def each(paths):
    return pytest.mark.parametrize("path", paths, ids=lambda path: path.stem)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def is_skipped(cell):
    """nbclient now and then hangs on a widget, so that cell is tagged, and has its own test."""
    return "skip-execution" in cell.metadata.get("tags", [])


def assert_clean(notebook):
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    for output in outputs:
        assert output.output_type != "error" and output.get("name") != "stderr", output
        shown = {kind: data for kind, data in output.get("data", {}).items() if kind != "image/png"}
        assert not NOISE.search(output.get("text", "") + json.dumps(shown, ensure_ascii=False))


def executed(path, folder):
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": folder}}).execute()
    assert not list(folder.iterdir()), "a notebook must leave no file behind"
    return notebook


def test_the_index_lists_every_lesson():
    listed = re.findall(r"\]\((\S+\.ipynb)\)", (FOLDER / "README.md").read_text("utf-8"))
    assert listed == [path.name for path in NOTEBOOKS] and len(listed) >= 12


@each(NOTEBOOKS)
def test_the_committed_outputs_are_small_clean_and_from_one_run(path):
    notebook = nbformat.read(path, as_version=4)
    assert path.stat().st_size < 1_000_000
    assert_clean(notebook)
    order = [cell.execution_count for cell in code_cells(notebook) if not is_skipped(cell)]
    assert order == list(range(1, len(order) + 1))
    prose = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")
    parts = "The question", "The idea", "## What to conclude", "## Exercises", "### Solutions"
    assert re.search(".*".join(parts), prose, re.DOTALL)


def test_the_sliders_redraw_the_posterior(monkeypatch):
    matplotlib.use("agg")
    titles, names = [], {}
    monkeypatch.setattr(pyplot, "show", lambda: titles.append(pyplot.gca().get_title("left")))
    for cell in code_cells(nbformat.read(NOTEBOOKS[0], as_version=4)):
        exec(cell.source, names)
    names["explore"].widget.update()
    _, exposure, _ = names["explore"].widget.kwargs_widgets
    exposure.value = 60
    pyplot.close("all")
    assert titles[-2:] == ["α = 2: credibility 0.33", "α = 2: credibility 0.75"]


@pytest.mark.notebooks
@each(NOTEBOOKS)
def test_a_notebook_runs_without_the_public_data(path, tmp_path, tmp_path_factory, monkeypatch):
    monkeypatch.delenv("BAYESRATE_DATA", raising=False)
    # Any download would fail, because this mirror is an empty folder.
    monkeypatch.setenv("BAYESRATE_MIRROR", tmp_path_factory.mktemp("mirror").as_uri())
    assert_clean(executed(path, tmp_path))


@pytest.mark.notebooks
@pytest.mark.long
@each(WITH_PUBLIC_DATA)
def test_a_notebook_runs_on_the_public_data(path, tmp_path, data_dir):
    assert_clean(executed(path, tmp_path))
