"""Text with commas, semicolons, tabs or bars between its cells."""

import csv
import re
import sys
from collections import Counter
from collections.abc import Iterator
from itertools import groupby

import pandas as pd

from votelab._core.errors import InputError
from votelab._tables.files import check_size
from votelab._tables.header import Row, tabulate
from votelab._tables.options import Log, Options

# Of equally regular ones the first wins, since a comma may be a decimal mark.
DELIMITERS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars"}


def read_delimited(text: str, source: str, options: Options, log: Log) -> tuple[pd.DataFrame, str]:
    """The cells as trimmed text, so that a name such as "NA" stays a name; and the delimiter."""
    delimiter = options.delimiter
    if declared := re.match(r'sep=([^"\n])\n', text):
        delimiter, text = delimiter or declared[1], text[declared.end() - 1 :]
    if delimiter is None:
        sample = [line for line in re.sub(r'"[^"]*"', "x", text[:50_000]).split("\n") if line][:60]
        present = [mark for mark in DELIMITERS if any(mark in line for line in sample)]
        delimiter = max(present or ",", key=lambda mark: _regularity(sample, mark))
    text += "\n"  # only an unclosed quote can take this line break into a cell
    height = text.count("\n")
    check_size(height, text.count(delimiter) // height + 1, source)
    return tabulate(_rows(text, height, delimiter, source), height, source, options, log), delimiter


def _regularity(lines: list[str], mark: str) -> tuple[int, int]:
    """The most lines in a row that hold a delimiter, and the most that hold it equally often."""
    runs = (len(list(run)) for held, run in groupby(mark in line for line in lines) if held)
    return max(runs, default=0), max(
        Counter(n for x in lines if (n := x.count(mark))).values(), default=0
    )


def _rows(text: str, height: int, delimiter: str, source: str) -> Iterator[tuple[int, Row]]:
    lines = (line[0] for line in re.finditer(r"[^\n]*\n", text))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for row in filter(None, reader):
            if reader.line_num == height and row[-1].endswith("\n"):
                raise csv.Error("a quote that opens on this row or above is never closed")
            # Interning keeps a million rows of repeated cells small.
            yield reader.line_num, list(map(sys.intern, map(str.strip, row)))
    except csv.Error as error:
        raise InputError(f"{source}, row {reader.line_num}: {error}. Check its quotes.") from error
