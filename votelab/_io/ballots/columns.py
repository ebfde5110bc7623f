"""Deciding which columns of a table make up the ballot, and in what layout."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import NoReturn

import numpy as np

from votelab._core.arrays import Ints
from votelab._core.errors import InputError
from votelab._core.notes import some
from votelab._io.ballots.cleaning import MAX_CANDIDATES
from votelab._io.ballots.sample import Sample
from votelab._io.ballots.wording import (
    TOP_CHOICE,
    number_in_heading,
    only_rank,
    question_and_option,
    rank_in_cell,
    rank_in_heading,
)
from votelab._io.cells import cell_text
from votelab._io.sheet import Sheet

_IDENTIFIER = re.compile(
    r"(voter|ballot|respondent|response|student|row)?[ _.]?(id|no\.?|number|#)|voter|ballot|"
    r"respondent|index|unnamed: 0|(user|your |first |last )?name|e-?mail( address)?|comments?|",
    re.I,
)
_NO_HEADING = re.compile(r"column \d+")
_OPTION = re.compile(r"(\[| - .*)choice \d+\]?$", re.I)
_REMARK = re.compile(r"comment|\bname\b", re.I)


@dataclass(frozen=True)
class Columns:
    layout: str
    marks: list[int]  # for the layout "ranks", best first
    doubts: list[str] = field(default_factory=list)
    separator: str = ""  # between the names, if one cell holds a whole ranking


def chosen_columns(sample: Sample, layout: str | None, chosen: list[int]) -> Columns:
    """The layout of the columns that the user named."""
    if layout != "candidates" and len(chosen) == 1:
        return Columns("ranks", chosen, separator=sample.separator(chosen[0]))
    if layout is None:
        names = sample.sheet.headings
        words = [sample.holds_words(i) for i in chosen if sample.values(i)]
        called = any(only_rank(names[i]) is not None for i in chosen) or _called(sample, chosen)
        if called:
            _refuse_bare_numbers(sample, chosen)
        layout = "ranks" if called or (words and all(words)) else "candidates"
    return Columns(layout, chosen)


def _called(sample: Sample, chosen: list[int]) -> bool:
    try:
        return bool(named_ranks(sample, chosen))
    except InputError:  # the user has settled which ranks there are, and their order
        return True


def find_columns(
    sample: Sample, layout: str | None, taken: Collection[int], listed: bool
) -> Columns:
    """Look among the columns not ``taken``. With ``listed``, the user has named the candidates."""
    names = sample.sheet.headings
    pool = _without_identifiers(sample, [i for i in _usable(sample) if i not in taken])
    if layout != "candidates" and (ranks := named_ranks(sample, pool)):
        if layout is None:
            _refuse_bare_numbers(sample, ranks)
        if names[ranks[0]] == "0":  # pandas numbered the columns, so that says nothing of them
            return Columns("ranks", *unnamed_ranks(sample, ranks, listed))
        return Columns("ranks", ranks)
    grid = candidate_columns(sample, pool) if layout != "ranks" else []
    found = _with_names(sample, pool, listed, bool(grid)) if layout != "candidates" else []
    if grid and regularity(sample, grid) > 0.5:
        found.append(Columns("candidates", grid))
    if len(found) > 1:
        refuse_several(sample, [contest.marks for contest in found])
    if found and found[0].layout == "ranks":
        return found[0]
    if layout == "ranks":
        return Columns("ranks", *unnamed_ranks(sample, pool, listed))
    words = [
        i for i in pool if sample.holds_words(i) or not (sample.values(i) or sample.is_blank(i))
    ]
    if not found and layout is None and sample.hold_rankings(words):
        ranks, doubts = unnamed_ranks(sample, words, listed)
        if not doubts and not _NO_HEADING.fullmatch(names[ranks[0]]):
            shown = some([names[i] for i in ranks])
            doubts = [f"{shown} were read as ranks, best first. If they are not, pass columns=."]
        return Columns("ranks", ranks, doubts)
    # With no columns of ranks, the reader of candidates will name a cell that is none.
    return Columns("candidates", grid or pool, check_for_covariates(sample, grid))


def _usable(sample: Sample) -> list[int]:
    """Levels of the index count only if they are ranks, as they are after value_counts()."""
    sheet = sample.sheet
    return [i for i, name in enumerate(sheet.headings) if i < len(sheet.names) or only_rank(name)]


def _without_identifiers(sample: Sample, free: list[int]) -> list[int]:
    """But "Email" stays if it completes the others' rankings, and "Ballot" if it holds lists."""
    names = sample.sheet.headings
    pool = [i for i in free if not _IDENTIFIER.fullmatch(names[i])]
    pool += [i for i in free if names[i].casefold() == "ballot" and sample.separator(i)]
    ranked = [i for i in free if names[i] and sample.values(i) and sample.holds_ranks(i, len(free))]
    kept = [i for i in ranked if i in pool]
    for i in (i for i in ranked if kept and i not in pool):
        if regularity(sample, [*kept, i]) >= max(regularity(sample, kept), 0.75):
            kept.append(i)
    return sorted({*pool, *kept})


