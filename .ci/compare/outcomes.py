"""Repeat the stored calls with whichever package is imported, and store what each one gives.

Usage: outcomes.py CALLS OUT [WORD...]. With words, only the tests whose names hold one are used.
"""

import dataclasses
import inspect
import pickle
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from calls import repeat

# Whatever a result offers with no arguments is taken from these. Of the tests' calls, only the
# attributes that are not methods are taken.
SEEDED_FITS = {
    "ballots": "ballots.fit(datasets.dublin_west(), 2, starts=2, moves=0)",
    "ballots noise": "ballots.fit(datasets.irish_poll_1997(), 3, 'plackett-luce', True)",
    "ballots experts": "ballots.fit(datasets.irish_poll_1997(True), 2, formula='~ age')",
    "ballots compare": "ballots.compare(datasets.irish_poll_1997(), [1, 2])",
    "ballots count": "ballots.count_stv(datasets.dublin_west(), 3)",
    "ballots check": "ballots.predictive_check(ballots.fit(datasets.irish_poll_1997(), 2))",
    "thresholds": "spain()",
    "thresholds em": "spain(method='em', starts=2)",
    "thresholds fit_test": "thresholds.fit_test(spain(), draws=200)",
    "thresholds comparison": "thresholds.comparison_test(spain(), draws=200)",
    "thresholds posterior": "thresholds.sample_posterior(spain())",
    "multiparty": "multiparty.fit(datasets.england_1992(), THREE)",
    "multiparty four": "multiparty.fit(britain(), [*THREE, 'nat'], absence={'nat': 'ignorable'})",
    "multiparty censored": "multiparty.fit(britain(), [*THREE, 'green'], absence='weak')",
    "multiparty impute": "multiparty.impute(britain(), [*THREE, 'green'], m=3)",
    "multiparty pooled": "multiparty.impute(britain(), [*THREE, 'green'], m=3).fit()",
    "rollcall laplace": "senate(method='laplace')",
    "rollcall mcmc": "senate(chains=2, draws=100)",
    "rollcall gibbs": "senate(method='gibbs', chains=2, draws=50, burn=50, thin=1)",
    "rollcall check": "rollcall.predictive_check(senate(method='laplace'))",
}
SET_UP = """
from votelab import ballots, datasets, multiparty, rollcall, thresholds
THREE = ["con", "lab", "lib"]
def spain(**options):
    return thresholds.fit(datasets.spain(), "year", votes="votes", **options)
def britain():
    return datasets.britain(2017).query("con > 0 and lab > 0 and lib > 0")
def senate(**options):
    table = datasets.senate_109().iloc[:, :83].query("party != 'Indep'")
    votes = rollcall.defections(table, group="party", keep="state", yes=1, no=6, absent=[0, 7, 9])
    return rollcall.fit(votes, "defect ~ group", **options)
"""
WORDING = {"notes", "summary"}


def flatten(value: Any, name: str, methods: bool, depth: int = 0) -> Iterator[tuple[str, Any]]:
    """Name each array, number and text in a result."""
    if isinstance(value, pd.DataFrame):
        yield f"{name}.index", np.array(list(map(str, value.index)))
        for position, (label, column) in enumerate(value.items()):
            repeated = label in value.columns[:position]
            yield f"{name}[{label!r}]" + ("+" if repeated else ""), column.to_numpy()
    elif isinstance(value, pd.Series):
        yield from flatten(value.to_frame("values"), name, methods)
    elif isinstance(value, Mapping):
        for key, item in value.items():
            yield from flatten(item, f"{name}[{key!r}]", False, depth + 1)
    elif isinstance(value, list | tuple) and any(isinstance(x, pd.DataFrame) for x in value):
        yield from flatten(dict(enumerate(value)), name, methods, depth)
    elif type(value).__module__.startswith("votelab") and depth < 2:
        fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
        for key in {*dir(value), *(field.name for field in fields)} - WORDING:
            is_method = inspect.isroutine(inspect.getattr_static(value, key))
            if key.startswith("_") or (is_method and not methods and key != "fitted"):
                continue
            try:
                found = getattr(value, key)() if is_method else getattr(value, key)
            except Exception:  # it needs arguments, or does not apply to this result
                continue
            yield from flatten(found, f"{name}.{key}", False, depth + 1)
    elif isinstance(value, np.ndarray | np.generic | float | int | str | None):
        yield name, np.asarray(value)
    elif isinstance(value, list | tuple):
        yield name, np.array(list(map(str, value)))


def outcome(make: Callable[[], Any], methods: bool) -> dict[str, Any]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result, error = make(), ""
        except Exception as failure:
            result, error = None, f"{type(failure).__name__}: {failure}"
        warned = [str(warning.message) for warning in caught]
        return {"error": error, "warnings": warned, "values": dict(flatten(result, "", methods))}


if __name__ == "__main__":
    calls, out, *words = sys.argv[1:]
    outcomes, names = {}, {}
    exec(SET_UP, names)
    with tempfile.TemporaryDirectory() as folder:
        work = {f"seeded {key}": partial(eval, code, names) for key, code in SEEDED_FITS.items()}
        for path in sorted(Path(calls).iterdir()):
            test, stored = pickle.loads(path.read_bytes())
            work[f"{test} {path.stem}"] = partial(repeat, pickle.loads(stored), Path(folder))
        for key, make in work.items():
            if any(word in key for word in words or [""]):
                outcomes[key] = outcome(make, methods=key.startswith("seeded"))
    Path(out).write_bytes(pickle.dumps(outcomes))
