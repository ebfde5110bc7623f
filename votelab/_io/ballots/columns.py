"""Decide which columns of a table make up the ballot, and in what layout.

In the layout "ranks", a column is a rank and its cells are names; or one cell lists every name. In
the layout "candidates", a column is a candidate and its cells are ranks. Such columns are a grid.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple, NoReturn

import numpy as np

from votelab._core.arrays import Ints
from votelab._core.errors import DataWarning, InputError
from votelab._core.notes import some
from votelab._io.ballots.cleaning import MAX_CANDIDATES
from votelab._io.ballots.sample import Sample, count_faults
from votelab._io.ballots.wording import (
    TOP_CHOICE,
    number_in_heading,
    only_rank,
    rank_in_cell,
    rank_in_heading,
    split_question,
)

_IDENTIFIER = re.compile(
    r"(voter|ballot|respondent|response|student|row)?[ _.]?(id|no\.?|number|#)|voter|ballot|"
    r"respondent|index|unnamed: 0|(user|your |first |last )?name|e-?mail( address)?|comments?|",
    re.I,
)
# What a counting program records about a ballot, in numbers that are as small as ranks.
_BOOKKEEPING = re.compile(
    r"(?i)((is|has|n|num|first)[ _.]?)?((over|under)[ _-]?vot(e[sd]?)|exhausted|skipped[ _.]ranks?"
    r"|precinct|tabulator|batch|ballot[ _.]?(style|type))([ _.]?(at|rank|round|count|flag|id))*"
)
_REMARK = re.compile(r"comment|\bname\b|[ _.]id$", re.I)
_NO_HEADING = re.compile(r"column \d+")
# Headings that a program made up, or that number places, say nothing about the layout.
_PLACEHOLDER = re.compile(r"(?i)(v|x|var|col(umn)?|field|unnamed:|pos(ition)?|order|\.+)[ _.]?\d+")
_OPTION = re.compile(r"(\[| - .*)choice \d+\]?$", re.I)
_QUESTION_CODE = re.compile(r"([Qq]\D*\d+)[_.]\d+")  # "Q1_2" is the second option of a question
_CLASH_ROWS, _MOST_CLASHES = 300, 5

Contest = list[tuple[int, int]]  # each column's rank, and its position


class Columns(NamedTuple):
    layout: str
    positions: list[int]  # for the layout "ranks", best first
    separator: str = ""  # between the names, if one cell holds a whole ranking


def chosen_columns(sample: Sample, layout: str | None, chosen: list[int]) -> Columns:
    """Return the layout of the columns that the user named."""
    if layout != "candidates" and len(chosen) == 1:
        return Columns("ranks", chosen, sample.separator(chosen[0]))
    if layout is not None:
        return Columns(layout, chosen)
    _check_layout_is_clear(sample, chosen)
    words = [sample.holds_words(i) for i in chosen if sample.values(i)]
    called_ranks = any(only_rank(name) is not None for name in sample.headings(chosen))
    if called_ranks or _named_contests(sample, chosen) or (words and all(words)):
        return Columns("ranks", chosen)
    return Columns("candidates", chosen)


def find_columns(
    sample: Sample, layout: str | None, taken: Collection[int], listed: bool
) -> Columns:
    """Find the ballot among the columns not ``taken``. ``listed`` says that names were given."""
    pool = _without_identifiers(sample, _free_columns(sample, taken))
    if layout != "candidates" and (ranks := _only_contest(sample, _named_contests(sample, pool))):
        if layout is None:
            _check_layout_is_clear(sample, ranks)
        if sample.names[ranks[0]] == "0":  # pandas numbered the columns, so that says nothing
            ranks = _unnamed_ranks(sample, ranks, listed)
        return Columns("ranks", ranks)

    grid = _find_grid(sample, pool) if layout != "ranks" else []
    found = _contests_of_names(sample, pool, listed, bool(grid)) if layout != "candidates" else []
    if grid and sample.regularity(grid) > 0.5:
        found.append(Columns("candidates", grid))
    if len(found) > 1:
        _refuse_several(sample, [contest.positions for contest in found])
    if found and found[0].layout == "ranks":
        return found[0]
    if layout == "ranks":
        return Columns("ranks", _unnamed_ranks(sample, pool, listed))

    # A column of nothing but skips may be a last rank.
    words = [
        i for i in pool if sample.holds_words(i) or not (sample.values(i) or sample.is_blank(i))
    ]
    if not found and layout is None and sample.hold_rankings(words):
        ranks = _unnamed_ranks(sample, words, listed)
        if not _NO_HEADING.fullmatch(sample.names[ranks[0]]):
            note = f"{some(sample.headings(ranks))} were read as ranks, best first."
            sample.notes.add(f"{note} If they are not, pass columns= or layout=.", DataWarning)
        return Columns("ranks", ranks)
    if layout is None and pool:
        _check_layout_is_clear(sample, grid or pool)
    _check_grid(sample, grid)
    return Columns("candidates", grid or pool)  # with no grid, reading the pool names a bad cell


def note_left_out(sample: Sample, used: Collection[int]) -> None:
    """Name the other columns. Warn, unless they only record who voted and when."""
    unused = [i for i in _free_columns(sample, used) if sample.names[i] or not sample.is_blank(i)]
    unknown = [i for i in unused if not sample.is_blank(i) and not _is_routine(sample, i)]
    note = f"Columns left out: {sample.headings(unused)}."
    if any(map(sample.holds_numbers, unknown)):
        note += " To use one, pass it in columns=, or as counts=, weights= or covariates=."
    if unused:
        sample.notes.add(note, DataWarning if unknown else None)


def _is_routine(sample: Sample, i: int) -> bool:
    """Return whether a column holds times, identifiers or remarks, and could not hold ranks."""
    name, ranks = sample.names[i], sample.ranks([i])
    remark = _REMARK.search(name) and not split_question(name)
    could_be_ranks = 0 < ranks.max() <= len(sample.names) < len(ranks)
    named = bool(_IDENTIFIER.fullmatch(name) or remark)
    return sample.holds_times(i) or (named and not could_be_ranks)


def _free_columns(sample: Sample, taken: Collection[int]) -> list[int]:
    """Return the columns not taken, with index levels that are ranks, as after value_counts()."""
    width = len(sample.sheet.names)
    return [i for i, x in enumerate(sample.names) if i not in taken and (i < width or only_rank(x))]


def _without_identifiers(sample: Sample, free: list[int]) -> list[int]:
    """Drop identifiers, but keep "Email" if it is ranked with the rest, or lists under "Ballot"."""
    names = sample.names
    bookkeeping = [i for i in free if _BOOKKEEPING.fullmatch(names[i])]
    pool = [i for i in free if i not in bookkeeping and not _IDENTIFIER.fullmatch(names[i])]
    pool += [i for i in free if names[i].casefold() == "ballot" and sample.separator(i)]
    ranked = [i for i in free if names[i] and sample.holds_ranks(i, len(free))]
    kept = [i for i in ranked if i in pool]
    for i in (i for i in ranked if kept and i not in pool):
        before, after = sample.regularity(kept), sample.regularity([*kept, i])
        fits = after > before if i in bookkeeping else after >= max(before, 0.75)
        if fits:
            kept.append(i)
    return sorted({*pool, *kept})


def _check_layout_is_clear(sample: Sample, columns: list[int]) -> None:
    """Refuse numbers under headings such as "2" or "V2", where a 3 could be a name or a rank."""
    headings, cells = sample.headings(columns), sample.values(*columns)
    numbered = all(map(str.isdecimal, headings)) or all(map(_OPTION.search, headings))
    unclear = numbered and all(map(str.isdecimal, cells))
    if all(map(_PLACEHOLDER.fullmatch, headings)) and all(map(rank_in_cell, cells)):
        # An ordering lists different candidates, and its empty cells come last.
        rows = sample.ranks(columns).tolist()
        unclear = sum(all(row[: len(set(row) - {0})]) for row in rows) > 0.9 * len(rows)
    if unclear:
        raise InputError(
            f"{sample.sheet.source}: the columns {some(headings)} could be ranks or candidates. "
            "Pass layout='ranks' if the cells are candidates' numbers, best first, or "
            "layout='candidates' if they are ranks. If those headings are a ballot, first read the "
            "file with votelab.read_table(header=False)."
        )


def _refuse_several(sample: Sample, contests: Sequence[Sequence[int]]) -> NoReturn:
    shown = "; ".join(f"[{some(sample.headings(columns), 12)}]" for columns in contests[:10])
    raise InputError(
        f"{sample.sheet.source} seems to hold {len(contests)} contests: {shown}. Read one at a "
        "time, by passing its columns as columns=."
    )


# One column a rank


def _named_contests(sample: Sample, pool: list[int]) -> list[Contest]:
    """Return each set of columns whose headings call them ranks."""
    names = sample.names
    called = [i for i in pool if rank_in_heading(names[i])]
    if len(called) == 1 < len(pool) and names[called[0]].isdecimal():
        return []  # a voter's number, from a first row that was taken for the header
    plain = [i for i in called if only_rank(names[i]) is not None]
    # Under "Rank them [Choice 1]", the cell "2nd" shows that the column is a candidate after all.
    called = [i for i in called if i in plain or not _holds_ordinals(sample, i)]
    groups = _group_by_heading(sample, called, rank_in_heading)
    if all(names[i].isdecimal() for _, i in groups[""]):
        groups[""] = _holding_names(sample, groups[""])
    contests = _join_contests(sample, list(groups.values()))
    # Beside "rank 1" and "rank 2", "reason for rank 1" is not a contest.
    others = [c for c in contests if c[0][1] not in plain and len(c) > 1]
    contests = [c for c in contests if c[0][1] in plain]
    contests += [c for c in others if not contests or sample.sharing_names([i for _, i in c])]
    top = [(1, i) for i in pool if TOP_CHOICE.fullmatch(names[i])]
    return [top + contest if min(contest)[0] == 2 else contest for contest in contests]


def _contests_of_names(sample: Sample, pool: list[int], listed: bool, grid: bool) -> list[Columns]:
    """Return contests in columns such as "Mayor 1" and "Mayor 2", or in one column of lists."""
    headed = [i for i in pool if not _NO_HEADING.fullmatch(sample.names[i])]
    if not headed and sample.hold_rankings(pool):
        return []  # each column is a rank, though a name may hold commas as a list does
    groups = _group_by_heading(sample, headed, number_in_heading).values()
    contests = [_holding_names(sample, group) for group in groups]
    ranks = _only_contest(sample, [c for c in contests if sample.hold_rankings([i for _, i in c])])
    found = [Columns("ranks", _unnamed_ranks(sample, ranks, listed))] if ranks else []
    lists = {i: mark for i in pool if i not in ranks and (mark := sample.separator(i))}
    found += [Columns("ranks", [i], x) for i, x in lists.items() if sample.order_varies(i, x)]
    # Ticked boxes keep one order, but so do a few rankings. So such lists are a last resort.
    return found if found or grid else [Columns("ranks", [i], x) for i, x in lists.items()]


def _unnamed_ranks(sample: Sample, pool: list[int], listed: bool) -> list[int]:
    """Return the columns that only their cells show to be ranks, in the table's order."""
    pool = [i for _, i in _holding_names(sample, list(enumerate(pool)))]
    sharing = sample.sharing_names(pool)
    apart = [i for i in pool if sample.values(i) and i not in sharing]
    if sharing and apart and not listed:
        message = (
            f"{some(sample.headings(apart))} and the other columns have no name in common. Pass "
            "the ballot's columns as columns=, best first."
        )
        if any(len(sample.values(i)) > 1 for i in apart):  # one name alone may always come first
            raise InputError(f"{sample.sheet.source}: {message}")
        sample.notes.add(f"Every column was read as a rank, but {message}", DataWarning)
    return pool


