"""Parallel work with a progress bar, whose results do not depend on the number of workers."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from functools import cache
from numbers import Integral
from typing import Any, TypeVar

from joblib import Parallel, delayed
from threadpoolctl import ThreadpoolController
from tqdm.auto import tqdm

from votelab._core.errors import InputError

T = TypeVar("T")


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def single_threaded() -> AbstractContextManager[Any]:
    """Use one BLAS thread: faster on small matrices, and rounding is the same in every worker."""
    return _thread_pools().limit(limits=1, user_api="blas")


def progress_bar(total: int | None, label: str | None) -> tqdm:
    """A bar that appears only once the work has taken two seconds. No label, no bar."""
    hidden = label is None or bool(os.environ.get("TQDM_DISABLE"))
    return tqdm(total=total, desc=label, delay=2, leave=False, disable=hidden)


def run_all(
    function: Callable[..., T], tasks: Sequence[tuple[Any, ...]], n_jobs: int, bar: tqdm
) -> Iterator[T]:
    """Yield ``function(*task)`` for each task, in order."""
    if not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise InputError(f"n_jobs must be a number of workers, or -1 for all; got {n_jobs!r}.")
    calls = (delayed(function)(*task) for task in tasks)
    for result in Parallel(n_jobs=n_jobs, return_as="generator")(calls):
        bar.update()
        yield result
