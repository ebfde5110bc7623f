"""The record of a replication: each published result beside ours, with a status that is checked."""

import math
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from votelab._core.errors import InputError, check_choice
from votelab._core.results import as_plain_html

__all__ = ["Ledger"]

_WITHIN_TOLERANCE = {"reproduced": True, "close on substitute data": True, "differs": False}
_WITHOUT_NUMBERS = ("method shown on other data", "data unavailable", "redrawn")


class Ledger:
    """Rows for one paper. As the last line of a cell, it shows them as a table.

    A row replaces any earlier one with the same item and quantity.

    Parameters
    ----------
    paper
        The paper's short name.
    """

    def __init__(self, paper: str) -> None:
        self.paper = paper
        self._rows: dict[tuple[str, str], dict[str, str]] = {}

    def compare(
        self,
        item: str,
        quantity: str,
        published: float | pd.Series | pd.DataFrame,
        ours: float | pd.Series | pd.DataFrame,
        *,
        tolerance: float,
        data: str,
        status: str,
        note: str = "",
        digits: int = 3,
    ) -> None:
        """Add a numerical row, and raise if the numbers do not bear out its status.

        Parameters
        ----------
        item
            Where the paper gives the result, such as "Table 2".
        quantity
            What is compared, in words.
        published, ours
            The paper's value and ours. A Series or DataFrame is matched by label and judged by its
            worst cell; cells that the paper leaves empty are passed over.
        tolerance
            The largest absolute difference that counts as agreement, in the values' own units.
        data
            The data that we used, in words.
        status
            "reproduced" or "close on substitute data" if every difference is within the tolerance,
            and otherwise "differs".
        note
            A remark to show under the row. "differs" needs one, on the cause.
        digits
            The decimal places shown for our value and the difference.
        """
        check_choice("status", status, _WITHIN_TOLERANCE)
        theirs = _cells(published).dropna()
        mine = _cells(ours).reindex(theirs.index)
        if theirs.empty or mine.isna().any():
            raise InputError(f"{item}: we have no value for {list(mine.index[mine.isna()])}.")
        worst = int(np.argmax((mine - theirs).abs().round(digits + 2)))
        gap = mine.iloc[worst] - theirs.iloc[worst]
        if bool((mine - theirs).abs().max() <= tolerance) != _WITHIN_TOLERANCE[status]:
            raise InputError(
                f"{item}, {quantity}: the status {status!r} is not true. The largest difference "
                f"is {gap:g} and the tolerance {tolerance:g}."
            )
        cell = theirs.index[worst] if gap else ""
        self._add(
            item,
            quantity,
            cell=cell,
            published=_plain(theirs.iloc[worst]),
            ours=f"{mine.iloc[worst]:,.{digits}f}",
            difference=f"{gap:+z,.{digits}f}" if gap else "0",
            tolerance=_plain(tolerance),
            data=data,
            status=status,
            note=note,
        )

    def count(
        self, item: str, quantity: str, agrees: pd.Series, *, data: str, status: str, note: str = ""
    ) -> None:
        """Add a row that counts agreements, such as "82 of 97 agree".

        The count is ours, so the row has no published value.

        Parameters
        ----------
        item
            Where the paper gives the result, such as "Table 2".
        quantity
            What is compared, in words.
        agrees
            True or False for each printed result that was compared.
        data
            The data that we used, in words.
        status
            "reproduced" or "close on substitute data" if all agree, and otherwise "differs".
        note
            A remark to show under the row. "differs" needs one, on the cause.
        """
        check_choice("status", status, _WITHIN_TOLERANCE)
        agrees = pd.Series(agrees)
        if agrees.empty or agrees.dtype != bool:
            raise InputError(f"{item}, {quantity}: agrees must hold True or False for each result.")
        tally = f"{agrees.sum()} of {len(agrees)} agree"
        if bool(agrees.all()) != _WITHIN_TOLERANCE[status]:
            raise InputError(f"{item}, {quantity}: the status {status!r} is not true: {tally}.")
        self._add(item, quantity, ours=tally, data=data, status=status, note=note)

    def record(self, item: str, quantity: str, *, data: str, status: str, note: str = "") -> None:
        """Add a row without numbers.

        Parameters
        ----------
        item
            Where the paper gives the result, such as "Table 2".
        quantity
            What the result is, in words.
        data
            The data that we used, in words.
        status
            "method shown on other data", "data unavailable" or "redrawn".
        note
            A remark to show under the row.
        """
        check_choice("status", status, _WITHOUT_NUMBERS)
        self._add(item, quantity, data=data, status=status, note=note)

    def _add(self, item: str, quantity: str, **fields: str) -> None:
        if fields["status"] == "differs" and not fields["note"]:
            raise InputError(
                f"{item}, {quantity}: give the cause, as far as it is known, as note=."
            )
        blank = dict.fromkeys(["cell", "published", "ours", "difference", "tolerance"], "")
        # Keyed, so that running a cell twice does not add its rows twice.
        self._rows[item, quantity] = {"item": item, "quantity": quantity, **blank, **fields}

    def to_frame(self) -> pd.DataFrame:
        """Return the rows as they are shown.

        Returns
        -------
        DataFrame
            One row a result, all as text: ``item``, ``quantity``, the worst ``cell``,
            ``published``, ``ours``, ``difference`` (ours less theirs), ``tolerance``, ``data``,
            ``status`` and ``note``.
        """
        return pd.DataFrame(self._rows.values())

    def __repr__(self) -> str:
        lines = (" | ".join(filter(None, row.values())) for row in self._rows.values())
        return "\n".join([f"Ledger: {self.paper}", *lines])

    def _repr_mimebundle_(self, **_: Any) -> tuple[dict[str, str], dict[str, Any]]:
        rows = list(self._rows.values())
        # The book's ledger page gathers the rows from this metadata.
        metadata = {"ledger": {"paper": self.paper, "rows": rows}}
        return {"text/plain": repr(self), "text/html": _html(rows)}, metadata


