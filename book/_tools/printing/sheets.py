"""The HTML of each piece of the PDF: front matter, the site's pages, and the solutions.

Every link within the book becomes ORIGIN + "page#anchor", for binding.py to resolve.
"""

from dataclasses import dataclass, field
from datetime import date
from html import escape
from pathlib import Path
from urllib.parse import unquote, urljoin, urlsplit

import yaml
from bs4 import BeautifulSoup, Tag
from edition.pages import BOOK, CONTENTS

ORIGIN = "https://book.invalid/"
SOLUTIONS = "Solutions"
TITLE_PAGE = """<section class="votelab-title-page"><h1>{title}</h1><p>votelab</p>
<p>{author}</p><p>Printed on {day.day} {day:%B %Y}</p>
<p>The book's site and its notebooks move the sliders, run the code and check your answers.
Here each slider stands at its first setting, and the solutions are at the back.</p></section>"""


@dataclass
class Sheet:
    name: str  # such as "book/ballots/counting"
    title: str
    part: str  # the caption that it stands under in the contents, if any
    body: Tag
    sections: dict[str, str] = field(default_factory=dict)  # the titles of its anchors


def parse(html: str) -> BeautifulSoup:
    return BeautifulSoup(html, "html.parser")


def site_pages() -> dict[str, str]:
    """Each page's name and its part, in reading order."""
    pages = {CONTENTS["root"]: ""}
    for part in CONTENTS["parts"]:
        for chapter in part["chapters"]:
            for page in [chapter, *chapter.get("sections", [])]:
                pages[page["file"]] = part["caption"]
    return pages


def read(site: Path, name: str, part: str) -> Sheet:
    path = site / f"{name}.html"
    body = parse(path.read_text(encoding="utf-8")).article
    for extra in body.select(".headerlink, .votelab-reference, a:has(> .viewcode-link)"):
        extra.decompose()
    for link in body.select("a[href*='_modules/']"):  # the PDF has no pages of source
        link.unwrap()
    for picture in body.select("img:not([src^='data:'])"):
        picture["src"] = urljoin(path.as_uri(), picture["src"])
    for link in body.select("a[href]"):
        link["href"] = urljoin(f"{ORIGIN}{name}.html", link["href"])
    sections = {
        heading.parent["id"]: heading.get_text()
        for heading in body.select("section[id] > h2")
        if name != "book/glossary"  # a bookmark for every term would swamp the rest
    }
    return Sheet(name, body.h1.get_text(), part, body, sections)


def take_solutions(chapters: list[Sheet], part: str) -> Sheet | None:
    """Move the solutions of one part to a sheet of their own, with links in both directions."""
    name = f"solutions/{chapters[0].name}"
    title = f"{SOLUTIONS}: {part}"
    sheet = Sheet(name, title, SOLUTIONS, parse(f"<section><h1>{escape(title)}</h1></section>"))
    for chapter in chapters:
        for number, fold in enumerate(chapter.body.select(".votelab-solution")):
            if number == 0:
                anchor = chapter.name.replace("/", "-")
                sheet.sections[anchor] = chapter.title
                sheet.body.section.append(parse(f'<h2 id="{anchor}">{escape(chapter.title)}</h2>'))
            words = fold.summary.get_text()
            onward = f'<a href="{ORIGIN}{name}.html#{fold["id"]}">{words}</a>, at the back'
            back = f'<a href="{ORIGIN}{chapter.name}.html#{fold["data-exercise"]}">{words}</a>'
            fold.replace_with(parse(f'<p class="votelab-to-solution">{onward}</p>'))
            fold.summary.string.replace_with(parse(back))
            sheet.body.section.append(fold)
    return sheet if sheet.sections else None


def target(address: str) -> tuple[str, str]:
    """The sheet and the anchor that a link within the book names."""
    parts = urlsplit(address)
    return parts.path[1:].removesuffix(".html"), unquote(parts.fragment)


def mark_targets(sheets: list[Sheet]) -> None:
    """Unlink what leads outside the PDF. Chromium records a place only if its page links to it."""
    anchors = {sheet.name: set(sheet.sections) for sheet in sheets}
    for sheet in sheets:
        for link in sheet.body.select(f"a[href^='{ORIGIN}']"):
            name, anchor = target(link["href"])
            if name not in anchors:
                link.unwrap()
            elif anchor:
                anchors[name].add(anchor)
    for sheet in sheets:
        links = "".join(f'<a href="#{escape(anchor)}"></a>' for anchor in anchors[sheet.name])
        sheet.body.append(parse(f"<div hidden>{links}</div>"))


def title_page() -> Sheet:
    settings = yaml.safe_load((BOOK.parent / "_config.yml").read_bytes())
    title = (BOOK / "index.md").read_text(encoding="utf-8").splitlines()[0].removeprefix("# ")
    author = settings["author"][0].upper() + settings["author"][1:]
    html = TITLE_PAGE.format(title=title, author=author, day=date.today())
    return Sheet("title", title, "", parse(html))


def contents(sheets: list[Sheet], first_pages: dict[str, int]) -> Sheet:
    lines, part = ["<h1>Contents</h1>"], ""
    for sheet in sheets:
        if sheet.part != part:
            part = sheet.part
            lines.append(f"<h2>{escape(part)}</h2>")
        lines.append(
            f'<a href="{ORIGIN}{sheet.name}.html"><span>{escape(sheet.title)}</span>'
            f"<span>{first_pages[sheet.name]}</span></a>"
        )
    html = f'<section class="votelab-contents">{"".join(lines)}</section>'
    return Sheet("contents", "Contents", "", parse(html))
