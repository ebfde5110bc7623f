"""Find the table among a file's rows: the titles above it, its header, and the notes below it.

A table of ballots needs more care, since its cells may be words as a header's are. It may have no
header, or, if a survey program wrote it, a header of two or three rows.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import chain, pairwise
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from votelab._core.errors import InputError
from votelab._core.notes import Notes, some
from votelab._io.cells import MARK, cell_text, is_number, is_word, parse
from votelab._io.files import Options, check_size

Row: TypeAlias = list[Any]
_SAMPLE, _MOST_TITLES, _WIDEST = 60, 25, 200
_NUMBERED = re.compile(r"\d|\b(first|second|third)\b", re.IGNORECASE)
_NOTE = re.compile(rf"{MARK}+ ?\S|\w+( \w+)?: \S")


def tabulate(
    rows: Iterator[tuple[int, Row]], height: int, source: str, options: Options, notes: Notes
) -> pd.DataFrame:
    """Return a frame of the numbered rows below the header. There are at most ``height``."""
    top, filled = [], dict[int, Row]()
    skipped = 0 if options.header is True else options.header or 0
    for number, row in rows:
        if number > skipped and (filled or any(row)):
            top.append((number, row))
            if any(row):
                filled[number] = row[:_WIDEST]
            if len(filled) == _SAMPLE:
                break
    if not filled:
        raise InputError(f"{source} is empty{' below that header' if options.header else ''}.")
    check_size(1, max(len(row) for _, row in top), source)
    first = _first_ballot(filled, notes) if options.voters and options.header is None else 0
    if first or options.header is False:
        if first:
            top += rows  # the longest ballot may come last
        at, width = max(first - 1, 0), max(len(row) for _, row in top)
        check_size(height, width, source)
        columns = [f"column {j + 1}" for j in range(width)]
    else:
        at = min(filled) if options.header is not None else _find_header(filled, options, notes)
        columns = [cell_text(cell) for cell in dict(top)[at]]
    width, named = len(columns), _reach(columns)
    check_size(height, width, source)
    heading = not all(cell.isdecimal() or len(cell) < 2 for cell in columns)
    cells, labels, short = [], [], []
    for number, row in chain((pair for pair in top if pair[0] > at), rows):
        if len(row) != width:
            if any(row[width:]):
                raise InputError(
                    f"{source}, row {number}: {len(row)} cells, but the header (row {at}) has "
                    f"{width}. Quote any cell that holds the delimiter. If the header is another "
                    "row, give votelab.read_table the number of rows above it as header=."
                )
            if len(row) < named and any(row):
                short.append(number)
            row = row[:width] + [""] * (width - len(row))
        if row == columns and heading:
            raise InputError(f"{source}, row {number} repeats the header. Remove it.")
        cells += row
        labels.append(number)
    grid = np.array(cells, dtype=object).reshape(-1, width)
    used = [j for j, name in enumerate(columns) if name or (grid[:, j] != "").any()]
    frame = pd.DataFrame(grid, np.array(labels, dtype=int), columns, dtype=object, copy=False)
    frame = _without_notes(frame if len(used) == width else frame.iloc[:, used], options, notes)
    if len(frame) > 2 and not options.voters and frame.index[-1] in short[:1]:
        notes.warn(f"Row {short[0]}, the last, has too few cells. Is the file cut short?")
    return frame


def _reach(row: Row) -> int:
    """Return the width of a row up to its last filled cell."""
    return max((j + 1 for j, cell in enumerate(row) if cell != ""), default=0)


def _size(row: Row) -> int:
    """Count the filled cells of a row."""
    return sum(cell != "" for cell in row)


def _first_ballot(rows: dict[int, Row], notes: Notes) -> int:
    """Return the row at which a table of ballots starts if it has no header, and otherwise 0."""
    for number, row in rows.items():
        if is_ballot(row, [other for n, other in rows.items() if n > number]):
            notes.add(f"There is no header, so row {number} was read as a ballot.")
            for title in (n for n in rows if n < number):
                notes.warn(f"Row {title}, above the ballots, was read as a title.")
            return number
        if _reach(row) > 1 or all(_reach(other) < 2 for other in rows.values()):
            break
    return 0


def _find_header(rows: dict[int, Row], options: Options, notes: Notes) -> int:
    """Return the header's row number.

    Start at the first row that spans two cells, and move down while a row is more like a header.
    """
    numbers = list(rows)
    at = next((n for n in numbers if _reach(rows[n]) > 1), numbers[0])
    body = [rows[n] for n in numbers if n > at]
    tally: Counter[int] = Counter()
    for row in body[len(body) // 2 :]:
        tally.update({j: is_number(cell) - is_word(cell) for j, cell in enumerate(row)})
    numeric = [j for j, margin in tally.items() if margin > 0]
    seen = Counter((j, cell) for row in body for j, cell in enumerate(row))

    def over_numbers(row: Row, test: Any) -> bool:
        return bool(numeric) and all(j < len(row) and test(row[j]) for j in numeric)

    for above, number in pairwise(numbers[numbers.index(at) :][:_MOST_TITLES]):
        title, row, gap = rows[at], rows[number], number > above + 1
        # Names of columns differ from each other, and do not come again below.
        fresh = all(seen[j, cell] == 1 for j, cell in enumerate(row) if cell != "")
        fresh = fresh and len(set(row) - {""}) == _size(row) > 1
        wider = _size(row) > _size(title)
        # A survey's rows of headings are as wide as each other, and its reader wants them all.
        level = options.voters and len(title) == len(row) and not gap
        if level and _starts_survey_header(title, [rows[n] for n in numbers if n >= number]):
            break
        if fresh and over_numbers(row, is_word):
            better = wider or gap or len(numeric) > 1 or not over_numbers(title, is_word)
        elif over_numbers(row, is_number):  # data, unless years or numbers name the columns
            if not (gap and _reach(row) > len(title) and _in_order(row)):
                break
            better = True
        else:
            better = fresh and (wider and _reach(row) > _reach(title))
            better |= fresh and not numeric and _names_ranks(row) and not _names_ranks(title)
        at = number if better else at
    titles = [n for n in numbers if n < at]
    rivals = [n for n in titles if over_numbers(rows[n], is_word) and n + 1 in rows]
    for n in titles:
        note = f"Row {n}, above the header, was read as a title."
        if n in rivals:
            note += f" If it is the header, pass header={n - 1} to votelab.read_table."
        notes.warn(note, quiet=not (options.voters or n in rivals))
    over = [rows[at][j] for j in numeric if j < len(rows[at])]
    if not any(map(is_word, over)) and not _in_order(over):
        notes.warn(
            f"Row {at} was read as the header, but looks like data. Pass header=False to "
            f"votelab.read_table if there is none, or header={at - 1} if it is right.",
            quiet=options.voters,
        )
    return at


def _in_order(row: Row) -> bool:
    """Return whether a row's numbers are whole and rising, as years that head columns are."""
    values = [parse(str(cell), ".") or 0 for cell in row if is_number(cell)]
    return all(a < b for a, b in pairwise(values)) and all(v % 1 == 0 for v in values)


