"""Finding the columns that are candidates, and hold ranks."""

import re
from collections import Counter, defaultdict
from itertools import combinations

import numpy as np

from votelab._core.arrays import Ints
from votelab._core.errors import InputError
from votelab._core.notes import some
from votelab._io.ballots.cleaning import MAX_CANDIDATES
from votelab._io.ballots.rank_columns import refuse_several
from votelab._io.ballots.sample import Sample
from votelab._io.ballots.wording import question_and_option
from votelab._io.cells import cell_text
from votelab._io.sheet import Sheet

_ROWS = 300  # enough to judge a column by
_MOST = 5  # covariates to name
_CODE = re.compile(r"([Qq]\D*\d+)[_.]\d+")  # "Q1_2" is the second option of a question
_REMEDY = "Name the candidates' columns with columns=, and what else to keep with covariates=."


def candidate_columns(sample: Sample, pool: list[int]) -> list[int]:
    """The columns of one question of a form, or else all that hold ranks. There may be none."""
    ranked = [i for i in pool if sample.holds_ranks(i, len(pool))]
    marked = [i for i in ranked if sample.values(i)]
    if not marked:
        return []
    questions = defaultdict(list)
    for i in pool:
        heading = sample.sheet.headings[i]
        if parts := question_and_option(heading):
            questions[parts[0]].append(i)
        elif coded := _CODE.fullmatch(heading):
            questions[coded[1]].append(i)
    grids = [grid for grid in questions.values() if len(grid) > 1 and set(grid) & set(marked)]
    scores = [regularity(sample, grid) for grid in grids]
    # "Green - Ada" and "Red - Bo" are no questions, if it takes them all to make a ranking.
    if grids and (
        set(marked) <= set().union(*grids[:1]) or regularity(sample, marked) <= max(0.5, *scores)
    ):
        contests = [grid for grid, score in zip(grids, scores, strict=True) if score > 0.5] or grids
        return contests[0] if len(contests) == 1 else refuse_several(sample, contests)
    # Other numbers could be counts, which must not be lost; but not where a row is one answer.
    kept = [i for i in pool if i in ranked or (sample.holds_numbers(i) and not sample.is_a_form)]
    # An empty column is a candidate whom nobody ranked, unless it stands among other questions.
    if kept != pool:
        kept = [i for i in kept if sample.values(i) or marked[0] < i < marked[-1]]
    return kept if len(kept) > 1 else []


def candidates_of(headings: list[str]) -> list[str]:
    """The headings, without a question that they all start with."""
    parts = [found for heading in headings if (found := question_and_option(heading))]
    if len(parts) == len(headings) and len({question for question, _ in parts}) == 1:
        return [option for _, option in parts]
    return headings


def regularity(sample: Sample, columns: list[int]) -> float:
    """The share of the marked rows that are rankings, with no tie or gap."""
    ranks = sample.ranks(columns)
    marked = ranks.any(axis=1)
    return float((_faults(ranks[marked]) == 0).mean()) if marked.any() else 0.0


def filling_gaps(sample: Sample, suspects: list[int], others: list[int]) -> list[int]:
    """The fewest ``suspects`` that make rankings of the others' ranks, if those need any."""
    most = len(suspects) + len(others)
    ranked = [i for i in [*suspects, *others] if sample.values(i) and sample.holds_ranks(i, most)]
    suspects, others = [i for i in ranked if i in suspects], [i for i in ranked if i in others]
    if not suspects or len(others) < 2:
        return []
    choices = [list(c) for size in range(3) for c in combinations(suspects[:_MOST], size)]
    scores = [regularity(sample, [*others, *choice]) for choice in choices]
    return choices[int(np.argmax(scores))] if max(scores) >= 0.75 else []


def _faults(ranks: Ints) -> Ints:
    """Each row's number of ties and gaps. To tie all the rest in last place is no fault."""
    ordered = np.sort(ranks, axis=1)
    steps = np.diff(ordered, axis=1, prepend=0)
    last = (ordered == ordered[:, -1:]) & (ordered[:, :1] > 0) & (ordered > 1)
    ties = ((steps == 0) & (ordered > 0) & ~last).sum(axis=1)
    return ties + (steps > 1).sum(axis=1)


def check_for_covariates(sample: Sample, columns: list[int]) -> list[str]:
    """Without a candidate, rankings have gaps. Without a covariate, they lose their ties."""
    if not 2 < len(columns) <= MAX_CANDIDATES:
        return []
    if not all(sample.holds_ranks(i, len(columns)) for i in columns):
        return []  # the reader of ranks will name the cell
    ranks, names = sample.ranks(columns)[:_ROWS], [sample.sheet.headings[i] for i in columns]
    mended: dict[str, int] = {}
    while len(mended) < min(_MOST, len(columns) - 2) and (rows := _rows_mended(ranks)).any():
        mended[names.pop(j := int(rows.argmax()))] = rows.max()
        ranks = np.delete(ranks, j, axis=1)
    mended = mended or dict.fromkeys(_dummies(sample, columns), 0)
    if not mended:
        return []
    message = f"the ranks in {some(list(mended))} clash with the others, as a covariate's would."
    if max(mended.values()) > 2:
        raise InputError(f"{sample.sheet.source}: {message} {_REMEDY}")
    return [f"Every column was read as a candidate, but {message} {_REMEDY}"]


def _rows_mended(ranks: Ints) -> Ints:
    """For each column, the rows that are better without it: if many are, and hardly any worse."""
    faults, mended = _faults(ranks), np.zeros(ranks.shape[1], dtype=int)
    for j in range(len(mended)) if faults.any() else ():
        change = (_faults(np.delete(ranks, j, axis=1)) - faults)[ranks[:, j] > 0]
        better, worse = (change < 0).sum(), (change > 0).sum()
        if better > max(1, len(ranks) / 10, len(change) / 4) and worse <= better / 10:
            mended[j] = better
    return mended


def _dummies(sample: Sample, columns: list[int]) -> list[str]:
    """Columns of only 0 and 1, where no other has a 0, and a 1 is never the only first choice."""
    cells = {i: set(map(cell_text, sample.sheet.at(i).iloc[:_ROWS])) for i in columns}
    dummies = [i for i in columns if "0" in cells[i]]
    others = [i for i in columns if i not in dummies]
    if not dummies or not others or any(cells[i] - {"0", "1", ""} for i in dummies):
        return []
    complete = (sample.ranks(others) == 1).any(axis=1) | ~sample.ranks(dummies).any(axis=1)
    return [sample.sheet.headings[i] for i in dummies] if complete.all() else []


def refuse_grid_of_marks(sheet: Sheet) -> None:
    """Some machines write a column of 0 and 1 for each candidate at each rank."""
    pairs = [found for name in sheet.names if (found := re.fullmatch(r"(.+?) ?\((\d\d?)\)", name))]
    people, ranks = (Counter(found[k] for found in pairs) for k in (1, 2))
    if len(people) > 1 and len(ranks) > 1 and len(pairs) == len(people) * len(ranks):
        cells = sheet.frame.iloc[:_ROWS, [sheet.names.index(found[0]) for found in pairs]]
        if set(map(cell_text, cells.to_numpy(object).ravel())) <= {"0", "1", ""}:
            raise InputError(
                f"{sheet.source} has a column for each candidate at each rank, such as "
                f"{pairs[0][0]!r}. That layout is not supported. Make one column for each rank, "
                "holding the names marked there, with '|' between several."
            )
