"""Rows that are the sum of their neighbours: totals, in any language.

A sum can also be a coincidence, above all among small or round numbers. So each match gets a rough
chance of being one, and is a total only if that chance is slight.
"""

import re
from collections.abc import Callable, Iterator

import numpy as np

from votelab._core.arrays import Floats, Ints

# Words never make a total. They only settle a match that the numbers leave in doubt.
WORDS = re.compile(
    r"\b((sub)?total[se]?|totaal|(ins)?gesamt|summe|zusammen|razem|celkem|yhteensä|итого|合計)\b",
    re.IGNORECASE,
)
_SURE, _POSSIBLE, _MOST_LEVELS = 1e-4, 1e-2, 6
_MOST_PAIRED = 2_000
_MANY_SEATS = 50 * 1000  # in thousandths; of so many, a party seldom wins exactly half


def find_totals(
    values: Floats, groups: list[Ints], named: Callable[[int], bool], majorities: bool
) -> tuple[list[int], list[int]]:
    """Return the rows that are totals, and those that may be. A NaN matches any sum.

    Each of ``groups`` divides the rows in one way, such as by election or by county.
    With ``majorities``, rows are parties, one of which may well be as large as all the rest.
    """
    known = ~np.isnan(values)
    if (values[known] < 0).any() or not 0 < np.nansum(values) < 1e12:
        return [], []
    values = np.rint(1000 * values)  # whole thousandths, so that sums are exact
    complete = known.all(axis=0)
    key = values[:, complete].sum(axis=1) if complete.any() else np.nan_to_num(values[:, 0])
    left, totals, doubts = np.flatnonzero(key > 0), list[int](), set[int]()
    for _ in range(_MOST_LEVELS):  # a grand total shows once the subtotals are gone
        verdicts = [
            *_of_neighbours(values, key, left, named),
            *_of_neighbours(values, key, left[::-1], named),
            *(found for rows in (left, left[1:], left[:-1]) for found in _of_halves(values, rows)),
        ]
        if not any(sure for _, sure in verdicts):
            for codes in groups:
                verdicts += _of_groups(values, codes, left, named, majorities)
            if majorities and values.shape[1] > 1 and len(left) < _MOST_PAIRED:
                verdicts += _of_pairs(values, groups[0], left)
        found = {row for row, sure in verdicts if sure}
        doubts = {row for row, _ in verdicts} - found
        if not found:
            break
        totals += found
        left = left[~np.isin(left, list(found))]
    return sorted(totals), sorted(doubts)


def _chance(total: Floats, parts: Floats) -> float:
    """How often a running sum, whose last step is ``parts[0]``, would hit ``total`` by luck.

    Steps of 500 hit one number in 500, or one in five if all are round hundreds. Given that,
    another column's count of n matches about once in the square root of n.
    """
    total, parts = np.nan_to_num(total), np.nan_to_num(parts)
    unit = np.gcd.reduce(parts.astype(np.int64), axis=0).clip(1)
    sizes, main = np.maximum(total / unit, 1), total.argmax()
    sizes[main] = max(parts[0, main] / unit[main], 1) ** 2
    return float(np.prod(sizes**-0.5))


def _round_half(total: Floats) -> bool:
    """Made-up tables often give one party 50 votes of 100."""
    return bool(re.fullmatch("50+", f"{np.nanmax(total):.0f}"))


def _of_neighbours(
    values: Floats, key: Floats, rows: Ints, named: Callable[[int], bool]
) -> Iterator[tuple[int, bool]]:
    """Rows that are the sum of those just before them, and whether that is sure."""
    values, running = values[rows], np.append(0, key[rows].cumsum())
    wanted = running[:-1] - key[rows]
    starts = np.searchsorted(running, wanted)
    ends = np.flatnonzero(running[starts] == wanted)
    sums = np.vstack([np.zeros(values.shape[1]), np.nan_to_num(values).cumsum(axis=0)])
    gaps = np.nan_to_num(sums[ends] - sums[starts[ends]] - values[ends])
    ends = ends[(gaps == 0).all(axis=1)]

    def chance(end: int) -> float:
        alone = end - starts[end] < 2 or _round_half(values[end])
        return 1 if alone else _chance(values[end], values[starts[end] : end])

    # Subtotals follow each other from the top, or from below a grand total. Such a run had
    # only one try at being a coincidence, where any other match had one for each row.
    end_of = dict(zip(starts[ends[::-1]].tolist(), ends[::-1].tolist(), strict=True))
    for start in (0, 1):
        run = []
        while start in end_of:
            run.append(end_of[start])
            start = run[-1] + 1
        limit = _POSSIBLE if start >= len(rows) - 1 else _SURE
        if len(run) > 1 and np.prod([chance(end) for end in run[:50]]) < limit:
            yield from ((int(rows[end]), True) for end in run)
    ends = ends[ends - starts[ends] > 1]
    # With many matches, pass over those whose numbers are too small to mean anything.
    least = np.maximum(np.nan_to_num(values[ends]) / 1000, 1) ** -0.5
    hopeful = len(rows) * least.prod(axis=1) * least.min(axis=1, initial=1) < _POSSIBLE
    for end in ends if len(ends) < 1000 else ends[hopeful]:
        row, expected = int(rows[end]), len(rows) * chance(end)
        if expected < _SURE or named(row):
            yield row, True
        elif expected < _POSSIBLE:
            yield row, False


