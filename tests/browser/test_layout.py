"""Every page offline, on a laptop and on a phone: nothing is cut off, and the page tools work."""

import re
from pathlib import Path

import nbformat
import pandas as pd
import pytest
from playwright.sync_api import expect

from votelab.widgets import searchable

ROOT = Path(__file__).parents[2]
PAGES = re.findall(r"(?:root|file): book/(\S+)", (ROOT / "_toc.yml").read_text(encoding="utf-8"))
FAULTS = Path(__file__).with_name("layout.js").read_text(encoding="utf-8")
# A headless browser has no scroll bar, which takes 15 of a real laptop's 1366 pixels.
LAPTOP, PHONE = {"width": 1366 - 15, "height": 768}, {"width": 390, "height": 800}
A4 = {"width": 657, "height": 986}  # inside its margins, and narrower than Letter

# Each figure's caption, and the gap between it and the picture.
CAPTIONS = """figures => figures.map(figure => {
    const [picture, caption] = ["img", "figcaption"].map(tag => figure.querySelector(tag));
    const gap = caption.getBoundingClientRect().top - picture.getBoundingClientRect().bottom;
    return [caption.innerText, gap];
})"""

# What a screen reader says for each control in the text.
NAMES = """controls => controls.map(control => control.ariaLabel
    ?? (control.querySelector(".collapsed") ?? control.labels?.[0] ?? control).textContent)"""
STOPS_FOR_NOTHING = """formulas => formulas.filter(formula =>
    formula.closest(".math").scrollWidth <= formula.closest(".math").clientWidth).length"""

TOO_WIDE = {
    "pre": f'<div class="highlight"><pre>{"x = 1; " * 14}</pre></div>',
    "table": '<div class="cell_output"><div class="output text_html">'
    f"{pd.DataFrame([[1234.5] * 14]).to_html()}</div></div>",
    "mjx-math": f'<div class="math">\\[{"x + " * 30}1\\]</div>',
    "mjx-math inline": f'<p><span class="math">\\(\\sqrt{{{"x + " * 30}1}}\\)</span></p>',
}


@pytest.fixture(scope="module")
def tab(browser):
    """One for all pages, since a new tab must compile MathJax again."""
    page = browser.new_page(has_touch=True)
    page.emulate_media(reduced_motion="reduce", color_scheme="dark")
    page.set_default_timeout(120_000)
    yield page
    page.close()


@pytest.fixture(scope="module")
def problems(tab, address):
    found = []
    # Only listen: intercepting requests would switch the browser's cache off.
    tab.on("request", lambda sent: sent.url.startswith(address) or found.append(sent.url))
    tab.on("pageerror", lambda error: found.append(str(error)))
    tab.on("response", lambda reply: reply.status < 400 or found.append(reply.url))
    return found


@pytest.fixture
def visit(tab, problems, address):
    def open_page(name, screen):
        tab.set_viewport_size(screen)
        tab.goto(f"{address}book/{name}.html")
        tab.evaluate("window.MathJax?.startup.promise.then(() => document.fonts.ready)")
        return tab

    problems.clear()
    yield open_page
    assert not problems


def show(page, html):
    """Put this in place of the page's text."""
    section = page.locator("article section").first
    section.evaluate("(section, html) => { section.innerHTML = html }", html)
    page.evaluate("MathJax.typesetPromise()")


@pytest.mark.parametrize("name", PAGES)
def test_page_works_offline_in_the_dark_and_on_both_screens(name, visit):
    page = visit(name, PHONE)  # once only, since setting the maths takes most of the time
    source = next(ROOT.glob(f"book/{name}.*"))
    check_maths(page)
    page.evaluate("Promise.all([...document.querySelectorAll('article img')].map(i => i.decode()))")
    assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]
    explorers = source.read_text(encoding="utf-8").count("Explorer(")
    assert page.locator(".votelab-explorer").count() == explorers
    if source.suffix == ".ipynb":
        check_chapter(page, nbformat.read(source, 4).cells)
    else:
        check_on_paper(page)


def check_maths(page):
    maths = page.locator("article .math").count()
    assert page.locator("article .math mjx-container").count() == maths
    assert not page.locator("mjx-merror").count()
    prose = page.locator("article section > :is(p, ul, ol)").all_inner_texts()
    assert not [text for text in prose if "$" in text]


