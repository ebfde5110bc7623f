"""Find and read the columns beside the ballot: counts of voters, survey weights and covariates."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from votelab._core.arrays import Floats
from votelab._core.errors import DataWarning, InputError
from votelab._io.ballots.cleaning import MAX_VOTERS
from votelab._io.ballots.marks import Papers
from votelab._io.ballots.sample import Sample
from votelab._io.ballots.wording import is_undervote, only_rank, rank_in_cell, rank_in_heading
from votelab._io.cells import cell_text, without_footnotes
from votelab._io.numbers import Cells, read_cells, read_numbers
from votelab._io.sheet import KEEP_TOTALS, Sheet
from votelab._io.totals import POSSIBLE, find_totals, is_total

_COUNT = re.compile(r"counts?|total|n|votes|voters|ballots|freq(uency)?", re.I)
_SURE_COUNT = re.compile(r"counts?|freq(uency)?", re.I)  # "N" or "Ballots" may number the rows
_NEVER_RANKED = re.compile(r"counts?|n|votes|voters|ballots", re.I)
_WEIGHT = re.compile(r"weights?", re.I)
_LIKE_A_WEIGHT = re.compile(
    r"(.*[\W_]|[afipd]|s(urv(e?y)?|amp(le|ling)?)|svy|final|post|design|person|case|pspw)?"
    r"(weight(s|ing)?|wg?h?ts?|wg)([\W_\d].*|var|final)?",
    re.I,
)
# "Rank these [Weight]" is a candidate, and "Weight loss" may be one.
_LIKE_AN_OPTION = re.compile(r"[\[?:]| - |^weight [a-z]{4}|choice|rank", re.I)
# Qualtrics exports its author's trial runs among the answers, and marks them in two columns.
_PREVIEW_HEADING = re.compile("Status|Response Type|Distribution ?Channel")
_PREVIEW_MARKS = ["Survey Preview", "Survey Test", "preview", "test"]
_LONGEST_TALLY = 24  # counts of 1, 2, 3... are plausible up to the 24 orders of four candidates


@dataclass
class Roles:
    """The headings of the counts and weights, and the positions of all columns with a role."""

    counts: str | None
    weights: str | None
    taken: list[int]


def find_roles(
    sample: Sample, ballot: list[int], counts: Any, weights: Any, covariates: Sequence[Any]
) -> Roles:
    """Return the roles given to ``read``, and those that the other headings imply."""
    sheet, names = sample.sheet, sample.names
    given = [None if name is None or name is False else name for name in (counts, weights)]
    taken = [sheet.position(name) for name in (*given, *covariates) if name is not None]
    used = [*ballot, *taken]
    if twice := [names[i] for i in used if used.count(i) > 1]:
        raise InputError(
            f"{twice[0]!r} is given twice among columns=, counts=, weights= and covariates=. A "
            "column has one role, so leave it out of one."
        )
    roles = Roles(given[0], given[1], taken)
    free = [i for i in range(len(names)) if i not in used]
    for i in [] if ballot else _ranked_like_candidates(sample, free):
        free.remove(i)
        note = f"Column {names[i]!r} was read as a candidate, since it fills gaps in the ranks."
        sheet.notes.add(f"{note} If it is not one, pass it as counts= or weights=.", DataWarning)

    # Among candidates A, B, C..., "N" is one more candidate.
    free = [i for i in free if not (names[i] == "N" and "M" in names)]
    if counts is None:
        roles.counts = _only_column(sample, free, _COUNT, "counts=")
    if weights is None and (name := _only_column(sample, free, _WEIGHT, "weights= or counts=")):
        if counts is None and roles.counts is None and not _has_fractions(sheet, name):
            roles.counts = name
        else:
            roles.weights = name
            sheet.notes.add(
                f"Column {name!r} was read as survey weights; weights=False reads none."
            )
    for i in free:
        name = names[i]
        if name in (roles.counts, roles.weights):
            taken.append(i)
        elif _is_called(_COUNT, name):
            taken.append(i)
            sheet.notes.add(f"Column {name!r} was not read as counts.")
        elif _LIKE_A_WEIGHT.fullmatch(name) and not _LIKE_AN_OPTION.search(name):
            taken.append(i)
            sheet.notes.add(
                f"Column {name!r} was not read. If it holds survey weights, pass weights={name!r}; "
                "if a candidate, list it in columns=; if neither, pass weights=False.",
                DataWarning if weights is None else None,
            )
    return roles


def names_a_role(heading: str) -> bool:
    """Return whether a heading suggests counts or weights."""
    return _is_called(_COUNT, heading) or bool(_LIKE_A_WEIGHT.fullmatch(heading))


def _is_called(pattern: re.Pattern[str], heading: str) -> bool:
    """Match a heading without its footnote, as in "Votes [a]". But "Votes [Ada]" is a candidate."""
    option = re.search(r"\[\D{2,}\]", heading)
    return bool(pattern.fullmatch(heading if option else without_footnotes(heading)))


def _only_column(sample: Sample, free: list[int], role: re.Pattern[str], remedy: str) -> str | None:
    """Return the one free heading that matches ``role``, if there is one. Refuse several."""
    found = [name for name in sample.headings(free) if _is_called(role, name)]
    if len(found) > 1:
        raise InputError(
            f"{sample.sheet.source}: {found} could share a role. Choose with {remedy}."
        )
    return found[0] if found else None


def _ranked_like_candidates(sample: Sample, free: list[int]) -> list[int]:
    """Return the fewest columns, such as "Weight" beside "Price", that fill gaps in the ranks."""
    names = sample.names
    if any(only_rank(names[i]) or sample.holds_words(i) for i in free if rank_in_heading(names[i])):
        return []  # the columns are ranks, not candidates
    ranked = [i for i in free if not _NEVER_RANKED.fullmatch(names[i])]
    ranked = [i for i in ranked if sample.holds_ranks(i, len(ranked))]
    suspects = [i for i in ranked if names_a_role(names[i])]
    others = [i for i in ranked if i not in suspects]
    if not suspects or len(others) < 2:
        return []
    choices = [list(choice) for size in range(3) for choice in combinations(suspects[:5], size)]
    best = max(choices, key=lambda choice: sample.regularity(others + choice))
    return best if sample.regularity(others + best) >= 0.75 else []


def read_voters(
    sample: Sample, papers: Papers, roles: Roles, guessed: bool, candidates: Collection[str]
) -> Floats:
    """Return each row's number of voters, which is zero for a total or a preview.

    If the column of counts was ``guessed`` from its heading, it may lose that role.
    """
    sheet, counts = sample.sheet, np.ones(len(sample.sheet))
    if sheet.options.totals:
        _check_last_row(papers, candidates)
    if roles.counts is not None:
        values = _read_counts(sheet, roles.counts)
        if guessed and not _confirm_counts(sample, papers, roles.counts, values):
            roles.counts = None
        else:
            counts = values
            counts[_total_rows(papers, counts, candidates)] = 0
    for i in (i for i, name in enumerate(sample.names) if _PREVIEW_HEADING.fullmatch(name)):
        previews = sheet.at(i).isin(_PREVIEW_MARKS).to_numpy()
        if previews.any() and not previews.all():
            counts[previews] = 0
            note = f"Rows left out as previews or tests of the survey: {previews.sum():,}."
            sheet.notes.add(f"{note} To count them, drop the columns that say so.", DataWarning)
    return counts


def _read_counts(sheet: Sheet, name: str) -> Floats:
    counts = _zero_in_empty_rows(sheet, read_numbers(sheet, [name], "count")[:, 0])
    valid = (counts >= 0) & (counts <= MAX_VOTERS) & (counts % 1 == 0)
    problem = (
        f"{cell_text(sheet.column(name).iloc[valid.argmin()])!r} is not a count of voters. Write a "
        f"whole number from 0 to {MAX_VOTERS}, or pass survey weights as weights=."
    )
    sheet.validate(valid, name, problem)
    return counts


def _confirm_counts(sample: Sample, papers: Papers, name: str, counts: Floats) -> bool:
    """Return whether a column that is headed like counts holds them, and warn if that is unsure.

    A tally lists each ballot once, and any pattern in its counts may be a coincidence.
    """
    filled, named = counts[counts > 0], bool(_SURE_COUNT.fullmatch(name))
    tally = len(papers.rows) == len(counts) and not sample.is_a_form
    if _WEIGHT.fullmatch(name):
        # Weights that are scaled to a population are large, and 1,125 could be a fraction.
        small = filled.min(initial=0) < 100 and counts.max() < 1000
        sample.notes.add(
            f"Column {name!r} was read as counts of {counts.sum():,.0f} voters. If it holds survey "
            f"weights, pass weights={name!r}; if counts, pass counts={name!r}.",
            None if (tally and small) or counts.max() <= 1 else DataWarning,
        )
    if len(filled) < (5 if named else 3) or counts.max() <= 1:
        return True
    enough = len(filled) >= (10 if named else 5) or not (named or tally)
    if (np.diff(np.sort(filled) if len(filled) >= 5 else filled) == 1).all():
        last = sample.sheet.position(name) > max(papers.columns)  # row numbers stand in front
        short = len(filled) <= _LONGEST_TALLY
        if tally and last and (short or named):
            return True
        reason, sure = "numbers the rows", enough and not (tally and (last or short))
    elif _sums_the_marks(papers, counts):
        if tally and np.ptp(filled) == 0 and not is_total(name):
            return True  # complete ballots that are equally common
        reason, sure = "counts or adds up each row's marks", enough
    elif not named and (sample.is_a_form or (not tally and _mostly_rises(filled))):
        reason, sure = "may be each voter's own answer or number", False
    else:
        return True
    if sure:
        note = f"was left out, since it {reason}. If it counts voters, pass counts={name!r}."
    else:
        note = f"was read as counts of voters, but it {reason}. If so, pass counts=False."
    sample.notes.add(f"Column {name!r} {note}", DataWarning)
    return not sure


def _mostly_rises(counts: Floats) -> bool:
    return len(counts) >= 5 and bool((np.diff(counts) > 0).mean() > 0.75)


def _sums_the_marks(papers: Papers, counts: Floats) -> bool:
    """Return whether every count is the sum of its row's ranks, or the number of its marks."""
    rows = list(zip(map(papers.rows.__getitem__, papers.of_row[:1000]), counts, strict=False))
    adds = all(sum(rank_in_cell(cell) or 0 for cell in row) == n for row, n in rows)
    return adds or all(sum(x != "0" and not is_undervote(x) for x in row) == n for row, n in rows)


