"""Write notebooks for students, without solutions, and the matching answer key."""

import argparse
import subprocess
from pathlib import Path

import nbformat
import runs
from edition import saving, versions
from edition.pages import BOOK, CHAPTERS, PAGES, read
from nbformat import NotebookNode


def as_committed(name: str, saved: NotebookNode) -> NotebookNode:
    """The chapter without what was typed into it since the last commit, if git knows it."""
    try:
        command = ["git", "show", f"HEAD:./{name}.ipynb"]
        shown = subprocess.run(command, cwd=BOOK, capture_output=True, check=True)
    except (OSError, subprocess.CalledProcessError):
        return saved
    committed = nbformat.reads(shown.stdout.decode(), as_version=4)
    if [cell.source for cell in committed.cells] != [cell.source for cell in saved.cells]:
        print(f"Left out the changes to book/{name}.ipynb. To take them, pass --uncommitted.")
    return committed


def make(sources: dict[str, NotebookNode], chosen: list[str]) -> dict[str, NotebookNode]:
    return {
        f"{folder}/{file}": notebook
        for folder in ("students", "key")
        for file, notebook in versions.handouts(sources, chosen, key=folder == "key").items()
    }


def main() -> None:
    parser = argparse.ArgumentParser(prog="run.py handouts", description=__doc__)
    add = parser.add_argument
    add("chapters", nargs="*", help="parts, or chapters by name or number; by default all")
    add("--out", type=Path, default=BOOK.parent / "handouts", help="the folder to write to")
    add("--force", action="store_true", help="replace notebooks that you have edited")
    add("--uncommitted", action="store_true", help="take changes to chapters that git lacks")
    options = parser.parse_args()
    out = options.out.expanduser().resolve()

    chosen = [] if options.chapters else list(CHAPTERS)
    for given in options.chapters:
        wanted = given.removeprefix("book/").removesuffix(".ipynb").strip("/")
        found = [
            name
            for name, page in CHAPTERS.items()
            if wanted in (name, name.split("/")[0], str(page.number))
        ]
        if not found:
            parser.error(f"{given} is no part or chapter. The chapters: {', '.join(CHAPTERS)}.")
        chosen += [name for name in found if name not in chosen]

    sources = {name: read(page) for name, page in PAGES.items()}
    if not options.uncommitted:
        sources |= {name: as_committed(name, sources[name]) for name in CHAPTERS}
    handed_out = [f"{f}/{CHAPTERS[name].flat_name}" for name in chosen for f in ("students", "key")]
    try:
        files = make(sources, chosen)
        edited = [str(out / f) for f in handed_out if saving.edited(out / f, files[f])]
        if edited and not options.force:
            parser.error(
                f"These exist, and differ: {', '.join(edited)}. Pass --force, or another --out."
            )
        out.mkdir(parents=True, exist_ok=True)
        # Teaching chapters are stored without the pictures that a key needs. Drawing them is slow,
        # so it comes after the checks.
        runs.add_all_outputs({CHAPTERS[name].path: sources[name] for name in chosen})
        files = make(sources, chosen)
        for file in handed_out:
            saving.write(out / file, files.pop(file))
        saving.update(out, files)  # the reference pages
    except OSError as error:
        parser.error(f"Could not write to {out}: {error}")
    print(f"Wrote {len(chosen)} notebooks for students, and their key, to {out}")


if __name__ == "__main__":
    main()
