"""The book's pages in reading order, each read as a notebook."""

import inspect
import re
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

import nbformat
import yaml
from nbformat import NotebookNode
from nbformat.v4 import new_markdown_cell, new_notebook

BOOK = Path(__file__).resolve().parents[2]
CONTENTS = yaml.safe_load((BOOK.parent / "_toc.yml").read_bytes())
KERNEL = {"display_name": "Python 3", "language": "python", "name": "python3"}
START = "00_start.ipynb"
PACKAGE = "../votelab/"
LABEL = re.compile(r"^\(([\w-]+)\)=\n+", re.M)  # MyST's name for the heading that follows it


@dataclass(frozen=True)
class Page:
    name: str  # its place in book/, such as "ballots/counting"
    part: str = ""
    number: int = 0  # of a chapter; reference pages have none

    @property
    def module(self) -> str:
        """The name to import, if this page shows a module's source."""
        return self.name.removeprefix("../").replace("/", ".")

    @property
    def path(self) -> Path:
        if self.name.startswith(PACKAGE):
            return Path(import_module(self.module).__file__)
        return BOOK / f"{self.name}.{'ipynb' if self.number else 'md'}"

    @property
    def flat_name(self) -> str:
        return f"{self.name.removeprefix('../').replace('/', '_')}.ipynb"

    @property
    def file(self) -> str:
        """Its place in the readers' edition."""
        if self.number:
            return f"{self.number:02}_{self.flat_name}"
        return f"reference/{self.flat_name}"


def _chapters() -> dict[str, Page]:
    numbered = [
        (chapter["file"].removeprefix("book/"), part["caption"])
        for part in CONTENTS["parts"]
        if part.get("numbered")
        for chapter in part["chapters"]
    ]
    return {name: Page(name, part, n) for n, (name, part) in enumerate(numbered, start=1)}


CHAPTERS = _chapters()
# The other pages that chapters link to. The rest need Sphinx, or are not for students.
REFERENCES = {
    name: Page(name)
    for name in [
        "refresher",
        "glossary",
        "bibliography",
        "tables",
        "ballots/files_and_rules",
        "api/datasets",
        "speed",
    ]
}
# The modules that chapters link to. A reader may have no copy of the package's folder.
MODULES = {
    name: Page(name)
    for chapter in CHAPTERS.values()
    for name in re.findall(rf"\(\.\./({PACKAGE}[\w/]+)\.py\)", chapter.path.read_text("utf-8"))
}
PAGES = CHAPTERS | REFERENCES | MODULES


def tags(cell: NotebookNode) -> list[str]:
    return cell.metadata.get("tags", [])


def title(notebook: NotebookNode) -> str:
    return re.search(r"^# (.*)", notebook.cells[0].source, re.M)[1]


def from_markdown(text: str) -> NotebookNode:
    return new_notebook(cells=[new_markdown_cell(text, id="text")], metadata={"kernelspec": KERNEL})


def read(page: Page) -> NotebookNode:
    if page.number:
        return nbformat.read(page.path, as_version=4)
    if page.name.startswith("api/"):
        return from_markdown(_docstrings(page.name.replace("api/", "votelab.")))
    text = page.path.read_text(encoding="utf-8")
    if page.name in MODULES:
        text = f"# `{page.name.removeprefix('../')}.py`\n\n```python\n{text}```"
    return from_markdown(text)


def _docstrings(name: str) -> str:
    module = import_module(name)
    entries = [
        f"## {member}\n\n```text\n{inspect.getdoc(getattr(module, member))}\n```"
        for member in module.__all__
    ]
    return "\n\n".join([f"# {name}", *entries])


def split_at_sections(notebook: NotebookNode) -> None:
    """Start a cell at each section, because a link can lead only to the top of a cell."""
    cells = []
    for cell in notebook.cells:
        cells.append(cell)
        if cell.cell_type == "markdown":
            text = LABEL.sub("", cell.source)
            cell.source, *sections = re.split(r"\n+(?=## )", text.strip())
            for section in sections:
                # Named by its heading, so that links in a reader's older notebooks stay right.
                words = re.findall(r"[a-z0-9]+", section.splitlines()[0].lower())
                cells.append(new_markdown_cell(section, id="-".join([cell.id, *words])[:64]))
    notebook.cells = cells
