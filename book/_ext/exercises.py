"""Turn cells tagged ``exercise`` and ``solution`` into boxes, answer forms and folded solutions.

The chapters hold no directives, because JupyterLab would show them raw. book/_static/answers.js
makes the forms work.
"""

import json
import re
from html import escape
from pathlib import Path

import nbformat
from edition.exercises import SOLUTION_HEADING, exercises, self_checks, state_precision
from edition.pages import CHAPTERS, tags
from nbformat import NotebookNode
from nbformat.v4 import new_markdown_cell
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment

from votelab.exercises import _known, _precision

FENCE = "`" * 5
FORM = """
<form class="votelab-check" data-key="{key}" data-known="{known}">
<label>Your answer<span class="visually-hidden"> to {name}</span>
<input autocomplete="off" autocapitalize="off" spellcheck="false" placeholder="{example}"></label>
<button aria-label="Check {name}">Check</button>
<p role="status"></p>
<small>Write numbers like 1234.5: a point for decimals, and no units or digit grouping.</small>
</form>"""


def answer_form(key: str, name: str) -> str:
    known = _known(key)
    size = len(known["answer"])
    example = "a number" if size == 1 else f"{size} numbers, with commas between"
    data = escape(json.dumps(known | {"precision": _precision(known)}))
    return FORM.format(key=key, known=data, name=name, example=example)


def boxed(docname: str, question: NotebookNode, solution: list[NotebookNode]) -> list[NotebookNode]:
    heading, _, body = question.source.partition("\n")
    number, title = re.fullmatch(r"#+ Exercise (\d+): (.*)", heading).groups()
    forms = "".join(answer_form(key, f"Exercise {number}") for key in self_checks(solution))
    label = f"{docname.replace('/', '-')}-{question.id}"
    question.source = f"{FENCE}{{exercise}} {title}\n:label: {label}\n{body}\n{forms}\n{FENCE}"
    for cell in solution:
        cell.source = SOLUTION_HEADING.sub("", cell.source)
    anchor = f"{docname}-solution-{2 * int(number) - 1}"  # a released address
    opening = (
        f'<details class="votelab-solution" id="{anchor}" data-exercise="{label}">\n'
        f"<summary>Solution to Exercise {number}</summary>"
    )
    return [question, new_markdown_cell(opening), *solution, new_markdown_cell("</details>")]


def add_directives(app: Sphinx, docname: str, source: list[str]) -> None:
    if not str(app.env.doc2path(docname)).endswith(".ipynb"):
        return
    notebook = nbformat.reads(source[0], as_version=4)
    state_precision(notebook)
    cells = []
    for first, *rest in exercises(notebook.cells):
        cells += boxed(docname, first, rest) if "exercise" in tags(first) else [first]
    notebook.cells = cells
    source[0] = nbformat.writes(notebook)


def number_within_chapters(app: Sphinx, env: BuildEnvironment) -> list[str]:
    """Show "Exercise 2", as the prose and the notebook do, and not "Exercise 14.2"."""
    for page in env.toc_fignumbers.values():
        for label, number in page.get("exercise", {}).items():
            page["exercise"][label] = number[-1:]
    return []


def list_self_checks(app: Sphinx) -> None:
    """Every page's sidebar shows the reader's progress in every chapter."""
    keys = {
        f"book/{name}.html": self_checks(nbformat.read(page.path, as_version=4).cells)
        for name, page in CHAPTERS.items()
    }
    script = Path(app.outdir) / "_static" / "self_checks.js"
    script.parent.mkdir(parents=True, exist_ok=True)
    script.write_text(f"const SELF_CHECKS = {json.dumps(keys)};", encoding="utf-8")
    app.add_js_file(script.name)


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", list_self_checks)
    app.connect("source-read", add_directives)
    app.connect("env-get-updated", number_within_chapters, priority=900)
