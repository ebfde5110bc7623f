"""Stata's and R's files, whose columns already have types."""

import io
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from votelab._core.errors import InputError
from votelab._tables import files
from votelab._tables.files import File, check_size, choose, damage_as_error
from votelab._tables.options import Log


def read_stata(file: File, content: bytes, log: Log) -> tuple[pd.DataFrame, dict[str, pd.Series]]:
    """The table with its value labels, and the codes behind each labelled column."""

    def read(**options: Any) -> pd.DataFrame:
        return pd.read_stata(io.BytesIO(content), preserve_dtypes=False, **options)

    with damage_as_error(file.name, "Stata file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        frame = read(convert_categoricals=False)
        check_size(len(frame), frame.shape[1], file.name)
        try:
            labelled = read(order_categoricals=False).select_dtypes("category")
        except ValueError:  # two codes share a label
            labelled = None
    if labelled is None:
        log.add("Some value labels stand for two codes, so codes were read, not labels.", True)
        return frame, {}
    codes = {}
    for name, column in labelled.items():
        labels = [label for label in column.cat.categories if isinstance(label, str)]
        if len(labels) == len(column.cat.categories):
            codes[name], frame[name] = frame[name], column
        elif labels:
            code = frame[name][column == labels[0]].iloc[0]
            note = f"Column {name!r} was read as numbers, though {code:g} means {labels[0]!r}."
            log.add(f"{note} Recode it if it is no quantity.", True, "labels for only some values")
    return frame, codes


def read_r(file: File, content: bytes, encoding: str | None) -> pd.DataFrame:
    import rdata  # slow to import

    unpacked = len(content)

    def sequence(expand: Any, state: Any) -> Any:
        """R stores 1:n in a few bytes, whatever n is."""
        nonlocal unpacked
        if (unpacked := unpacked + 8 * abs(state.value[0])) > files.MAX_BYTES:
            raise InputError(f"{file.name} unpacks to over {files.MAX_BYTES // 10**6} MB.")
        return expand(state)

    def table(columns: Any, attributes: Any) -> Any:
        """Check the stated number of rows, and let no column be stretched or matched to it."""
        for name in columns:
            column = columns[name]
            if isinstance(column, pd.DataFrame | dict) or getattr(column, "ndim", 1) > 1:
                raise InputError(f"{file.name}: the column {name!r} is a table. Flatten it in R.")
        frame = rdata.conversion.dataframe_constructor(columns, attributes)
        check_size(len(frame), max(1, frame.shape[1]), file.name)
        return frame

    sequences = dict(rdata.parser.DEFAULT_ALTREP_MAP)
    for name in (b"compact_intseq", b"compact_realseq"):
        sequences[name] = partial(sequence, sequences[name])
    classes = {**rdata.conversion.DEFAULT_CLASS_MAP, "data.frame": table}
    classes |= {"Date": partial(_dates, "D"), "POSIXct": partial(_dates, "s")}
    with damage_as_error(file.name, "R file"), warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # about classes, such as a tibble's, that change no value
        warnings.filterwarnings("error", "Exception while decoding")
        parsed = rdata.parser.parse_data(content, altrep_constructor_dict=sequences)
        try:
            found = rdata.conversion.convert(
                parsed, classes, default_encoding=encoding or parsed.extra.encoding or "utf-8"
            )
        except UserWarning as error:
            raise InputError(f"{file.name} cannot be decoded. Pass the right encoding=.") from error
        tables = dict(_tables(found, ""))
    return tables[choose(list(tables), file.part, file.name, "table")]


def _dates(unit: str, values: Any, _: Any) -> Any:
    return pd.to_datetime(np.ma.filled(np.ma.asarray(values, dtype=float), np.nan), unit=unit).array


def _tables(found: Any, name: str, depth: int = 0) -> Iterator[tuple[str, pd.DataFrame]]:
    """Data frames and matrices, among the file's objects or in a named list of them."""
    if isinstance(found, dict) and depth < 2:
        for key, part in found.items():
            yield from _tables(part, f"{name}${key}".lstrip("$"), depth + 1)
    elif getattr(found, "ndim", 0) == 2:
        frame = pd.DataFrame(found.to_pandas() if hasattr(found, "to_pandas") else found)
        yield name, frame.rename(columns=str).rename_axis(index=None, columns=None)