def _holding_names(sample: Sample, contest: Contest) -> Contest:
    """Drop columns of numbers or times beside those of words, unless both hold, say, "1984"."""
    names = sample.values(*(i for _, i in contest if sample.holds_words(i)))
    others = [i for _, i in contest if names and sample.values(i) and not sample.values(i) & names]
    return [(rank, i) for rank, i in contest if i not in others]


def _holds_ordinals(sample: Sample, i: int) -> bool:
    cells = sample.values(i)
    worded = any(character.isalpha() for cell in cells for character in cell)
    return worded and all(rank_in_cell(cell) is not None for cell in cells)


def _group_by_heading(
    sample: Sample, pool: list[int], parse: Callable[[str], tuple[str, int] | None]
) -> dict[str, Contest]:
    """Group columns by the words around the number that ``parse`` finds in their headings."""
    groups = defaultdict(list)
    for i in pool:
        if found := parse(sample.names[i]):
            groups[found[0]].append((found[1], i))
    return groups


def _join_contests(sample: Sample, groups: list[Contest]) -> list[Contest]:
    """Join ranks that are worded differently, if they follow on and name the same people."""
    contests: list[Contest] = []
    for group in sorted(filter(None, groups), key=min):
        names = sample.values(*(i for _, i in group))
        for contest in contests:
            earlier = [i for _, i in contest]
            shared = names & sample.values(*earlier) and any(map(sample.holds_words, earlier))
            if (shared or not names) and min(group)[0] == max(contest)[0] + 1:
                contest += group
                break
        else:
            contests.append(group)
    return contests


