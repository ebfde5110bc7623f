"""Open the notebooks, build the book or run the tests. Each command sets up .venv if need be."""

import argparse
import os
import shutil
import signal
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = Path(os.environ.get("VOTELAB_VENV", ROOT / ".venv")).resolve()
SCRIPTS = VENV / ("Scripts" if os.name == "nt" else "bin")
TOOLS = ROOT / "book" / "_tools"
# conftest.py groups the tests, and puts the longest first.
PYTEST = ["pytest", "--numprocesses=2", "--dist=loadgroup", "--no-loadscope-reorder"]

COMMANDS = {
    "lab": [["python", str(TOOLS / "lab.py")]],
    "notebooks": [["python", str(TOOLS / "notebooks.py")]],
    "handouts": [["python", str(TOOLS / "handouts.py")]],
    "problems": [["python", str(ROOT / "problems/generate.py")]],
    "book": [["jupyter-book", "build", ".", "--warningiserror", "--keep-going"]],
    "pdf": [["python", str(TOOLS / "pdf.py")]],
    "test": [PYTEST],
    "quick": [[*PYTEST, "-m", "not slow"]],
    "lint": [
        ["ruff", "check"],
        ["ruff", "format", "--check"],
        ["mypy"],
        ["lint-imports", "--no-cache"],
    ],
    "refresh": [["python", str(TOOLS / "refresh.py")]],
}
# These take their paths from where the user is. The others work in the checkout.
RUN_IN_PLACE = {"lab", "notebooks", "handouts", "problems", "pdf"}


def call(program: str, *arguments: str, folder: Path = ROOT) -> int:
    path = f"{SCRIPTS}{os.pathsep}{os.environ.get('PATH', '')}"
    environment = {**os.environ, "PATH": path, "PYTHONUTF8": "1"}  # Windows defaults to a code page
    with subprocess.Popen([SCRIPTS / program, *arguments], cwd=folder, env=environment) as tool:
        # Ctrl-C reaches the tool too, and Jupyter asks a question before it stops.
        usual = signal.signal(signal.SIGINT, signal.SIG_IGN)
        status = tool.wait()
        signal.signal(signal.SIGINT, usual)
    return status


def make_environment() -> None:
    if not (find_spec("venv") and find_spec("ensurepip")):
        sys.exit(
            "This Python has no venv. Install it (on Debian or Ubuntu: "
            "sudo apt install python3-venv), and run this again."
        )
    if subprocess.call([sys.executable, "-m", "venv", VENV]):
        sys.exit(f"Could not make {VENV}. Set VOTELAB_VENV to a new folder that you can write to.")


def set_up() -> None:
    """Install the pinned requirements, unless exactly these are installed already."""
    wanted = b"".join((ROOT / name).read_bytes() for name in ("requirements.txt", "pyproject.toml"))
    wanted += os.fsencode(ROOT)  # the install points at this checkout
    stamp = VENV / "votelab-installed"
    if stamp.exists() and stamp.read_bytes() == wanted:
        return
    print(f"Installing the requirements in {VENV}", flush=True)
    make_environment()
    if call("python", "-m", "pip", "install", "--quiet", "-r", "requirements.txt"):
        sys.exit(
            "pip failed, for the reason above. Check your network and disk space, "
            f"then delete {VENV} and run this again with Python 3.11 to 3.15."
        )
    stamp.write_bytes(wanted)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("command", choices=COMMANDS)
    parser.add_argument("arguments", nargs=argparse.REMAINDER, help="passed on to the tool")
    options = parser.parse_args()
    if sys.version_info[:2] < (3, 11):  # noqa: UP036
        sys.exit("votelab needs Python 3.11 or later.")
    set_up()
    if options.command == "book":
        # Sphinx would otherwise keep pages whose package code has changed.
        for made in ROOT.glob("_build/*/"):
            if made.name != "runs":  # those know when they are out of date
                shutil.rmtree(made)
    folder = Path.cwd() if options.command in RUN_IN_PLACE else ROOT
    for command in COMMANDS[options.command]:
        status = call(*command, *options.arguments, folder=folder)
        if status:
            sys.exit(status)


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit("Stopped.")
