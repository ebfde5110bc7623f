"""A pytest plugin that stores the tests' calls to the readers and the estimators."""

import functools
import hashlib
import os
import pickle
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd
from calls import Call, NotRepeatable, resolve, store

FUNCTIONS = {
    "votelab": ["read_table"],
    "votelab.ballots": ["read", "Ballots.from_rankings", "count_stv", "fit", "compare"],
    "votelab.thresholds": ["fit", "fit_many", "split_systems"],
    "votelab.multiparty": ["from_candidates", "log_ratios", "fit", "impute"],
    "votelab.rollcall": ["defections", "describe", "fit"],
}
SECONDS_A_TEST = 0.7  # a simulation study makes hundreds of fits, of which the first few will do
MOST_BYTES = 30_000_000

origins: dict[int, tuple[Any, Any, Call]] = {}
spent: Counter[str] = Counter()


def recording(name: str, function: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(function)
    def wrapper(*args: Any, **kwargs: Any) -> Any:
        test = os.environ.get("PYTEST_CURRENT_TEST", "").rpartition(" ")[0]
        try:
            named = {key: store(value, origins) for key, value in kwargs.items()}
            call = Call(name, store(args, origins), named)
            stored = pickle.dumps(call)
        except (NotRepeatable, pickle.PicklingError, AttributeError, TypeError, ValueError):
            return function(*args, **kwargs)
        start = time.perf_counter()
        try:
            result = function(*args, **kwargs)
        finally:
            estimating = name.endswith(("fit", "fit_many", "impute", "compare", "count_stv"))
            if len(stored) < MOST_BYTES and not (estimating and spent[test] > SECONDS_A_TEST):
                key = hashlib.sha1(stored).hexdigest()[:12]
                path = Path(os.environ["VOTELAB_CALLS"]) / f"{key}.pickle"
                path.write_bytes(pickle.dumps((test, stored)))
            spent[test] += time.perf_counter() - start
        as_made = result.copy() if isinstance(result, pd.DataFrame) else None
        origins[id(result)] = (result, as_made, pickle.loads(stored))
        return result

    return wrapper


def pytest_configure() -> None:
    for module, names in FUNCTIONS.items():
        for name in (f"{module}.{name}" for name in names):
            holder, last = resolve(name)
            setattr(holder, last, recording(name, getattr(holder, last)))