def _only_contest(sample: Sample, contests: list[Contest]) -> list[int]:
    """Return the columns of the one contest, best first, or none. Refuse several contests."""
    if len(contests) > 1:
        _refuse_several(sample, [[i for _, i in sorted(contest)] for contest in contests])
    if not contests:
        return []
    numbers, columns = map(list, zip(*sorted(contests[0]), strict=True))
    start = min(numbers[0], 1)
    if numbers != list(range(start, start + len(numbers))):
        raise InputError(
            f"{sample.sheet.source}: the rank columns {sample.headings(columns)} repeat or miss a "
            "rank. Name the right ones, in order, with columns=. If this row is not the header, "
            "pass the table through votelab.read_table(header=)."
        )
    return columns


# One column a candidate


def _find_grid(sample: Sample, pool: list[int]) -> list[int]:
    """Return the columns of one question of a form, or else all that hold ranks, or none."""
    marked = [i for i in pool if sample.holds_ranks(i, len(pool))]
    if not marked:
        return []
    if grids := _questions(sample, pool, marked):
        scores = [sample.regularity(grid) for grid in grids]
        # "Green - Ada" and "Red - Bo" are not questions, if it takes them all to make a ranking.
        if set(marked) <= set(grids[0]) or sample.regularity(marked) <= max(0.5, *scores):
            grids = [x for x, score in zip(grids, scores, strict=True) if score > 0.5] or grids
            return grids[0] if len(grids) == 1 else _refuse_several(sample, grids)
    # Other numbers could be counts, which must not be lost, unless a row is one person's answer.
    numbers = [i for i in pool if sample.holds_numbers(i) and not sample.is_a_form]
    kept = [i for i in pool if i in marked or i in numbers or not sample.values(i)]
    # An empty column is a candidate whom nobody ranked, unless it stands among other questions.
    if kept != pool:
        kept = [i for i in kept if sample.values(i) or marked[0] < i < marked[-1]]
    return kept if len(kept) > 1 else []


