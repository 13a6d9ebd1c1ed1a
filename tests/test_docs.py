"""The manual's examples run, its links lead somewhere, and its API page is complete."""

import re
import shlex
import shutil
import textwrap
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import pytest

import bayesrate as br

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    yield
    plt.close("all")


@pytest.mark.filterwarnings("ignore::bayesrate.BayesrateWarning")
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_the_python_examples_run(page, capsys):
    namespace = {"__name__": "__main__"}
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), namespace)
    if page.name in ("README.md", "tutorial.md"):
        assert capsys.readouterr().out == "".join(blocks(page, "text"))


@pytest.mark.once
@pytest.mark.parametrize(
    "name", ["docs/tutorial.md", "docs/command-line.md", "docs/bonus-malus.md"]
)
def test_the_shell_examples_run(cli, name):
    for source, copy in zip(
        br.datasets.sample_files(), ("policies.csv", "claims.csv"), strict=True
    ):
        shutil.copy(source, copy)
    lines = "".join(blocks(ROOT / name, "sh")).replace("\\\n", "").splitlines()
    commands = [shlex.split(line)[1:] for line in lines if line.startswith("bayesrate ")]
    assert commands
    for command in commands:
        seed = ["--seed", 1] if "mcmc" in command else []
        assert cli(*command, *seed).status == 0, command


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^) ]+)\)", page.read_text("utf-8")):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_readme_shows_the_textbook_model_as_it_is():
    (shown,) = blocks(ROOT / "README.md", "py")
    source = (ROOT / "models/bayesrate/mcmc/models/textbook.py").read_text("utf-8")
    assert f"as model:\n{textwrap.indent(shown, ' ' * 8)}    return model" in source


def test_the_api_page_has_every_public_name():
    listed = set(re.findall(r"`(\w+)", (ROOT / "docs/api.md").read_text("utf-8")))
    assert set(br.__all__) <= listed
    assert all(getattr(br, name) is not None for name in br.__all__)
