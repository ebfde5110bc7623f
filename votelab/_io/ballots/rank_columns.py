"""Finding the columns that are ranks, and hold names."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NoReturn

from votelab._core.errors import InputError
from votelab._core.notes import some
from votelab._io.ballots.sample import Sample
from votelab._io.ballots.wording import (
    TOP_CHOICE,
    number_in_heading,
    only_rank,
    rank_in_cell,
    rank_in_heading,
)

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
