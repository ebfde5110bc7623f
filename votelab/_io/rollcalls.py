"""Recorded votes, from a matrix or a long table, as one line for each member and vote."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from votelab._core.arrays import Floats
from votelab._core.errors import InputError
from votelab._core.notes import Notes, some
from votelab._io.cells import DASHES, MISSING_WORDS, cell_text, without_footnotes
from votelab._io.columns import read_identifier, read_key, read_variable, typed_table
from votelab._io.design import Design
from votelab._io.labels import label_key
from votelab._io.numbers import read_numbers
from votelab._io.sheet import Sheet

YES, NO, ABSTAIN, ABSENT = range(4)
MAX_ROWS = 30_000_000
_OWN_COLUMNS = ("member", "vote", "group", "defect")


class Records(NamedTuple):
    table: pd.DataFrame  # member, vote, group, and the columns kept
    row: np.ndarray  # each line's row in the sheet
    cast: np.ndarray  # YES, NO, ABSTAIN or ABSENT
    columns: list[Any]  # those that held the codes


def keys_of(codes: Any) -> set[str]:
    several = is_list_like(codes) and not isinstance(codes, Iterator)  # they are read repeatedly
    codes = list(codes) if several else [codes]
    if any(map(is_list_like, codes)):
        raise InputError(f"Expected a code, or one flat list of codes; got {codes!r}.")
    return {"" if pd.isna(code) else label_key(code) for code in codes}


def read_records(
    sheet: Sheet,
    member: str,
    group: str,
    vote: list[str],
    choice: str | None,
    keep: Any,
    codes: list[Any],
) -> Records:
    """``vote`` is empty for a matrix. ``codes`` holds those for yes, no, abstain and absent."""
    if len(twice := sheet.frame.columns[sheet.frame.columns.duplicated()]):
        raise InputError(f"{sheet.source} has more than one column {twice[0]!r}. Rename them.")
    named = [sheet.column(name).name for name in (member, group)]
    keep = keep if is_list_like(keep) else [] if keep is None else [keep]
    kept = [sheet.column(name).name for name in keep]
    if vote:
        columns, key = [sheet.column(choice).name], [sheet.column(name).name for name in vote]
        # The parts of a longer key stay, since a congress or a session may be a covariate.
        named += key if len(key) == 1 else [name for name in key if name in _OWN_COLUMNS]
        kept = [name for name in sheet.frame if name not in named + columns]
    else:
        columns = [name for name in sheet.frame if name not in named + kept]
    if taken := [name for name in kept if name in _OWN_COLUMNS]:
        raise InputError(f"The result has its own column {taken[0]!r}. Rename yours.")
    if not 0 < len(columns) * len(sheet) <= MAX_ROWS:
        raise InputError(f"{sheet.source} must hold from 1 to {MAX_ROWS:,} member-votes.")
    cast = _read_codes(sheet, columns, codes)

    row, column = np.divmod(np.arange(len(cast)), len(columns))
    table = typed_table(sheet, kept).iloc[row].reset_index(drop=True)
    table.insert(0, "member", read_identifier(sheet, member).array.take(row))
    table.insert(1, "vote", read_key(sheet, vote).array if vote else pd.Index(columns)[column])
    table.insert(2, "group", read_identifier(sheet, group, required=False).array.take(row))
    return Records(table, row, cast, columns)


def _read_codes(sheet: Sheet, columns: list[Any], codes: list[Any]) -> np.ndarray:
    """What each cell of those columns means, row by row."""
    meaning = {key: kind for kind, given in enumerate(codes) for key in keys_of(given)}
    if len(meaning) < sum(len(keys_of(given)) for given in codes):
        raise InputError("A code is in more than one of yes=, no=, abstain= and absent=.")
    meaning = dict.fromkeys(MISSING_WORDS, meaning.get("", ABSENT)) | meaning
    frame = sheet.frame[columns]
    if dashed := [name for name in sheet.dashes if name in frame]:  # read_table made them missing
        dash = next((key for given in codes for key in keys_of(given) if key in DASHES), "-")
        frame = frame.astype(object).fillna(dict.fromkeys(dashed, dash))
    cells = frame.to_numpy()
    positions, seen = pd.factorize(cells.ravel())
    keys = [label_key(code) for code in seen]
    kinds = [meaning.get(key, meaning.get(without_footnotes(key), -1)) for key in keys]
    if noted := [key for key in keys if key not in meaning]:
        sheet.notes.add(f"Footnote marks on codes were ignored, as in {noted[0]!r}.")
    if -1 in kinds:
        i, j = divmod(int(np.argmax(positions == kinds.index(-1))), cells.shape[1])
        raise InputError(
            f"{sheet.where(i, columns[j])}: {str(cells[i, j])!r} is not a known code. Add it to "
            "yes=, no=, abstain= or absent=. If the column describes members, list it in keep=. "
            "If the row is a total, remove it."
        )
    return np.array([*kinds, meaning[""]])[positions]


# No number tells these from a real group, a real vote or a real amount. Only the name can.
_NO_GROUP = re.compile(
    r"<na>|n\.a\.?|\?+|missing|unknown|ni|ind(ep|ependents?)?\.?|non.?(attached|inscrit).*"
    r"|no (group|party)"
)
_ATTRIBUTE = re.compile(r"(is.)?((fe)?male|woman|gender|sex|incumbent|leader|freshman|minister)")
_GROUP = re.compile(r"(party|(party.?|ep.?)?group|faction|epg)[ _.]?(code|id|number)?")
_PUNCTUATION = re.compile(r"(?<!\d)[\W_]|[\W_](?!\d)")  # but not that in 1.1 or 1-2
_FEW_COLUMNS = 4


def _twins(labels: list[Any], keys: list[str]) -> Iterator[tuple[Any, Any]]:
    """Each label whose key an earlier one has, after that earlier one."""
    first: dict[str, Any] = {}
    for label, key in zip(labels, keys, strict=True):
        if first.setdefault(key, label) != label:
            yield first[key], label


def check_group_names(notes: Notes, groups: list[Any]) -> None:
    for one, other in _twins(groups, [_PUNCTUATION.sub("", label_key(g)) for g in groups]):
        notes.warn(
            f"The groups {one!r} and {other!r} differ only in punctuation, and each was given its "
            "own line. If they are one group, write them alike.",
            kind="groups with like names",
        )
    for group in groups:
        if label_key(group) in MISSING_WORDS or _NO_GROUP.fullmatch(label_key(group)):
            notes.warn(
                f"{group!r} was read as the name of a group, with a line of its own. If it marks "
                "members with no group, list it in non_attached=."
            )


def check_group_sizes(
    notes: Notes, table: pd.DataFrame, voting: np.ndarray, judged: np.ndarray, in_pair: np.ndarray
) -> None:
    """The masks mark the rows that voted, those with a line to follow, and those kept from two."""
    pairs = table.loc[voting, ["group", "member"]].drop_duplicates()
    for group, member in pairs.drop_duplicates("group", keep=False).itertuples(index=False):
        notes.warn(
            f"Only one member of the group {group!r} ever voted, {member!r}, and those votes were "
            "left out. If the name is a slip, correct it. If it is no group, list it in "
            "non_attached=.",
            kind="groups of one",
        )
    several = pairs.loc[pairs.duplicated("group"), "group"].drop_duplicates()
    if lost := several[~several.isin(table.loc[judged, "group"].unique())].tolist():
        notes.add(f"Groups left out, since they always tied or had only one voter: {some(lost)}.")
    if in_pair.any():
        groups = table.loc[in_pair, "group"].value_counts()
        notes.add(
            f"Rows where only two of a group voted: {in_pair.sum():,}, in "
            f"{some(groups.index[groups > 0].tolist())}. A yes and a no then tie, so neither "
            "counts as a defection, and such small groups look too loyal. The rows were kept; "
            "min_voters=3 leaves them out."
        )


def check_vote_names(notes: Notes, columns: list[Any]) -> None:
    """In a matrix, a column of zeros and ones about the members passes for a roll call."""
    for one, other in _twins(columns, [label_key(name) for name in columns]):
        notes.warn(
            f"The columns {one!r} and {other!r} name one vote, and a fit will take them as one. "
            "Remove a repeat, or rename it.",
            kind="columns that name one vote",
        )
    names = [cell_text(name).casefold() for name in columns]
    # A numbered vote's stem is what comes before its first digit, as "v" in "v12a".
    stems = [found[1] if (found := re.match(r"(\D*)\d", name)) else None for name in names]
    tally = Counter(stems)
    usual, count = tally.most_common(1)[0]
    odd = [bool(_ATTRIBUTE.fullmatch(name)) for name in names]
    after_words = stems[tally[None] :]
    one_series = len(after_words) > 1 and len(set(after_words)) == 1
    if 2 * tally[None] < len(stems) or one_series or (2 * tally[None] == len(stems) > 2):
        odd = [stem is None for stem in stems]
    if usual is not None and 3 * count >= 2 * len(stems):
        # Another stem among the usual ones is another kind of bill. At either end it is suspect.
        first, last = stems.index(usual), len(stems) - 1 - stems[::-1].index(usual)
        for k in [*range(first), *range(last + 1, len(stems))]:
            odd[k] |= tally[stems[k]] <= _FEW_COLUMNS
    if suspects := [name for name, is_odd in zip(columns, odd, strict=True) if is_odd]:
        notes.warn(
            f"Read as roll calls, though named unlike the others: {some(suspects)}. List any "
            "column that describes the members in keep=."
        )


def check_codes_as_numbers(sheet: Sheet, design: Design, identifiers: list[Any]) -> None:
    """A group's code, used as an amount, gives all the groups one slope."""
    as_numbers = {part for name in design.names for part in name.split(":")}
    for name in design.variables:
        if name in as_numbers and (_GROUP.fullmatch(name.casefold()) or name in identifiers):
            codes = np.unique(read_variable(sheet, name).to_numpy(dtype=float))
            if (codes % 1 == 0).all() and not np.isin(codes, [0, 1]).all():
                term = name if name.isidentifier() else f"`{name}`"
                sheet.notes.warn(
                    f"Column {name!r} was used as a number, so its codes "
                    f"{some(codes.astype(int).tolist(), 3)} share one slope. For a dummy for each, "
                    f"write C({term}). If it is an amount, write I({term})."
                )


def read_outcome(sheet: Sheet, outcome: str) -> Floats:
    """Return a column of zeros and ones."""
    column = read_variable(sheet, outcome)
    if column.name in sheet.codes:  # Stata's labels on 0 and 1
        column = pd.Series(read_numbers(sheet, [outcome])[:, 0])
    sheet.validate(column.notna(), outcome, "the outcome is missing. Remove the row.")
    sheet.validate(
        column.isin([0, 1]),
        outcome,
        "the outcome must be 0 or 1. Recode it, or remove a row of totals.",
    )
    return column.to_numpy(dtype=float)
