"""Printing from the browser, and the bound book.

If run.py pdf has put the whole book in the site, that is tested, and otherwise a few chapters.
"""

import io
import re
import subprocess
import sys
import unicodedata
from pathlib import Path

import nbformat
import pytest
import runs
from bs4 import BeautifulSoup
from edition.exercises import SOLUTION_HEADING
from edition.pages import CHAPTERS, tags
from playwright.sync_api import expect
from pypdf import PdfReader

ROOT = Path(__file__).parents[2]
SITE = ROOT / "_build/html"
FEW = ["ballots/counting", "thresholds/bayesian", "thresholds/replication"]


def squeezed(text):
    """A PDF keeps no spaces, and may join letters into ligatures."""
    return "".join(unicodedata.normalize("NFKC", text).split())


def missing(name, text):
    """The chapter's lines of code, and the rows of its tables, that this text lacks."""
    cells = runs.code_cells(nbformat.read(CHAPTERS[name].path, as_version=4))
    lines = [line for cell in cells for line in SOLUTION_HEADING.sub("", cell.source).splitlines()]
    page = BeautifulSoup((SITE / f"book/{name}.html").read_text(encoding="utf-8"), "html.parser")
    lines += [line for out in page.select(".cell_output pre") for line in out.text.splitlines()]
    lines += [row.text for row in page.select(".cell_output tr")]
    assert lines
    return [line for line in lines if squeezed(line) not in text]


def run_pdf(*arguments, **settings):
    command = [sys.executable, ROOT / "book/_tools/pdf.py", "--no-build", *arguments]
    return subprocess.run(command, capture_output=True, text=True, **settings)


@pytest.fixture(scope="module")
def printed(address, browser, tmp_path_factory):
    """The PDF, and the names of the chapters in it."""
    if (SITE / "votelab.pdf").exists():
        return PdfReader(SITE / "votelab.pdf"), list(CHAPTERS)
    folder = tmp_path_factory.mktemp("pdf")
    done = run_pdf(*FEW, "glossary", "--out", "few.pdf", cwd=folder)
    assert done.returncode == 0, done.stderr
    return PdfReader(folder / "few.pdf"), FEW


@pytest.fixture(scope="module")
def texts(printed):
    return [page.extract_text() for page in printed[0].pages]


def bookmarks(pdf, outline=None):
    for item in pdf.outline if outline is None else outline:
        if isinstance(item, list):
            yield from bookmarks(pdf, item)
        else:
            yield item.title, pdf.get_destination_page_number(item)


def test_the_book_has_every_line_of_code_and_every_row_of_every_table(printed, texts):
    text = squeezed("".join(texts))
    assert {name: lacking for name in printed[1] if (lacking := missing(name, text))} == {}
    assert missing(FEW[0], text.replace("take_surplus", ""))


def test_the_contents_the_page_numbers_and_the_bookmarks_agree(printed, texts):
    pdf, chapters = printed
    assert "Five statistical models" in texts[0]
    labels = pdf.page_labels
    first = labels.index("1")
    contents, marks = squeezed("".join(texts[1:first])), list(bookmarks(pdf))
    for text, label in zip(texts[first:], labels[first:], strict=True):
        assert squeezed(text).startswith(label)  # Chromium draws the margins first
    numbered = [(title, page) for title, page in marks if re.match(r"\d+\. ", title)]
    for title, page in numbered[: len(chapters)]:
        assert squeezed(texts[page]).count(squeezed(title)) >= 2  # as heading, and at the foot
        assert squeezed(title) + labels[page] in contents
    assert squeezed("What a ballot says") in squeezed(texts[dict(marks)["What a ballot says"]])