def check_on_paper(page):
    page.emulate_media(media="print")
    page.set_viewport_size(A4)
    cut_off = page.evaluate(FAULTS, False)
    page.emulate_media(media="screen")
    assert not cut_off, "\n".join(cut_off)


def check_controls(page):
    controls = page.locator("article :is(summary, .copybtn, .votelab-check :is(input, button))")
    names = controls.evaluate_all(NAMES)
    assert all(names)
    assert not [name for name in names if names.count(name) > 1]
    stops = page.locator('article :is(mjx-container, .math)[tabindex="0"]')
    assert not stops.evaluate_all(STOPS_FOR_NOTHING)


def check_sliders(page):
    for explorer in page.locator(".votelab-explorer").all():
        for slider in explorer.locator("input").all():
            pictures, label = set(), slider.locator("..")
            for position in range(int(slider.get_attribute("max")) + 1):
                slider.fill(str(position))
                picture, description = explorer.locator("img").evaluate("i => [i.src, i.alt]")
                pictures.add(picture)
                assert (
                    "{}: {}.".format(*label.locator("span, output").all_inner_texts())
                    in description
                )
            assert len(pictures) == position + 1 > 1


def check_chapter(page, cells):
    check_the_folds(page, cells)
    assert page.locator("article > section > section#further-reading li:visible").count() >= 3
    assert not (out_of_reach := page.evaluate(FAULTS, True)), "\n".join(out_of_reach)

    check_controls(page)

    page.set_viewport_size(LAPTOP)
    assert not (cut_off := page.evaluate(FAULTS, False)), "\n".join(cut_off)
    check_numbers_and_captions(page, cells)
    check_on_paper(page)

    # The rest concerns only figures. Each tap restyles the page, which is mostly maths and code.
    bulk = page.locator("article :is(.math, pre, table)")
    bulk.evaluate_all("things => things.forEach(thing => thing.remove())")
    page.set_viewport_size(PHONE)
    check_sliders(page)
    check_that_figures_enlarge(page)


def tagged(cells, tag):
    return [cell for cell in cells if tag in cell.metadata.get("tags", [])]


def check_the_folds(page, cells):
    answers = page.locator("details.votelab-answer").all()
    assert len(answers) == len(tagged(cells, "answer"))
    for answer in answers:
        expect(answer.locator("p").first).to_be_hidden()
        answer.locator("summary").press("Enter")
        expect(answer.locator("p").first).to_be_visible()
        assert not re.search(r"\$|\*\*", answer.inner_text())


def check_numbers_and_captions(page, cells):
    numbers = re.findall(r"\\tag\{(\d+)\}", "".join(cell.source for cell in cells))
    assert page.locator(".votelab-number").all_inner_texts() == [f"({n})" for n in numbers]
    assert not page.locator("mjx-merror").count()
    figures = page.locator("article figure").evaluate_all(CAPTIONS)
    assert len(figures) == page.locator("article img").count() == len(tagged(cells, "caption")) > 0
    for number, (caption, gap) in enumerate(figures, start=1):
        assert caption.startswith(f"Figure {number}. ")
        assert 0 <= gap < 25


def check_that_figures_enlarge(page):
    """The sliders have been moved, and the enlarged picture must be the one on show."""
    dialog = page.locator("dialog[open]")
    pictures = page.locator("article img").all()
    for picture in pictures:
        picture.tap()
        large = dialog.locator("img")
        assert large.get_attribute("src").endswith(picture.get_attribute("src").lstrip("./"))
        assert large.evaluate("i => i.decode().then(() => i.width >= i.naturalWidth)")
        assert large.bounding_box()["x"] >= 0
        dialog.locator("button", has_text="Close").tap()
        expect(dialog).to_have_count(0)

    buttons = page.locator("article button:has(img)")
    assert buttons.count() == len(pictures)
    buttons.first.press("Enter")
    expect(dialog.locator("div")).to_be_focused()  # so the arrow keys scroll it
    page.keyboard.press("Escape")
    expect(dialog).to_have_count(0)
    expect(buttons.first).to_be_focused()


