"""The built book's links and buttons."""

import re
import runpy
from functools import cache
from html import unescape
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest
from edition import pages

ROOT = Path(__file__).parents[2]
SITE = ROOT / "_build/html"
PAGES = re.findall(r"(?:root|file): (\S+)", (ROOT / "_toc.yml").read_text(encoding="utf-8"))


@cache
def anchors(path):
    return set(map(unescape, re.findall(r' id="([^"]*)"', path.read_text(encoding="utf-8"))))


@pytest.mark.parametrize("name", PAGES)
def test_page_is_light_and_its_links_lead_somewhere(name, address):
    path = SITE / f"{name}.html"
    assert path.stat().st_size <= 3_000_000
    broken = []
    for link in re.findall(r'<a [^>]*href="([^"]*)"', path.read_text(encoding="utf-8")):
        parts = urlsplit(unescape(link))
        target = path.parent / unquote(parts.path) if parts.path else path
        if not parts.scheme and not (
            target.exists() and (not parts.fragment or unquote(parts.fragment) in anchors(target))
        ):
            broken.append(link)
    assert not broken


@pytest.mark.parametrize("name", PAGES)
def test_the_buttons_open_the_pages_notebook_in_the_readers_edition(name, address):
    html = (SITE / f"{name}.html").read_text(encoding="utf-8")
    links = re.findall(r'href="https://((?:mybinder|colab\.research)[^"]*)"', html)
    url = runpy.run_path(ROOT / "book/_ext/repository.py")["github_url"](ROOT)
    if not url:
        assert not links
        return
    repository = url.removeprefix("https://github.com/")
    page = pages.PAGES.get(name.removeprefix("book/"))
    file = page.file if page else pages.START
    assert links == [
        f"mybinder.org/v2/gh/{repository}/main?urlpath=lab/tree/notebooks/{file}",
        f"colab.research.google.com/github/{repository}/blob/colab/{file}",
    ]