def _without_notes(frame: pd.DataFrame, options: Options, notes: Notes) -> pd.DataFrame:
    """Leave out last rows such as "[b] Includes the Speaker" and "Source: the ministry"."""
    rows, end = list[int](), len(frame)
    for position in range(len(frame) - 1, max(0, len(frame) - _SAMPLE), -1):
        first, *rest = row = frame.iloc[position].tolist()
        if any(row):
            marked = isinstance(first, str) and _NOTE.match(first) and not all(rest)
            if not marked or sum(map(is_number, rest)) > 1 or (frame == first).sum().sum() > 1:
                break
            rows, end = [int(frame.index[position]), *rows], position
    if rows:
        unsure = options.voters or any(_size(frame.loc[n].tolist()) > 1 for n in rows)
        notes.warn(
            f"Rows below the table, read as notes and left out: {some(rows)}.", quiet=not unsure
        )
    return frame.iloc[:end]


def is_ballot(row: Row, below: list[Row], share: float = 0.5) -> bool:
    """Return whether a row is a ballot, and not a header.

    A ``share`` of its words must be names that others chose too, and none may head numbers.
    """
    others = [other for other in below if other != row]  # a header may be repeated
    names = _words(row)
    shared = names & set().union(*map(_words, others))
    if not shared or len(shared) < share * len(names) or _names_ranks(row):
        return False
    for j, cell in enumerate(row):
        column = [str(other[j]) for other in others if j < len(other) and other[j] != ""]
        numbered = 2 * len(list(filter(_NUMBERED.search, column))) > len(column)
        if numbered and is_word(cell) and not _NUMBERED.search(cell):
            return False
    return True


