"""Build the manual as a site that works offline: python docs/site/build.py [FOLDER].

The pages are copied as they lie in the repository, so their links hold in both places. The menu
comes from the contents of docs/README.md, and the API pages from the names in docs/api.md.
"""

import inspect
import re
import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator
from html.parser import HTMLParser
from os.path import normpath
from pathlib import Path
from urllib.parse import unquote, urlsplit

from sphinx.cmd.build import build_main

import bayesrate as br

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
PAGES = ["*.md", "docs/*.md", "notebooks/*.md", "notebooks/*.ipynb", "validation/results/*/*.md"]
LINK = re.compile(r"\]\((?!https?:|#)([^)#\s]+)(#[^)\s]*)?\)")
FRONT = Path("docs/README.md")


def gather(root: Path, source: Path) -> None:
    """Copy the pages, and any other file that they link to."""
    for page in (path for pattern in PAGES for path in root.glob(pattern)):
        linked = (
            Path(normpath(page.parent / to)) for to, _ in LINK.findall(page.read_text("utf-8"))
        )
        for path in (page, *filter(Path.is_file, linked)):
            (copy := source / path.relative_to(root)).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(path, copy)


def add_menu(page: Path, entries: Iterable[str], caption: str = "") -> None:
    options = ":hidden:\n" + f":caption: {caption}\n" * bool(caption)
    with page.open("a", encoding="utf-8") as file:
        file.write(f"\n```{{toctree}}\n{options}\n" + "\n".join(entries) + "\n```\n")


def add_menus(source: Path) -> None:
    """Each row of the contents is a section of the menu. A page that it lacks comes last."""
    front, listed = source / FRONT, {"/docs/README.md"}
    contents = front.read_text("utf-8").partition("## Contents")[2]
    for caption, row in re.findall(r"^\| ([^|]+) \| (.*\]\(.*)$", contents, re.M):
        links = re.findall(r"\[([^]]+)\]\(([^)]+)\)", row)
        pages = {normpath(f"/docs/{target}"): title for title, target in links}
        add_menu(front, (f"{title} <{page}>" for page, title in pages.items()), caption)
        listed |= set(pages)

    def found(*patterns: str) -> list[str]:
        paths = (path for pattern in patterns for path in sorted(source.glob(pattern)))
        return [f"/{path.relative_to(source).as_posix()}" for path in paths]

    if others := [page for page in found("*.md", "docs/*.md") if page not in listed]:
        add_menu(front, others, "More")
    add_menu(source / "notebooks/README.md", found("notebooks/*.ipynb"))
    add_menu(source / "docs/validation.md", found("validation/results/*/*.md"))


def api_entry(name: str) -> str:
    value, path = getattr(br, name), f"bayesrate.{name}"
    if inspect.ismodule(value):
        return "".join(f".. autofunction:: {path}::{each}\n\n" for each in value.__all__)
    if inspect.isclass(value):
        inherited = "float, tuple, BaseException"
        return f".. autoclass:: {path}\n   :members:\n   :inherited-members: {inherited}\n\n"
    return f".. autofunction:: {path}\n\n" if inspect.isroutine(value) else ""


def add_api(source: Path) -> None:
    """A page of docstrings for each row of docs/api.md, whose names become links to them."""
    index, pages = source / "docs/api.md", []
    (source / "docs/api").mkdir()
    text = index.read_text("utf-8")
    for row, title in re.findall(r"^(\| ([^|`]+) \| `.*)$", text, re.M):
        names = [name for name in re.findall(r"`(\w+)`", row) if name in br.__all__]
        page = "api/" + re.sub(r"\W+", "-", title.lower())
        pages.append(f"{title} <{page}>")
        entries = "".join(map(api_entry, names))
        (source / f"docs/{page}.rst").write_text(f"API: {title}\n{'=' * 79}\n\n{entries}", "utf-8")
        linked = row
        for name in filter(api_entry, names):
            is_module = inspect.ismodule(getattr(br, name))
            link = f"[`{name}`]({page}.rst)" if is_module else f"{{py:obj}}`~bayesrate.{name}`"
            linked = linked.replace(f"`{name}`", link)
        text = text.replace(row, linked)
    index.write_text(text, "utf-8")
    add_menu(index, pages)


class Page(HTMLParser):
    """A built page's anchors, its links, and the files that it loads."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self.anchors, self.links, self.loads = {"", "top"}, list[str](), list[str]()
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        given = dict(attrs)
        self.anchors.add(given.get("id") or "")
        if target := given.get("href") or given.get("src"):
            (self.links if tag == "a" else self.loads).append(target)


def broken_links(site: Path) -> Iterator[str]:
    """Links that lead nowhere, and anything that a page would fetch from the network."""
    pages = {path: Page(path) for path in site.resolve().rglob("*.html")}
    for path, page in pages.items():
        for link in dict.fromkeys([*page.links, *page.loads]):
            parts = urlsplit(link)
            target = Path(normpath(path.parent / unquote(parts.path))) if parts.path else path
            if parts.scheme or parts.netloc:
                is_broken = link in page.loads and parts.scheme != "data"
            else:
                lacks_anchor = (
                    target in pages and unquote(parts.fragment) not in pages[target].anchors
                )
                is_broken = lacks_anchor or not target.exists()
            if is_broken:
                yield f"{path.relative_to(site.resolve())}: {link} is broken, or not local"


def build(site: Path, root: Path = ROOT) -> int:
    """Write the site to the folder `site`, which is replaced only by a site without faults."""
    if site.exists() and any(site.iterdir()) and not (site / ".buildinfo").exists():
        sys.exit(f"{site} holds something other than a site. Choose another folder.")
    with tempfile.TemporaryDirectory() as scratch:
        source, draft = Path(scratch, "source"), Path(scratch, "html")
        gather(root, source)
        add_menus(source)
        add_api(source)
        options = [
            "-q",
            "-W",
            "-c",
            str(HERE),
            "-d",
            f"{scratch}/trees",
            "-D",
            "root_doc=docs/README",
        ]
        status = build_main([*options, str(source), str(draft)])
        front = FRONT.with_suffix(".html").as_posix()
        redirect = (
            f'<meta http-equiv="refresh" content="0; url={front}"><a href="{front}">Manual</a>'
        )
        (draft / "index.html").write_text(f"<!doctype html>{redirect}", "utf-8")
        if (faults := list(broken_links(draft))) or status:
            print(*faults, "The site has faults, and was not written.", sep="\n", file=sys.stderr)
            return 1
        shutil.rmtree(site, ignore_errors=True)
        shutil.copytree(draft, site)
    print(f"Open {site / 'index.html'}")
    return 0


if __name__ == "__main__":
    sys.exit(build(Path(sys.argv[1]) if sys.argv[1:] else ROOT / "build/site"))
