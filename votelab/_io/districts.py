"""Reading a table with one row a district and one column a party."""

import numpy as np

from votelab._core.arrays import Floats
from votelab._core.errors import InputError
from votelab._io.numbers import check_separators, read_numbers
from votelab._io.sheet import KEEP_TOTALS, Sheet

MAX_DISTRICTS = 200_000


def read_votes(sheet: Sheet, parties: list[str], others: list[str]) -> tuple[Floats, Floats]:
    """Return the votes of the parties and of the others. Rows of totals leave the sheet."""
    if len(sheet) > MAX_DISTRICTS:
        raise InputError(f"{sheet.source}: the limit is {MAX_DISTRICTS:,} districts.")
    if both := [name for name in others if name in parties]:
        raise InputError(f"{both[0]!r} is in both parties= and others=. Keep it in one.")
    columns = [*parties, *others]
    votes = np.nan_to_num(read_numbers(sheet, columns, "shares"))
    votes = votes[sheet.leave_out_totals(votes)]
    if votes.sum(axis=1).max() > 110:  # not percentages
        check_separators(sheet, votes, columns)
    for name, column in zip(columns, votes.T, strict=True):
        sheet.validate(column >= 0, name, "the vote is negative. Write 0 if the party was absent.")
    votes, left_out = np.split(votes, [len(parties)], axis=1)
    totals = votes.sum(axis=1)
    sheet.validate(totals != 0, None, f"none of {parties} has any votes. Remove the row.")
    summed = np.isclose(2 * votes, totals[:, None], rtol=1e-3).all(axis=0)
    if summed.any() and len(parties) > 2 and len(votes) > 3:
        name = parties[summed.argmax()]
        note = f"Column {name!r} is the sum of the others. If it is a total, it is no party."
        sheet.notes.warn(note)
    if called := sheet.called_total(besides=columns):
        note = f"Kept as districts, but named like totals: {sheet.describe(called)}."
        sheet.notes.warn(f"{note} Remove any that is one. If none is, {KEEP_TOTALS}")
    return votes, left_out


def read_standing(sheet: Sheet, names: list[str]) -> np.ndarray:
    """Which of these parties stand in each new row: any with a number above zero."""
    if missing := [name for name in names if name not in sheet]:
        raise InputError(
            f"To tell who stands, the new rows need a column for each party, and lack {missing}. "
            "Give votes, or 1 where it stands and 0 where not. Or pass as_contested=False."
        )
    votes = np.nan_to_num(read_numbers(sheet, names, "shares"))
    for name, column in zip(names, votes.T, strict=True):
        sheet.validate(column >= 0, name, "the vote is negative. Write 0 if the party is absent.")
    return votes > 0
