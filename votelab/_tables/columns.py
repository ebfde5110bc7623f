"""Reading a sheet's columns as numbers, labels or covariates."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from votelab._core.arrays import Floats
from votelab._core.errors import InputError
from votelab._tables.marks import Kind, Unclear
from votelab._tables.numbers import (
    DASHES,
    cell_text,
    is_number,
    is_word,
    parse,
    possible_marks,
    without_footnotes,
)
from votelab._tables.sheet import Sheet

_COUNTED = ("count", "votes", "shares", "percent")
_FEW_CODES = 5
_UNCLEAR = re.compile(r"\d([.,])\d")


class _Cells:
    """A column's distinct cells, so that each is read only once."""

    def __init__(self, sheet: Sheet, column: pd.Series) -> None:
        self.sheet, self.name = sheet, cell_text(column.name)
        if self.name in sheet.codes:
            column = sheet.codes[self.name].loc[column.index]
        self.column, self.numeric = column, pd.api.types.is_numeric_dtype(column)
        self.codes, self.cells = (np.empty(0, int), []) if self.numeric else distinct(column)
        # Cells that are more than digits: only these can hold marks, dashes or footnotes.
        self.texts = [c for c in self.cells if isinstance(c, str) and not c.isdecimal()]

    def rows(self, cells: Sequence[str]) -> np.ndarray:
        wanted = set(cells)
        return np.isin(self.codes, [k for k, cell in enumerate(self.cells) if cell in wanted])

    def place(self, cell: str) -> str:
        return self.sheet.where(int(self.rows([cell]).argmax()), self.name)

    def read(self, decimal: str) -> Floats:
        if self.numeric:
            values = self.column.to_numpy(dtype=float, na_value=np.nan)
            return np.where(np.isnan(values), np.nan, values)  # R's NA is a NaN that warns
        thousands = self.sheet.options.thousands
        read = [
            parse(c, decimal, thousands) if isinstance(c, str) else _plain(c) for c in self.cells
        ]
        if None in read:
            bad = read.index(None)
            problem = f"{self.cells[bad]!r} is not a number. Correct it."
            self.sheet.refuse(self.codes == bad, self.name, problem)
        return np.array([*read, np.nan])[self.codes]


def distinct(column: pd.Series) -> tuple[np.ndarray, list[Any]]:
    """Each row's position among the distinct cells, or -1 if it is missing; and those cells."""
    try:
        codes, cells = pd.factorize(column)
    except TypeError:  # lists in cells
        codes, cells = pd.factorize(column.map(str))
    return codes, cells.tolist()


def read_numbers(sheet: Sheet, names: Sequence[Any], kind: Kind = "any") -> Floats:
    """Rows by columns, with NaN for empty cells. The columns share one decimal mark."""
    columns = [_Cells(sheet, sheet.column(name)) for name in names]
    return _read(sheet, columns, kind) if columns else np.empty((len(sheet), 0))


def _read(sheet: Sheet, columns: list[_Cells], kind: Kind) -> Floats:
    for column in columns if kind in ("count", "votes") else ():
        if signed := [cell for cell in column.texts if "%" in cell]:
            problem = "this is a percentage, where a count is wanted."
            sheet.refuse(column.rows(signed), column.name, problem)
    mark = _decimal_mark(sheet, columns, kind)
    values = np.column_stack([column.read(mark) for column in columns])
    for column, read in zip(columns, values.T, strict=True):
        sheet.refuse(np.isinf(read), column.name, "the value is infinite. Correct it.")
        odd = [cell.strip() for cell in column.texts if not cell[-1:].isdecimal()]
        if noted := [cell for cell in odd if without_footnotes(cell.lower()) != cell.lower()]:
            note = f"Column {column.name!r}: footnote marks were ignored, as in {noted[0]!r}."
            sheet.log.add(note, kind="footnote marks")
        if kind in _COUNTED:
            dashes = column.rows(_dashes(column.texts)) if odd else np.zeros(len(read), dtype=bool)
            dashes |= np.isnan(read) & (column.name in sheet.dashes)
            if dashes.any():
                read[dashes] = 0
                note = (
                    f"Column {column.name!r}: dashes were read as zero, in {dashes.sum():,} rows."
                )
                sheet.log.add(note, kind="dashes for zero")
    return values


