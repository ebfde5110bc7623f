"""Writing tables so that names stay text."""

import re
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from votelab._core.errors import InputError, check_choice, check_type
from votelab._core.results import Estimate

_LATEX = {
    **{mark: "\\" + mark for mark in "&%$#_{}"},
    **{mark: "{" + mark + "}" for mark in "[]*"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "\n": " ",
}


def export(
    table: pd.DataFrame | pd.Series | Estimate, path: str | PathLike[str], digits: int = 3
) -> None:
    """Write a table, or a fit's estimates, to a CSV or LaTeX file.

    Parameters
    ----------
    table
        A DataFrame, a Series or a fit. A fit gives its estimates, with standard errors and 95%
        intervals. Row labels are written unless they are just row numbers (an unnamed
        ``RangeIndex``).
    path
        The file, which is replaced if it exists. One that ends in ``.csv`` gets UTF-8 with every
        digit. Text that a spreadsheet would run as a formula, because it starts with ``=``, ``+``,
        ``-`` or ``@``, gets an apostrophe in front. One that ends in ``.tex`` gets a LaTeX
        ``tabular``, with special characters escaped.
    digits
        The decimal places in LaTeX.

    Examples
    --------
    >>> from pathlib import Path
    >>> import pandas as pd, votelab
    >>> table = pd.DataFrame({"party": ["Red", "Blue"], "share": [0.6, 0.4]})
    >>> votelab.export(table, "shares.csv")
    >>> print(Path("shares.csv").read_text(), end="")
    party,share
    Red,0.6
    Blue,0.4
    """
    check_type(table, (pd.DataFrame, pd.Series, Estimate), "a DataFrame, a Series or a fit")
    path = Path(path)
    check_choice("The file's ending", path.suffix.lower(), (".csv", ".tex"))
    if isinstance(table, Estimate):
        estimates = pd.DataFrame({"estimate": table.params, "std. error": table.bse})
        table = estimates.join(table.conf_int()).rename_axis("parameter")
    frame = pd.DataFrame(table)
    frame.columns = [" ".join(map(str, c)) if isinstance(c, tuple) else c for c in frame.columns]
    if not (isinstance(frame.index, pd.RangeIndex) and frame.index.name is None):
        frame = frame.reset_index(allow_duplicates=True)
    if path.suffix.lower() == ".csv":
        text = (
            frame.astype(object)
            .map(_inert)
            .rename(columns=_inert)
            .to_csv(index=False, lineterminator="\n")
        )
    else:
        text = _tabular(frame, digits)
    try:
        path.write_text(text, encoding="utf-8", newline="")
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Check the folder.") from error


def _inert(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and re.match(r"\s*[=+\-@]", cell) else cell


def _tabular(frame: pd.DataFrame, digits: int) -> str:
    def cell(value: Any) -> str:
        if pd.isna(value) is True:
            return ""
        if isinstance(value, float):
            return f"${value:z.{digits}f}$"
        return str(value).translate(str.maketrans(_LATEX))

    align = "".join("r" if pd.api.types.is_numeric_dtype(kind) else "l" for kind in frame.dtypes)
    rows = [frame.columns, *frame.itertuples(index=False, name=None)]
    head, *body = (" & ".join(map(cell, row)) + r" \\" for row in rows)
    lines = [rf"\begin{{tabular}}{{{align}}}", r"\hline", head, r"\hline", *body, r"\hline"]
    return "\n".join([*lines, r"\end{tabular}", ""])
