"""The answer boxes agree with check(), and the browser remembers what was solved."""

import json
import re
from html import unescape
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect

from votelab.exercises import check

ROOT = Path(__file__).parents[2]
SITE = ROOT / "_build/html"
CHECKS = json.loads((ROOT / "data/self_checks.json").read_bytes())

SUBMIT = """(form, entries) => entries.map(entry => {
    form.querySelector("input").value = entry;
    form.requestSubmit();
    return form.querySelector("[role=status]").textContent;
})"""


def trials(known, rng):
    """Pairs of what a reader types and the same answer in Python."""
    right, tolerance = np.array(known["answer"]), known["tolerance"]
    values = [right, -right, 100 * right, 0 * right, right[::-1], [*right, 1], right[1:]]
    values += [mistake["answer"] for mistake in known["mistakes"]]
    values += [right.round(digits) for digits in range(-1, 5)]
    values += [right + step * tolerance for step in (-1.001, -1, -0.999, 0.999, 1, 1.001)]
    values += [(right * rng.normal(1, 0.04, len(right))).round(rng.integers(4)) for _ in range(20)]
    lists = [[float(x) for x in value] for value in values]
    malformed = ["seven", "7 seats", "1.2.3", "5%", "0x10", "1,,2", "<b>1</b>", "1/2/3", "-", "e5"]
    return [
        *((str(value), value) for value in lists),
        *((", ".join(map(repr, value)), value) for value in lists if value),
        *((text, text) for text in malformed),
        ("", None),
        ("...", ...),
    ]


def test_every_box_gives_the_verdicts_and_hints_of_check(reader, address):
    forms = [
        form
        for path in SITE.glob("book/*/*.html")
        for form in re.findall(
            r'<form class="votelab-check".*?</form>', path.read_text("utf-8"), re.S
        )
    ]
    keys = [unescape(re.search(r'data-key="(.*?)"', form)[1]) for form in forms]
    assert sorted(keys) == sorted(CHECKS)
    page = reader(f"{address}book/using.html")
    page.locator("article").evaluate("(article, html) => article.innerHTML = html", "".join(forms))
    page.evaluate("document.querySelectorAll('form.votelab-check').forEach(setUpForm)")
    rng, kinds = np.random.default_rng(0), set()
    for key, known in CHECKS.items():
        entries, answers = zip(*trials(known, rng), strict=True)
        shown = page.locator(f'[data-key="{key}"]').evaluate(SUBMIT, list(entries))
        wanted = [check(key, answer).message for answer in answers]
        assert list(zip(entries, shown, strict=True)) == list(zip(entries, wanted, strict=True))
        assert {f"Not yet. {mistake['hint']}" for mistake in known["mistakes"]} <= set(shown)
        kinds |= {message[:14] for message in shown}
    assert {
        "Correct.",
        "No answer yet.",
        "Not yet: the a",
        "Not yet. That ",
        "Not yet. Hint:",
    } <= kinds


@pytest.fixture
def counting(reader, either_address):
    return reader(f"{either_address}book/ballots/counting.html")


def answer(page, number, entry):
    box = page.get_by_label(f"Your answer to Exercise {number}")
    box.fill(entry)
    box.press("Enter")
    return page.locator("form", has=box).get_by_role("status")


def test_a_box_reads_numbers_as_people_type_and_paste_them(reader, address):
    page = reader(f"{address}book/ballots/counting.html")
    for entry in [" 7 ", "7.", "+7", "0.7e1", "14 / 2", "(7,)", "answer = 7", "np.float64(7.0)"]:
        expect(answer(page, 1, entry)).to_have_text("Correct.")
    for entry in ["0.671 0.441", ".671;.441", "array([0.6711269, 0.4407856])", "2/3, 4/9"]:
        expect(answer(page, 3, entry)).to_have_text("Correct.")
    expect(answer(page, 1, "\N{MINUS SIGN}7")).to_have_text(check("ballots/counting/1", -7).message)
    expect(answer(page, 1, "7/0")).to_have_text(check("ballots/counting/1", np.inf).message)
    expect(answer(page, 1, "7,0")).to_contain_text("must be one number")  # never a guess
    expect(page.locator(".votelab-check small:visible")).to_contain_text(["a point for decimals"])
    page.get_by_label("Your answer to Exercise 1").fill("8")
    expect(page.locator(".votelab-check [role=status]").first).to_be_empty()


def test_solved_exercises_are_remembered_and_shown_beside_their_chapter(counting, either_address):
    page, badge = counting, ".bd-docs-nav a:has-text('Counting a single') .votelab-progress"
    other_tab = page.context.new_page()
    other_tab.goto(f"{either_address}book/using.html")
    expect(answer(page, 1, "11")).to_contain_text("Not yet")
    expect(page.locator(".votelab-progress")).to_have_count(0)
    expect(answer(page, 1, "7")).to_have_text("Correct.")
    expect(page.locator(badge)).to_have_text("1/4")
    answer(page, 1, "999")

    page.reload()
    expect(page.get_by_label("Your answer to Exercise 1")).to_have_value("7")
    for number in (3, 4, 5):
        answer(page, number, str(CHECKS[f"ballots/counting/{number}"]["answer"]))
    expect(other_tab.locator(badge)).to_have_accessible_name("4 of 4 computing exercises solved")
    expect(other_tab.locator(".votelab-progress")).to_have_text(["✓ 4/4"])

    other_tab.get_by_role("button", name="Forget my answers").click()
    page.reload()
    expect(page.locator(".votelab-progress")).to_have_count(0)
    expect(page.get_by_label("Your answer to Exercise 1")).to_be_empty()


def test_the_list_of_chapters_shows_the_one_that_is_open(reader, address):
    page = reader(f"{address}book/ledger.html")
    page.locator(".votelab-ledger a").first.click()
    expect(page.locator(".bd-docs-nav a.current")).to_contain_text("Gormley", timeout=60_000)
    page.wait_for_load_state()
    expect(page.locator(".bd-docs-nav a.current")).to_be_in_viewport()


def test_a_solutions_title_opens_that_solution_alone(reader, address):
    page = reader(f"{address}book/ballots/counting.html")
    for number in range(1, 6):
        title = page.get_by_text(f"Solution to Exercise {number}")
        title.click()
        assert page.locator(".votelab-solution[open] > summary").all_inner_texts() == [
            f"Solution to Exercise {number}"
        ]
        title.press("Enter")
    expect(page.locator(".votelab-solution[open]")).to_have_count(0)
    assert page.url.endswith("counting.html")


def test_the_download_is_the_readers_notebook(counting):
    for from_the_menu in (False, True):
        if from_the_menu:
            counting.get_by_role("button", name="Download this page").click()
        words = "Notebook (.ipynb)" if from_the_menu else "download its notebook"
        with counting.expect_download() as started:
            counting.get_by_text(words).click()
        assert started.value.suggested_filename == "05_ballots_counting.ipynb"
        text = started.value.path().read_text(encoding="utf-8")
        assert text == (SITE / "notebooks/05_ballots_counting.ipynb").read_text(encoding="utf-8")
        code = ["".join(c["source"]) for c in json.loads(text)["cells"] if c["cell_type"] == "code"]
        setting_it = [source for source in code if re.search(r"^answer =", source, re.M)]
        assert [source[:12] for source in setting_it] == ["answer = ..."] * 4
    assert len(counting.context.pages) == 1