def _of_groups(
    values: Floats, groups: Ints, rows: Ints, named: Callable[[int], bool], majorities: bool
) -> Iterator[tuple[int, bool]]:
    """Rows that are the sum of the rest of their election or table, wherever they stand.

    A published total may be a little more, since it includes what is not listed.
    """
    values, groups = values[rows], groups[rows]
    filled, sizes = np.nan_to_num(values), np.bincount(groups)
    rest = np.column_stack([np.bincount(groups, x)[groups] - x for x in filled.T])
    excess = np.nan_to_num(values - rest) / np.maximum(rest, 1)
    candidates = np.flatnonzero(
        ((excess > -0.005) & (excess < 0.25)).all(axis=1) & (sizes[groups] > 2)
    )
    # A table that gives totals gives them for every election, where luck would pick a few.
    usual = 2 * len(candidates) >= (sizes > 2).sum()
    order, ends = np.argsort(groups, kind="stable"), sizes.cumsum()
    for k in candidates:
        members = order[ends[groups[k]] - sizes[groups[k]] : ends[groups[k]]]
        row, parts = int(rows[k]), filled[members[members != k]]
        exact, close = excess[k] == 0, bool((excess[k] < 0.005).all())
        # A large party comes first, or last only in a list that rises.
        out_of_place = k == members[-1] and bool((np.diff(parts.sum(axis=1)) < 0).any())
        if len(parts) == 2 and k == members[0] and _round_half(values[k]) and not named(row):
            continue
        if named(row) or (
            exact.all()
            and len(sizes) * _chance(values[k], parts) < _SURE
            and not _round_half(values[k])
        ):
            yield row, True
        elif usual and exact.all():
            yield row, len(parts) > 2 and (out_of_place or not _round_half(values[k]))
        elif usual and len(parts) > 2 and not majorities:
            yield row, close
        elif usual and len(parts) > 2 and (filled[k, exact] >= _MANY_SEATS).any():
            yield row, close and out_of_place
        elif usual and len(parts) > 2 and out_of_place:
            yield row, False


def _of_halves(values: Floats, rows: Ints) -> Iterator[tuple[int, bool]]:
    """A few rows at either end that together equal all the others: a table of subtotals."""
    filled = np.nan_to_num(values[rows])
    running = filled.cumsum(axis=0)
    for cut in np.flatnonzero((2 * running == filled.sum(axis=0)).all(axis=1)) + 1:
        few, many = sorted([slice(cut), slice(cut, None)], key=lambda part: len(rows[part]))
        if 4 <= 2 * len(rows[few]) <= len(rows[many]) and _chance(running[cut - 1], filled) < _SURE:
            yield from ((int(row), True) for row in rows[few])


def _of_pairs(values: Floats, groups: Ints, rows: Ints) -> Iterator[tuple[int, bool]]:
    """An alliance listed beside its two members, which sorting by size has parted."""
    for group in np.unique(groups[rows]):
        members = rows[groups[rows] == group]
        members = members[~np.isnan(values[members]).any(axis=1)][:30]  # parties with seats
        own = values[members]
        matches = (own[:, None, None] == own[:, None] + own).all(axis=-1)
        for total, a, b in np.argwhere(np.triu(matches, 1)):
            tries = len(rows) * len(members)
            if (expected := tries * _chance(own[total], own[[a, b]])) < _POSSIBLE:
                yield int(members[total]), expected < _SURE
