"""Deciding which columns of a table make up the ballot, and in what layout."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field

from votelab._core.errors import InputError
from votelab._core.notes import some
from votelab._io.ballots.candidate_columns import (
    candidate_columns,
    check_for_covariates,
    regularity,
)
from votelab._io.ballots.rank_columns import (
    named_ranks,
    numbered_ranks,
    refuse_several,
    unnamed_ranks,
)
from votelab._io.ballots.sample import Sample
from votelab._io.ballots.wording import only_rank, question_and_option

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
