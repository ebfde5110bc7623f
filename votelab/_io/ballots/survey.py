"""A survey's weights and covariates."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from votelab._core.arrays import Floats
from votelab._io.ballots.rows import empty_rows_as_zero
from votelab._io.cells import cell_text
from votelab._io.columns import read_variable, side_by_side
from votelab._io.numbers import Cells, read_cells
from votelab._io.sheet import Sheet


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
