"""Write the problem sets for one class: nbgrader's sources, a student copy and a key."""

import argparse
import os
import shutil
import tempfile
from pathlib import Path

import nbformat
from _course import (
    CONFIG,
    COPIES,
    LOAD_OURS,
    CourseError,
    check_replaceable,
    configure,
    is_configured,
    put_aside,
    version,
    versions_in,
)
from _fill import fill_in
from _versions import for_nbgrader, for_students, key

TEMPLATES = {path.stem: path for path in sorted(Path(__file__).parent.glob("templates/*.ipynb"))}


def write_set(name: str, seed: int, course: Path) -> None:
    source = course / "source" / name
    source.mkdir(parents=True)
    solved, _ = fill_in(TEMPLATES[name], seed, source)  # it writes the data there
    solved.cells[0].source += f"\n\nThis is version `{version(solved, source)}` of the set."
    notebooks = {"students": for_students(solved), "key": key(solved, seed, source)}
    for copy, notebook in notebooks.items():
        folder = shutil.copytree(source, course / copy / name)
        nbformat.write(notebook, folder / f"{name}.ipynb")
    nbformat.write(for_nbgrader(solved), source / f"{name}.ipynb")


def write_course(names: list[str], seed: int, course: Path) -> None:
    course.mkdir(parents=True, exist_ok=True)
    # Nothing reaches the course until every set has been made, and found safe to put there.
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        for name in names:
            print(f"Making the set on {name}", flush=True)
            write_set(name, seed, scratch)
        outdated = [
            name for name in names if versions_in(course, name) - versions_in(scratch, name)
        ]
        for name in outdated:
            check_replaceable(course, name)
        configure(course)
        for name in outdated:
            print(f"The earlier set on {name} is now in {put_aside(course, name)}.")
            print("Mark there anyone who was given it.")
        for copy in COPIES:
            shutil.copytree(scratch / copy, course / copy, dirs_exist_ok=True)
    if not is_configured(course):
        print(f"So that marks are fair, add this to {course / CONFIG}:\n{LOAD_OURS}")


def main() -> None:
    parser = argparse.ArgumentParser("run.py problems", description=__doc__)
    add = parser.add_argument
    add("parts", nargs="*", help=f"of {', '.join(TEMPLATES)}; by default all")
    add("--seed", type=int, required=True, help="a long, secret number; it picks data and settings")
    add("--to", type=Path, required=True, help="the course's folder")
    add("--force", action="store_true", help="replace sets that are there")
    options = parser.parse_args()
    names = list(dict.fromkeys(options.parts or TEMPLATES))
    course = options.to.expanduser().resolve()

    if options.seed < 0:
        parser.error("--seed must be zero or more.")
    for name in names:
        if name not in TEMPLATES:
            parser.error(f"{name} is not one of {', '.join(TEMPLATES)}.")
        for copy in COPIES:
            if (course / copy / name).exists() and not options.force:
                parser.error(
                    f"{course / copy / name} exists. Pass another --to, "
                    "or --force to replace it and any edits."
                )
    try:
        write_course(names, options.seed, course)
    except CourseError as error:
        parser.error(str(error))
    except OSError as error:
        parser.error(f"Could not write to {course}: {error}")
    print(f"Wrote {', '.join(COPIES)} in {course}. Only students is free of answers.")
    print("To mark with nbgrader, hand out what its generate_assignment makes instead.")


if __name__ == "__main__":
    os.environ.update(TQDM_DISABLE="1", OPENBLAS_NUM_THREADS="1")
    main()