def _questions(sample: Sample, pool: list[int], marked: list[int]) -> list[list[int]]:
    """Group columns by the question that their headings start with.

    In "Rank them - Di Fox - incumbent", the question could end at either dash. Where groups
    overlap, the one whose cells make the most regular rankings wins.
    """
    groups = defaultdict(list)
    for i in pool:
        code = _QUESTION_CODE.fullmatch(sample.names[i])
        questions = [code[1]] if code else list(split_question(sample.names[i]))
        for question in questions if i in marked else questions[:1]:
            groups[question].append(i)
    grids: list[list[int]] = []
    possible = [group for group in groups.values() if len(group) > 1 and set(group) & set(marked)]
    for group in sorted(possible, key=lambda group: (-sample.regularity(group), len(group))):
        if not any(set(group) & set(grid) for grid in grids):
            grids.append(group)
    return sorted(grids)


def _check_grid(sample: Sample, grid: list[int]) -> None:
    """Refuse a grid that holds several contests or a covariate. Warn if that is only possible."""
    readable = all(sample.holds_ranks(i, len(grid)) for i in grid if sample.values(i))
    if not readable or not 2 < len(grid) <= MAX_CANDIDATES:
        return
    if sample.regularity(grid) <= 0.5:
        _check_one_contest(sample, grid)
    ranks, names = sample.ranks(grid)[:_CLASH_ROWS], sample.headings(grid)
    clashes: dict[str, int] = {}
    while len(clashes) < min(_MOST_CLASHES, len(grid) - 2) and (rows := _rows_mended(ranks)).any():
        worst = int(rows.argmax())
        clashes[names.pop(worst)] = rows[worst]
        ranks = np.delete(ranks, worst, axis=1)
    suspects = list(clashes) or [x for j, x in enumerate(names) if _always_ties(ranks, j)]
    message = (
        f"the ranks in {some(suspects)} clash with the others, as a covariate's or another "
        "contest's would. Name the candidates with columns=, and the rest with covariates=."
    )
    if max(clashes.values(), default=0) > 2:
        raise InputError(f"{sample.sheet.source}: {message}")
    if suspects:
        sample.notes.add(f"Every column was read as a candidate, but {message}", DataWarning)


