"""List the calls whose outcomes differ between two runs of outcomes.py.

Usage: differences.py OLD NEW. A new attribute, or a reworded message, is no difference.
"""

import pickle
import sys
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd


def same(old: np.ndarray, new: np.ndarray | None) -> bool:
    if new is None or old.shape != new.shape:
        return False
    if old.dtype.kind == new.dtype.kind == "f":
        return np.allclose(old, new, rtol=1e-9, atol=1e-12, equal_nan=True)
    known = ~np.asarray(pd.isna(old))
    return np.array_equal(known, ~np.asarray(pd.isna(new))) and (old[known] == new[known]).all()


def difference(old: dict[str, Any], new: dict[str, Any]) -> tuple[str, Any]:
    if old["error"] and new["error"]:
        crashed = old["error"].startswith("InputError") > new["error"].startswith("InputError")
        return ("now crashes", new["error"]) if crashed else ("same", "")
    if old["error"] or new["error"]:
        return ("now read", old["error"]) if old["error"] else ("now refused", new["error"])
    if names := [key for key, x in old["values"].items() if not same(x, new["values"].get(key))]:
        return "changed", sorted(names)[:6]
    if bool(old["warnings"]) != bool(new["warnings"]):
        kind = "warning withdrawn" if old["warnings"] else "new warning"
        return kind, [*old["warnings"], *new["warnings"]][0]
    return "same", ""


if __name__ == "__main__":
    before, after = (pickle.loads(Path(name).read_bytes()) for name in sys.argv[1:])
    tally: Counter[str] = Counter()
    for call in sorted(set(before) & set(after)):
        kind, detail = difference(before[call], after[call])
        tally[kind] += 1
        if kind != "same":
            print(f"{kind}: {call}\n    {str(detail)[:300]}")
    print(dict(tally))