def _check_last_row(papers: Papers, candidates: Collection[str]) -> None:
    """Refuse a last row that calls itself a total, unless others rank a candidate of that name."""
    sheet = papers.sheet
    for row in reversed(range(len(sheet))[-100:]):
        if first := next(filter(None, map(cell_text, sheet.frame.iloc[row])), ""):
            if is_total(first) and first not in candidates and len(papers.naming(first)) < 2:
                problem = "remove this row of totals, or list that name in candidates=."
                raise InputError(f"{sheet.where(row)}: {problem}")
            return


def _total_rows(papers: Papers, counts: Floats, candidates: Collection[str]) -> list[int]:
    """Return the totals that have no marks. Refuse those whose marks no ballot has."""
    sheet, groups = papers.sheet, [np.zeros(len(counts), dtype=int)]
    scores = find_totals(counts[:, None], groups, sheet.words_in, "parties")
    # Odd marks are evidence too, so a weaker match will do than among parties.
    sums = [row for row in scores if scores[row] < 5 * POSSIBLE]
    if not sums or not sheet.options.totals:
        return []
    known = {"", *candidates}.union(*(papers.rows[k] for k in np.delete(papers.of_row, sums)))
    marks = {row: papers.rows[papers.of_row[row]] for row in sums}
    known |= {x for x in papers.cells if rank_in_cell(x) in range(len(papers.names) + 1)}
    if strange := [row for row in sums if not known.issuperset(marks[row])]:
        message = (
            f"{sheet.source}, {sheet.describe(strange)}: the count is the sum of other rows', and "
            f"no other ballot has its marks. Remove each row of totals. If none is, {KEEP_TOTALS}"
        )
        if any(scores[row] < POSSIBLE for row in strange):
            raise InputError(message)
        sheet.notes.add(message, DataWarning)
    if blank := [row for row in sums if scores[row] < POSSIBLE and not any(marks[row])]:
        sheet.notes.warn(f"Left out as totals, not as blank ballots: {sheet.describe(blank)}.")
    return blank


