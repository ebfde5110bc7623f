"""Keep a course's folder consistent, so that no one is marked against another class's data."""

import hashlib
import shutil
from itertools import count
from pathlib import Path

import nbformat
from _fill import role
from nbformat import NotebookNode

COPIES = ("source", "students", "key")
HANDED_OUT = "release"  # nbgrader makes this copy, and never remakes it unasked
CONFIG, OURS = "nbgrader_config.py", "votelab_config.py"
LOAD_OURS = f'load_subconfig("{OURS}")  # noqa: F821'
# What earlier releases wrote. An instructor who has not changed it gets today's.
FIRST_CONFIG = """\
c = get_config()  # noqa: F821
c.CourseDirectory.course_id = "votelab"
# nbgrader's own limit of 30 seconds a cell would fail slow, right answers.
c.Execute.timeout = 300
"""


class CourseError(Exception):
    """The course's folder cannot safely take a set."""


def version(notebook: NotebookNode, folder: Path) -> str:
    """A checksum of what a class is given: its settings and its data. It hides the seed."""
    digest = hashlib.sha256()
    for cell in notebook.cells:
        if role(cell) == "settings":
            digest.update(cell.source.encode())
    for path in sorted(folder.glob("*.csv")):
        digest.update(path.read_text(encoding="utf-8", errors="replace").encode())
    return digest.hexdigest()[:8]


def versions_in(course: Path, name: str) -> set[str]:
    paths = [course / copy / name / f"{name}.ipynb" for copy in (*COPIES, HANDED_OUT)]
    return {version(nbformat.read(path, 4), path.parent) for path in paths if path.exists()}


def is_configured(course: Path) -> bool:
    """Whether nbgrader reads our settings, or will once configure has run."""
    config = course / CONFIG
    text = config.read_text(encoding="utf-8") if config.exists() else FIRST_CONFIG
    return text == FIRST_CONFIG or OURS in text


def configure(course: Path) -> None:
    shutil.copyfile(Path(__file__).with_name(OURS), course / OURS)
    config = course / CONFIG
    if not config.exists() or config.read_text(encoding="utf-8") == FIRST_CONFIG:
        config.write_text(f"{FIRST_CONFIG}{LOAD_OURS}\n", encoding="utf-8")


def check_replaceable(course: Path, name: str) -> None:
    for work in (*course.glob(f"submitted/*/{name}"), *course.glob(f"autograded/*/{name}")):
        raise CourseError(
            f"{work} was done on the data that are there now, so they must stay. "
            "Make the new set in another folder, with --to."
        )
    if (course / HANDED_OUT / name).exists() and not is_configured(course):
        raise CourseError(
            f"The set on {name} has been released, and nbgrader would mark late work on it against "
            f"the new data. Pass another --to, or add this to {course / CONFIG}:\n{LOAD_OURS}"
        )


def put_aside(course: Path, name: str) -> Path:
    """Move a set into a course folder of its own, where it can still be marked."""
    folders = (course / "replaced" / f"{name}-{number}" for number in count(1))
    aside = next(folder for folder in folders if not folder.exists())
    for copy in (*COPIES, HANDED_OUT):
        if (course / copy / name).exists():
            (aside / copy).mkdir(parents=True)
            (course / copy / name).rename(aside / copy / name)
    if (course / "gradebook.db").exists():
        shutil.copy(course / "gradebook.db", aside)
    shutil.copy(course / CONFIG, aside)
    shutil.copy(course / OURS, aside)
    return aside
