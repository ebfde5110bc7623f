"""Write the readers' edition: the book as notebooks to run, with a place for each answer."""

import argparse
import re
from pathlib import Path

from edition import saving, versions
from edition.pages import BOOK, CHAPTERS, PAGES, read

DEFAULT = BOOK.parent / "notebooks"


def write_edition(folder: Path, colab: str = "", force: bool = False) -> None:
    notebooks = versions.for_readers({name: read(page) for name, page in PAGES.items()}, colab)
    behind = saving.update(folder, notebooks, force)
    # A new chapter renumbers the later ones, which would then be here twice.
    for chapter in CHAPTERS.values():
        for path in folder.glob(f"[0-9][0-9]_{chapter.flat_name}"):
            if path.name == chapter.file:
                continue
            if saving.untouched(path):
                path.unlink()
            else:
                print(f"Kept your {path.name}. That chapter is now {chapter.file}.")
    print(f"The notebooks are in {folder}")
    for name in behind:
        print(f"Kept your {name}. The book has a newer one: to get it, rename yours.")


def main() -> None:
    parser = argparse.ArgumentParser(prog="run.py notebooks", description=__doc__)
    add = parser.add_argument
    add("--out", type=Path, default=DEFAULT, help="the folder; by default the one that lab opens")
    add("--colab", default="", metavar="OWNER/NAME", help="make Colab's copies for this repository")
    add("--force", action="store_true", help="replace notebooks even if they hold work")
    options = parser.parse_args()
    if options.colab and not re.fullmatch(r"[\w.-]+/[\w.-]+", options.colab):
        parser.error(f"--colab takes a GitHub repository as OWNER/NAME, not {options.colab}.")
    try:
        write_edition(options.out.expanduser().resolve(), options.colab, options.force)
    except OSError as error:
        parser.error(f"Could not write to {options.out}: {error}")


if __name__ == "__main__":
    main()
