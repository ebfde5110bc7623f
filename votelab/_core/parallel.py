"""Parallel work with a progress bar, whose results do not depend on the number of workers."""

import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from functools import cache
from numbers import Integral
from typing import Any, TypeVar

from joblib import Parallel, delayed
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from votelab._core.errors import InputError

T = TypeVar("T")


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def single_threaded() -> AbstractContextManager[Any]:
    """Use one BLAS thread: faster on small matrices, and rounding is the same in every worker."""
    return _thread_pools().limit(limits=1, user_api="blas")


class _NotebookLine:
    """One line of a cell's output, which each write replaces.

    A widget would leave "model not found" in the saved notebook, and standard error a red box.
    """

    encoding = "utf-8"

    def __init__(self) -> None:
        self._handle: Any = None

    def write(self, text: str) -> None:
        from IPython.display import display  # slow to import, and only notebooks need it

        if not text.strip("\r"):
            return
        line = {"text/plain": text.strip()}
        if self._handle is None:
            self._handle = display(line, raw=True, display_id=True)
        else:
            self._handle.update(line, raw=True)


def _in_a_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def progress_bar(total: int | None, label: str | None) -> tqdm:
    """Return a bar that appears once the work has taken two seconds, if it has a label."""
    hidden = label is None or bool(os.environ.get("TQDM_DISABLE"))
    # In a notebook each bar has a line of its own, so none needs to move below another.
    place = {"file": _NotebookLine(), "position": 0} if _in_a_notebook() else {}
    return tqdm(total=total, desc=label, delay=2, leave=False, disable=hidden, **place)


def run_all(
    function: Callable[..., T], tasks: Iterable[tuple[Any, ...]], n_jobs: int, bar: tqdm
) -> Iterator[T]:
    """Yield ``function(*task)`` for each task, in order."""
    if not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise InputError(f"n_jobs must be a number of workers, or -1 for all; got {n_jobs!r}.")
    calls = (delayed(function)(*task) for task in tasks)
    for result in Parallel(n_jobs=n_jobs, return_as="generator")(calls):
        bar.update()
        yield result
