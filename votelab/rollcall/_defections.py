"""From recorded votes to a table of defections."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from votelab._core.errors import InputError, check_choice
from votelab._core.results import Summarised, Summary
from votelab._tables.columns import read_numbers
from votelab._tables.files import TableSource
from votelab._tables.kinds import typed_table
from votelab._tables.labels import read_labels
from votelab._tables.numbers import DASHES, MISSING_WORDS, label_key, without_footnotes
from votelab._tables.sheet import INDEX, Sheet

_YES, _NO, _ABSTAIN, _ABSENT = range(4)
MAX_ROWS = 30_000_000


@dataclass(frozen=True, repr=False, eq=False)
class Defections(Summarised):
    """The result of :func:`defections`.

    Attributes
    ----------
    table : DataFrame
        One row for each vote that a member cast: ``member``, ``vote``, ``group``, ``defect`` (0 or
        1), and the other columns.
    report : Series
        How many member-votes each rule left out, in the order applied, and how many remain.
    notes : list
    """

    table: pd.DataFrame
    report: pd.Series
    notes: list[str]

    def summary(self) -> Summary:
        facts = {
            "Members": f"{self.table['member'].nunique():,}",
            "Votes": f"{self.table['vote'].nunique():,}",
            "Defection rate": f"{self.table['defect'].mean():.1%}",
        }
        tables = {"What each rule left out": self.report.map("{:,}".format).to_frame("rows")}
        return Summary("Defections from the group", facts, tables, self.notes)


def defections(
    data: TableSource,
    member: str = "member",
    group: str = "group",
    *,
    vote: str | None = None,
    choice: str | None = None,
    keep: Sequence[str] = (),
    yes: Any = "yes",
    no: Any = "no",
    abstain: Any = (),
    absent: Any = (),
    non_attached: Any = (),
    abstention: str = "drop",
    switchers: str = "follow",
    encoding: str | None = None,
) -> Defections:
    """Mark each vote that went against the member's group.

    The group's line is its commonest choice on that vote, the member's own included. Absences,
    non-attached members, groups with a tie, and groups with only one member voting are left out,
    and counted.

    Parameters
    ----------
    data
        A :ref:`table <tables>`. Either a matrix, with one row a member and one column
        a vote, or a long table, with one row for each member and vote.
    member, group
        The columns that name the member and the party group.
    vote, choice
        For a long table, the columns that name the vote and hold its code.
    keep
        For a matrix, the columns that describe members; all the others are votes. A long table
        keeps every column.
    yes, no, abstain, absent
        The code, or list of codes, for each. An empty cell, or "NA", is an absence. Any other
        code is an error.
    non_attached
        Group labels that are not groups. An empty label is one too.
    abstention
        "drop" leaves abstentions out. "defect" counts them as defections from a yes or no line.
        "choice" makes abstaining a third choice, which can be the line.
    switchers
        A member who appears under several groups is, with "follow", one member judged by the group
        in each row. "drop" leaves such members out, once they have helped to set the line.
        In a matrix, give one row for each group.
    encoding
    """
    check_choice("abstention", abstention, ("drop", "defect", "choice"))
    check_choice("switchers", switchers, ("follow", "drop"))
    if (vote is None) != (choice is None):
        raise InputError("For a long table give both vote= and choice=. For a matrix give neither.")
    sheet = Sheet.of(data, encoding)
    if not sheet.has(member) and member == "member":  # the names may be the unnamed row labels
        member = next((name for name in (INDEX, "") if sheet.has(name)), member)
    table, row, cast = _long(sheet, member, group, vote, choice, keep, [yes, no, abstain, absent])
    present = cast != _ABSENT
    twice = np.zeros(len(sheet), dtype=bool)
    twice[row[present][table.loc[present, ["member", "vote"]].duplicated().to_numpy()]] = True
    sheet.refuse(twice, None, "this member already has a choice on the same vote. Keep one.")
    labels = table["group"].dropna().unique().tolist()
    loose = [label for label in labels if label_key(label) in _keys(non_attached)]
    if len(loose) < len(_keys(non_attached)):
        raise InputError(f"non_attached names a group that is not among {labels}.")
    switched = table[present].groupby("member", observed=True)["group"].nunique(dropna=False) > 1
    rules = {
        "Absent": ~present,
        "Non-attached": (table["group"].isna() | table["group"].isin(loose)).to_numpy(),
        "Abstained": (cast == _ABSTAIN) & (abstention == "drop"),
    }
    left, report = np.ones(len(table), dtype=bool), {}

    def apply(name: str, dropped: Any) -> None:
        report[name] = int((left & dropped).sum())
        left[np.asarray(dropped)] = False

    for name, dropped in rules.items():
        apply(name, dropped)
    cell = (
        table.groupby(["vote", "group"], dropna=False, sort=False, observed=True)
        .ngroup()
        .to_numpy()
    )
    tally = np.bincount(4 * cell[left] + cast[left], minlength=4 * cell.max() + 4).reshape(-1, 4)
    lines = tally[:, : 3 if abstention == "choice" else 2]
    apply("Only voter in the group", (tally.sum(axis=1) == 1)[cell])
    apply("Group tied", ((lines == lines.max(axis=1, keepdims=True)).sum(axis=1) > 1)[cell])
    apply("Changed group", table["member"].isin(switched.index[switched]) & (switchers == "drop"))
    if not left.any():
        raise InputError(f"No votes are left. The rules left out {report}. Check the codes.")
    table.insert(3, "defect", (cast != lines.argmax(axis=1)[cell]).astype(int))
    roles: dict[str, Any] = {"member": member, "group": group, "vote": vote, "choice": choice}
    if vote is None:
        roles["votes"] = table["vote"].unique().tolist()
    notes = [f"Members who changed group: {switched.sum():,}.", *sheet.account(roles)]
    report["Kept"] = int(left.sum())
    return Defections(table[left].reset_index(drop=True), pd.Series(report), notes)


def _keys(codes: Any) -> set[str]:
    several = isinstance(codes, list | tuple | set | range | np.ndarray)
    return {"" if pd.isna(code) else label_key(code) for code in (codes if several else [codes])}


def _long(
    sheet: Sheet,
    member: str,
    group: str,
    vote: str | None,
    choice: str | None,
    keep: Sequence[str],
    codes: list[Any],
) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    """The long table, each line's row in the sheet, and what was cast."""
    meaning = {key: kind for kind, given in enumerate(codes) for key in _keys(given)}
    if len(meaning) < sum(len(_keys(given)) for given in codes):
        raise InputError("A code is in more than one of yes=, no=, abstain= and absent=.")
    meaning = dict.fromkeys(MISSING_WORDS, meaning.get("", _ABSENT)) | meaning
    keep = [keep] if isinstance(keep, str) else keep or ()
    if len(twice := sheet.frame.columns[sheet.frame.columns.duplicated()]):
        raise InputError(f"{sheet.source} has more than one column {twice[0]!r}. Rename them.")
    named = [sheet.column(n).name for n in (member, group, vote, choice) if n is not None]
    kept = [sheet.column(name).name for name in keep]
    if vote is not None:
        kept = [name for name in sheet.frame if name not in named]
    if taken := [name for name in kept if name in ("member", "vote", "group", "defect")]:
        raise InputError(f"The result has its own column {taken[0]!r}. Rename yours.")
    columns = [choice] if choice else [name for name in sheet.frame if name not in named + kept]
    if not 0 < len(columns) * len(sheet) <= MAX_ROWS:
        raise InputError(f"{sheet.source} must hold from 1 to {MAX_ROWS:,} member-votes.")
    frame = sheet.frame[named[3:] or columns]
    if dashed := [name for name in sheet.dashes if name in frame]:  # read_table made them missing
        dash = next((key for given in codes for key in _keys(given) if key in DASHES), "-")
        frame = frame.astype(object).fillna(dict.fromkeys(dashed, dash))
    cells = frame.to_numpy()
    positions, seen = pd.factorize(cells.ravel())
    keys = [label_key(code) for code in seen]
    kinds = [meaning.get(key, meaning.get(without_footnotes(key), -1)) for key in keys]
    if noted := [key for key in keys if key not in meaning]:
        sheet.log.add(f"Footnote marks on codes were ignored, as in {noted[0]!r}.")
    if -1 in kinds:
        i, j = divmod(int(np.argmax(positions == kinds.index(-1))), cells.shape[1])
        raise InputError(
            f"{sheet.where(i, columns[j])}: {str(cells[i, j])!r} is not a known code. Add it to "
            "yes=, no=, abstain= or absent=. If the column describes members, list it in keep=. "
            "If the row is a total, remove it."
        )
    row = np.arange(len(sheet)).repeat(len(columns))
    table = typed_table(sheet, kept).iloc[row].reset_index(drop=True)
    table.insert(0, "member", read_labels(sheet, member).array.take(row))
    votes = (
        read_labels(sheet, vote).array
        if vote
        else pd.Index(columns)[np.arange(len(row)) % len(columns)]
    )
    table.insert(1, "vote", votes)
    table.insert(2, "group", read_labels(sheet, group, required=False).array.take(row))
    return table, row, np.array([*kinds, meaning[""]])[positions]


def describe(data: TableSource, columns: Sequence[str]) -> pd.DataFrame:
    """Return columns' means, standard deviations, ranges and missing values, as in Appendix A."""
    sheet = Sheet.of(data)
    values = pd.DataFrame({name: read_numbers(sheet, [name])[:, 0] for name in columns})
    positive = values.loc[:, ~(values < 0).any()].to_numpy()
    values = values[sheet.leave_out_totals(positive)] if positive.size else values
    return values.agg(["mean", "std", "min", "max"]).T.assign(missing=values.isna().sum())
