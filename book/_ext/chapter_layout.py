"""Lay out captions, folded answers and equation numbers, which chapters write as plain Markdown."""

import re

import nbformat
from docutils import nodes
from nbformat.v4 import new_markdown_cell
from runs import code_cells
from sphinx.application import Sphinx

TAG = re.compile(r"\s*\\tag\{([^{}]*)\}")


def name_the_fold(cell: nbformat.NotebookNode, content: str) -> None:
    prompts = {"code_prompt_show": f"Show {content}", "code_prompt_hide": f"Hide {content}"}
    cell.metadata.setdefault("mystnb", {}).update(prompts)


def mark_up_cells(app: Sphinx, docname: str, source: list[str]) -> None:
    if not str(app.env.doc2path(docname)).endswith(".ipynb"):
        return
    notebook, cells = nbformat.reads(source[0], as_version=4), []
    for cell in notebook.cells:
        tags = cell.metadata.get("tags", [])
        if "caption" in tags:
            name_the_fold(cells[-1], "the code for " + re.search(r"Figure \d+", cell.source)[0])
            cells.insert(-1, new_markdown_cell('<figure class="votelab-figure">'))
            cell.source = f"<figcaption>\n\n{cell.source}\n\n</figcaption>\n</figure>"
        elif "answer" in tags:
            cell.source = cell.source.replace("<details>", '<details class="votelab-answer">', 1)
        elif "hide-input" in tags:
            name_the_fold(cell, f"code cell {code_cells(notebook).index(cell) + 1}")
        cells.append(cell)
    notebook.cells = cells
    source[0] = nbformat.writes(notebook)


def set_numbers_beside_equations(app: Sphinx, tree: nodes.document) -> None:
    """Take each tag away from MathJax, so that the number stays in view while a phone scrolls.

    Sphinx also wraps an equation of several lines in ``split``, where a tag is an error.
    """
    for equation in list(tree.findall(nodes.math_block)):
        if len(tags := TAG.findall(equation.astext())) == 1:
            bare = nodes.math_block("", TAG.sub("", equation.astext()), **equation.attributes)
            number = nodes.inline(text=f"({tags[0]})", classes=["votelab-number"])
            row = nodes.compound("", bare, number, classes=["votelab-equation"])
            equation.parent.replace(equation, row)


def setup(app: Sphinx) -> None:
    # After exercises.py, so that a figure lies inside its solution's box.
    app.connect("source-read", mark_up_cells, priority=600)
    app.connect("doctree-read", set_numbers_beside_equations)
