import subprocess
import sys
from pathlib import Path

import pytest

TOOLS = Path(__file__).parents[2] / "book/_tools"


@pytest.fixture(scope="session")
def tool():
    def run(name, *arguments, folder=None, tools=TOOLS):
        command = [sys.executable, tools / f"{name}.py", *arguments]
        return subprocess.run(command, cwd=folder, capture_output=True, text=True)

    return run
