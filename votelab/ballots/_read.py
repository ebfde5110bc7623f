"""The one entry point for reading ballots."""

import re
from collections.abc import Iterable, Sequence
from os import PathLike
from typing import Any, Literal

import pandas as pd

from votelab._core.errors import InputError, check_choice
from votelab._core.notes import Notes
from votelab._io.ballots.blt import is_blt, read_blt
from votelab._io.ballots.cleaning import Cleaner
from votelab._io.ballots.preflib import read_preflib
from votelab._io.ballots.tabular import Told, read_tabular
from votelab._io.files import File, Options, TableSource, decode, load
from votelab._io.sheet import Sheet
from votelab.ballots._ballots import Ballots


def read(
    source: TableSource,
    *,
    format: str | None = None,
    skipped: str = "close",
    layout: str | None = None,
    columns: Sequence[str] | None = None,
    counts: str | Literal[False] | None = None,
    weights: str | Literal[False] | None = None,
    covariates: str | Sequence[str] | None = None,
    candidates: Sequence[str] | None = None,
    unranked: str | int | Iterable[str | int] = (),
    encoding: str | None = None,
) -> Ballots:
    """Read ranked ballots from a PrefLib file, a BLT file or a table.

    A table may come from a voting machine, an online form or a survey. :ref:`ballot-files`
    describes the formats and the rules for irregular ballots. The arguments from ``layout`` to
    ``unranked`` apply only to tables.

    Parameters
    ----------
    source
        A path, an open file or a DataFrame.
    format : {"preflib", "blt", "table"}, optional
        By default, taken from the file's suffix and first lines.
    skipped : {"close", "stop"}
        At a skipped rank, move the later choices up, or end the ballot.
    layout : {"ranks", "candidates"}, optional
        Whether the cells hold names (a column is a rank, or a whole ranking) or ranks (a column
        is a candidate). By default, the headings and cells decide.
    columns
        The columns that make up the ballot; if they are ranks, best first. By default they are
        found, and the others are named in a note.
    counts
        The column with each row's number of voters, or ``False`` for none. By default, one named
        ``count``, ``n``, ``total``, ``votes``, ``voters``, ``ballots`` or ``frequency``; failing
        those, one named ``weight`` that holds only whole numbers.
    weights
        The column of survey weights, or ``False`` for none. By default, one named ``weight``
        that is not the counts. A row of weight zero is left out.
    covariates
        Columns that describe the voters, kept for the formula of :func:`fit`. They may have gaps.
    candidates
        Layout "ranks" only: everyone who stood, in the order wanted. By default, those
        ranked, sorted.
    unranked
        Further codes that mean no choice, such as ``99``.
    encoding
        The text encoding, if it is neither UTF-8 nor marked in the file.

    Returns
    -------
    Ballots
        Its summary says what was understood, and its ``report`` how many ballots each rule
        touched. A doubt, or a ballot changed or dropped, issues a :class:`~votelab.DataWarning`.

    Examples
    --------
    >>> import io
    >>> from votelab import ballots
    >>> form = io.StringIO("Ranking,age\\nAnn > Bob,34\\nBob > Ann,51\\nAnn,27\\n")
    >>> ballots.read(form, covariates="age").first_preferences().to_dict()
    {'Ann': 2, 'Bob': 1}
    """
    if not isinstance(source, pd.DataFrame | str | PathLike) and not hasattr(source, "read"):
        raise InputError(
            f"Expected a file or a DataFrame, got {type(source).__name__}. For lists of names, "
            "use Ballots.from_rankings()."
        )
    if format is not None:
        check_choice("format", format, ("preflib", "blt", "table"))
    if layout is not None:
        check_choice("layout", layout, ("ranks", "candidates"))
    for argument, name in (("counts", counts), ("weights", weights)):
        if name is True or not pd.api.types.is_scalar(name):
            raise InputError(f"{argument} must be the name of a column of the table, or False.")
    names = None if candidates is None else [str(name) for name in candidates]
    codes = {str(code) for code in _listed(unranked)}
    told = Told(layout, _listed(columns), counts, weights, _listed(covariates), names, codes)
    return Ballots._from_cleaner(_papers(source, format, told, skipped, encoding))


def _listed(given: Any) -> list[Any]:
    if isinstance(given, str) or not isinstance(given, Iterable):
        return [] if given is None else [given]
    return list(given)


def _papers(
    source: TableSource, format: str | None, told: Told, skipped: str, encoding: str | None
) -> Cleaner:
    """A function of its own, so that a large file's text is freed before its papers are sorted."""
    file = source if isinstance(source, pd.DataFrame) else load(source)
    notes = Notes()
    if isinstance(file, File) and file.format == "text":
        text = decode(file, encoding, notes)
        file, format = File(file.name, text), format or _detect(file.suffix, text)
        if format != "table":
            if given := [f"{name}=" for name, value in told._asdict().items() if value]:
                raise InputError(
                    f"{file.name} is a {format} file. Leave out {' and '.join(given)}, since such "
                    "arguments apply only to tables."
                )
            papers = (read_blt if format == "blt" else read_preflib)(text, file.name, skipped)
            papers.account[:0] = [f"{file.name} was read as a {format} file.", *notes]
            return papers
    sheet = Sheet(file, encoding, Options(voters=True))
    sheet.notes.extend(notes)
    papers = read_tabular(sheet, told, skipped)
    papers.index = sheet.frame.index if isinstance(source, pd.DataFrame) else None
    return papers


def _detect(suffix: str, text: str) -> str:
    if suffix in (".soi", ".soc", ".toi", ".toc"):
        return "preflib"
    if suffix == ".blt" or is_blt(text):
        return "blt"
    # The second is the old header, in a file that has lost its name.
    if "# ALTERNATIVE NAME" in text[:5000] or re.match(r"\d+\n1,.*\n2,", text):
        return "preflib"
    return "table"
