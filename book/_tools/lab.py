"""Open the readers' edition in JupyterLab. Other options, such as --no-browser, go to Jupyter."""

import argparse
import os
import sys
from pathlib import Path
from urllib.parse import quote

from edition.pages import START
from jupyterlab.labapp import LabApp
from notebooks import DEFAULT, write_edition
from traitlets.config.loader import KVArgParseConfigLoader

# These have JupyterLab draw all of a chapter at once. By default it guesses the heights of cells
# that are out of view, and a link to a section can then miss by a screen.
SETTINGS = Path(__file__).resolve().parent / "jupyter"


def split(arguments: list[str]) -> tuple[list[str], list[str]]:
    """Tell places from Jupyter's options. Only its parser knows which of those take a value."""
    loader = KVArgParseConfigLoader(arguments, aliases=LabApp.aliases, flags=LabApp.flags)
    loader.load_config()
    places = loader.extra_args
    return places, [argument for argument in arguments if argument not in places]


def main() -> None:
    parser = argparse.ArgumentParser("run.py lab", description=__doc__)
    parser.add_argument("place", nargs="?", type=Path, help="another folder or notebook to open")
    parser.parse_known_args()  # for --help
    places, for_jupyter = split(sys.argv[1:])
    options = parser.parse_args(places)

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
    folders = [os.environ.get("JUPYTER_CONFIG_PATH"), str(SETTINGS)]
    os.environ["JUPYTER_CONFIG_PATH"] = os.pathsep.join(filter(None, folders))
    LabApp.launch_instance([str(folder), f"--LabApp.default_url={page}", *for_jupyter])


if __name__ == "__main__":
    main()
