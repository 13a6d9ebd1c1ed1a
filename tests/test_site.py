"""The site's build notices what is wrong. `make docs` builds the real one."""

import runpy
from pathlib import Path

import pytest

pytest.importorskip("myst_nb", reason="install the extra 'docs' to test the site's build")
SITE = runpy.run_path(str(Path(__file__).parents[1] / "docs/site/build.py"))


def test_broken_links_and_fetches_from_the_network_are_found(tmp_path):
    (tmp_path / "b.html").write_text('<p id="there">')
    good = '<a href="b.html#there"></a><a href="https://example.org"></a>'
    bad = ["b.html#absent", "c.html", "https://example.org/maths.js"]
    links = '<a href="{}"></a><a href="{}"></a><script src="{}"></script>'.format(*bad)
    (tmp_path / "a.html").write_text(good + links)
    assert [fault.split()[1] for fault in SITE["broken_links"](tmp_path)] == bad


@pytest.mark.once
@pytest.mark.parametrize(
    ("text", "status"), [(r"$\frac{a}{b}$", 0), ("[gone](api.md#gone)", 1), (r"$\nosuch$", 1)]
)
def test_a_warning_fails_the_build(tmp_path, text, status):
    pages = {
        "docs/README.md": f"# Manual\n\n{text}",
        "docs/api.md": "# API",
        "docs/validation.md": "# Validation\n\n[The course](../notebooks/README.md)",
        "notebooks/README.md": "---\norphan: true\n---\n# Course",
    }
    for name, content in pages.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    assert SITE["build"](tmp_path / "site", tmp_path) == status
    assert (tmp_path / "site/index.html").exists() == (status == 0)
