"""From a path or an open file to its bytes or its text: opening, unpacking and decoding."""

import bz2
import gzip
import io
import lzma
import re
import unicodedata
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from numbers import Integral
from os import PathLike
from pathlib import Path, PurePath
from typing import IO, Any, TypeAlias

import charset_normalizer
import pandas as pd

from votelab._core.errors import DataWarning, InputError, check_choice, check_whole, type_name
from votelab._core.notes import Notes, some


@dataclass(frozen=True)
class Options:
    """The arguments of ``read_table``. ``None`` leaves the reader to guess."""

    sheet: str | int | None = None
    header: int | bool | None = None
    decimal: str | None = None
    thousands: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    totals: bool = True
    voters: bool = False  # a row may be a voter, so an empty one counts and a skipped one matters

    def __post_init__(self) -> None:
        if not isinstance(self.sheet, str | Integral | None):
            raise InputError(f"sheet must be a name, or a position from 0; got {self.sheet!r}.")
        if self.header is not None and not isinstance(self.header, bool):
            check_whole("header", self.header, 0)
        if self.decimal is not None:
            check_choice("decimal", self.decimal, (".", ","))
        if self.thousands is not None:
            check_choice("thousands", self.thousands, (".", ",", " ", "'", ""))
        if self.decimal is not None and self.decimal == self.thousands:
            raise InputError(f"decimal and thousands cannot both be {self.decimal!r}.")
        if not isinstance(self.encoding, str | None):
            raise InputError(f"encoding must be a name such as 'latin-1'; got {self.encoding!r}.")
        mark = self.delimiter
        if mark is not None and (not isinstance(mark, str) or len(mark) != 1 or mark in '"\r\n'):
            raise InputError(f"delimiter must be one character, such as ';'; got {mark!r}.")


