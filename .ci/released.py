"""Run each release's notebooks on today's package. Every self-check must say "Correct."

Run it in the environment that run.py makes. Arguments pick the notebooks whose names hold them,
as in "1a7e16c:book/ballots".
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

ROOT, RELEASES = Path(__file__).resolve().parents[1], ["ea144d7", "1a7e16c"]


def git(*arguments: str) -> str:
    return subprocess.check_output(["git", *arguments], cwd=ROOT, encoding="utf-8")


def verdicts(path: str) -> list[str]:
    notebook = nbformat.reads(git("show", path), as_version=4)
    with tempfile.TemporaryDirectory() as folder:
        NotebookClient(notebook, resources={"metadata": {"path": folder}}).execute()
    checks = [cell for cell in notebook.cells if "self-check" in cell.metadata.get("tags", [])]
    return [cell.outputs[-1].data["text/plain"] for cell in checks]


if __name__ == "__main__":
    os.environ.update(TQDM_DISABLE="1", OPENBLAS_NUM_THREADS="1")
    paths = [
        f"{release}:{path}"
        for release in RELEASES
        for path in git("ls-tree", "-r", "--name-only", release, "book").split()
    ]
    chosen = [
        p for p in paths if p.endswith(".ipynb") and any(w in p for w in sys.argv[1:] or [""])
    ]
    found = []
    for path in chosen:
        said = verdicts(path)
        found += said
        print(path, *said, flush=True)
    print(
        f"{found.count('Correct.')} of {len(found)} self-checks pass, in {len(chosen)} notebooks."
    )
    sys.exit(set(found) != {"Correct."})
