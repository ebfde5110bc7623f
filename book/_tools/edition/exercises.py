"""Give each exercise a place for the answer, and keep its solution from running."""

import re
from collections.abc import Iterator

from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_markdown_cell

from edition.outputs import as_text
from edition.pages import tags
from votelab.exercises import _known, _precision

BLANK_CODE = "answer = ...  # Replace the dots, then run this cell and the next."
BLANK_TEXT = "*Double-click here to write your {}.*"
SOLUTION_HEADING = re.compile(r"\A(\*\*Solution\*\*|# Solution)\s*")


def exercises(cells: list[NotebookNode]) -> Iterator[list[NotebookNode]]:
    """Group each question with its solution and check. Any other cell is a group of one."""
    group: list[NotebookNode] = []
    for cell in cells:
        if group and not {"solution", "self-check"} & set(tags(cell)):
            yield group
            group = []
        group.append(cell)
    yield group


def self_checks(cells: list[NotebookNode]) -> list[str]:
    return [cell.source.split('"')[1] for cell in cells if "self-check" in tags(cell)]


def state_precision(notebook: NotebookNode) -> None:
    for question, *rest in exercises(notebook.cells):
        for key in self_checks(rest):
            question.source += f"\n\n*{_precision(_known(key))}*"
        for cell in rest:
            if "self-check" in tags(cell):
                cell.metadata.pop("votelab", None)  # the authors' recipe, with its wrong answers


def folded(solution: list[NotebookNode]) -> NotebookNode:
    """One cell of text. A folded code cell would run with the rest, and set the answer."""
    parts = []
    for cell in solution:
        source = SOLUTION_HEADING.sub("", cell.source)
        if cell.cell_type == "code":
            parts.append(f"```python\n{source}\n```")
            if cell.outputs:
                parts += ["*Result:*", *map(as_text, cell.outputs)]
        else:
            parts.append(source)
    text = "\n\n".join(["<details>\n<summary>Solution</summary>", *parts, "</details>"])
    return new_markdown_cell(text, id=solution[0].id, metadata={"tags": ["solution"]})


def leave_to_the_reader(notebook: NotebookNode, with_solutions: bool) -> None:
    cells = []
    for question, *rest in exercises(notebook.cells):
        cells.append(question)
        if "exercise" not in tags(question):
            continue
        checks = [cell for cell in rest if "self-check" in tags(cell)]
        for check in checks:
            check.outputs = []
            cells += [new_code_cell(BLANK_CODE, id=f"{check.id}-answer"), check]
        blank = BLANK_TEXT.format("reasoning" if checks else "answer")
        cells.append(new_markdown_cell(blank, id=f"{question.id}-text"))
        if with_solutions:
            cells.append(folded([cell for cell in rest if "solution" in tags(cell)]))
    notebook.cells = cells


def show_solutions(notebook: NotebookNode) -> None:
    for cell in notebook.cells:
        if "solution" in tags(cell):
            cell.metadata.pop("jupyter", None)