def read_weights(sheet: Sheet, name: str, counts: Floats) -> Floats:
    """Return the survey weights. A row whose count is zero, such as a total, needs none."""
    column = sheet.column(name)
    sheet.validate([column.dtype.kind not in "bmM"], name, "this is not a weight. Give numbers.")
    weights = _zero_in_empty_rows(sheet, _parse_weights(Cells(sheet, column), sure=True))
    missing = "the weight is missing. Fill it in, or write 0 to leave the row out."
    sheet.validate(~(np.isnan(weights) & (counts > 0)), name, missing)
    sheet.validate(~(weights < 0), name, "the weight is negative. Write 0 to leave the row out.")
    if zero := np.flatnonzero((weights == 0) & (counts > 0)).tolist():
        sheet.notes.add(f"Left out for a weight of zero ({len(zero):,}): {sheet.describe(zero)}.")
    return np.nan_to_num(weights)


def _parse_weights(cells: Cells, sure: bool) -> Floats:
    """Return a column's numbers. Unless it is ``sure`` to hold weights, it may hold counts."""
    # Between commas, a comma had to be quoted, and is likelier to separate thousands.
    quoted = cells.sheet.delimiter == "," and any("," in cell for cell in cells.texts)
    # But no survey has weights of 1 and of a thousand, with none between.
    small = {len(cell) for cell in map(str, cells.cells) if cell.isdecimal()} == {1}
    thousands = quoted and not (sure and small)
    return read_cells(cells.sheet, [cells], "any" if thousands else "weight")[:, 0]


def _has_fractions(sheet: Sheet, name: str) -> bool:
    """Return whether a column has fractions, or cells such as 1.000, which no count would be."""
    cells = Cells(sheet, sheet.column(name))
    values = _parse_weights(cells, sure=False)
    padded = cells.rows([x for x in cells.texts if re.fullmatch(r"\d+[.,]0{3,}", x)])
    return bool((values % 1 > 0).any() or (padded.any() and (values[padded] < 1000).any()))


def _zero_in_empty_rows(sheet: Sheet, values: Floats) -> Floats:
    """Set the count or weight of a wholly empty row to zero, so that it is not missing."""
    if (gaps := np.isnan(values)).any():
        rows = sheet.frame[gaps]
        values[gaps] = np.where((rows.isna() | (rows == "")).all(axis=1), 0, np.nan)
    return values
