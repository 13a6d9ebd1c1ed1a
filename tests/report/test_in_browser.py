"""The report as headless Chromium lays it out, on screen and on paper."""

import html
import json
import re
import shutil
import subprocess

import pytest

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="install Chromium to test the report's layout")

# The report runs no script, so this page holds it in frames and measures it from outside.
MEASURE = """<script>
onload = () => {
  const found = [...document.querySelectorAll("iframe")].map(({contentWindow: view}) => {
    const page = view.document, box = (name) => page.querySelector(name).getBoundingClientRect();
    const verdict = box("#verdict h2").bottom;
    view.scrollTo(0, 3000);
    return {
      verdict,
      overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
      alarm: page.querySelector(".alarm") && [view.scrollY, box(".alarm").top],
      broken: [...page.images].filter((image) => !image.naturalWidth).length,
      narrowest: Math.min(...[...page.images].map((image) => image.width)),
    };
  });
  document.body.textContent = JSON.stringify(found);
};
</script>"""
SCREENS = [(1280, 720), (360, 640)]


def chromium(page, folder, *options):
    offline = ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]
    headless = ["--headless", "--no-sandbox", "--disable-gpu", f"--user-data-dir={folder / 'user'}"]
    command = [CHROMIUM, *headless, *offline, *options, page.as_uri()]
    return subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout


@pytest.mark.parametrize("name", ["portfolio", "wrong model"])
def test_the_page_fits_a_desktop_and_a_phone(report_of, tmp_path, name):
    source = html.escape(report_of(name).read_text(encoding="utf-8"))
    frames = [f'<iframe width={w} height={h} srcdoc="{source}"></iframe>' for w, h in SCREENS]
    holder = tmp_path / "frames.html"
    holder.write_text(f'<meta charset="utf-8">{MEASURE}{"".join(frames)}', encoding="utf-8")
    measured = json.loads(
        re.search(r"<body>(.*)</body>", chromium(holder, tmp_path, "--dump-dom"))[1]
    )
    for (_, height), found in zip(SCREENS, measured, strict=True):
        assert 0 < found["verdict"] < height / 2
        assert found["overflow"] == found["broken"] == 0
        assert found["narrowest"] >= 300
        assert found["alarm"] == ([3000, 0] if name == "wrong model" else None)


def test_the_page_prints_on_a_few_sheets(report_of, tmp_path):
    chromium(report_of("portfolio"), tmp_path, f"--print-to-pdf={tmp_path / 'report.pdf'}")
    assert 3 <= len(re.findall(rb"/Type\s*/Page\b", (tmp_path / "report.pdf").read_bytes())) <= 8
