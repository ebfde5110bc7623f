"""Time how long pages take to appear, in the built site and in another build of it."""

import argparse
import sys
from pathlib import Path
from statistics import median

from _timing import ROOT, seconds
from playwright.sync_api import Browser, sync_playwright

PAGES = [
    "index",
    "ballots/counting",
    "rollcall/laplace",
    "thresholds/replication",
    "api/multiparty",
]
DRAWN = """async () => {
    await window.MathJax?.startup.promise;
    await document.fonts.ready;
    for (const _ of [1, 2, 3]) await new Promise(requestAnimationFrame);
}"""


def first_visit(browser: Browser, page: Path) -> float:
    with browser.new_page(viewport={"width": 1351, "height": 768}) as tab:
        return seconds(lambda: (tab.goto(page.resolve().as_uri()), tab.evaluate(DRAWN)))


if __name__ == "__main__":
    sys.path.append(str(ROOT / "book/_tools"))
    from printing import chromium

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("baseline", type=Path, help="the other build's _build/html")
    sites = [ROOT / "_build/html", parser.parse_args().baseline]
    with sync_playwright() as playwright, chromium.launch(playwright) as browser:
        for name in PAGES:
            pairs = [
                [first_visit(browser, s / f"book/{name}.html") for s in sites] for _ in range(15)
            ]
            ours, theirs = map(median, zip(*pairs, strict=True))
            print(f"{name}: {ours:.2f} s, baseline {theirs:.2f} s", flush=True)
