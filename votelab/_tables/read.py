"""The public reader, where each guess can be overruled."""

import numpy as np
import pandas as pd

from votelab._core.errors import InputError
from votelab._tables.files import TableSource
from votelab._tables.kinds import side_by_side, typed
from votelab._tables.options import Options, some
from votelab._tables.sheet import Sheet


def read_table(
    source: TableSource,
    sheet: str | int | None = None,
    header: int | bool | None = None,
    decimal: str | None = None,
    thousands: str | None = None,
    encoding: str | None = None,
    *,
    delimiter: str | None = None,
    totals: bool = True,
) -> pd.DataFrame:
    """Read a table as every model does, and overrule any of the reader's guesses.

    :ref:`tables` gives the rules. A guess that is in doubt issues a :class:`DataWarning`.

    Parameters
    ----------
    source
        A path or an open file: delimited text, Excel, Stata's ``.dta``, or R's ``.rds`` or
        ``.rda``, plain or inside ``.gz`` or ``.zip``. In a DataFrame, columns of text are read.
    sheet
        The sheet of a workbook, the file in a zip archive or the table in an R file, by name or
        by position from 0.
    header
        The number of rows above the header, empty ones included. With ``False`` there is no
        header, and the columns are called "column 1", "column 2" and so on.
    decimal
        The decimal mark: ``"."`` or ``","``.
    thousands
        The thousands separator: ``"."``, ``","``, ``" "``, ``"'"``, or ``""`` for none.
    encoding
        The encoding of a text or R file, if it is neither UTF-8 nor marked.
    delimiter
        The character between the cells of a text file.
    totals
        Rows of totals are returned, and a model leaves them out once it knows which columns hold
        counts. With ``False``, no model takes any row of this table for a total.

    Returns
    -------
    DataFrame
        Columns of numbers are numeric, and empty cells are missing. ``attrs["votelab"]["notes"]``
        lists the guesses, which a model's summary repeats.

    Examples
    --------
    >>> import io, votelab
    >>> file = io.StringIO("party;votes\\nRed;12.345\\nBlue;11.001\\n")
    >>> votelab.read_table(file, thousands=".")["votes"].tolist()
    [12345, 11001]
    """
    options = Options(sheet, header, decimal, thousands, encoding, delimiter, totals)
    if isinstance(source, pd.DataFrame) and (sheet, header, delimiter) != (None, None, None):
        raise InputError("sheet=, header= and delimiter= are for files, not for a DataFrame.")
    table = Sheet(source, encoding, options)
    columns = [typed(table, column) for _, column in table.frame.items()]
    index = table.frame.index
    if not isinstance(source, pd.DataFrame) and not table.index_names:
        index = pd.RangeIndex(len(index))
    if table.as_text:
        columns = [
            c.mask(c == "", np.nan).infer_objects() if c.dtype == object else c for c in columns
        ]
    frame = side_by_side(columns, index)
    dashes = list(dict.fromkeys(table.dashes))
    if dashes:
        table.log.add(
            f"Dashes in {some(dashes)} are missing values, but zero among votes or seats."
        )
    told = {name: getattr(table.options, name) for name in ("decimal", "thousands", "totals")}
    frame.attrs["votelab"] = {"notes": table.log.notes, "dashes": dashes, "told": told}
    return frame
