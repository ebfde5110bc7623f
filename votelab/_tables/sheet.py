"""A user's table, with columns read as numbers or labels on request."""

import re
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from votelab._core.arrays import Floats
from votelab._core.errors import DataWarning, InputError
from votelab._tables.files import TOTALS, Table, TableSource, read_table
from votelab._tables.numbers import parse, possible_marks

NewRows: TypeAlias = TableSource | Mapping[str, Any] | pd.Series | None


class Sheet:
    """A DataFrame is used as it is. A file's cells stay text until a column is asked for."""

    def __init__(self, source: TableSource, encoding: str | None = None) -> None:
        if isinstance(source, pd.DataFrame):
            names = [str(name).strip() for name in source.columns.tolist()]
            self._header = Table("The table", names, [], [])
            self.frame = source
        else:
            self._header = table = read_table(source, encoding)
            frame = pd.DataFrame(table.rows, table.labels, table.columns, dtype=object)
            self.frame = frame[(frame != "").any(axis=1)]
            table.rows = []
        self.from_file = not isinstance(source, pd.DataFrame)
        self.source, self.notes = self._header.source, self._header.notes
        if not len(self.frame):
            raise InputError(f"{self.source} has no rows.")
        self._drop_totals()

    @classmethod
    def of_new(cls, new: NewRows) -> "Sheet":
        """Covariates to predict for: a table, or a dict of values or lists."""
        if isinstance(new, Mapping | pd.Series):
            several = any(np.ndim(value) for _, value in new.items())
            try:
                new = pd.DataFrame(dict(new), index=None if several else [0])
            except ValueError as error:
                raise InputError(f"The new values do not make a table: {error}.") from None
        return cls(new)

    def __len__(self) -> int:
        return len(self.frame)

    def has(self, name: str) -> bool:
        return name.casefold() in (column.casefold() for column in self._header.columns)

    def column(self, name: Any) -> pd.Series:
        return self.frame.iloc[:, self._header.position(name)]

    def where(self, row: int, name: Any = None) -> str:
        column = "" if name is None else f", column {name!r}"
        return f"{self.source}, row {self.frame.index[row]}{column}"

    def refuse(self, bad: ArrayLike, name: Any, problem: str) -> None:
        """Raise for the first row that is ``bad``, if any is."""
        if len(rows := np.flatnonzero(bad)):
            more = f" The same goes for {len(rows) - 1:,} more." if len(rows) > 1 else ""
            raise InputError(f"{self.where(rows[0], name)}: {problem}{more}")

    def numbers(self, names: Sequence[Any], whole: bool = False, votes: bool = False) -> Floats:
        """Rows by columns, with NaN for empty cells. The columns share one decimal mark."""
        columns = [self.column(name) for name in names]
        texts = set().union(*map(_texts, columns))
        # Votes may be percentages, but not if any is above 100.
        counts = whole or (votes and any(re.fullmatch(r"(?!100)[1-9]\d\d", text) for text in texts))
        mark = self._decimal_mark(texts, names, counts)
        values = np.empty((len(self), len(names)))
        for j, (name, column) in enumerate(zip(names, columns, strict=True)):
            if not pd.api.types.is_numeric_dtype(column):
                if whole:
                    signed = column.astype(str).str.contains("%")
                    self.refuse(signed, name, "this is a percentage, where a count is wanted.")
                codes, cells = pd.factorize(column)
                read = [parse(c, mark) if isinstance(c, str) else _plain(c) for c in cells]
                if None in read:
                    bad = read.index(None)
                    self.refuse(codes == bad, name, f"{cells[bad]!r} is not a number. Correct it.")
                column = pd.Series(np.array([*read, np.nan])[codes])
            values[:, j] = column.to_numpy(dtype=float, na_value=np.nan)
            values[np.isnan(values[:, j]), j] = np.nan  # R's NA is a NaN that sets off warnings
            self.refuse(np.isinf(values[:, j]), name, "the value is infinite. Correct it.")
        return values

    def labels(self, name: Any, required: bool = True, merge: bool = True) -> pd.Series:
        """Names or identifiers. With ``merge``, letter case and spacing make no new label."""
        column = self.column(name)
        if texts := _texts(column):
            first: dict[str, str] = {}
            keys = {text: " ".join(text.casefold().split()) if merge else text for text in texts}
            tidy = {text: first.setdefault(key, text.strip()) for text, key in keys.items()}
            if merged := [text for text in tidy if text.strip() != tidy[text]]:
                self.report(
                    f"Column {name!r}: {len(merged)} spellings that differ only in case or spacing "
                    f"were merged, such as {merged[0]!r} with {tidy[merged[0]]!r}."
                )
            meaning: dict[str, Any] = {text: label or None for text, label in tidy.items()}
            if self.from_file and all(re.fullmatch(r"0|[1-9]\d{0,14}", t) for t in texts):
                meaning = {text: int(text) for text in texts}
            if any(text != label for text, label in meaning.items()):
                column = column.astype(object).map(lambda cell: meaning.get(cell, cell))
        if required:
            self.refuse(column.isna(), name, "the cell is empty. Fill it, or remove the row.")
        return column

    def variable(self, name: Any) -> pd.Series:
        """A covariate: numbers if its cells are numbers, and otherwise labels."""
        column = self.column(name)
        texts = _texts(column)
        if isinstance(column.dtype, pd.CategoricalDtype) or not texts:
            return column.infer_objects()
        numeric = [text for text in texts if re.search(r"\d", text) and possible_marks([text])]
        # A stray word among numbers is a typing error, not a reason for a dummy for each number.
        words = [
            t for t in set(texts) - set(numeric) if re.search(r"\w", t) and not possible_marks([t])
        ]
        if numeric and (not words or len(numeric) > max(4, len(texts) / 2)):
            return pd.Series(self.numbers([name])[:, 0], column.index)
        if {text.casefold() for text in texts} <= {"true", "false", ""}:
            return column.str.casefold().map({"true": True, "false": False})
        if odd := numeric or [text for text in texts if text and possible_marks([text])]:
            self.report(f"Column {name!r} was read as categories, {odd[0]!r} among them.")
        return self.labels(name, required=False)

    def typed(self, names: Sequence[Any] | None = None) -> pd.DataFrame:
        """A copy of the table. In a file, columns that hold only numbers become numeric."""
        frame = (self.frame if names is None else self.frame[list(names)]).copy()
        for j, (name, column) in enumerate(list(frame.items()) if self.from_file else ()):
            cells = _texts(column)
            # A leading zero marks a code, and a column of nothing but "NA" may be a name.
            if any(re.search(r"\d", c) for c in cells) and not any(
                re.match(r"0\d|\d{16}", c) for c in cells
            ):
                with suppress(InputError):
                    numbers = pd.Series(self.numbers([name])[:, 0], frame.index)
                    frame.isetitem(j, numbers.astype(int) if (numbers % 1 == 0).all() else numbers)
        return frame

    def report(self, note: str) -> None:
        """Record, and warn once, that a rule changed the input."""
        if note not in self.notes:
            self.notes.append(note)
            warnings.warn(note, DataWarning, stacklevel=4)

    def _drop_totals(self) -> None:
        last = self.frame.iloc[-1]
        words = [cell.strip() for cell in [last.name, *last] if isinstance(cell, str) and cell]
        if len(self) > 1 and words and TOTALS.fullmatch(words[0]):
            self.frame = self.frame.iloc[:-1]
            self.report(f"Row {last.name} was left out as a row of totals.")

    @cached_property
    def _marks_elsewhere(self) -> set[str]:
        each = (possible_marks(_texts(column)) for _, column in self.frame.items())
        return {marks[0] for marks in each if len(marks) == 1}

    def _decimal_mark(self, cells: set[str], names: Sequence[Any], whole: bool) -> str:
        marks = possible_marks(cells)
        if not marks:  # choose the commoner mark, so that the odd cell out is the one reported
            return max(".,", key=lambda mark: sum(parse(c, mark) is not None for c in cells))
        unclear = sorted(cell for cell in cells if re.search(r"\d[.,]\d", cell))
        if len(marks) == 1 or not unclear:
            return marks[0]
        # Every marked cell is like 1,234 or 1.234: a thousand and more, or just over one.
        written = "," if "," in unclear[0] else "."
        if len(self._marks_elsewhere) == 1:
            return next(iter(self._marks_elsewhere))
        if whole and not all(cell.endswith("000") for cell in unclear):
            return ".,".replace(written, "")
        if not whole and written == "." and self._header.delimiter != ";":
            return "."
        raise InputError(
            f"{self.source}, columns {list(names)}: {unclear[0]!r} could hold a decimal mark or a "
            "thousands separator. Save the numbers with decimal points and no separators."
        )


def label_key(label: Any) -> str:
    """Makes one label of 1, 1.0 and "1", and of "Yes" and " yes"."""
    return " ".join(str(label).casefold().split()).removesuffix(".0").removesuffix(",0")


def _texts(column: pd.Series) -> list[str]:
    if pd.api.types.is_numeric_dtype(column):
        return []
    return [cell for cell in column.unique().tolist() if isinstance(cell, str)]


def _plain(cell: Any) -> float | None:
    try:
        return float(cell)
    except (TypeError, ValueError):
        return None
