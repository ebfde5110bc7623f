"""Directives that show the rows which the replication chapters computed and stored."""

import json
from collections import Counter, defaultdict
from html import escape
from pathlib import Path

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

from votelab.ledger import _html

STATUSES = [
    *("reproduced", "close on substitute data", "differs"),
    *("method shown on other data", "redrawn", "data unavailable"),
]


def rows_by_paper(book: Path) -> dict[str, list[dict[str, str]]]:
    papers = defaultdict(list)
    for path in sorted(book.glob("*/replication*.ipynb")):
        for cell in json.loads(path.read_bytes())["cells"]:
            for output in cell.get("outputs", []):
                if ledger := output.get("metadata", {}).get("ledger"):
                    papers[ledger["paper"]] += ledger["rows"]
    return papers


class Rows(SphinxDirective):
    """``ledger``: the table of the paper named."""

    required_arguments, final_argument_whitespace = 1, True

    def rows(self) -> list[dict[str, str]]:
        if rows := rows_by_paper(Path(self.env.srcdir) / "book").get(self.arguments[0]):
            return sorted(rows, key=lambda row: row["item"])
        raise self.error(f"No chapter stores a ledger for {self.arguments[0]}.")

    def run(self) -> list[nodes.Node]:
        return [nodes.raw(text=_html(self.rows()), format="html")]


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