TableSource: TypeAlias = pd.DataFrame | str | PathLike[str] | IO[Any]
MAX_BYTES, MAX_CELLS, MAX_COLUMNS = 500 * 10**6, 100 * 10**6, 100_000
_MOST_LAYERS = 3
_COMPRESSED: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY&SY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
# A format is known by how its bytes begin, since an open file may have no name.
_FORMATS = {
    "Excel": (rb"PK\x03\x04|\xd0\xcf\x11\xe0", (".xlsx", ".xlsm", ".xls")),
    "Stata": (rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\x00", (".dta",)),
    "R": (rb"RD[XAB][23]\r?\n|X\n\0\0\0", (".rds", ".rda", ".rdata")),
}
_ENCODING_REMEDY = "Pass the right encoding=, or save the file as UTF-8."


@dataclass(frozen=True)
class File:
    """A file's name and its unpacked content."""

    name: str
    content: bytes | str  # text if the user opened it as text
    part: str | int | None = None  # the sheet= that is still to be used

    @property
    def raw(self) -> bytes:
        """The content, for a format that is not text."""
        if isinstance(self.content, str):
            raise InputError(f"{self.name} is not text. Open it with 'rb', or pass its path.")
        return self.content

    @property
    def suffix(self) -> str:
        """The ending of the name in lower case, less any that compression added."""
        return PurePath(re.sub(r"\.(gz|bz2|xz)$", "", self.name.lower())).suffix

    @property
    def format(self) -> str:
        """One of "Excel", "Stata", "R" and "text"."""
        for name, (start, _) in _FORMATS.items():
            if isinstance(self.content, bytes) and re.match(start, self.content):
                return name
        return next((name for name, (_, ends) in _FORMATS.items() if self.suffix in ends), "text")


@contextmanager
def damage_as_error(name: str, kind: str, remedy: str = "Save it again.") -> Iterator[None]:
    """Turn whatever another library raises on a damaged file into an InputError."""
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # an error from Rust is no Exception
        cause = str(error)[:200] or type(error).__name__
        raise InputError(f"{name} is not a readable {kind} ({cause}). {remedy}") from error


def check_size(rows: int, columns: int, name: str) -> None:
    """Raise an InputError if a table of this shape is too large to hold."""
    if rows * columns > MAX_CELLS or columns > MAX_COLUMNS:
        raise InputError(
            f"{name} spans {rows:,} rows and {columns:,} columns, over the limit of {MAX_CELLS:,} "
            f"cells or {MAX_COLUMNS:,} columns. Delete any stray cells far from the table."
        )


def choose(names: list[str], wanted: str | int | None, source: str, what: str) -> str:
    """Return the name of one sheet of a workbook, file of an archive or table of an R file."""
    if wanted is None and len(names) == 1:
        return names[0]
    if isinstance(wanted, str) and wanted in names:
        return wanted
    if wanted is not None and not isinstance(wanted, str) and 0 <= wanted < len(names):
        return names[wanted]
    if not names:
        raise InputError(f"{source} holds no {what}.")
    problem = f"more than one {what}" if wanted is None else f"no {what} {wanted!r}"
    raise InputError(
        f"{source} has {problem}. Choose among {some(names, 20)} with votelab.read_table(sheet=)."
    )


def load(source: TableSource, part: str | int | None = None) -> File:
    """Read a path or an open file, and unpack it. ``part`` chooses among several tables."""
    if isinstance(source, str | PathLike):
        name = Path(source).name
        try:
            opened = Path(source).expanduser().open("rb")
        except (OSError, ValueError, RuntimeError) as error:
            cause = getattr(error, "strerror", error)
            raise InputError(f"Cannot read {source}: {cause}. Check the path.") from error
        with opened:
            content = _read(opened, name, "is larger than")
    elif callable(getattr(source, "read", None)):
        path = getattr(source, "name", None)
        name = PurePath(path).name if path and isinstance(path, str | PathLike) else "The file"
        content = _read(source, name, "is larger than")
    else:
        raise InputError(f"Pass a DataFrame, a path or an open file, not a {type_name(source)}.")
    file = File(name, content, part)
    for _ in range(_MOST_LAYERS + 1):
        with damage_as_error(file.name, "archive"):
            inner = _unpack(file)
        if inner is None:
            return file
        file = inner
    raise InputError(f"{name} is packed more than {_MOST_LAYERS} times over. Unpack it first.")


def _read(stream: Any, name: str, excess: str) -> bytes | str:
    """Read a stream in pieces, because an archive may lie about its size."""
    pieces, size = [], 0
    with damage_as_error(name, "file"):
        try:
            while piece := stream.read(2**22):
                pieces.append(piece)
                if (size := size + len(piece)) > MAX_BYTES:
                    raise InputError(f"{name} {excess} the limit of {MAX_BYTES // 10**6} MB.")
        except UnicodeError as error:
            raise InputError(f"{name} cannot be decoded ({error}). Open it with 'rb'.") from error
    if not pieces:
        raise InputError(f"{name} is empty, or has already been read to its end.")
    return pieces[0][:0].join(pieces)


def _unpack(file: File) -> File | None:
    """Return the file inside a compressed file or a zip archive, or None if it is neither."""
    if isinstance(file.content, str):
        return None
    for start, opener in _COMPRESSED.items():
        if re.match(start, file.content):
            with opener(io.BytesIO(file.content)) as stream:
                return File(file.name, _read(stream, file.name, "unpacks to over"), file.part)
    if not file.content.startswith(b"PK\x03\x04") and file.suffix != ".zip":
        return None
    with zipfile.ZipFile(io.BytesIO(file.content)) as archive:
        names = archive.namelist()
        if any(name.startswith("xl/") for name in names):  # a workbook is a zip file too
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                raise InputError(f"{file.name} unpacks to over {MAX_BYTES // 10**6} MB.")
            return None
        clutter = re.compile(r"/$|(^|/)(\.|__MACOSX/|readme|licen[cs]e)", re.IGNORECASE)
        names = [name for name in names if not clutter.search(name)]
        # With only one file inside, sheet= is for that file.
        alone = len(names) == 1 and file.part != names[0]
        name = choose(names, None if alone else file.part, file.name, "file")
        with archive.open(name) as stream:
            content = _read(stream, file.name, "unpacks to over")
        return File(f"{file.name}/{name}", content, file.part if alone else None)


def to_text(raw: bytes, source: str, encoding: str | None, notes: Notes) -> str:
    """Decode bytes as named, or else by their byte-order mark, as UTF-8 or as Windows-1252.

    The last adds a warning to the ``notes``, which the caller issues.
    """
    if encoding:
        try:
            return raw.decode(encoding)
        except (ValueError, LookupError) as error:
            raise InputError(f"{source} cannot be decoded ({error}). {_ENCODING_REMEDY}") from error
    # A table is not prose, so no sample is scored: the first encoding that fits every byte wins.
    match = charset_normalizer.from_bytes(
        raw,
        steps=1,
        chunk_size=0,
        cp_isolation=["utf_8", "utf_16", "utf_32", "cp1252"],
        preemptive_behaviour=False,
    ).best()
    if match is None:
        raise InputError(f"{source} cannot be decoded as UTF-8 or Windows-1252. {_ENCODING_REMEDY}")
    if match.encoding == "cp1252":
        guess = f"{source} is not UTF-8, so it was read as Windows-1252."
        notes.add(f"{guess} Check the names. {_ENCODING_REMEDY}", DataWarning)
    return str(match)


def decode(file: File, encoding: str | None, notes: Notes) -> str:
    """Return a text file's text, with one kind of line break and one form of each accent."""
    text = file.content
    if isinstance(text, bytes):
        text = to_text(text, file.name, encoding, notes)
    if "\0" in text:
        raise InputError(
            f"{file.name} is not text, or is UTF-16 without a mark. {_ENCODING_REMEDY}"
        )
    notes.issue()
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    if not text.strip():
        raise InputError(f"{file.name} is empty.")
    return unicodedata.normalize("NFC", text)
