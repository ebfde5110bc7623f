"""Open the readers' edition in JupyterLab. Other options, such as --no-browser, go to Jupyter."""

import argparse
from pathlib import Path
from urllib.parse import quote

from edition.pages import START
from jupyterlab.labapp import LabApp
from notebooks import DEFAULT, write_edition


def main() -> None:
    parser = argparse.ArgumentParser("run.py lab", description=__doc__, allow_abbrev=False)
    parser.add_argument("place", nargs="?", type=Path, help="another folder or notebook to open")
    # Jupyter's usual options that take a value, which must not be mistaken for a place.
    for name in ("--port", "--ip", "--browser"):
        parser.add_argument(name, help=argparse.SUPPRESS)
    options, for_jupyter = parser.parse_known_args()
    for name in ("port", "ip", "browser"):
        if value := getattr(options, name):
            for_jupyter.append(f"--{name}={value}")

    if options.place is None:
        try:
            write_edition(DEFAULT)
        except OSError as error:
            parser.error(f"Could not write to {DEFAULT}: {error}")
    place = (options.place or DEFAULT).expanduser().resolve()
    if not place.exists():
        parser.error(f"There is no {place}")
    folder, first = (place, START) if place.is_dir() else (place.parent, place.name)
    page = f"/lab/tree/{quote(first)}" if (folder / first).exists() else "/lab"
    LabApp.launch_instance(
        [f"--ServerApp.root_dir={folder}", f"--LabApp.default_url={page}", *for_jupyter]
    )


if __name__ == "__main__":
    main()
