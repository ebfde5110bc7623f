import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

GENERATOR = Path(__file__).parents[2] / "problems/generate.py"


@pytest.fixture(scope="session")
def seed():
    return 802_364_591


@pytest.fixture(scope="session")
def generate():
    def run(*arguments, folder=None):
        command = [sys.executable, GENERATOR, *map(str, arguments)]
        return subprocess.run(command, cwd=folder, capture_output=True, text=True)

    return run


@pytest.fixture(scope="session")
def course(generate, seed, tmp_path_factory):
    folder = tmp_path_factory.mktemp("course")
    done = generate("--seed", seed, "--to", "my course", folder=folder)
    assert done.returncode == 0, done.stderr
    return folder / "my course"


@pytest.fixture(scope="session")
def nbgrader():
    if not find_spec("nbgrader"):
        pytest.skip('nbgrader is not installed. Run: pip install -e ".[grading]"')

    def run(folder, *arguments, status=0):
        command = [sys.executable, "-m", "nbgrader", *arguments]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        assert done.returncode == status, done.stderr
        return done.stderr

    return run