def _with_names(sample: Sample, pool: list[int], listed: bool, grid: bool) -> list[Columns]:
    """Contests in numbered columns, or in one cell. With a ``grid`` of ranks, only clear ones."""
    names = sample.sheet.headings
    ranks = numbered_ranks(sample, [i for i in pool if not _NO_HEADING.fullmatch(names[i])])
    found = [Columns("ranks", *unnamed_ranks(sample, ranks, listed))] if ranks else []
    lists = {i: mark for i in pool if i not in ranks and (mark := sample.separator(i))}
    varied = [i for i, mark in lists.items() if sample.order_varies(i, mark)]
    if varied or found or grid:
        return found + [Columns("ranks", [i], separator=lists[i]) for i in varied]
    doubt = "{!r} was read as a ranking, but its order never varies. Is it a list of ticked boxes?"
    return [
        Columns("ranks", [i], [doubt.format(names[i])] * (mark != ">"), mark)
        for i, mark in lists.items()
    ]


def _refuse_bare_numbers(sample: Sample, columns: list[int]) -> None:
    """Under "2" or "Rank them [Choice 2]", a 3 could be a candidate or a rank."""
    headings = [sample.sheet.headings[i] for i in columns]
    bare = all(map(str.isdecimal, headings))
    cells = set().union(*map(sample.values, columns))
    if (bare or all(map(_OPTION.search, headings))) and all(map(str.isdecimal, cells)):
        header = "If they are a ballot, first read the file with votelab.read_table(header=False). "
        raise InputError(
            f"{sample.sheet.source}: the columns {some(headings)} could be ranks or candidates. "
            f"{header * bare}Pass layout='ranks' if the cells are candidates' numbers, or "
            "layout='candidates' if they are ranks."
        )


def note_left_out(sample: Sample, used: Collection[int]) -> list[str]:
    """Name the other columns. They are a doubt unless they are a form's record of who and when."""
    names = sample.sheet.headings
    unused = [i for i in _usable(sample) if i not in used]
    filled = [i for i in unused if not sample.is_blank(i)]
    unknown = [i for i in filled if not (sample.holds_times(i) or _is_routine(names[i]))]
    if not (shown := [names[i] for i in unused if i in filled or names[i]]):
        return []
    note = f"Columns left out: {shown}."
    if any(map(sample.holds_numbers, unknown)):
        note += " To use one, pass it as counts=, weights= or covariates=."
    if unknown or (filled and not sample.is_a_form):
        return [note]
    sample.sheet.notes.add(note)
    return []


def _is_routine(heading: str) -> bool:
    remark = _REMARK.search(heading) and not question_and_option(heading)
    return bool(_IDENTIFIER.fullmatch(heading) or remark)


Contest = list[tuple[int, int]]  # each column's rank, and its position


def refuse_several(sample: Sample, contests: Sequence[Sequence[int]]) -> NoReturn:
    names = sample.sheet.headings
    shown = "; ".join(f"[{some([names[i] for i in columns], 12)}]" for columns in contests[:10])
    raise InputError(
        f"{sample.sheet.source} seems to hold {len(contests)} contests: {shown}. Read one at a "
        "time, by passing its columns as columns=."
    )


