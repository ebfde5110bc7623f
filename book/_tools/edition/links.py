"""Point the book's links at the notebooks of an edition."""

import posixpath
import re
from dataclasses import dataclass

from nbformat import NotebookNode

from edition.pages import LABEL, PAGES

LINK = re.compile(r"(?<=\]\()(?!\w+:)([\w./-]*)(?:#([^)\s]+))?(?=\))")
CODE_OR_MATHS = re.compile(r"(```.*?```|`[^`]*`|\$\$.*?\$\$|\$[^$]*\$)", re.S)


def site_anchor(heading: str) -> str:
    """As MyST makes it, since that is how the chapters' links are written."""
    return re.sub(r"\$.*?\$|[^\w -]", "", heading.lower()).replace(" ", "-")


def sections(name: str, notebook: NotebookNode) -> dict[str, str]:
    """The id of the cell that each anchor of the site leads to."""
    cell_ids = {
        site_anchor(heading[1]): cell.id
        for cell in reversed(notebook.cells)
        if cell.cell_type == "markdown" and (heading := re.match(r"##? (.*)", cell.source))
    }
    if name in PAGES and not PAGES[name].number:
        text = PAGES[name].path.read_text(encoding="utf-8")
        for label, heading in re.findall(LABEL.pattern + r"#+ (.*)", text, re.M):
            cell_ids[label] = cell_ids[site_anchor(heading)]
    return cell_ids


@dataclass
class Links:
    files: dict[str, str]  # each page's place in the edition
    sections: dict[str, dict[str, str]]
    colab: str = ""  # the edition's address in Colab, which follows no relative link

    def address(self, source: str, target: str, anchor: str | None = None) -> str:
        if target not in self.files or (anchor and anchor not in self.sections[target]):
            raise ValueError(f"{source} links to {target}#{anchor or ''}, which the edition lacks.")
        if self.colab:
            path, to_cell = f"{self.colab}/{self.files[target]}", "#scrollTo="
        else:
            folder = posixpath.dirname(self.files[source]) or "."
            path, to_cell = posixpath.relpath(self.files[target], folder), "#cell-id="
        return path + to_cell + self.sections[target][anchor] if anchor else path

    def rewrite(self, name: str, notebook: NotebookNode) -> None:
        def replace(link: re.Match[str]) -> str:
            path, anchor = link.groups()
            stem, suffix = posixpath.splitext(path)
            if not suffix:  # a section or a label of this page
                return self.address(name, name, anchor or path)
            target = posixpath.normpath(posixpath.join(posixpath.dirname(name), stem))
            return self.address(name, target, anchor)

        for cell in notebook.cells:
            if cell.cell_type == "markdown":
                pieces = CODE_OR_MATHS.split(cell.source)
                pieces[::2] = [LINK.sub(replace, prose) for prose in pieces[::2]]
                cell.source = "".join(pieces)
