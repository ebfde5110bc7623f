"""Build the site, and print it as one PDF through Chromium."""

import argparse
import shutil
import subprocess
import sys
from itertools import groupby
from pathlib import Path

from playwright.sync_api import sync_playwright
from printing import binding, chromium, sheets
from printing.press import Press
from pypdf import PdfWriter

ROOT = Path(__file__).resolve().parents[2]
SITE, DEFAULT = ROOT / "_build/html", ROOT / "_build/votelab.pdf"


def print_book(press: Press, pages: dict[str, str]) -> PdfWriter:
    text = [sheets.read(SITE, name, part) for name, part in pages.items()]
    parts = groupby(text, lambda sheet: sheet.part)
    solutions = [sheets.take_solutions(list(chapters), part) for part, chapters in parts]
    body = text + [sheet for sheet in solutions if sheet]
    sheets.mark_targets(body)

    printed, first_pages, next_page = [], {}, 1
    for sheet in body:
        print(f"Page {next_page}: {sheet.title}", flush=True)
        pdf = press.print(sheet, next_page)
        printed.append((sheet, pdf))
        first_pages[sheet.name] = next_page
        next_page += len(pdf.pages)
    front = [(s, press.print(s)) for s in (sheets.title_page(), sheets.contents(body, first_pages))]
    return binding.bind(front + printed, front_matter=sum(len(pdf.pages) for _, pdf in front))


def add_to_site(pdf: Path) -> None:
    shutil.copy(pdf, SITE / DEFAULT.name)
    with (SITE / "_static/downloads.js").open("a", encoding="utf-8") as script:
        script.write("window.hasPdf = true;\n")


def main() -> None:
    parser = argparse.ArgumentParser(prog="run.py pdf", description=__doc__)
    add = parser.add_argument
    add("pages", nargs="*", help="only these, such as ballots/counting; by default all")
    add("--out", type=Path, default=DEFAULT, help="by default _build/votelab.pdf")
    add("--paper", choices=["A4", "Letter"], default="A4")
    add("--no-build", action="store_true", help="print the site as it was last built")
    options = parser.parse_intermixed_args()
    pages = sheets.site_pages()
    if unknown := [name for name in options.pages if f"book/{name}" not in pages]:
        names = ", ".join(name.removeprefix("book/") for name in pages)
        parser.error(f"The book has no page {unknown[0]}. Its pages are {names}.")
    if options.pages:
        pages = {n: part for n, part in pages.items() if n.removeprefix("book/") in options.pages}
    if options.no_build and not (SITE / "index.html").exists():
        parser.error("The site is not built. Leave out --no-build.")
    out = options.out.expanduser()
    if out.is_dir() or not (out == DEFAULT or out.parent.is_dir()):
        parser.error(f"--out must name a file in a folder that exists, not {out}.")

    with sync_playwright() as playwright:
        try:
            browser = chromium.launch(playwright)  # before the build, which takes minutes
        except chromium.NoChromiumError as error:
            sys.exit(str(error))
        if not options.no_build and subprocess.call([sys.executable, ROOT / "run.py", "book"]):
            sys.exit("The site could not be built, for the reason above.")
        book = print_book(Press(browser, SITE, options.paper), pages)
    book.write(out)
    if not options.pages:
        add_to_site(out)
    print(f"Wrote {len(book.pages)} pages to {out}")


if __name__ == "__main__":
    main()
