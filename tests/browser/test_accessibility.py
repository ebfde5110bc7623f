"""axe-core on a page of each kind, and the way to a slider by keyboard."""

import json
from pathlib import Path

import pytest
from playwright.sync_api import expect

AXE = Path(__file__).parent / "node_modules/axe-core/axe.min.js"
LIGHT_LAPTOP = {"color_scheme": "light", "viewport": {"width": 1351, "height": 768}}
DARK_PHONE = {"color_scheme": "dark", "viewport": {"width": 390, "height": 800}}
KINDS = [
    "book/index.html",
    "book/using.html",
    "book/ballots/irish_count.html",
    "book/imputation/replication_monte_carlo.html",
    "book/glossary.html",
    "book/ledger.html",
    "book/errata.html",
    "book/api/votelab.html#votelab.export",
    "_modules/votelab/exercises.html#check",
    "search.html?q=quota",
]
SERIOUS = """async () => {
    document.querySelectorAll("article details").forEach(fold => fold.open = true);
    await new Promise(done => setTimeout(done, 600));  // for folds to fade in
    const {violations} = await axe.run({resultTypes: ["violations"]});
    return violations.filter(found => ["serious", "critical"].includes(found.impact))
        .flatMap(found => found.nodes.map(node => `${found.id}: ${node.html.slice(0, 150)}`));
}"""


def serious_faults(page):
    if not AXE.exists():
        pytest.skip("No axe-core. Run: npm install --prefix tests/browser --no-package-lock")
    page.add_script_tag(path=AXE)
    return page.evaluate(SERIOUS)


@pytest.mark.parametrize("screen", [LIGHT_LAPTOP, DARK_PHONE], ids=["light laptop", "dark phone"])
@pytest.mark.parametrize("kind", KINDS)
def test_axe_finds_nothing_serious(kind, screen, reader, address):
    page = reader(address + kind, **screen)
    if "irish_count" in kind:  # with a verdict, a badge and a definition on show
        box = page.locator(".votelab-check").first
        box.locator("input").fill(str(json.loads(box.get_attribute("data-known"))["answer"]))
        page.keyboard.press("Enter")
        page.locator("a.votelab-term:visible").first.hover()
    assert not serious_faults(page)


def test_a_control_without_a_name_is_caught(reader, address):
    page = reader(f"{address}book/using.html")
    page.locator("#votelab-forget").evaluate("button => button.textContent = ''")
    assert [fault.split(":")[0] for fault in serious_faults(page)] == ["button-name"]


def test_the_keyboard_reaches_a_slider_without_stopping_at_formulas(reader, address):
    page = reader(f"{address}book/thresholds/votes_to_seats.html", **LIGHT_LAPTOP)
    page.get_by_text("Skip to main content").press("Enter")
    stops = []
    while "range" not in stops and len(stops) < 50:
        page.keyboard.press("Tab")
        stops.append(
            page.evaluate("document.activeElement.type || document.activeElement.localName")
        )
    assert stops[-1] == "range"
    assert "mjx-container" not in stops

    figure = page.locator(".votelab-explorer button").first
    described = "Enlarge the figure: Expected seats for Spain's eight largest parties."
    expect(figure).to_have_accessible_name(f"{described} Threshold (%): 0. β: 1.")
    page.keyboard.press("ArrowRight")
    expect(figure).to_have_accessible_name(f"{described} Threshold (%): 1. β: 1.")
