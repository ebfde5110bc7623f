"""Show the rows that the replication chapters computed, each with a link to its section."""

import json
import posixpath
from collections import Counter, defaultdict
from functools import cache
from html import escape
from pathlib import Path

from bs4 import BeautifulSoup
from docutils import nodes
from runs import is_replication
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

from votelab.ledger import _html

STATUSES = [
    *("reproduced", "close on substitute data", "differs"),
    *("method shown on other data", "redrawn", "data unavailable"),
]


def linked_table(rows: list[dict[str, str]]) -> str:
    table = BeautifulSoup(_html(rows), "html.parser")
    for row, body in zip(rows, table("tbody"), strict=True):
        result = body.td
        link = table.new_tag("a", href=row["link"])
        link.extend(list(result.contents))
        result.append(link)
    return str(table)


def linked_rows(cell: dict, chapter: str) -> list[dict[str, str]]:
    """The cell's metadata name a heading for each item, or for one "item: quantity"."""
    sections, rows = cell["metadata"]["votelab"]["sections"], []
    for row in cell["outputs"][-1]["metadata"]["ledger"]["rows"]:
        name = f"{row['item']}: {row['quantity']}"
        if not (heading := sections.get(name) or sections.get(row["item"])):
            raise ValueError(f"In {chapter}, votelab.sections gives no heading for {name}.")
        rows.append(row | {"link": f"{chapter}.html#{nodes.make_id(heading)}"})
    return rows


def ledger_of(cell: dict) -> dict | None:
    return (cell.get("outputs") or [{}])[-1].get("metadata", {}).get("ledger")


@cache
def rows_by_paper(book: Path) -> dict[str, list[dict[str, str]]]:
    papers = defaultdict(list)
    for path in sorted(book.glob("*/replication*.ipynb")):
        for cell in filter(ledger_of, json.loads(path.read_bytes())["cells"]):
            papers[ledger_of(cell)["paper"]] += linked_rows(cell, f"{path.parent.name}/{path.stem}")
    return papers


def link_in_chapter(app: Sphinx, docname: str, source: list[str]) -> None:
    if not is_replication(docname):
        return
    notebook = json.loads(source[0])
    for cell in filter(ledger_of, notebook["cells"]):
        rows = linked_rows(cell, posixpath.basename(docname))
        cell["outputs"][-1]["data"]["text/html"] = linked_table(rows)
    source[0] = json.dumps(notebook)


class Rows(SphinxDirective):
    """``ledger``: the table of the paper named."""

    required_arguments, final_argument_whitespace = 1, True

    def rows(self) -> list[dict[str, str]]:
        if rows := rows_by_paper(Path(self.env.srcdir) / "book").get(self.arguments[0]):
            return sorted(rows, key=lambda row: row["item"])
        raise self.error(f"No chapter stores a ledger for {self.arguments[0]}.")

    def run(self) -> list[nodes.Node]:
        return [nodes.raw(text=linked_table(self.rows()), format="html")]


class Tally(Rows):
    """``ledger-tally``: one bar that counts its statuses."""

    def run(self) -> list[nodes.Node]:
        counts = Counter(row["status"] for row in self.rows())
        parts = "".join(
            f'<span data-status="{status}" style="flex:{counts[status]}" title="{status}" '
            f'role="img" aria-label="{counts[status]} {escape(status)}">{counts[status]}</span>'
            for status in STATUSES
            if counts[status]
        )
        return [nodes.raw(text=f'<div class="votelab-tally">{parts}</div>', format="html")]


def setup(app: Sphinx) -> None:
    app.add_directive("ledger", Rows)
    app.add_directive("ledger-tally", Tally)
    app.connect("source-read", link_in_chapter)
