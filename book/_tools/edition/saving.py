"""Write an edition into a folder without losing what anyone has done there.

Each notebook records a fingerprint of its cells as they were made. One that still matches holds no
work, and may be replaced.
"""

import hashlib
import json
from pathlib import Path
from typing import Any

import nbformat
from nbformat import NotebookNode


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


def _fingerprint(notebook: NotebookNode) -> dict[str, str]:
    """Metadata are left out, since JupyterLab changes them in any notebook that it opens."""
    return {
        "text": _digest([cell.source for cell in notebook.cells]),
        "outputs": _digest([len(cell.get("outputs", [])) for cell in notebook.cells]),
    }


def _fingerprints(path: Path) -> tuple[dict[str, str], dict[str, str]]:
    """A file's fingerprint as it was made, and as it is now."""
    try:
        notebook = nbformat.reads(path.read_text(encoding="utf-8"), as_version=4)
        return notebook.metadata.get("votelab", {}).get("made", {}), _fingerprint(notebook)
    except (ValueError, AttributeError, nbformat.ValidationError):  # not a notebook, so not ours
        return {}, {"text": ""}


def untouched(path: Path) -> bool:
    made, now = _fingerprints(path)
    return made == now


def edited(path: Path, new: NotebookNode) -> bool:
    """Whether the file has text that is neither the new notebook's nor an earlier edition's."""
    if not path.exists():
        return False
    made, now = _fingerprints(path)
    return now["text"] not in (made.get("text"), _fingerprint(new)["text"])


def write(path: Path, notebook: NotebookNode) -> None:
    notebook.metadata.votelab = {"made": _fingerprint(notebook)}
    path.parent.mkdir(parents=True, exist_ok=True)
    nbformat.write(notebook, path)


def update(folder: Path, notebooks: dict[str, NotebookNode], force: bool = False) -> list[str]:
    """Bring the folder up to date, but for files with work in them. Name those that fell behind."""
    behind = []
    for name, notebook in notebooks.items():
        path = folder / name
        if force or not path.exists():
            write(path, notebook)
            continue
        made, now = _fingerprints(path)
        if made.get("text") == _fingerprint(notebook)["text"]:
            continue
        if made == now:
            write(path, notebook)
        else:
            behind.append(name)
    return behind
