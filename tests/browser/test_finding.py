"""Search, the glossary's definitions and the ledger's links."""

import re
import unicodedata
from functools import cache
from html import unescape
from pathlib import Path

import pytest
from edition.pages import CHAPTERS
from playwright.sync_api import expect

SITE = Path(__file__).parents[2] / "_build/html"
PHONE = {"viewport": {"width": 390, "height": 800}, "has_touch": True}


@cache
def text_of_pages():
    texts = {}
    for path in SITE.glob("book/**/*.html"):
        article = re.search(r"<article.*</article>", path.read_text(encoding="utf-8"), re.S)[0]
        text = unicodedata.normalize("NFD", unescape(re.sub(r"<[^>]*>", "", article)))
        texts[path.relative_to(SITE).as_posix()] = text.encode("ascii", "ignore").decode().lower()
    return texts


def pages_saying(pattern):
    return {name for name, text in text_of_pages().items() if re.search(pattern, text)}


def search(page, query):
    page.locator("#search-results").evaluate("results => results.replaceChildren()")
    page.evaluate("query => Search.performSearch(query)", query)
    expect(page.locator("p.search-summary")).to_contain_text(re.compile("finished|did not match"))
    links = page.locator("ul.search > li > a").evaluate_all(
        "links => links.map(a => a.getAttribute('href'))"
    )
    return [link.split("#")[0] for link in links]


# The spellings, what a page must say to be found, and what any page that is found must say.
NAMES = [
    (["D'Hondt", "D\u2019Hondt", "d hondt", "DHondt", "D'Hondt's"], r"\bd'?hondt\b", "hondt"),
    (["R-hat", "r hat", "R\u2011hat", "rhat"], r"\br-hat\b", r"r-?hat"),
    (["No-U-Turn", "no u turn"], "no-u-turn", "u-turn"),
    (["Jefferson-D'Hondt"], "jefferson-d'?hondt", "jefferson"),
    (["cross-validation", "crossvalidation"], "cross-validation", "valid"),
    (["E-step"], r"\be-step\b", r"e-?step"),
    (["Sainte-Laguë", "Sainte-Lague", "sainte lague"], "sainte-lague", "lague"),
    (["Fianna Fáil", "Fianna Fail", "Fianna Fa\u0301il"], "fianna fail", "fianna"),
    (["Sinn Féin", "sinn fein"], "sinn fein", "fein"),
    (["Plackett-Luce", "Plackett\u2013Luce"], "plackett-luce", "plackett"),
]


def test_search_finds_the_pages_that_say_a_name_however_it_is_typed(reader, either_address):
    page = reader(f"{either_address}search.html?q=D'Hondt")
    page.evaluate("DOCUMENTATION_OPTIONS.SHOW_SEARCH_SUMMARY = false")  # each fetches its page
    expect(page.locator("p.search-summary")).to_contain_text("finished")
    assert "book/thresholds/by_rule.html" in search(page, "D'Hondt")[:8]
    for spellings, enough, needed in NAMES:
        assert pages_saying(enough)
        for spelling in spellings:
            assert pages_saying(enough) <= set(search(page, spelling)) <= pages_saying(needed), (
                spelling
            )
    assert search(page, "multiparty.impute")[0] == "book/api/multiparty.html"
    assert not search(page, "O'Zzyzx")


@pytest.mark.parametrize(("query", "marked"), [("D'Hondt", "D.Hondt"), ("Lague", "Laguë")])
def test_a_result_quotes_the_name_as_its_page_spells_it(query, marked, reader, address):
    page = reader(f"{address}search.html?q={query}")
    result = page.locator("ul.search > li:has(a[href='book/thresholds/allocation.html'])")
    expect(result.locator(".context .highlighted").first).to_have_text(re.compile(marked))


def test_a_term_shows_its_definition_on_hover_and_on_focus(reader, either_address):
    page = reader(f"{either_address}book/ballots/mixtures.html")
    term, card = page.locator("a[href$='#dampening']").first, page.locator("#votelab-definition")
    term.hover()
    expect(card).to_contain_text("The flattening of voters")
    expect(card.locator("mjx-container").first).to_be_visible()
    card.hover()
    page.wait_for_timeout(500)  # it stays for as long as the pointer does
    link = card.get_by_text("Plackett-Luce and Benter").locator("..").evaluate("link => link.href")
    assert link.startswith(f"{either_address}book/ballots/ranking_models.html#")
    page.mouse.move(0, 0)
    expect(card).to_have_count(0)

    term.press("Shift+Tab")
    page.keyboard.press("Tab")
    expect(term).to_have_accessible_description(re.compile("The flattening of voters"))
    page.keyboard.press("Escape")
    expect(card).to_have_count(0)
    term.click()
    page.wait_for_url("**/glossary.html#dampening")


def test_a_tap_on_a_term_keeps_the_readers_place(reader, address):
    url = f"{address}book/ballots/mixtures.html"
    page = reader(url, **PHONE)
    card = page.locator("#votelab-definition")
    for term in page.locator("a.votelab-term:visible").all()[:4]:
        term.scroll_into_view_if_needed()
        place = page.evaluate("scrollY")
        term.tap()
        expect(card).to_be_in_viewport(ratio=1)
        assert (page.url, page.evaluate("scrollY")) == (url, place)
        page.touchscreen.tap(2, 400)
        expect(card).to_have_count(0)
    term.tap()
    card.locator("a").first.tap()
    page.wait_for_url("**/glossary.html#*")


def test_every_linked_term_has_a_definition_and_mathjax_to_set_it(address):
    definitions = (SITE / "_static/definitions.js").read_text(encoding="utf-8")
    for path in SITE.glob("book/**/*.html"):
        html = path.read_text(encoding="utf-8")
        for term in re.findall(r'glossary\.html#([^"]+)"', html):
            assert f'"{term}": {{' in definitions
            assert "tex-chtml.js" in html, f"{path.name} has no maths, so it cannot show {term}."


def test_each_row_of_the_ledger_leads_to_a_section_and_reads_on_a_phone(reader, address):
    page = reader(f"{address}book/ledger.html", **PHONE)
    rows = page.locator(".votelab-ledger tbody")
    links = rows.evaluate_all(
        "rows => rows.map(row => row.querySelector('a').getAttribute('href'))"
    )
    assert len(links) > 100
    for link in links:  # test_site.py checks that each anchor exists
        chapter, section = link.split(".html#")
        assert chapter in CHAPTERS
        assert "ledger" not in section
    cells = page.locator(".votelab-ledger td")
    assert max(cells.evaluate_all("cells => cells.map(c => c.getBoundingClientRect().right)")) < 390
    assert "Alliance" not in page.locator("article").inner_text()

    row = rows.filter(has_text="Lenihan's surplus")
    labels = row.locator("td").evaluate_all(
        "cells => cells.map(c => getComputedStyle(c, '::before').content)"
    )
    assert labels[1:5] == ['"Published"', '"Ours"', '"Difference"', '"Tolerance"']
    row.locator("a").tap()
    expect(page.locator(":target > h2")).to_contain_text("Table 1: the count", timeout=60_000)