def _dashes(texts: list[str]) -> list[str]:
    return [t for t in texts if not t[-1:].isdecimal() and without_footnotes(t.strip()) in DASHES]


def _decimal_mark(sheet: Sheet, columns: list[_Cells], kind: Kind) -> str:
    told = sheet.options
    if told.decimal or told.thousands in (".", ","):
        return told.decimal or ".,".replace(told.thousands or "", "")
    marked = [cell for column in columns for cell in column.texts if "." in cell or "," in cell]
    marks = possible_marks(marked)
    if not marks:  # choose the commoner mark, so that the odd cell out is the one reported
        return max(".,", key=lambda mark: sum(parse(c, mark) is not None for c in marked[:1000]))
    written = {found[1] for cell in marked if (found := _UNCLEAR.search(cell))} if marks[1:] else ()
    if not written:
        return marks[0]
    # Every marked cell is like 1.234: just over one, or a thousand and more.
    column, cell = next((c, text) for c in columns for text in c.texts if _UNCLEAR.search(text))
    mark = min(written)
    other = ".,".replace(mark, "")
    if len(written) == 1 and (told.thousands is not None or "%" in cell):
        return mark
    unclear = _unclear(columns, mark)
    guess = unclear.by_role(kind)
    if len(written) > 1 or (guess is None and kind == "count" and not _elsewhere(sheet)):
        raise InputError(
            f"{column.place(cell)}: {cell!r} could hold a decimal mark or a thousands separator. "
            "Say which with decimal= or thousands= in votelab.read_table."
        )
    if guess is None:
        guess = unclear.by_context(mark, _elsewhere(sheet), sheet.delimiter)
        guess = guess._replace(doubt=guess.doubt or kind == "count")
    if kind == "count" and (mark, sheet.delimiter) == (".", ",") and not len(unclear.plain):
        guess = guess._replace(doubt=True)  # these look more like weights
    chosen, rival = (other, mark) if guess.grouped else (mark, other)
    note = f"{column.place(cell)}: {cell!r} was read as {parse(cell, chosen):g}, and so on."
    if guess.doubt:
        note += (
            f" Pass decimal={chosen!r} to votelab.read_table if that is right, or "
            f"decimal={rival!r} if it is {parse(cell, rival):g}."
        )
    if guess != (False, False) or mark != ".":
        sheet.log.add(note, guess.doubt, f"such marks{', also in doubt' * guess.doubt}")
    return chosen


def _unclear(columns: list[_Cells], mark: str) -> Unclear:
    small = np.column_stack([column.read(mark) for column in columns])
    large = np.column_stack([column.read(".,".replace(mark, "")) for column in columns])
    return Unclear(small, np.abs(large) > np.abs(small))


def _elsewhere(sheet: Sheet) -> Counter[str]:
    """What each column uses a mark for, in its first rows. A certain separator counts twice."""
    if sheet.marks is None:
        sheet.marks = Counter()
        for _, column in sheet.frame.iloc[:2000, :500].items():
            cells = _Cells(sheet, column)
            marks = possible_marks(cells.texts)
            written = {mark for cell in cells.texts for mark in _UNCLEAR.findall(cell)}
            for mark in written if len(marks) == 1 else ():
                sheet.marks.update(
                    [f"{mark} decimal"] if mark in marks else [f"{mark} thousands"] * 2
                )
            with suppress(InputError):
                if len(marks) > len(written) == 1 and _unclear([cells], *written).looks_grouped:
                    sheet.marks[f"{min(written)} thousands"] += 1
    return sheet.marks


