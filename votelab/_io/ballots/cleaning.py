"""How large an election may be."""

import math
import re
from array import array
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from votelab._core.arrays import Floats, Ints
from votelab._core.errors import InputError, check_choice

MAX_CANDIDATES = 500
MAX_VOTERS = 10**9 - 1  # the most that NumPy's hypergeometric draws allow


def check_candidates(candidates: Sequence[str], source: str) -> None:
    if not 2 <= len(candidates) <= MAX_CANDIDATES:
        raise InputError(
            f"{source}: there must be from 2 to {MAX_CANDIDATES} candidates; "
            f"found {len(candidates)}."
        )
    for name, times in Counter(candidates).items():
        if times > 1 or name == "":
            problem = f"{times} candidates are named {name!r}" if name else "a name is empty"
            raise InputError(f"{source}: {problem}. Give each candidate a name of their own.")


# One rank of a paper: a candidate's index, or a tuple of none or several.
Mark = int | tuple[int, ...]
SKIPPED: Mark = ()
OVERVOTE: Mark = (-1, -2)  # known to hold several candidates, but not which

_RULES = {
    "skipped": "a rank left empty before a later choice: ",
    "repeated": "a candidate ranked again: the highest rank stands",
    "overvote": "several candidates tied at one rank: the ballot ends before it",
    "tied last": "all remaining candidates tied at the end: they are unranked",
    "withdrawn": "a withdrawn candidate ranked: later choices move up",
    "blank": "no marks: dropped",
    "spoiled": "marks, but no first choice under these rules: dropped",
}
_SKIP_RULES = {"close": "later choices move up", "stop": "the ballot ends there"}


def parse_count(value: Any, where: str) -> int:
    """Read a number of voters. "1.000" could be one or a thousand, so it is refused."""
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    grouped = isinstance(value, str) and re.fullmatch(r"\d{1,3}\.\d{3}", value.strip())
    if grouped or not (0 <= number <= MAX_VOTERS and number.is_integer()):
        raise InputError(
            f"{where}: {value!r} is not a count of voters. Write a whole number from 0 to "
            f"{MAX_VOTERS}, without separators."
        )
    return int(number)


@dataclass(frozen=True)
class Survey:
    """What a table says of each of its rows, besides the ballot."""

    counts: Ints  # zero for a row that is left out
    weights: Floats | None = None  # above zero wherever the count is
    covariates: pd.DataFrame | None = None


class Cleaner:
    """Collects papers one at a time, applying the rules and counting whom they touch."""

    def __init__(
        self, names: Sequence[str], source: str, skipped: str, withdrawn: Collection[int] = ()
    ) -> None:
        check_choice("skipped", skipped, _SKIP_RULES)
        check_candidates(names, source)
        self.source = source
        self.skipped = skipped
        self._withdrawn = frozenset(withdrawn)
        self._standing = [i for i in range(len(names)) if i not in self._withdrawn]
        self.candidates = [names[i] for i in self._standing]
        self._choices, self._lengths, self._counts = array("h"), array("h"), array("q")
        self._touched: Counter[str] = Counter()
        # What a reader learns besides the papers.
        self.title, self.notes, self.parties = "", list[str](), dict[str, str]()
        self.account: list[str] = []  # what was understood, where nothing needs a warning
        self.seats: int | None = None
        self.paper_of_row: Ints | None = None  # if identical rows were added as one paper
        self.index: pd.Index | None = None  # the user's labels for those rows
        self.survey: Survey | None = None

    def add(self, marks: Sequence[Mark], count: int) -> None:
        ranking: Any = marks
        plain = tuple not in map(type, marks) and 0 < len(set(marks)) == len(marks)
        if not plain or self._withdrawn:
            ranking, rules = self._clean(marks)
            self._touched.update(dict.fromkeys(rules, count))
        self._choices.extend(ranking)
        self._lengths.append(len(ranking))
        self._counts.append(count)

    def add_plain(self, choices: Ints, lengths: Ints, counts: Ints) -> None:
        """Add papers that no rule touches. ``choices`` runs their candidates together."""
        self._choices.frombytes(choices.astype(np.int16).tobytes())
        self._lengths.frombytes(lengths.astype(np.int16).tobytes())
        self._counts.frombytes(counts.astype(np.int64).tobytes())

    def _clean(self, marks: Sequence[Mark]) -> tuple[list[int], set[str]]:
        ranks = [set(mark) if isinstance(mark, tuple) else {mark} for mark in marks]
        while ranks and not ranks[-1]:
            ranks.pop()
        if not ranks:
            return [], {"blank"}
        ranking: list[int] = []
        rules = set()
        for position, marked in enumerate(ranks, start=1):
            rank = marked - self._withdrawn
            if rank != marked:
                rules.add("withdrawn")
            if not marked:
                rules.add("skipped")
                if self.skipped == "stop":
                    break
            elif len(rank) > 1:
                the_rest = position == len(ranks) and rank == set(self._standing) - set(ranking)
                rules.add("tied last" if the_rest and ranking else "overvote")
                break
            elif rank.isdisjoint(ranking):
                ranking.extend(rank)
            else:
                rules.add("repeated")
        return ranking, rules if ranking else rules | {"spoiled"}

    def arrays(self) -> tuple[Ints, Ints]:
        """Return one order for each paper added, padded with -1, and the counts."""
        lengths, choices = np.asarray(self._lengths), np.asarray(self._choices)
        if self._withdrawn:
            choices = np.searchsorted(self._standing, choices)
        orders = np.full((len(lengths), max(1, lengths.max(initial=0))), -1, dtype=np.int16)
        orders[np.arange(orders.shape[1]) < lengths[:, None]] = choices
        return orders, np.asarray(self._counts)

    def report(self) -> pd.DataFrame:
        return cleaning_report(self._touched, self.skipped)


def cleaning_report(touched: Counter[str], skipped: str = "close") -> pd.DataFrame:
    rules = {**_RULES, "skipped": _RULES["skipped"] + _SKIP_RULES[skipped]}
    return pd.DataFrame({"ballots": {name: touched[name] for name in rules}, "rule": rules})
