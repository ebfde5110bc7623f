"""Build the book or run the tests. Each command sets up its own environment in .venv."""

import argparse
import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = Path(os.environ.get("VOTELAB_VENV", ROOT / ".venv")).resolve()
SCRIPTS = VENV / ("Scripts" if os.name == "nt" else "bin")

COMMANDS = {
    "book": [["jupyter-book", "build", ".", "--warningiserror", "--keep-going"]],
    "test": [["pytest", "--numprocesses=2", "--dist=loadfile"]],
    "lint": [
        ["ruff", "check"],
        ["ruff", "format", "--check"],
        ["mypy"],
        ["lint-imports", "--no-cache"],
    ],
    "lab": [["jupyter", "lab", "book"]],
    "handouts": [["python", "book/_tools/handouts.py"]],
    "refresh": [["python", "book/_tools/refresh.py"]],
}


def call(program: str, *arguments: str) -> None:
    environment = {**os.environ, "PATH": f"{SCRIPTS}{os.pathsep}{os.environ.get('PATH', '')}"}
    status = subprocess.call([SCRIPTS / program, *arguments], cwd=ROOT, env=environment)
    if status:
        sys.exit(status)


def set_up() -> None:
    """Install the pinned requirements, unless exactly these are installed already."""
    wanted = b"".join((ROOT / name).read_bytes() for name in ("requirements.txt", "pyproject.toml"))
    wanted += os.fsencode(ROOT)  # the install points at this checkout
    stamp = VENV / "votelab-installed"
    if not stamp.exists() or stamp.read_bytes() != wanted:
        print(f"Installing the requirements in {VENV}", flush=True)
        venv.create(VENV, with_pip=True, symlinks=os.name != "nt")
        call("python", "-m", "pip", "install", "--quiet", "-r", "requirements.txt")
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
        shutil.rmtree(ROOT / "_build", ignore_errors=True)
    for command in COMMANDS[options.command]:
        call(*command, *options.arguments)


if __name__ == "__main__":
    main()
