"""The built book's links and buttons."""

import re
import runpy
import zipfile
from functools import cache
from html import unescape
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest
import yaml
from edition import pages

import votelab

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
        if target.name == "votelab.pdf":  # run.py pdf adds it
            continue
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
    assert len(links) == (4 if page and page.number else 2)  # a chapter's first line has them too
    assert list(dict.fromkeys(links)) == [
        f"mybinder.org/v2/gh/{repository}/main?urlpath=lab/tree/notebooks/{file}",
        f"colab.research.google.com/github/{repository}/blob/colab/{file}",
    ]


@pytest.mark.parametrize("name", PAGES)
def test_a_page_has_a_button_to_report_a_mistake(name, address):
    html = (SITE / f"{name}.html").read_text(encoding="utf-8")
    link = unescape(re.search(r'<a href="([^"]*)"[^>]*title="Report a mistake"', html)[1])
    if url := runpy.run_path(ROOT / "book/_ext/repository.py")["github_url"](ROOT):
        assert link.startswith(f"{url}/issues/new?title=")
        assert f"{name}.html" in unquote(link)
    else:
        assert link.endswith("#report-a-mistake")


@pytest.mark.parametrize("name", pages.CHAPTERS)
def test_a_chapter_says_how_to_run_it_and_offers_only_the_readers_notebook(name, address):
    html = (SITE / f"book/{name}.html").read_text(encoding="utf-8")
    file = f"notebooks/{pages.CHAPTERS[name].file}"
    assert re.search(r'</h1>\s*<p class="votelab-run">Run this chapter', html)
    assert re.findall(r'href="([^":]*\.ipynb)"', html) == [f"../../{file}"] * 2
    assert file in zipfile.ZipFile(SITE / "notebooks.zip").namelist()


def test_the_citation_file_agrees_with_the_package_and_the_book():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_bytes())
    version = votelab.__version__
    assert citation["version"] == version
    note = (ROOT / "book/using.md").read_text(encoding="utf-8")
    assert note.count(citation["title"]) == note.count(f"Version {version}") == 2
    bibliography = " ".join((ROOT / "book/bibliography.md").read_text(encoding="utf-8").split())
    for paper in citation["references"]:
        assert f"({paper['year']}). {paper['title']}." in bibliography
