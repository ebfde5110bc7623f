"""Run the chapters side by side, with outputs for a static page."""

from pathlib import Path

import nbformat
import runs
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment


def run_chapters(app: Sphinx, env: BuildEnvironment, docnames: list[str]) -> None:
    paths = [Path(env.doc2path(name)) for name in docnames]
    runs.add_all_outputs({p: nbformat.read(p, as_version=4) for p in paths if p.suffix == ".ipynb"})


def insert_outputs(app: Sphinx, docname: str, source: list[str]) -> None:
    path = Path(app.env.doc2path(docname))
    if path.suffix == ".ipynb" and not runs.is_replication(docname):
        notebook = nbformat.reads(source[0], as_version=4)
        runs.add_outputs(notebook, path.parent)
        source[0] = nbformat.writes(notebook)


def drop_thebe(app: Sphinx, page: str, template: str, context: dict, tree: object) -> None:
    """The book has no live code, and Jupyter Book adds this script twice, which is an error."""
    scripts = context.get("script_files", [])
    scripts[:] = [s for s in scripts if "thebe" not in f"{s.filename}{s.attributes}".lower()]


def setup(app: Sphinx) -> None:
    app.connect("env-before-read-docs", run_chapters)
    app.connect("source-read", insert_outputs, priority=400)
    app.connect("html-page-context", drop_thebe, priority=900)
