"""A user's table: where its rows and columns are, and which rows are left out."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from votelab._core.arrays import Floats, Ints
from votelab._core.errors import InputError, as_list
from votelab._core.notes import Notes, some
from votelab._io.cells import cell_text, is_word, parse, without_footnotes
from votelab._io.files import File, Options, TableSource, load
from votelab._io.formats import DELIMITERS, read_file
from votelab._io.labels import match_labels
from votelab._io.totals import POSSIBLE, SURE, WORDS, RowKind, find_totals, is_total

NewRows: TypeAlias = TableSource | Mapping[str, Any] | pd.Series | None
KEEP_TOTALS = "votelab.read_table(totals=False) keeps every row."
INDEX = "(index)"
_SURE_MARK = re.compile(r"(\[(note )?\w{1,2}\]|[\u2020\u2021\u00b9\u00b2\u00b3\u2070-\u2079])$")


class Sheet:
    """A DataFrame is used as it is. A file's cells stay text until a column is asked for."""

    def __init__(
        self,
        source: TableSource | File,
        encoding: str | None = None,
        options: Options | None = None,
    ) -> None:
        self.options = replace(options or Options(), encoding=encoding)
        self.notes, self.delimiter = Notes(), ""
        self.codes: dict[str, pd.Series] = {}  # behind the value labels of Stata and haven
        self.dashes: list[str] = []  # columns in which read_table found dashes
        self.marks: Counter[str] | None = None  # how points and commas are used, once that is asked
        self.as_text = False
        # Also true of what read_table returns. Any other DataFrame is taken at its word.
        self.from_file = not isinstance(source, pd.DataFrame) or "votelab" in source.attrs
        if isinstance(source, pd.DataFrame):
            self.source, self.frame = "The table", source
            self._recall(source.attrs.get("votelab", {}))
        else:
            file = source if isinstance(source, File) else load(source, self.options.sheet)
            self.source, table = file.name, read_file(file, self.options, self.notes)
            self.frame, self.as_text, self.delimiter, self.codes = table
        self.names = [cell_text(name) for name in self.frame.columns.tolist()]
        self.aliases: list[list[str]] = []  # other header rows, which can name a column too
        self.n_rows = len(self.frame)
        if self.as_text and not self.options.voters:
            filled = (self.frame.to_numpy() != "").any(axis=1)
            if not filled.all():
                self.notes.add(f"Empty rows, left out: {(~filled).sum():,}.")
                self.frame = self.frame[filled]
        if not len(self.frame):
            rows = "ballots" if self.options.voters else "rows"
            raise InputError(f"{self.source} has a header but no {rows}.")

    @classmethod
    def of(cls, source: TableSource, encoding: str | None = None) -> Self:
        """Read a table for a model. A last row that calls itself a total is left out."""
        sheet = cls(source, encoding)
        if sheet.options.totals and len(sheet) > 1 and sheet._ends_in_total():
            sheet._leave_out([len(sheet) - 1])
        return sheet

    @classmethod
    def of_new(cls, new: NewRows, encoding: str | None = None) -> Self:
        """Read the covariates to predict for: a table, or a dict of values or lists."""
        if isinstance(new, Mapping | pd.Series):
            several = any(np.ndim(value) for _, value in new.items())
            try:
                return cls(pd.DataFrame(dict(new), index=None if several else [0]))
            except ValueError as error:
                raise InputError(f"The new values do not make a table: {error}") from None
        return cls.of(new, encoding)

    def _recall(self, earlier: Mapping[str, Any]) -> None:
        """Take up the options that ``read_table`` was given, its notes and its value labels."""
        self.notes.extend(earlier.get("notes", []))
        self.dashes += earlier.get("dashes", [])
        for name, labels in earlier.get("labels", {}).items():
            column, codes = self.frame.get(name), {label: x for x, label in labels.items()}
            unchanged = getattr(column, "dtype", None) == "category" and column.index.is_unique
            if unchanged and set(column.cat.categories) <= set(codes):
                self.codes[name] = column.astype(object).map(codes)
        for name, value in earlier.get("options", {}).items():
            if getattr(self.options, name) == getattr(Options(), name):
                self.options = replace(self.options, **{name: value})

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def index_names(self) -> list[str]:
        """The levels of the index that can serve as columns. An unnamed one must hold words."""
        index = self.frame.index
        if index.names == [None]:
            return [INDEX] if is_word(index[0]) else []
        return [cell_text(name) for name in index.names]

    @property
    def headings(self) -> list[str]:
        return [*self.names, *self.index_names]

    def _matches(self, name: Any) -> list[int]:
        """Return positions among the columns and then the index. Further header rows come last."""
        rows = [list(enumerate(self.names)), list(enumerate(self.index_names, len(self.names)))]
        rows += [list(enumerate(alias)) for alias in self.aliases]
        places = [(row, position, x) for row, names in enumerate(rows) for position, x in names]
        known = [heading for *_, heading in places]
        found = [places[k] for k in match_labels([cell_text(name)], known, footnotes=True)[0]]
        return [position for row, position, _ in found if row == found[0][0]]

    def without_footnotes(self, label: Any) -> Any:
        """Return a name less its footnote marks. In a DataFrame, "A*" is a name of its own."""
        if not isinstance(label, str) or (label[-1:].isascii() and label[-1:] not in "*]"):
            return label  # "SDPU (o)" is a name too
        return without_footnotes(label) if self.from_file or _SURE_MARK.search(label) else label

    def __contains__(self, name: Any) -> bool:
        return bool(self._matches(name))

    def position(self, name: Any) -> int:
        if len(found := self._matches(name)) != 1:
            problem = "more than one column" if found else "no column"
            known = f"Its columns: [{some(self.names, 40)}]."
            if self.as_text:
                known += " If they are wrong, see votelab.read_table(header=, delimiter=)."
            raise InputError(f"{self.source} has {problem} {name!r}. {known}")
        return found[0]

    def at(self, position: int) -> pd.Series:
        if position < len(self.names):
            return self.frame.iloc[:, position]
        index, level = self.frame.index, position - len(self.names)
        return pd.Series(index.get_level_values(level), index, name=self.index_names[level])

    def column(self, name: Any) -> pd.Series:
        return self.at(self.position(name))

    def value_labels(self, name: Any) -> dict[Any, Any]:
        """Return the label of each code in a column from Stata or haven, and otherwise nothing."""
        if not self.codes or (column := self.column(name)).name not in self.codes:
            return {}
        codes = self.codes[column.name].loc[column.index]
        return column.groupby(codes).first().to_dict()

    def labels_of(self, rows: Sequence[int]) -> list[Any]:
        return self.frame.index[list(rows)].tolist()

    def where(self, row: int, name: Any = None) -> str:
        column = "" if name is None else f", column {name!r}"
        return f"{self.source}, row {self.labels_of([row])[0]}{column}"

    def validate(self, valid: ArrayLike, name: Any, problem: str) -> None:
        """Raise an InputError that names the first row, if any, that is not ``valid``."""
        if len(rows := np.flatnonzero(np.logical_not(valid))):
            more = f" The same goes for {len(rows) - 1:,} more." if len(rows) > 1 else ""
            raise InputError(f"{self.where(rows[0], name)}: {problem}{more}")

    def provenance(self, roles: Mapping[str, Any], used: int | None = None) -> Notes:
        """Return notes on what was read: the rows used, the columns in each role, and guesses."""
        parts = []
        for role, names in roles.items():
            if names is not None and (names := names if isinstance(names, list) else [names]):
                found = [self.headings[self.position(name)] for name in names[:8]]
                parts.append(f"{role} = {some([*found, *names[8:]], 8 if len(names) <= 8 else 3)}")
        source = re.sub("^The ", "the ", self.source)
        if self.delimiter:
            source += f", split at {DELIMITERS.get(self.delimiter, repr(self.delimiter))}"
        used = len(self) if used is None else used
        line = f"Rows used: {used:,} of {self.n_rows:,} in {source}."
        notes = Notes([f"{line} Columns: {'; '.join(parts)}." if parts else line])
        notes.extend(self.notes)
        return notes

    def describe(self, rows: Sequence[int]) -> str:
        """Name rows by number, each with its word that the fewest other rows share."""
        shown = []
        for row, label in zip(rows, self.labels_of(rows[:10]), strict=False):
            words = [(j, cell) for j, cell in enumerate(self.frame.iloc[row]) if is_word(cell)][:20]
            nearby = self.frame.iloc[max(row - 20, 0) : row + 20]
            shared = [nearby.iloc[:, j].isin([cell]).sum() for j, cell in words]
            name = f" ({words[np.argmin(shared)][1]!r})" if words else ""
            shown.append(f"row {label}{name}")
        more = f" and {len(rows) - 10:,} more" if len(rows) > 10 else ""
        return ", ".join(shown) + more

    def words_in(self, row: int) -> set[str]:
        """Return the cells of a row that hold words, its label among them."""
        label = self.frame.index[row]
        cells = [*as_list(label), *self.frame.iloc[row].tolist()]
        return {cell.strip() for cell in cells if is_word(cell)}

    def leave_out_totals(
        self, values: Floats, groups: list[Ints] | None = None, kind: RowKind = "districts"
    ) -> np.ndarray:
        """Drop the rows whose ``values`` are sums of other rows'. Return which rows stay."""
        stay = np.ones(len(self), dtype=bool)
        if not self.options.totals:
            return stay
        scores = find_totals(values, groups or self._groupings(), self.words_in, kind)
        if possible := [row for row, score in scores.items() if SURE <= score < POSSIBLE]:
            self.notes.warn(
                f"Kept, but at or near the sum of other rows: {self.describe(possible)}. Remove "
                f"any that is a total. If none is, {KEEP_TOTALS}"
            )
        if totals := [row for row, score in scores.items() if score < SURE]:
            stay[totals] = False
            self._leave_out(totals)
        return stay

    def warn_of_rows_called_total(self, besides: Sequence[Any] = ()) -> None:
        """Warn of rows that are named like totals. Among percentages, no sum gives these away."""
        called, skip = np.zeros(len(self), dtype=bool), set(map(self.position, besides))
        for position in set(range(len(self.headings))) - skip if self.options.totals else ():
            column = self.at(position)
            if not pd.api.types.is_numeric_dtype(column):
                names = {cell for cell in column.tolist() if isinstance(cell, str)}
                if len(names) > 3 and (found := list(filter(WORDS.search, names))):
                    called |= column.isin(found).to_numpy()
        if rows := np.flatnonzero(called).tolist():
            note = f"Kept, but named like totals: {self.describe(rows)}. Remove any that is one."
            self.notes.warn(f"{note} If none is, {KEEP_TOTALS}")

    def _groupings(self) -> list[Ints]:
        """Return the whole table as one group, and the groups of each column of repeated names."""
        found: list[Ints] = [np.zeros(len(self), dtype=int)]
        for position in range(min(len(self.headings), 20)):
            column = self.at(position)
            if is_word(column.iloc[len(self) // 2]):
                codes = pd.factorize(column.astype(str))[0] + 1
                if 1 < codes.max() <= len(self) / 4:
                    found.append(codes)
        return found

    def _leave_out(self, rows: list[int]) -> None:
        each = "each as" if len(rows) > 1 else "as"
        self.notes.warn(f"Left out, {each} a row of totals: {self.describe(rows)}. {KEEP_TOTALS}")
        self.frame = self.frame[~np.isin(np.arange(len(self)), rows)]

    def _ends_in_total(self) -> bool:
        """Say whether the last row is called a total, and has counts as large as those above."""
        last, above = self.frame.iloc[-1].tolist(), self.frame.iloc[-2].tolist()
        texts = [cell.strip() for cell in [self.frame.index[-1], *last] if isinstance(cell, str)]
        name = next(filter(None, texts), "")
        if not is_total(name) or name in self.words_in(0):
            return False
        ours, theirs = np.nan_to_num(
            [[parse(str(cell), ".") or 0 for cell in row] for row in (last, above)]
        )
        counts = (ours > 0) & (theirs > 100)  # no percentage or code is above 100
        if name.casefold() == "sum":  # it may be a party's initials, so its counts must add up
            return not counts.any()
        return bool((ours > theirs).any() or not (counts & (ours < theirs)).any())