def _check_one_contest(sample: Sample, grid: list[int]) -> None:
    """Refuse headings such as "Chair!!Ina" or "Ina (1)" whose first or last words part contests."""
    words = {i: re.findall(r"[^\W_]+", sample.names[i]) or [""] for i in grid}
    for end in (0, -1):
        by_word = defaultdict(list)
        for i in grid:
            by_word[words[i][end]].append(i)
        groups = list(by_word.values())
        if sample.values(*grid) == {"1"} and 1 < len(groups) <= len(grid) / 2:
            raise InputError(
                f"{sample.sheet.source} seems to have a column for each candidate at each rank. "
                "Make one column a rank, holding the names marked there, with '|' between several."
            )
        if all(len(group) > 1 and sample.regularity(group) > 0.5 for group in groups):
            _refuse_several(sample, groups)


def _rows_mended(ranks: Ints) -> Ints:
    """Count the rows that dropping each column would mend, if many are and hardly any get worse.

    Without a candidate, rankings gain gaps. Without a covariate, they lose ties.
    """
    faults, mended = count_faults(ranks), np.zeros(ranks.shape[1], dtype=int)
    for j in range(len(mended)) if faults.any() else ():
        change = (count_faults(np.delete(ranks, j, axis=1)) - faults)[ranks[:, j] > 0]
        better, worse = (change < 0).sum(), (change > 0).sum()
        if better > max(1, len(ranks) / 10, len(change) / 4) and worse <= better / 10:
            mended[j] = better
    return mended


def _always_ties(ranks: Ints, j: int) -> bool:
    """Return whether column ``j``, like a flag, only ever repeats another column's rank."""
    rows = ranks[ranks[:, j] > 0]
    return bool(count_faults(rows).any() and ((rows == rows[:, [j]]).sum(axis=1) > 1).all())
