"""Tables of ballots with more header rows than one, or with a ballot in the header's place."""

import re
from collections import Counter
from collections.abc import Sequence

import pandas as pd

from votelab._io.ballots.roles import names_a_role
from votelab._io.ballots.wording import (
    TIME_OR_ADDRESS,
    is_overvote,
    is_undervote,
    may_mean_no_choice,
    question_and_option,
    rank_in_cell,
    rank_in_heading,
)
from votelab._io.cells import cell_text, is_number
from votelab._io.header import is_ballot
from votelab._io.sheet import Sheet

_ROWS = 60
_IMPORT_ID = '{"'  # Qualtrics's third row is JSON


def settle_header(sheet: Sheet) -> list[str]:
    """Move further rows of headings from the cells to the header. Return the doubts."""
    rows = [list(map(cell_text, row)) for row in sheet.frame.iloc[:_ROWS].to_numpy(object).tolist()]
    if sheet.frame.columns.nlevels > 1:
        levels = zip(*sheet.frame.columns.tolist(), strict=True)
        _rename(sheet, [list(map(cell_text, level)) for level in levels])
    exported = [k for k, row in enumerate(rows[:2]) if all(x.startswith(_IMPORT_ID) for x in row)]
    extra = exported[0] + 1 if exported else int(_is_header(rows[0], rows[1:]))
    if extra and extra < len(rows):
        labels = " and ".join(f"row {label}" for label in sheet.labels_of(range(extra)))
        sheet.frame = sheet.frame.iloc[extra:]
        _rename(sheet, [sheet.names, *rows[: extra - bool(exported)]])
        note = f"The header goes on in {labels}."
        if exported:
            sheet.notes.add(note)
        return [] if exported else [f"{note} If that is a ballot, correct its cells."]
    numbers = [int(name) for name in sheet.names if name.isdecimal() and len(name) < 5]
    bare = len(numbers) == len(list(filter(None, sheet.names)))
    like_the_rest = sheet.as_text and all(_is_value(x) for row in rows for x in _marks(row))
    if (bare and (numbers != sorted(numbers) or like_the_rest)) or is_ballot(sheet.names, rows, 0):
        return [
            f"The column names {sheet.names} look like a ballot, which was not counted. If so, "
            "read the file with votelab.read_table(header=False), and pass the table on. If they "
            "are the header, do so with header=0."
        ]
    if _stands_apart(rows[0], rows[1:]):
        return [
            f"Only row {sheet.labels_of([0])[0]} names {rows[0]}. If it is a header, remove it."
        ]
    return _footer(sheet)


def _footer(sheet: Sheet) -> list[str]:
    """A last row such as "Exported on 2 March" would be a voter and a candidate."""
    first, *rest = map(cell_text, sheet.frame.iloc[-1].tolist())
    sentence = len(first.split()) > 2 and rest and not any(rest)
    if sentence and len(sheet) > 1 and (sheet.frame == first).sum().sum() == 1:
        return [f"Only row {sheet.labels_of([-1])[0]} names {first!r}. If it is a note, remove it."]
    return []


def _is_value(cell: str) -> bool:
    return is_number(cell) or rank_in_cell(cell) is not None or bool(TIME_OR_ADDRESS.search(cell))


def _marks(cells: Sequence[str]) -> list[str]:
    return [x for x in cells if not (is_undervote(x) or is_overvote(x) or may_mean_no_choice(x))]


def _is_new(row: list[str], below: list[list[str]]) -> bool:
    return len(_marks(row)) > 1 and not any(set(_marks(row)) & set(other) for other in below)


def _is_header(row: list[str], below: list[list[str]]) -> bool:
    """Its cells never come again, and they are questions, or are words above numbers."""
    if not below or not _is_new(row, below):
        return False
    columns = [_marks(column) for column in zip(*below, strict=True)]
    above = [x for x, c in zip(row, columns, strict=True) if c and all(map(_is_value, c))]
    if any(map(_is_value, above)):
        return False
    asked = ["?" in x or (rank_in_heading(x) and not x.isdecimal()) for x in _marks(row)]
    return bool(_marks(above)) or 2 * sum(map(bool, asked)) > len(asked)


def _stands_apart(row: list[str], below: list[list[str]]) -> bool:
    """Its names never come again, though everyone else's do."""
    times = Counter(cell for other in below for cell in _marks(other))
    again = sum(n for n in times.values() if n > 1) > 0.75 * times.total()
    return again and _is_new(row, below) and not any(map(_is_value, row))


def _rename(sheet: Sheet, levels: list[list[str]]) -> None:
    """Take the fuller headings, which are the lower. The upper still serve to name a column."""
    upper, lower = ([re.sub(r"^Unnamed: \d+.*", "", x) for x in levels[k]] for k in (0, -1))
    spanning = pd.Series([name or None for name in upper], dtype=object).ffill().tolist()
    names = []
    for j, (above, below) in enumerate(zip(upper, lower, strict=True)):
        if below and spanning[j] and spanning.count(spanning[j]) > 1 and len(levels) > 1:
            names.append(f"{spanning[j]} [{below}]")  # one question above several columns
        else:
            # "Rank_1" above "Rank them - Ada" is only a code, if the cells are ranks.
            cells = _marks(list(map(cell_text, sheet.frame.iloc[:_ROWS, j])))
            option = question_and_option(below) and all(map(rank_in_cell, cells))
            a_rank = rank_in_heading(above) and not rank_in_heading(below) and not option
            clear = names_a_role(above) or a_rank
            names.append(above if clear or not below or lower.count(below) > 1 else below)
    sheet.names, sheet.aliases = names, [sheet.names, upper, lower, *sheet.aliases]
    sheet.frame = sheet.frame.set_axis(names, axis=1)
