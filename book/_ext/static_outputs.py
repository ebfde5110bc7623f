"""Run the chapters side by side, with outputs for a static page."""

import re
from pathlib import Path

import nbformat
import runs
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment

UNUSED = re.compile("thebe|togglebutton|toggleHint|toggleOpen|design-tabs", re.I)


def run_chapters(app: Sphinx, env: BuildEnvironment, docnames: list[str]) -> None:
    paths = [Path(env.doc2path(name)) for name in docnames]
    runs.add_all_outputs({p: nbformat.read(p, as_version=4) for p in paths if p.suffix == ".ipynb"})


def insert_outputs(app: Sphinx, docname: str, source: list[str]) -> None:
    path = Path(app.env.doc2path(docname))
    if path.suffix == ".ipynb" and not runs.is_replication(docname):
        notebook = nbformat.reads(source[0], as_version=4)
        runs.add_outputs(notebook, path.parent)
        source[0] = nbformat.writes(notebook)


def drop_unused(app: Sphinx, page: str, template: str, context: dict, tree: object) -> None:
    """Jupyter Book adds scripts for live code, folds and tabs, and the first of them fails."""
    for files in (context["script_files"], context["css_files"]):
        files[:] = [
            file for file in files if not UNUSED.search(f"{file.filename}{file.attributes}")
        ]


def setup(app: Sphinx) -> None:
    app.connect("env-before-read-docs", run_chapters)
    app.connect("source-read", insert_outputs, priority=400)
    app.connect("html-page-context", drop_unused, priority=900)