def test_links_lead_within_the_book_and_solutions_are_at_the_back(printed, texts):
    pdf, chapters = printed
    numbers = {page.indirect_reference.idnum: n for n, page in enumerate(pdf.pages)}
    inside = set()
    for number, page in enumerate(pdf.pages):
        for link in (annotation.get_object() for annotation in page.annotations or []):
            if "/Dest" in link:
                inside.add((number, numbers[link["/Dest"][0].idnum]))
            else:
                assert re.match(r"https?://(?!book\.invalid)", link["/A"]["/URI"])
    back = dict(bookmarks(pdf))["Solutions"]
    cells = [cell for name in chapters for cell in nbformat.read(CHAPTERS[name].path, 4).cells]
    exercises = sum("exercise" in tags(cell) for cell in cells)
    assert squeezed("".join(texts[back:])).count("SolutiontoExercise") == exercises

    def page_with(words):
        [number] = [n for n, text in enumerate(texts) if squeezed(words) in squeezed(text)]
        return number

    question, solution = map(page_with, ["A guarantee for minorities", "Suppose that no member is"])
    assert question < back <= solution
    assert {(question, solution), (solution, question)} <= inside
    glossary = dict(bookmarks(pdf))["Glossary"]
    assert any(start < glossary < end < back for start, end in inside)


@pytest.mark.parametrize(("paper", "theme"), [("A4", "dark"), ("Letter", "light")])
def test_a_chapter_prints_whole_from_the_browser(paper, theme, reader, address):
    name = "thresholds/bayesian"
    page = reader(f"{address}book/{name}.html", color_scheme=theme)
    figures = page.locator("article img").count()
    page.locator("article img").first.click()  # enlarged
    page.evaluate("""addEventListener("beforeprint", () => window.ink =
        getComputedStyle(document.querySelector("article section > p")).color)""")
    pdf = PdfReader(io.BytesIO(page.pdf(format=paper)))
    text = squeezed("".join(sheet.extract_text() for sheet in pdf.pages))
    assert not missing(name, text)
    for fold in page.locator(".votelab-answer, .votelab-solution").all():
        words = re.search(r"[a-z]+( [a-z]+){3}", fold.locator("p").first.text_content())
        assert squeezed(words[0]) in text
    assert sum(len(sheet.images) for sheet in pdf.pages) == figures
    assert max(map(int, re.findall(r"\d+", page.evaluate("ink")))) < 120
    expect(page.locator("html")).to_have_attribute("data-theme", theme)
    expect(page.locator("article details[open]")).to_have_count(0)


def test_a_table_that_is_folded_and_filtered_prints_whole(reader, address):
    page = reader(f"{address}book/thresholds/replication.html")
    table = page.locator(".votelab-searchable").first
    table.locator("summary").click()
    table.locator("input").fill("ESP")
    table.locator("summary").click()
    rows = table.locator("tr").all_text_contents()
    page.locator("article").evaluate(
        "(all, one) => all.replaceChildren(one)", table.element_handle()
    )
    pdf = PdfReader(io.BytesIO(page.pdf(format="A4")))
    text = squeezed("".join(sheet.extract_text() for sheet in pdf.pages))
    assert len(rows) > 100
    assert not [row for row in rows if squeezed(row) not in text]


def test_the_link_to_the_pdf_leads_to_it_or_says_how_to_make_it(reader, address):
    link = reader(f"{address}book/index.html").get_by_role("link", name="as a PDF")
    made = (SITE / "votelab.pdf").exists()
    wanted = "votelab.pdf" if made else "book/using.html#print-it"
    assert link.evaluate("link => link.href") == address + wanted


def test_without_chromium_it_says_what_to_install(address, tmp_path):
    # Chrome may be installed outside the PATH, so no browser at all is allowed to start.
    program = (
        "import pdf, playwright.sync_api as api\n"
        "def fail(*_, **__): raise api.Error('No such program')\n"
        "api.BrowserType.launch = fail\n"
        "pdf.main()"
    )
    command = [sys.executable, "-c", program, "--out", tmp_path / "book.pdf"]
    done = subprocess.run(command, cwd=ROOT / "book/_tools", capture_output=True, text=True)
    assert done.returncode == 1
    assert done.stderr.startswith("This needs Chromium")
    assert "apt install chromium" in done.stderr
    assert not done.stdout  # nothing was built first


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        (["ballots/count"], "no page ballots/count"),
        (["--out", "no/such.pdf"], "folder that exists"),
    ],
)
def test_a_wrong_argument_is_named(arguments, advice, address):
    done = run_pdf(*arguments)
    assert done.returncode == 2
    assert advice in done.stderr
