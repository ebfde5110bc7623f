"""The built API pages."""

import doctest
import inspect
import re
from functools import cache, cached_property
from importlib import import_module
from pathlib import Path

import pytest
from bs4 import BeautifulSoup

from votelab import multiparty

SITE = Path(__file__).parents[2] / "_build/html"
MODELS = ["ballots", "thresholds", "multiparty", "rollcall"]
PAGES = {model: [f"votelab.{model}", f"votelab.{model}.plots"] for model in MODELS} | {
    "datasets": ["votelab.datasets"],
    "votelab": ["votelab"],
    "tools": ["votelab.exercises", "votelab.ledger", "votelab.style", "votelab.widgets"],
}


def html_of(name):
    return (SITE / f"book/api/{name}.html").read_text(encoding="utf-8")


def arguments_shown(html, name):
    signature = re.search(rf'id="{re.escape(name)}">(.*?)</dt>', html, re.S)[1]
    return re.findall(r'"n"><span class="pre">(\w+)', signature)


@pytest.mark.parametrize("name", PAGES)
def test_a_page_holds_every_public_name_and_no_private_one(name, address):
    html = html_of(name)
    public = {f"{m}.{member}" for m in PAGES[name] for member in import_module(m).__all__}
    shown = re.findall(r'<dt [^>]*id="(votelab[^"]*)"', html)
    assert public <= set(shown)
    assert not [item for item in shown if "._" in item]
    assert not [arg for item in shown for arg in arguments_shown(html, item) if arg[0] == "_"]


def public_members(module):
    for name in import_module(module).__all__:
        owner = getattr(import_module(module), name)
        for member, item in inspect.getmembers(owner) if inspect.isclass(owner) else []:
            ours = inspect.isroutine(item) and "votelab" in str(getattr(item, "__module__", ""))
            if member[0] != "_" and (ours or isinstance(item, property | cached_property)):
                yield f"{module}.{name}.{member}"


@cache
def parsed(path):
    return BeautifulSoup(path.read_text(encoding="utf-8"), "html.parser")


@pytest.mark.parametrize("name", PAGES)
def test_every_public_method_and_property_has_an_entry(name, address):
    members = {member for module in PAGES[name] for member in public_members(module)}
    assert members <= set(re.findall(r'<dt [^>]*id="(votelab[^"]*)"', html_of(name)))
    assert name != "multiparty" or "votelab.multiparty.Imputations.fit" in members


@pytest.mark.parametrize("name", PAGES)
def test_each_entry_leads_to_its_own_source_and_to_the_book(name, address):
    folder = SITE / "book/api"
    for entry in parsed(folder / f"{name}.html").select("dt.sig"):
        word = entry["id"].split(".")[-1]
        page, _, anchor = entry.select_one(".viewcode-link").parent["href"].partition("#")
        source = (folder / page).resolve()
        if word.isupper():
            assert f"\n{word} = " in parsed(source).article.text
        else:
            block = parsed(source).find(id=anchor)
            assert re.match(rf"\s*\[docs]\s*(@.*\s*)*(def|class) {word}\b", block.text)
            back_page, back = block.a["href"].split("#")
            assert back.endswith(f".{word}")
            assert f'id="{back}"' in (source.parent / back_page).read_text(encoding="utf-8")
        assert entry.find_next_sibling("dd").select(":scope > .votelab-in-book a")


def test_the_map_of_chapters_names_only_entries_that_exist(address):
    listed = re.findall(
        r"^  - (\S+)", (SITE.parents[1] / "book/api/chapters.yml").read_text(), re.M
    )
    html = "".join(map(html_of, PAGES))
    assert not [name for name in listed if f'id="votelab.{name}"' not in html]


def test_a_reader_goes_from_a_function_to_its_chapter_and_back_and_copies_its_example(
    reader, address
):
    url = f"{address}book/api/multiparty.html#votelab.multiparty.impute"
    page = reader(url, permissions=["clipboard-read", "clipboard-write"])
    description = page.locator(":target + dd")
    copied = []
    for button in description.locator(".copybtn").all():
        button.click()
        copied += filter(None, page.evaluate("navigator.clipboard.readText()").splitlines())
    steps = doctest.DocTestParser().get_examples(inspect.getdoc(multiparty.impute))
    assert copied == "".join(step.source for step in steps).splitlines()

    description.get_by_role("link", name="Data augmentation").click()
    page.get_by_text("This chapter in the API reference").click()
    page.locator(".votelab-reference").get_by_role("link", name="multiparty.impute").click()
    page.wait_for_url(url)


def test_only_public_constructors_show(address):
    html = html_of("rollcall")
    assert "variance" in arguments_shown(html, "votelab.rollcall.Prior")
    assert not arguments_shown(html, "votelab.rollcall.SampledFit")


@pytest.mark.parametrize(
    "anchor",
    [
        "votelab.ballots.MixtureFit.params",
        "module-votelab.rollcall.plots",
        "votelab.export",
        "module-votelab",
        "votelab.widgets.Slider",
        "export-errors-and-warnings",
    ],
)
def test_links_to_the_single_page_of_the_release_still_arrive(anchor, address, browser):
    page = browser.new_page()
    page.goto(f"{address}book/api.html#{anchor}", wait_until="commit")
    page.wait_for_selector(":target", state="attached")
    assert page.locator(":target").get_attribute("id") == anchor
    page.close()
