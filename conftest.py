"""Settings shared by the unit tests and the notebook tests."""

import json
import os
import sys
from collections.abc import Callable, Generator
from functools import cache
from pathlib import Path

import matplotlib.pyplot
import nbformat
import pytest
import runs

from votelab import ballots, datasets

ROOT = Path(__file__).resolve().parent
SHARED = ROOT.parent / "shared"
SLOW = ("book/", "tests/browser/", "tests/edition/", "tests/problems/")
UNGROUPED = ("test_layout.py", "test_accessibility.py")  # long, and their tests share nothing
PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"
PASSED_CELLS = pytest.StashKey[list]()

matplotlib.use("Agg")
os.environ.update(runs.SETTINGS, VOTELAB_STATIC="")
if (SHARED / "data").is_dir():
    os.environ.setdefault("VOTELAB_DATA", str(SHARED / "data"))


@cache
def _why_missing(name: str) -> str:
    try:
        datasets.download(name)
    except datasets.DataUnavailableError as error:
        return str(error)
    return ""


def _require(name: str) -> None:
    if reason := _why_missing(name):
        pytest.skip(reason)


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addoption("--no-skips", action="store_true", help="fail any test that would be skipped")


def pytest_collectstart(collector: pytest.Collector) -> None:
    if hasattr(collector, "skip_compare"):  # a notebook: its HTML repeats its text
        collector.skip_compare += ("text/html",)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items: list[pytest.Item]) -> None:
    for item in items:
        file = item.path.relative_to(ROOT).as_posix()
        if file.startswith(SLOW):
            item.add_marker(pytest.mark.slow)
        # A group goes to one worker, which then makes its kernel or its fixtures once.
        if file.startswith(("tests/problems/", "tests/datasets/")):
            item.add_marker(pytest.mark.xdist_group(item.path.parent.name))
        elif item.path.name not in UNGROUPED:
            item.add_marker(pytest.mark.xdist_group(file))
    # Start the longest groups first, so that no worker is left to finish one alone.
    longest = ("replication", "problems", "datasets", "jupyterlab", "printing")
    items.sort(key=lambda item: not any(word in item.nodeid.split("::")[0] for word in longest))


@cache
def _downloads(notebook: Path) -> list[str]:
    return json.loads(notebook.read_bytes())["metadata"].get("votelab", {}).get("downloads", [])


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item: pytest.Item) -> None:
    # A chapter runs as the site needs it, with every frame of its sliders.
    os.environ["VOTELAB_STATIC"] = "1" if item.path.suffix == ".ipynb" else ""
    if item.path.suffix == ".ipynb":
        for name in _downloads(item.path):
            _require(name)
        # That Python has other pins, so the cell must run but need not match.
        if item.cell.metadata.get("votelab", {}).get("differs_on_python") == PYTHON:
            item.options["check"] = False
        # nbval keeps no history, without which IPython does not see a closing semicolon.
        if item.cell.source.endswith(";"):
            item.cell.source += "\nNone"


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(
    item: pytest.Item,
) -> Generator[None, pytest.TestReport, pytest.TestReport]:
    report = yield
    if report.skipped and item.config.getoption("--no-skips"):
        report.outcome, report.longrepr = "failed", f"Skipped under --no-skips: {report.longrepr}"
    if report.when == "call" and report.passed and item.path.suffix == ".ipynb":
        _keep_for_the_book(item)
    return report


def _keep_for_the_book(cell: pytest.Item) -> None:
    """Once nbval has passed every cell of a chapter, the build need not run it again."""
    if runs.is_replication(cell.path.name):
        return
    passed = cell.parent.stash.setdefault(PASSED_CELLS, [])
    passed.append(cell.test_outputs)
    if len(passed) == len(runs.code_cells(cell.parent.nb)):
        runs.keep(nbformat.read(cell.path, as_version=4), passed)


@pytest.fixture(autouse=True)
def close_figures() -> Generator[None, None, None]:
    yield
    matplotlib.pyplot.close("all")


@pytest.fixture(scope="session")
def require() -> Callable[[str], None]:
    """Skip the test if a loader's download is not to be had."""
    return _require


@pytest.fixture(scope="session")
def west() -> ballots.Ballots:
    _require("dublin_west")
    return datasets.dublin_west()


@pytest.fixture(scope="session")
def poll() -> ballots.Ballots:
    _require("irish_poll_1997")
    return datasets.irish_poll_1997()


@pytest.fixture(scope="session")
def north() -> ballots.Ballots:
    return datasets.dublin_north()


@pytest.fixture(scope="session")
def shared_file() -> Callable[[str], Path]:
    """Find reference files that are not ours to distribute, beside the checkout."""

    def find(name: str) -> Path:
        if not (SHARED / name).exists():
            pytest.skip(f"The reference file ../shared/{name} is not on this machine.")
        return SHARED / name

    return find
