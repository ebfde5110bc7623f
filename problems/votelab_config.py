"""How nbgrader marks votelab's problem sets. Each run of the generator writes this file anew."""

import re
from pathlib import Path

import nbformat
from nbformat import NotebookNode

COURSE = Path(__file__).resolve().parent


def stated_version(notebook: NotebookNode) -> str | None:
    text = "\n".join(cell.source for cell in notebook.cells)
    found = re.search(r"This is version `(\w+)` of the set", text)
    return found[1] if found else None


def settings(notebook: NotebookNode) -> list[str]:
    names = [cell.metadata.get("nbgrader", {}).get("grade_id") for cell in notebook.cells]
    return [c.source for c, name in zip(notebook.cells, names, strict=True) if name == "settings"]


def require_the_same_data(work: NotebookNode, resources: dict) -> tuple[NotebookNode, dict]:
    """nbgrader puts the source's data and tests into every submission, whatever it was done on."""
    name = resources["nbgrader"]["assignment"]
    path = COURSE / "source" / name / f"{name}.ipynb"
    source = nbformat.read(path, as_version=4) if path.exists() else None
    if source is None or not stated_version(source):  # not ours, or made before sets had versions
        return work, resources
    if stated_version(work):
        same = stated_version(work) == stated_version(source)
    else:  # then equal settings are good evidence, unless another set has been here
        same = settings(work) == settings(source) and not any(COURSE.glob(f"replaced/{name}-*"))
    if not same:
        raise ValueError(
            f"The work of {resources['nbgrader']['student']} does not say, in its first cell, that "
            f"it is version {stated_version(source)} of {name}. It was not marked, since it may "
            f"rest on other data. Mark it in the folder of its own version: see {COURSE}/replaced."
        )
    return work, resources


c = get_config()  # noqa: F821
c.Autograde.sanitize_preprocessors.prepend([require_the_same_data])
# nbgrader would give no marks for a check that writes to standard error, as a progress bar does.
c.IgnorePattern.enabled = True
c.IgnorePattern.pattern = ".*"