def named_ranks(sample: Sample, pool: list[int]) -> list[int]:
    """Columns whose headings call them ranks, best first. There may be none."""
    names = sample.sheet.headings
    alone, top = len(pool) == 1, [(1, i) for i in pool if TOP_CHOICE.fullmatch(names[i])]
    pool = [i for i in pool if rank_in_heading(names[i])]
    if len(pool) == 1 and names[pool[0]].isdecimal() and not alone:
        return []  # a voter's number, from a first row that was taken for the header
    # Under "Rank them [Choice 1]", the cell "2nd" shows that the column is a candidate after all.
    pool = [i for i in pool if only_rank(names[i]) is not None or not _holds_ordinals(sample, i)]
    groups = _contests(names, pool, rank_in_heading)
    if (bare := groups.get("")) and all(names[i].isdecimal() for _, i in bare):
        groups[""] = _named(sample, bare)
    contests = [
        contest
        for contest in _merged(sample, list(groups.values()))
        if len(contest) > 1 or only_rank(names[contest[0][1]]) is not None
    ]
    plain = [c for c in contests if only_rank(names[c[0][1]]) is not None]
    # Beside "rank 1" and "rank 2", "reason for rank 1" is no contest.
    if plain:
        contests = [c for c in contests if c in plain or sample.sharing([i for _, i in c])]
    return _the_one(sample, [top + c if min(c)[0] == 2 else c for c in contests])


def numbered_ranks(sample: Sample, pool: list[int]) -> list[int]:
    """Columns such as "Mayor 1" and "Mayor 2", if their cells make rankings."""
    groups = _contests(sample.sheet.headings, pool, number_in_heading).values()
    words = (_named(sample, group) for group in groups)
    return _the_one(sample, [c for c in words if sample.hold_rankings([i for _, i in c])])


def unnamed_ranks(sample: Sample, pool: list[int], candidates: bool) -> tuple[list[int], list[str]]:
    """Columns that only their cells show to be ranks, in the table's order; and doubts."""
    pool = _of_names(sample, pool)
    sharing = sample.sharing(pool)
    apart = [i for i in pool if sample.values(i) and i not in sharing]
    if not sharing or not apart or candidates:
        return pool, []
    names = sample.sheet.headings
    message = (
        f"{some([names[i] for i in apart])} and the other columns have no name in common. Pass "
        "the ballot's columns as columns=, best first."
    )
    if any(len(sample.values(i)) > 1 for i in apart):
        raise InputError(f"{sample.sheet.source}: {message}")
    return pool, [f"Every column was read as a rank, but {message}"]  # one may always come first


def _named(sample: Sample, contest: Contest) -> Contest:
    kept = _of_names(sample, [i for _, i in contest])
    return [(rank, i) for rank, i in contest if i in kept]


def _of_names(sample: Sample, columns: list[int]) -> list[int]:
    """Beside columns of words, one of numbers or times is no rank, unless it names "1984" too."""
    words = [i for i in columns if sample.holds_words(i)]
    names = set().union(*map(sample.values, words))
    others = [i for i in columns if sample.values(i) and sample.values(i).isdisjoint(names)]
    return [i for i in columns if not words or i not in others]


def _holds_ordinals(sample: Sample, i: int) -> bool:
    cells = sample.values(i)
    worded = any(character.isalpha() for cell in cells for character in cell)
    return worded and all(rank_in_cell(cell) is not None for cell in cells)


def _contests(
    names: list[str], pool: list[int], parse: Callable[[str], tuple[str, int] | None]
) -> dict[str, Contest]:
    groups = defaultdict(list)
    for i in pool:
        if found := parse(names[i]):
            groups[found[0]].append((found[1], i))
    return groups


def _merged(sample: Sample, groups: list[Contest]) -> list[Contest]:
    """Ranks worded differently are one contest, if they follow on and name the same people."""
    contests: list[Contest] = []
    for group in sorted(filter(None, groups), key=min):
        new = [i for _, i in group]
        for contest in contests:
            old = [i for _, i in contest]
            theirs = set().union(*map(sample.values, old))
            ours = set().union(*map(sample.values, new))
            same = not ours or (ours & theirs and any(map(sample.holds_words, old)))
            if same and min(group)[0] == max(contest)[0] + 1:
                contest += group
                break
        else:
            contests.append(group)
    return contests


def _the_one(sample: Sample, contests: list[Contest]) -> list[int]:
    if len(contests) > 1:
        refuse_several(sample, [[i for _, i in sorted(contest)] for contest in contests])
    if not contests:
        return []
    numbers, columns = map(list, zip(*sorted(contests[0]), strict=True))
    start = min(numbers[0], 1)
    if numbers != list(range(start, start + len(numbers))):
        raise InputError(
            f"{sample.sheet.source}: the rank columns {[sample.sheet.headings[i] for i in columns]}"
            " repeat or miss a rank. Name the right ones, in order, with columns=. If this row is "
            "not the header, pass the table through votelab.read_table(header=)."
        )
    return columns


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
