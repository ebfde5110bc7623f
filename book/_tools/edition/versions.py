"""The editions: for JupyterLab, for Colab, and a class's handouts with their key."""

from collections.abc import Collection
from copy import deepcopy
from itertools import groupby, pairwise
from pathlib import Path

import runs
from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_markdown_cell

from edition import outputs
from edition.exercises import leave_to_the_reader, show_solutions, state_precision
from edition.links import Links, sections
from edition.pages import CHAPTERS, PAGES, START, from_markdown, split_at_sections, tags, title

Notebooks = dict[str, NotebookNode]  # by the page's name, and at the end by the file's
COLAB_BRANCH = "colab"
HERE = Path(__file__).parent


def colab_address(repository: str) -> str:
    return f"https://colab.research.google.com/github/{repository}/blob/{COLAB_BRANCH}"


def for_readers(sources: Notebooks, colab: str = "") -> Notebooks:
    """With ``colab``, a GitHub repository's owner/name, make the copies that Colab opens."""
    notebooks = deepcopy(sources)
    for name in CHAPTERS:
        state_precision(notebooks[name])
        leave_to_the_reader(notebooks[name], with_solutions=True)
        if runs.is_replication(name):
            if not colab:  # there, the published copy cannot be saved over
                outputs.store_as_text(notebooks[name])
            outputs.announce_downloads(notebooks[name])
        else:
            outputs.clear(notebooks[name])
    files = {"start": START} | {name: page.file for name, page in PAGES.items()}
    notebooks["start"] = _start(sources, "colab.md" if colab else "jupyterlab.md")
    links = _link(notebooks, files, colab_address(colab) if colab else "")
    _add_navigation(notebooks, links)
    if colab:
        for notebook in notebooks.values():
            _adapt_to_colab(notebook, colab)
    return {files[name]: notebook for name, notebook in notebooks.items()}


def handouts(sources: Notebooks, chosen: Collection[str], key: bool) -> Notebooks:
    """The chapters that were not chosen go with the reference pages, so that every link works."""
    notebooks = deepcopy(sources)
    for name in CHAPTERS:
        solved = key and name in chosen
        state_precision(notebooks[name])
        if solved:
            show_solutions(notebooks[name])
        else:
            leave_to_the_reader(notebooks[name], with_solutions=False)
        if runs.is_replication(name):
            outputs.store_as_text(notebooks[name])
            outputs.announce_downloads(notebooks[name])
        elif solved:
            outputs.still_sliders(notebooks[name])
        else:
            outputs.clear(notebooks[name])
    files = {
        name: page.flat_name if name in chosen else f"reference/{page.flat_name}"
        for name, page in PAGES.items()
    }
    _link(notebooks, files)
    return {files[name]: notebook for name, notebook in notebooks.items()}


def _link(notebooks: Notebooks, files: dict[str, str], colab: str = "") -> Links:
    for notebook in notebooks.values():
        split_at_sections(notebook)
    links = Links(files, {name: sections(name, nb) for name, nb in notebooks.items()}, colab)
    for name, notebook in notebooks.items():
        links.rewrite(name, notebook)
    return links


def _start(sources: Notebooks, advice: str) -> NotebookNode:
    lines = []
    for part, chapters in groupby(CHAPTERS.values(), lambda page: page.part):
        lines.append(f"\n**{part}**\n")
        lines += [f"{c.number}. [{title(sources[c.name])}]({c.name}.ipynb)" for c in chapters]
    text = (HERE / "start.md").read_text(encoding="utf-8")
    advice = (HERE / advice).read_text(encoding="utf-8")
    return from_markdown(text.format(advice=advice.strip(), contents="\n".join(lines).strip()))


def _add_navigation(notebooks: Notebooks, links: Links) -> None:
    order = list(CHAPTERS)
    labels = {name: f"{CHAPTERS[name].number}. {title(notebooks[name])}" for name in order}
    before, after = dict(pairwise(reversed(order))), dict(pairwise(order))
    for name in PAGES:
        steps = [f"[Contents]({links.address(name, 'start', 'contents')})"]
        for word, neighbour in (("Previous", before.get(name)), ("Next", after.get(name))):
            if neighbour:
                steps.append(f"[{word}: {labels[neighbour]}]({links.address(name, neighbour)})")
        cells, line = notebooks[name].cells, " | ".join(steps)
        cells.insert(0, new_markdown_cell(line, id="top"))
        cells.append(new_markdown_cell(f"---\n\n{line}", id="bottom"))


def _adapt_to_colab(notebook: NotebookNode, repository: str) -> None:
    if any(cell.cell_type == "code" for cell in notebook.cells):
        install = (
            "# Run this first, in each new session.\n"
            f"%pip install --quiet https://github.com/{repository}/archive/main.zip"
        )
        notebook.cells.insert(1, new_code_cell(install, id="install"))
    for cell in notebook.cells:
        cell.metadata.id = cell.id  # where Colab's links look for it
        if "hide-input" in tags(cell):  # Colab folds a cell only as a form, which needs a title
            cell.metadata.cellView = "form"
            cell.source = f"# @title Code for the figure\n{cell.source}"
