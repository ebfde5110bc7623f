"""The columns beside the ballot: counts of voters, survey weights and covariates."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from votelab._core.arrays import Floats
from votelab._core.errors import InputError
from votelab._io.ballots.cleaning import MAX_VOTERS
from votelab._io.ballots.columns import filling_gaps
from votelab._io.ballots.sample import Papers, Sample, empty_rows_as_zero
from votelab._io.ballots.wording import is_undervote, only_rank, rank_in_cell, rank_in_heading
from votelab._io.cells import cell_text, without_footnotes
from votelab._io.columns import read_variable, side_by_side
from votelab._io.numbers import Cells, read_cells, read_numbers
from votelab._io.sheet import KEEP_TOTALS, Sheet
from votelab._io.totals import POSSIBLE, find_totals

_COUNT = re.compile(r"counts?|total|n|votes|voters|ballots|freq(uency)?", re.I)
_NO_ITEM = re.compile(r"counts?|n|votes|voters|ballots", re.I)
_WEIGHT = re.compile(r"weights?", re.I)
_LIKE_A_WEIGHT = re.compile(
    r"(.*[\W_]|[afipd]|s(urv(e?y)?|amp(le|ling)?)|svy|final|post|design|person|case|pspw)?"
    r"(weight(s|ing)?|wg?h?ts?|wg)([\W_\d].*|var|final)?",
    re.I,
)


def _is_called(pattern: re.Pattern[str], heading: str) -> bool:
    """With a footnote, "Votes [a]" still is. "Votes [Ada]" is a question and a candidate."""
    option = re.search(r"\[\D{2,}\]", heading)
    return bool(pattern.fullmatch(heading if option else without_footnotes(heading)))


def names_a_role(heading: str) -> bool:
    return _is_called(_COUNT, heading) or bool(_LIKE_A_WEIGHT.fullmatch(heading))


@dataclass
class Roles:
    """Positions of columns."""

    counts: int | None
    weights: int | None
    covariates: list[int]
    unread: list[int] = field(default_factory=list)  # by their names, these are no candidates
    doubts: list[str] = field(default_factory=list)

    @property
    def taken(self) -> list[int]:
        single = [i for i in (self.counts, self.weights) if i is not None]
        return [*single, *self.covariates, *self.unread]


def find_roles(
    sample: Sample, ballot: Collection[int], counts: Any, weights: Any, covariates: Sequence[Any]
) -> Roles:
    """``ballot`` holds the columns that the user chose. The rest are as given to ``read``."""
    sheet = sample.sheet
    roles = Roles(
        None if counts is None or counts is False else sheet.position(counts),
        None if weights is None or weights is False else sheet.position(weights),
        [sheet.position(name) for name in covariates],
    )
    _refuse_two_roles(sheet, ballot, roles)
    names = sheet.headings
    free = [i for i in range(len(names)) if i not in ballot and i not in roles.taken]
    for i in [] if ballot else _ranked_like_candidates(sample, free):
        free.remove(i)
        roles.doubts.append(
            f"Column {names[i]!r} was read as a candidate, since it fills the gaps in the others' "
            "ranks. If it is none, pass it as counts= or weights=."
        )
    # Among candidates A, B, C..., "N" is one more candidate.
    found = [i for i in free if _is_called(_COUNT, names[i])]
    found = [i for i in found if not (names[i] == "N" and "M" in sheet.names)]
    if counts is None:
        roles.counts = _only(sheet, found, "the number of voters. Choose with counts=")
    elif found:
        roles.unread += found
        sheet.notes.add(f"Not read as counts: {[names[i] for i in found]}.")
    if weights is None:
        _find_weights(sheet, free, roles, may_be_counts=counts is None and roles.counts is None)
    for i in (i for i in free if i not in roles.taken and _is_like_a_weight(names[i])):
        roles.unread.append(i)
        note = f"Column {names[i]!r} was not read."
        if weights is None:
            roles.doubts.append(
                f"{note} If it holds survey weights, pass weights={names[i]!r}; if a candidate, "
                "list it in columns=; if neither, pass weights=False."
            )
        else:
            sheet.notes.add(f"{note} If it counts voters, pass counts={names[i]!r}.")
    return roles


def _ranked_like_candidates(sample: Sample, free: list[int]) -> list[int]:
    """Shoppers may rank "Price", "Size" and "Weight"."""
    names = sample.sheet.headings
    if any(only_rank(names[i]) or sample.holds_words(i) for i in free if rank_in_heading(names[i])):
        return []  # the columns are ranks, not candidates
    others = [i for i in free if not names_a_role(names[i])]
    suspects = [i for i in free if names_a_role(names[i]) and not _NO_ITEM.fullmatch(names[i])]
    return filling_gaps(sample, suspects, others) if suspects else []


def _find_weights(sheet: Sheet, free: list[int], roles: Roles, may_be_counts: bool) -> None:
    found = [i for i in free if _is_called(_WEIGHT, sheet.headings[i])]
    if (i := _only(sheet, found, "the weights. Choose with weights= or counts=")) is None:
        return
    name = sheet.headings[i]
    if may_be_counts and not has_fractions(sheet, name):
        roles.counts = i
        sheet.notes.add(
            f"Column {name!r} holds whole numbers, so it was read as counts of voters. If they "
            f"are survey weights, pass weights={name!r}."
        )
    else:
        roles.weights = i
        sheet.notes.add(f"Column {name!r} was read as survey weights; weights=False reads none.")


def _is_like_a_weight(heading: str) -> bool:
    """The heading "Rank these [Weight]" is a candidate, and "Weight loss" may be one."""
    worded = re.search(r"[\[?:]| - |^weight [a-z]{4}|choice|rank", heading, re.I)
    return bool(_LIKE_A_WEIGHT.fullmatch(heading)) and not worded


def _only(sheet: Sheet, found: list[int], what: str) -> int | None:
    if len(found) > 1:
        names = [sheet.headings[i] for i in found]
        raise InputError(f"{sheet.source}: any of {names} could hold {what}.")
    return found[0] if found else None


def _refuse_two_roles(sheet: Sheet, ballot: Collection[int], roles: Roles) -> None:
    given = {
        "columns": ballot,
        "counts": [roles.counts],
        "weights": [roles.weights],
        "covariates": roles.covariates,
    }
    seen: dict[int, str] = {}
    for argument, positions in given.items():
        for i in (i for i in positions if i is not None):
            if i in seen:
                raise InputError(
                    f"{sheet.headings[i]!r} is given in {seen[i]}= and again in {argument}=. A "
                    "column has one role, so leave it out of one."
                )
            seen[i] = argument


_PLAIN = re.compile(r"counts?|freq(uency)?", re.I)  # unlike "N" or "Total", these say what they are


def read_counts(sheet: Sheet, name: str) -> Floats:
    counts = empty_rows_as_zero(sheet, read_numbers(sheet, [name], "count")[:, 0])
    bad = ~((counts >= 0) & (counts <= MAX_VOTERS) & (counts % 1 == 0))
    cell = cell_text(sheet.column(name).iloc[bad.argmax()])
    problem = f"{cell!r} is not a count of voters. Write a whole number from 0 to {MAX_VOTERS}."
    problem += " Pass survey weights as weights=." * bool((counts % 1 > 0).any())
    sheet.validate(~bad, name, problem)
    return counts


def doubt_counts(papers: Papers, name: str, counts: Floats, form: bool) -> tuple[bool, list[str]]:
    """Whether to use the column, and any doubt. Over a few rows, a pattern may be luck."""
    rows, plain = int((counts > 0).sum()), bool(_PLAIN.fullmatch(name))
    if rows < (5 if plain else 3) or counts.max() <= 1:
        return True, []
    repeated = len(papers.rows) < len(counts)  # a table of counts lists each ballot once, as a rule
    if pattern := _pattern(papers, counts):
        sure = rows >= 10 if plain else rows >= 5 or repeated
    elif repeated and not plain and rows >= 5 and _like_identifiers(counts):
        pattern, sure = "looks like some of the rows' numbers", False
    elif form and not plain:
        pattern, sure = "stands among people's own answers", False
    else:
        return True, []
    if sure:
        return False, [
            f"Column {name!r} {pattern}, so it was left out. If it counts voters, pass "
            f"counts={name!r}."
        ]
    return True, [
        f"Column {name!r} was read as counts of voters, but it {pattern}. If it is no count, "
        "pass counts=False."
    ]


def doubt_weights(papers: Papers, name: str, counts: Floats) -> list[str]:
    """A tally lists each ballot once, and has some rare ones. And 1,125 could be a fraction."""
    rare = counts[counts > 0].min(initial=100) < 100
    tally = len(papers.rows) == len(counts) and rare and counts.max() < 1000
    if name.casefold() not in ("weight", "weights") or tally or counts.max() <= 1:
        return []
    return [
        f"Column {name!r} was read as counts of {counts.sum():,.0f} voters. If it holds survey "
        f"weights, pass weights={name!r}; if counts, pass counts={name!r}."
    ]


def _like_identifiers(counts: Floats) -> bool:
    """They are nearly all the numbers up to the largest, or they climb, or most climb by one."""
    steps = np.diff(counts)
    crowded = len(np.unique(counts)) == len(counts) > counts.max() / 2
    return bool(crowded or (steps > 0).all() or (steps == 1).mean() > 0.6)


def _pattern(papers: Papers, counts: Floats) -> str:
    filled = counts[counts > 0]
    if (np.diff(np.sort(filled) if len(filled) >= 5 else filled) == 1).all():
        return "numbers the rows"
    tests = {
        "adds up each row's ranks": lambda row: sum(rank_in_cell(cell) or 0 for cell in row),
        "counts each row's marks": lambda row: sum(x != "0" and not is_undervote(x) for x in row),
    }
    for pattern, test in tests.items():
        pairs = zip(papers.of_row, counts, strict=True)
        if all(test(papers.rows[paper]) == count for paper, count in pairs):
            return pattern
    return ""


def total_rows(papers: Papers, counts: Floats, candidates: Sequence[str]) -> list[int]:
    """Rows whose count is a sum, and whose marks make no ballot like the others."""
    sheet, groups = papers.sheet, [np.zeros(len(counts), dtype=int)]
    scores = find_totals(counts[:, None], groups, sheet.words_in, "parties")
    # Odd marks are evidence too, so a weaker match will do than among parties.
    sure = [row for row, score in scores.items() if score < POSSIBLE]
    possible = [row for row, score in scores.items() if POSSIBLE <= score < 5 * POSSIBLE]
    if not sure and not possible:
        return []
    ordinary = np.delete(papers.of_row, sure + possible)
    known = {
        "",
        *candidates,
        *(cell for paper in np.unique(ordinary) for cell in papers.rows[paper]),
    }
    blank, strange = [], []
    for row in sorted(sure + possible):
        cells = papers.rows[papers.of_row[row]]
        words = [cell for cell in cells if cell not in known and not _is_rank(cell, len(cells))]
        if words:
            strange.append(row)
        elif not any(cells) and row in sure:
            blank.append(row)
    if strange:
        message = (
            f"{sheet.source}, {sheet.describe(strange)}: the count is the sum of other rows', and "
            f"no other ballot has its marks. Remove each row of totals. If none is, {KEEP_TOTALS}"
        )
        if set(strange) & set(sure):
            raise InputError(message)
        sheet.notes.warn(message)
    if blank:
        sheet.notes.warn(f"Left out as totals, not as blank ballots: {sheet.describe(blank)}.")
    return blank


def _is_rank(cell: str, most: int) -> bool:
    return (rank := rank_in_cell(cell)) is not None and rank <= most


def _read(sheet: Sheet, cells: Cells, surely_weights: bool) -> Floats:
    # Between commas, a comma had to be quoted, and is likelier to separate thousands.
    quoted = sheet.delimiter == "," and any("," in cell for cell in cells.texts)
    # But no survey has weights of 1 and of a thousand, with none between.
    small = {len(cell) for cell in map(str, cells.cells) if cell.isdecimal()} == {1}
    thousands = quoted and not (surely_weights and small)
    return read_cells(sheet, [cells], "any" if thousands else "weight")[:, 0]


def has_fractions(sheet: Sheet, name: str) -> bool:
    """Nobody writes a count of one voter as 1.000, so that is a fraction too."""
    cells = Cells(sheet, sheet.column(name))
    values = _read(sheet, cells, surely_weights=False)
    padded = cells.rows([x for x in cells.texts if re.fullmatch(r"\d+[.,]0{3,}", x)])
    return bool((values % 1 > 0).any() or (padded.any() and (values[padded] < 1000).any()))


def read_weights(sheet: Sheet, name: str, counts: Floats) -> Floats:
    """A row whose count is zero, such as a total, needs no weight."""
    column = sheet.column(name)
    if column.dtype.kind in "bmM":
        sheet.validate(
            [False], name, f"{cell_text(column.iloc[0])!r} is not a weight. Give numbers."
        )
    weights = empty_rows_as_zero(sheet, _read(sheet, Cells(sheet, column), surely_weights=True))
    missing = "the weight is missing. Fill it in, or write 0 to leave the row out."
    sheet.validate(~(np.isnan(weights) & (counts > 0)), name, missing)
    sheet.validate(~(weights < 0), name, "the weight is negative. Write 0 to leave the row out.")
    if zero := np.flatnonzero((weights == 0) & (counts > 0)).tolist():
        sheet.notes.add(f"Left out for a weight of zero ({len(zero):,}): {sheet.describe(zero)}.")
    return np.nan_to_num(weights)


def read_covariates(sheet: Sheet, names: Sequence[Any]) -> pd.DataFrame:
    """Gaps stay, since they matter only if a formula uses the column."""
    columns = [read_variable(sheet, name).rename(name) for name in names]
    return side_by_side(columns, sheet.frame.index)