def check_separators(sheet: Sheet, votes: Floats, names: Sequence[Any]) -> None:
    """Software that takes the point in 12.345 for a decimal one leaves 850 the larger vote."""
    thousandths = np.nan_to_num(1000 * votes)
    broken = np.abs(thousandths - 10 * np.rint(thousandths / 10)) > 0.5
    exact = np.allclose(thousandths, np.rint(thousandths), rtol=1e-7, atol=1e-6)
    whole = (thousandths % 1000 == 0) & (thousandths > 0)
    if broken.any() and exact and whole.any() and thousandths.max() < 1e6:
        row, j = np.argwhere(broken)[0]
        sheet.log.add(
            f"{sheet.where(row, names[j])}: {votes[row, j]:g} votes, and none reaches 1,000. If "
            "the point was a thousands separator, read the file with "
            "votelab.read_table(thousands='.').",
            doubt=sheet.options.decimal is None,
        )


def read_labels(
    sheet: Sheet, name: Any, required: bool = True, merge: bool = True, footnotes: bool = True
) -> pd.Series:
    """Names or identifiers. With ``merge``, letter case and spacing make no new label."""
    column = sheet.column(name)
    codes, cells = (None, []) if pd.api.types.is_numeric_dtype(column) else distinct(column)
    if texts := [cell for cell in cells if isinstance(cell, str)]:
        first: dict[str, str] = {}
        keys = {text: " ".join(text.casefold().split()) if merge else text for text in texts}
        tidy = {text: first.setdefault(key, text.strip()) for text, key in keys.items()}
        if merged := [text for text in tidy if text.strip() != tidy[text]]:
            sheet.log.add(
                f"Column {name!r}: {len(merged)} spellings that differ only in case or spacing "
                f"were merged, such as {merged[0]!r} with {tidy[merged[0]]!r}.",
                doubt=True,
            )
        if footnotes:
            tidy |= _footnoted(sheet, name, column, tidy)
        meaning: dict[str, Any] = {text: label or None for text, label in tidy.items()}
        if sheet.as_text and all(re.fullmatch(r"0|[1-9]\d{0,14}", x) for x in tidy.values()):
            meaning = {text: int(label) for text, label in tidy.items()}
        if any(text != label for text, label in meaning.items()):
            read = pd.Series([*(meaning.get(cell, cell) for cell in cells), None], dtype=object)
            column = pd.Series(read.to_numpy()[codes], column.index, name=column.name)
            column = column.infer_objects()
    if required:
        sheet.refuse(column.isna(), name, "the cell is empty. Fill it, or remove the row.")
    return column


def _footnoted(sheet: Sheet, name: Any, column: pd.Series, tidy: dict[str, str]) -> dict[str, str]:
    """ "x*" on a few rows is "x" with a footnote. On as many rows as "x", it may be another."""
    marked = (text for text in tidy if not (text[-1:].isascii() and text[-1:].isalnum()))
    marked = (text for text in marked if not text.endswith(")"))  # "SDPU (o)" is a name
    pairs = {
        text: bare for text in marked if (bare := without_footnotes(text)) != text and bare in tidy
    }
    rows, merged = column.value_counts() if pairs else {}, {}
    for text, bare in pairs.items():
        if 2 * rows[text] <= rows[bare]:
            merged[text] = tidy[bare]
        done = "was read as" if text in merged else "was kept apart from"
        note = f"Column {name!r}: {text!r} {done} {bare!r}. If that is wrong, correct the name."
        sheet.log.add(note, doubt=True, kind="names with footnote marks")
    return merged


