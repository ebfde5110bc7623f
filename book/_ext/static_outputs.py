"""Run the chapters side by side, with outputs for a static page."""

import os
from pathlib import Path

import nbformat
import runs
import sphinx.builders
from sphinx.application import Sphinx


def run_chapter(app: Sphinx, docname: str, source: list[str]) -> None:
    path = Path(app.env.doc2path(docname))
    if path.suffix == ".ipynb" and not runs.is_replication(docname):
        notebook = nbformat.reads(source[0], as_version=4)
        runs.add_outputs(notebook, path.parent)
        source[0] = nbformat.writes(notebook)


def drop_thebe(app: Sphinx, page: str, template: str, context: dict, tree: object) -> None:
    """The book has no live code, and Jupyter Book adds this script twice, which is an error."""
    scripts = context.get("script_files", [])
    scripts[:] = [s for s in scripts if "thebe" not in f"{s.filename}{s.attributes}".lower()]


def growing_batches(pages: list[str], workers: int) -> list[list[str]]:
    """Sphinx runs the last batch first, so small ones keep every core busy to the end.

    Its own few batches leave a core idle for minutes, and one for each page costs as much to start.
    """
    batches: list[list[str]] = []
    while pages:
        size = 2 + len(batches) // 2
        batches.append(pages[:size])
        pages = pages[size:]
    return batches


def allow_parallel(app: Sphinx) -> None:
    # These keep nothing while chapters are read for HTML, but do not declare themselves safe.
    for name in ("sphinx_multitoc_numbering", "sphinx_jupyterbook_latex", "sphinx-mathjax-offline"):
        app.extensions[name].parallel_read_safe = True


def setup(app: Sphinx) -> dict[str, bool]:
    app.parallel = min(os.cpu_count() or 1, 4)
    sphinx.builders.make_chunks = growing_batches
    app.connect("source-read", run_chapter, priority=400)
    app.connect("builder-inited", allow_parallel)
    app.connect("html-page-context", drop_thebe, priority=900)
    return {"parallel_read_safe": True}
