"""Put the readers' edition into the site, and say on each chapter how to run it."""

import json
import shutil
from pathlib import Path

from edition import saving, versions
from edition.pages import CHAPTERS, PAGES, read
from repository import launchers
from sphinx.application import Sphinx

RUN_LINE = """<p class="votelab-run">Run this chapter: {online}
<a href="{notebook}" download>download its notebook</a> and
<a href="{help}#run-it">open it in JupyterLab</a>.</p>"""


def offer_downloads(app: Sphinx, docname: str, template: str, context: dict, tree: object) -> None:
    """The theme's button would give the authors' source, whose solutions answer the exercises."""
    groups = [b for b in context["header_buttons"] if b.get("label") == "download-buttons"]
    if not groups:
        return
    address, buttons = context["pathto"], groups[0]["buttons"]
    source, printer = buttons[-2:]
    printer.update(text="Print this page", tooltip="Print, or save as PDF", icon="fas fa-print")
    buttons.append(
        {
            "type": "link",
            "url": address("votelab.pdf", resource=True),
            "text": "The whole book (PDF)",
            "icon": "fas fa-file-pdf",
        }
    )
    if chapter := CHAPTERS.get(docname.removeprefix("book/")):
        notebook = address(f"notebooks/{chapter.file}", resource=True)
        source.update(url=notebook, text="Notebook (.ipynb)", tooltip="Download the notebook")
        links = [f'<a href="{url}">{name}</a>' for name, url in launchers(app, docname).items()]
        online = f"open it in {' or '.join(links)}, or" if links else ""
        line = RUN_LINE.format(online=online, notebook=notebook, help=address("book/using"))
        context["body"] = context["body"].replace("</h1>", f"</h1>\n{line}", 1)


def write_edition(app: Sphinx, error: Exception | None) -> None:
    if error:
        return
    folder = Path(app.outdir) / "notebooks"
    notebooks = versions.for_readers({name: read(page) for name, page in PAGES.items()})
    saving.update(folder, notebooks, force=True)
    shutil.make_archive(str(folder), "zip", folder.parent, folder.name)
    # A page opened from a disk may neither download nor read a file, but it may run a script.
    scripts = Path(app.outdir) / "_static" / "notebooks"
    scripts.mkdir(exist_ok=True)
    for chapter in CHAPTERS.values():
        text = (folder / chapter.file).read_text(encoding="utf-8")
        call = f"saveFile({json.dumps(chapter.file)}, {json.dumps(text)});"
        (scripts / f"{chapter.file}.js").write_text(call, encoding="utf-8")


def setup(app: Sphinx) -> None:
    app.connect("html-page-context", offer_downloads, priority=600)  # after the theme's
    app.connect("build-finished", write_edition)