def read_variable(sheet: Sheet, name: Any) -> pd.Series:
    """A covariate: numbers if its cells are numbers, and otherwise labels."""
    column = sheet.column(name)
    if isinstance(column.dtype, pd.CategoricalDtype) or pd.api.types.is_numeric_dtype(column):
        return column
    cells = _Cells(sheet, column)
    if not any(isinstance(cell, str) for cell in cells.cells):
        return column.infer_objects()
    numeric = [cell for cell in cells.cells if is_number(cell)]
    # A stray word among numbers is a typing error, not a reason for a dummy for each number.
    many = len(numeric) > max(4, len(cells.cells) / 2)
    if many or (numeric and not any(is_word(t) and re.search(r"\w", t) for t in cells.texts)):
        values = pd.Series(_read(sheet, [cells], "any")[:, 0], column.index)
        if _two_codes_for_one_number(cells, values):
            note = f"Column {name!r} was read as numbers, so cells such as 1.1 and 1.10 are one."
            sheet.log.add(f"{note} If they are codes, make it a Categorical.", doubt=True)
        return values
    if {str(cell).casefold() for cell in cells.cells} <= {"true", "false", ""}:
        return column.astype(str).str.casefold().map({"true": True, "false": False})
    amounts = [text for text in cells.texts[:20] if is_number(text.strip("$€£¥ "))]
    if odd := numeric or amounts or [text for text in cells.texts if text and not is_word(text)]:
        sheet.log.add(f"Column {name!r} was read as categories, {odd[0]!r} among them.", True)
    return read_labels(sheet, name, required=False, footnotes=False)  # A* is a grade of its own


def typed(sheet: Sheet, column: pd.Series) -> pd.Series:
    """A column of text as numbers, if it holds only numbers that are not codes."""
    if isinstance(column.dtype, pd.CategoricalDtype) or pd.api.types.is_numeric_dtype(column):
        return column
    cells = _Cells(sheet, column)
    texts = [cell for cell in cells.cells if isinstance(cell, str)]
    # A leading zero marks a code, and a column of nothing but "NA" may be a name.
    if any(map(is_word, cells.texts[:20])) or not any(map(is_number, cells.cells)):
        return column
    if re.search(r"^(0\d|\d{16})", "\n".join(texts), re.MULTILINE):
        return column
    try:
        values = pd.Series(_read(sheet, [cells], "any")[:, 0], column.index, name=column.name)
    except InputError:
        return column
    if _two_codes_for_one_number(cells, values):
        return column
    if dashes := _dashes(cells.texts):
        if cells.rows(dashes).sum() == values.isna().sum():
            sheet.dashes.append(cells.name)
        elif values.nunique() <= _FEW_CODES:  # a dash may be one code, and a blank another
            return column
    return (
        values.astype("int64") if (values % 1 == 0).all() and values.abs().max() < 2**53 else values
    )


def _two_codes_for_one_number(cells: _Cells, values: pd.Series) -> bool:
    """Such as sections 1.1 and 1.10."""
    short = all(re.fullmatch(r"\d+\.\d\d?", str(cell)) for cell in cells.cells)
    return short and values.nunique() < len(cells.cells)


def typed_table(sheet: Sheet, names: Sequence[Any] | None = None) -> pd.DataFrame:
    """A copy of the table, or of some columns. In a text file, numbers become numeric."""
    if names is None and not sheet.as_text:
        return sheet.frame.copy()
    columns = [c for _, c in sheet.frame.items()] if names is None else map(sheet.column, names)
    read = [typed(sheet, column) if sheet.as_text else column for column in columns]
    return side_by_side(read, sheet.frame.index)


def side_by_side(columns: list[pd.Series], index: pd.Index) -> pd.DataFrame:
    table = pd.DataFrame(
        {j: column.set_axis(range(len(index))) for j, column in enumerate(columns)},
        range(len(index)),
    )
    return table.set_axis(index).set_axis([column.name for column in columns], axis=1)


def _plain(cell: Any) -> float | None:
    try:
        return float(cell)
    except (TypeError, ValueError, OverflowError):
        return None
