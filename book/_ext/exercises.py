"""Turn cells tagged ``exercise`` and ``solution`` into boxes with folded solutions.

The chapters hold no directives, because JupyterLab would show them raw.
"""

import re
from itertools import groupby

import nbformat
from edition.exercises import SOLUTION_HEADING, state_precision
from nbformat.v4 import new_markdown_cell
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment

FENCE = "`" * 5


def role(cell: nbformat.NotebookNode) -> str:
    roles = {"exercise": "exercise", "solution": "solution", "self-check": "solution"}
    return next((roles[tag] for tag in cell.metadata.get("tags", []) if tag in roles), "")


def add_directives(app: Sphinx, docname: str, source: list[str]) -> None:
    if not str(app.env.doc2path(docname)).endswith(".ipynb"):
        return
    notebook = nbformat.reads(source[0], as_version=4)
    state_precision(notebook)
    cells, label = [], ""
    for kind, group in groupby(notebook.cells, role):
        members = list(group)
        if kind == "exercise":
            for cell in members:
                label = f"{docname.replace('/', '-')}-{cell.id}"
                heading, _, body = cell.source.partition("\n")
                title = re.sub(r"^#+ Exercise \d+: ", "", heading)
                cell.source = f"{FENCE}{{exercise}} {title}\n:label: {label}\n{body}\n{FENCE}"
        elif kind == "solution":
            for cell in members:
                cell.source = SOLUTION_HEADING.sub("", cell.source)
            start = f"{FENCE}{{solution-start}} {label}\n:class: dropdown\n{FENCE}"
            end = f"{FENCE}{{solution-end}}\n{FENCE}"
            members = [new_markdown_cell(start), *members, new_markdown_cell(end)]
        cells += members
    notebook.cells = cells
    source[0] = nbformat.writes(notebook)


def number_within_chapters(app: Sphinx, env: BuildEnvironment) -> list[str]:
    """Show "Exercise 2", as the prose and the notebook do, and not "Exercise 14.2"."""
    for page in env.toc_fignumbers.values():
        for label, number in page.get("exercise", {}).items():
            page["exercise"][label] = number[-1:]
    return []


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_directives)
    app.connect("env-get-updated", number_within_chapters, priority=900)
