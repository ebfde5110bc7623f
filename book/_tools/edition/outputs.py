"""What becomes of a chapter's outputs, and of the data that a replication needs."""

import base64
import io
import re

from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_markdown_cell, new_output
from PIL import Image

from votelab.datasets._files import FILES_OF

NO_SEARCH = "<p><i>The search box appears once you run the chapter.</i></p>"
HIDE_STORED = '''\
# From here on, each result of yours takes the place of the book's.
from IPython.display import HTML

HTML("""<style>
.jp-CodeCell:has(.jp-OutputArea-child):not(:has([data-mime-type$="stderr"]))
+ .jp-Cell:has(.votelab-stored) { display: none }
</style>""")'''


def clear(notebook: NotebookNode) -> None:
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs, cell.execution_count = [], None


def as_text(output: NotebookNode) -> str:
    text = output.text if output.output_type == "stream" else output.data["text/plain"]
    return f"```text\n{text.rstrip()}\n```"


def as_markdown(cell: NotebookNode) -> NotebookNode:
    """A code cell's outputs, with their tables and figures, as a cell of text."""
    parts, pictures = [], {}
    for number, output in enumerate(cell.outputs):
        data = output.get("data", {})
        if "image/png" in data:
            pictures[f"{number}.png"] = {"image/png": data["image/png"]}
            parts.append(f"![{cell.metadata.mystnb.image.alt}](attachment:{number}.png)")
        elif "text/html" in data:
            html = re.sub(r"<style.*?</style>", "", data["text/html"], flags=re.S)
            html = re.sub(r"<p><label>.*?</p>", NO_SEARCH, html, flags=re.S)
            parts.append(re.sub(r"\n\s*", "\n", html))  # a blank line would end the HTML
        else:
            parts.append(as_text(output))
    opening = '<details open class="votelab-stored">\n<summary>The book\'s result</summary>'
    text = "\n\n".join([opening, *parts, "</details>"])
    attachments = {"attachments": pictures} if pictures else {}
    return new_markdown_cell(text, id=f"{cell.id}-stored", **attachments)


def store_as_text(notebook: NotebookNode) -> None:
    """JupyterLab erases every output as Run All begins, even if the first cell then fails."""
    cells = []
    for cell in notebook.cells:
        cells.append(cell)
        if cell.get("outputs"):
            cells.append(as_markdown(cell))
    notebook.cells = cells
    clear(notebook)
    first_code = next(i for i, cell in enumerate(cells) if cell.cell_type == "code")
    hidden = {"jupyter": {"source_hidden": True}}
    cells.insert(first_code, new_code_cell(HIDE_STORED, id="hide-results", metadata=hidden))


def still_sliders(notebook: NotebookNode) -> None:
    """Keep the first frame of each of the site's sliders, which JupyterLab would not trust."""
    for cell in notebook.cells:
        for position, output in enumerate(cell.get("outputs", [])):
            html = output.get("data", {}).get("text/html", "")
            if frame := re.search(r'<img src="data:image/webp;base64,([^"]*)"', html):
                png = io.BytesIO()
                Image.open(io.BytesIO(base64.b64decode(frame[1]))).save(png, "png")
                data = {"image/png": base64.b64encode(png.getvalue()).decode()}
                cell.outputs[position] = new_output("display_data", data)


def announce_downloads(notebook: NotebookNode) -> None:
    """Under the title, list a replication's files, and fetch them all before any work begins."""
    loaders = notebook.metadata.get("votelab", {}).get("downloads", [])
    files = dict.fromkeys(file for loader in loaders for file in FILES_OF[loader])
    text = "**This chapter takes a few minutes to run.** Its results are already shown. "
    cells = [new_markdown_cell(f"{text}It downloads nothing.", id="downloads")]
    if files:
        listed = "\n".join(f"- [`{file.name}`]({file.url})" for file in files)
        cells[0].source = (
            f"{text}The next cell downloads these files, once. If it cannot, it says where to "
            f"save them by hand.\n\n{listed}"
        )
        names = "".join(f'    "{loader}",\n' for loader in loaders)
        code = f"from votelab import datasets\n\nfiles = datasets.download(\n{names})"
        cells.append(new_code_cell(code, id="download"))
    opening = notebook.cells[0]
    heading, opening.source = opening.source.split("\n\n", 1)
    notebook.cells[:0] = [new_markdown_cell(heading, id="title"), *cells]