def _cells(values: float | pd.Series | pd.DataFrame) -> pd.Series:
    """Return a number or a table as one Series, labelled by cell."""
    if isinstance(values, pd.DataFrame):
        name = values.columns.name or "column"
        cells = {f"{r}, {name} {c}": v for c, column in values.items() for r, v in column.items()}
    elif isinstance(values, pd.Series):
        prefix = f"{values.index.name} " if values.index.dtype.kind == "i" else ""
        cells = {f"{prefix}{label}": value for label, value in values.items()}
    else:
        cells = {"": values}
    return pd.Series(cells, dtype=float)


def _plain(number: float) -> str:
    """Write a published number with no more decimals than it has."""
    return f"{number:,.0f}" if math.isclose(number, round(number)) else f"{number:.6g}"


def _html(rows: list[dict[str, str]]) -> str:
    """Return the ledger as a table, with each result's remarks on a line below it."""
    numbers = ("published", "ours", "difference", "tolerance")
    left = 'style="text-align:left"'  # inline, because JupyterLab has no style sheet of ours
    head = "".join(f"<th>{name.title()}</th>" for name in numbers)
    head = f"<th {left}>Result</th>{head}<th {left}>Status</th>"
    body = []
    for raw in rows:
        row = {key: escape(value) for key, value in raw.items()}
        furthest = f"Furthest cell: {row['cell']}." if row["cell"] else ""
        remarks = f"{furthest} Data: {row['data']}. {row['note']}".strip()
        values = "".join(f"<td>{row[name]}</td>" for name in numbers)
        if not row["published"]:  # a count of agreements belongs under none of the four headings
            values = f'<td colspan="4" style="text-align:center">{row["ours"]}</td>'
        body.append(
            f"<tbody><tr><td {left}><b>{row['item']}</b>: {row['quantity']}</td>{values}"
            f'<td {left}><span data-status="{row["status"]}">{row["status"]}</span></td></tr>'
            f'<tr><td colspan="6" {left}><small>{remarks}</small></td></tr></tbody>'
        )
    table = f'<table class="votelab-ledger"><thead><tr>{head}</tr></thead>{"".join(body)}</table>'
    return as_plain_html(f'<div style="overflow-x:auto">{table}</div>')