def looks_like_a_ballot(header: list[str], below: list[Row]) -> bool:
    """Return whether a header holds names that come again below, or numbers out of order."""
    numbers = all(name.isdecimal() and len(name) < 5 for name in header if name)
    return (numbers and not _in_order(header)) or is_ballot(header, below, share=0)


def _words(row: Row) -> set[str]:
    """Return the words in a row. One cell may list several, as "Ann > Bob" does."""
    cells = [cell for cell in row if isinstance(cell, str) and not cell.startswith("Unnamed: ")]
    parts = re.split("[>;]", ";".join(cells).casefold())
    return {part.strip() for part in parts if re.search(r"[^\W\d]", part)}


def further_header_rows(
    rows: list[list[str]], is_value: Callable[[str], bool], is_question: Callable[[str], bool]
) -> int:
    """Return how many of the rows below a survey's header belong to it.

    Qualtrics ends its header with a row of JSON. Any other row is a header if its cells never come
    again, and they are questions, or are words above values such as numbers and times.
    """
    for position, row in enumerate(rows[:-1][:2]):
        if is_json(row):
            return position + 1
    first, *below = rows
    cells = list(filter(None, first))
    if not below or len(cells) < 2 or not set(cells).isdisjoint(chain(*below)):
        return 0
    columns = [list(filter(None, column)) for column in zip(*below, strict=True)]
    above = [x for x, cs in zip(first, columns, strict=True) if cs and all(map(is_value, cs))]
    headed = any(above) or 2 * sum(map(is_question, cells)) > len(cells)
    return int(headed and not any(map(is_value, above)))


def is_json(row: Row) -> bool:
    """Return whether a row holds the codes with which Qualtrics ends its header."""
    return bool(row) and all(str(cell).startswith('{"') for cell in row)


def _starts_survey_header(row: Row, below: list[Row]) -> bool:
    """Return whether a row is the first of a survey's header, and not a title as wide."""
    if _size(row) == len(row):
        questions = sum(bool(re.search(r"\[| - ", str(cell))) for cell in [*row, *below[0]])
        return questions > 1 or any(map(is_json, below[:2])) or _names_ranks(row)
    # Under "Mayor,,Council,", each cell's columns have a first choice of their own.
    starts = [j for j, cell in enumerate(row) if cell != ""]
    spans = [slice(a, b) for a, b in pairwise([*starts, len(row)]) if b - a > 1]
    answers = [set(map(cell_text, ballot[span])) - {""} for ballot in below[1:] for span in spans]
    return len(spans) > 1 and any(answers) and all("1" in marks for marks in answers if marks)


def _names_ranks(row: Row) -> bool:
    """Return whether several cells of a row speak of ranks, as "Choice 1" does."""
    return sum(bool(re.search("rank|choice|pref", str(cell), re.IGNORECASE)) for cell in row) > 1
