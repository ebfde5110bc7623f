"""Print a sheet inside the site's own frame, so that it has the site's styles and MathJax."""

import io
import json
from pathlib import Path

from playwright.sync_api import Browser
from pypdf import PdfReader

from printing.sheets import Sheet

FRAME = "book/refresher.html"  # a light page that loads MathJax
STYLE = Path(__file__).with_name("book.css")
MARGINS = """
@page :first {{ counter-set: page {first} }}
@page {{
  @bottom-left {{ content: {title} }}
  @bottom-right {{ content: counter(page) }}
}}"""
FILL = """async ([html, margins]) => {
  const article = document.querySelector("article");
  MathJax.typesetClear();
  article.innerHTML = `<style>${margins}</style>${html}`;
  tidy(article);
  await MathJax.typesetPromise([article]);
  await Promise.all([...article.querySelectorAll("img")].map((picture) => picture.decode()));
  prepareForPaper();
  article.offsetHeight; // laying it out requests the fonts
  await document.fonts.ready;
}"""


class Press:
    def __init__(self, browser: Browser, site: Path, paper: str) -> None:
        self._tab, self._paper = browser.new_page(), paper
        self._tab.emulate_media(media="print", color_scheme="light")
        self._tab.goto((site / FRAME).as_uri())
        self._tab.add_style_tag(path=STYLE)
        self._tab.evaluate("MathJax.startup.promise")

    def print(self, sheet: Sheet, first_page: int | None = None) -> PdfReader:
        """Front matter has no first page, and gets no numbers."""
        title = json.dumps(sheet.title, ensure_ascii=False)
        margins = MARGINS.format(first=first_page, title=title) if first_page else ""
        self._tab.evaluate(FILL, [sheet.body.decode_contents(), margins])
        return PdfReader(io.BytesIO(self._tab.pdf(format=self._paper, print_background=True)))
