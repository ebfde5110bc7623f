"""run.py and requirements.txt, on machines unlike ours. .ci/resolve checks the pins themselves."""

import os
import re
import runpy
import signal
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]
REQUIREMENTS = (ROOT / "requirements.txt").read_text(encoding="utf-8")
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]


def last_words(venv, first="pass", **settings):
    """Run run.py after one statement, and return the last line of its complaint."""
    program = f"import runpy, sys; {first}; runpy.run_path('run.py', run_name='__main__')"
    done = subprocess.run(
        [sys.executable, "-c", program, "lint"],
        cwd=ROOT,
        env=os.environ | {"VOTELAB_VENV": str(venv)} | settings,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 1
    assert 'run.py", line' not in done.stderr
    assert not (venv / "votelab-installed").exists()
    return done.stderr.splitlines()[-1]


@pytest.mark.parametrize("module", ["venv", "ensurepip"])
def test_a_python_without_venv_is_told_what_to_install(module, tmp_path):
    assert "apt install python3-venv" in last_words(tmp_path, f"sys.modules['{module}'] = None")


def test_a_folder_that_cannot_be_made_is_named(tmp_path):
    (tmp_path / "file").touch()
    assert "Set VOTELAB_VENV" in last_words(tmp_path / "file" / "venv")


@pytest.mark.slow
def test_a_failure_of_pip_ends_with_advice(tmp_path):
    assert last_words(tmp_path, PIP_NO_INDEX="1").startswith("pip failed")


@pytest.mark.skipif(os.name == "nt", reason="Windows has no process groups.")
def test_ctrl_c_is_left_to_the_tool():
    tool = """
import signal, time
asked = []
signal.signal(signal.SIGINT, lambda *_: asked.append(True))
print("Ready", flush=True)
while not asked:
    time.sleep(0.01)
print("Shut down?")"""
    program = f"import run, sys; sys.exit(run.call(sys.executable, '-c', {tool!r}))"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    command = [sys.executable, "-c", program]
    with subprocess.Popen(command, cwd=ROOT, start_new_session=True, **pipes) as running:
        assert running.stdout.readline() == "Ready\n"
        os.killpg(running.pid, signal.SIGINT)
        assert running.communicate() == ("Shut down?\n", "")
    assert running.returncode == 0


@pytest.mark.parametrize(
    ("command", "in_place"),
    [("lab", True), ("notebooks", True), ("handouts", True), ("problems", True), ("quick", False)],
)
def test_a_users_paths_are_taken_from_where_they_are(command, in_place, tmp_path, monkeypatch):
    main, folders = runpy.run_path(ROOT / "run.py")["main"], []
    main.__globals__.update(set_up=lambda: None, call=lambda *_, folder: folders.append(folder))
    monkeypatch.setattr(sys, "argv", ["run.py", command])
    monkeypatch.chdir(tmp_path)
    main()
    assert folders == [tmp_path if in_place else ROOT]


def test_requirements_name_no_index_and_serve_binder():
    lines = [line for line in REQUIREMENTS.splitlines() if not line.startswith("#")]
    assert [line for line in lines if not re.match(r"[\w-]+==", line)] == ["-e ."]
    assert not re.search(r"://|index|find-links", REQUIREMENTS)
    assert (ROOT / "runtime.txt").read_text(encoding="utf-8") == "python-3.11\n"


def test_our_bounds_allow_colabs_versions():
    colab = dict(re.findall(r"^([\w-]+)==(\S+)", (ROOT / ".ci/colab.txt").read_text(), re.M))
    shared = [r for r in map(Requirement, PROJECT["dependencies"]) if r.name in colab]
    assert {"numpy", "ipywidgets"} <= {wanted.name for wanted in shared}
    assert all(colab[wanted.name] in wanted.specifier for wanted in shared)


def test_the_pins_meet_the_packages_own_requirements():
    pins = re.findall(r"^([\w-]+)==(\S+)", REQUIREMENTS, re.M)
    extras = PROJECT["optional-dependencies"]
    for wanted in map(Requirement, PROJECT["dependencies"] + extras["book"] + extras["test"]):
        versions = [version for name, version in pins if name == canonicalize_name(wanted.name)]
        assert versions, wanted
        assert all(version in wanted.specifier for version in versions), wanted
    assert "nbgrader" not in REQUIREMENTS  # students would see its panels in JupyterLab
