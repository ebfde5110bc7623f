"""Gather the glossary's definitions, which book/_static/glossary.js shows beside a linked term."""

import json
from pathlib import Path

from bs4 import BeautifulSoup
from sphinx.application import Sphinx


def write_definitions(app: Sphinx, docname: str, template: str, context: dict, _: object) -> None:
    if docname != "book/glossary":
        return
    definitions = {}
    for entry in BeautifulSoup(context["body"], "html.parser").select("section section"):
        entry.select_one(".headerlink").decompose()
        text = "".join(map(str, entry.find_all(recursive=False)[1:]))
        definitions[entry["id"]] = {"term": entry.h2.decode_contents(), "text": text}
    script = Path(app.outdir) / "_static" / "definitions.js"
    script.parent.mkdir(exist_ok=True)
    script.write_text(f"const DEFINITIONS = {json.dumps(definitions)};", encoding="utf-8")


def setup(app: Sphinx) -> None:
    app.connect("html-page-context", write_definitions)
    app.add_js_file("definitions.js", loading_method="defer")