def test_too_wide_things_are_caught(visit):
    page = visit("refresher", LAPTOP)
    show(page, f'<div class="admonition"><div class="highlight"><pre>{"m" * 79}</pre></div></div>')
    assert not page.evaluate(FAULTS, False)
    kinds = [kind.split()[0] for kind in TOO_WIDE]

    def caught(may_scroll):
        return [
            fault.split()[0] for fault in page.evaluate(FAULTS, may_scroll) if "cut off" in fault
        ]

    show(page, f'<div id="added">{"".join(TOO_WIDE.values())}</div>')
    assert caught(False) == kinds
    page.set_viewport_size(PHONE)
    assert page.evaluate(FAULTS, True)[0].startswith("mjx-math cut off")  # the inline one
    page.evaluate("letTheKeyboardScroll()")  # as the page does when it loads
    page.wait_for_selector("#added span.math[tabindex]")
    assert not page.evaluate(FAULTS, True)
    page.add_style_tag(content="#added .math { background: none !important }")
    assert ["with no sign" in fault for fault in page.evaluate(FAULTS, True)] == [True, True]
    page.add_style_tag(content="#added :is(pre, div, .math) { overflow: hidden !important }")
    assert caught(True) == kinds
    show(page, '<p style="width: 500px">Wide</p>')
    assert "page scrolls sideways" in page.evaluate(FAULTS, True)


def test_a_long_formula_in_the_text_breaks_on_a_phone_and_keeps_its_full_stop(visit):
    page = visit("imputation/missing_parties", PHONE)
    formula = page.locator("span.math", has_text="/3.518=0.543")
    assert formula.locator("mjx-assistive-mml").text_content().endswith("0.543.")
    pieces = formula.locator("mjx-math > *")
    first, last = pieces.first.bounding_box(), pieces.last.bounding_box()
    assert last["y"] > first["y"] + first["height"] / 2
    assert last["x"] + last["width"] < PHONE["width"]


def test_the_buttons_fit_the_narrowest_phone(visit):
    page = visit("ballots/counting", {"width": 320, "height": 700})
    assert not page.evaluate(FAULTS, True)


def test_a_request_to_another_host_fails_and_is_caught(visit, problems, address):
    page, elsewhere = visit("contributing", LAPTOP), address.replace("127.0.0.1", "localhost")
    with page.expect_event("requestfailed"):
        page.evaluate("url => void fetch(url, { mode: 'no-cors' }).catch(() => null)", elsewhere)
    assert problems.pop() == elsewhere


def test_numbers_go_right_and_words_left(browser, address):
    table = pd.DataFrame({"party": ["A", "B"], "votes": [1200.0, None], "p": ["<0.001", "1e-05"]})
    markdown = """<table class="table"><tr><td>A<td>12%<td class="text-center">3</table>"""
    page, url = browser.new_page(), f"{address}book/contributing.html"

    def with_tables(route):
        added = f'<div id="added" class="cell_output">{table.to_html(index=False)}{markdown}</div>'
        html = route.fetch().text().replace("</article>", f"{added}</article>")
        route.fulfill(body=html, content_type="text/html")

    page.route(url, with_tables)
    page.goto(url)
    styles = page.locator("#added :is(th, td)").evaluate_all(
        "cells => cells.map(getComputedStyle).map(s => [s.textAlign, s.fontVariantNumeric])"
    )
    assert "".join(side[0] for side, _ in styles) == "lrr" * 3 + "lrc"
    assert {figures for _, figures in styles} == {"tabular-nums"}
    page.close()


def test_a_searchable_table_filters_its_rows(visit):
    table = pd.DataFrame(
        {"country": ["Österreich", "Spain", "<b>$x$</b>"], "year": [1971, 1977, 1977]}
    )
    page = visit("refresher", PHONE)
    show(page, searchable(table, "Three rows")._repr_html_())
    fold = page.locator("details", has_text="Three rows")
    expect(fold.locator("table")).to_be_hidden()
    fold.locator("summary").tap()
    everything = list(table["country"])
    searches = {"OSTER": everything[:1], "1977 spain": ["Spain"], "(": [], "": everything}
    for words, countries in searches.items():
        fold.get_by_label("Search the rows").fill(words)
        assert fold.locator("tbody tr:visible td:first-child").all_inner_texts() == countries
        assert fold.get_by_role("status").inner_text() == f"{len(countries)} of 3 rows"
