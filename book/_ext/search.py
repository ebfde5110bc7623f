"""Index names such as D'Hondt, R-hat and Sainte-Laguë, however a reader spells them.

Sphinx would keep only a word and a stray letter, so neighbouring parts are indexed as one word too.
book/_static/search.js splits queries to match.
"""

import re
import unicodedata
from functools import cache
from itertools import pairwise

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.search.en import SearchEnglish

ACCENTS = re.compile("[\u0300-\u036f]")
COMPOUND = re.compile(r"\w+(?:['\u2019-]\w+)+")


class EnglishWithNames(SearchEnglish):
    def init(self, options: dict[str, str]) -> None:
        super().init(options)
        self.stem = cache(self.stem)  # or each page stems the same words again

    def split(self, input: str) -> list[str]:
        text = ACCENTS.sub("", unicodedata.normalize("NFD", input))
        joined = [
            first + second
            for compound in COMPOUND.findall(text)
            for first, second in pairwise(re.findall(r"\w+", compound))
            if second != "s"
        ]
        return super().split(text) + joined


def separate_cells(app: Sphinx, tree: nodes.document) -> None:
    """Sphinx drops a table's tags to index it, which would run each row into one word."""
    for html in tree.findall(nodes.raw):
        html[:] = [nodes.Text(re.sub("(</t[dh]>)", r"\1 ", html.astext()))]


def add_script(app: Sphinx, docname: str, template: str, context: dict, tree: object) -> None:
    if docname == "search":
        app.add_js_file("search.js", loading_method="defer")


def setup(app: Sphinx) -> None:
    app.add_search_language(EnglishWithNames)
    app.connect("doctree-read", separate_cells)
    app.connect("html-page-context", add_script)
