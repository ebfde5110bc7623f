"""From recorded votes to a table of defections."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from votelab._core.errors import InputError, check_choice, check_whole
from votelab._core.results import Summarised, Summary
from votelab._io.columns import column_list
from votelab._io.files import TableSource
from votelab._io.labels import label_key
from votelab._io.numbers import read_numbers
from votelab._io.rollcalls import (
    ABSENT,
    ABSTAIN,
    check_group_names,
    check_group_sizes,
    check_vote_names,
    keys_of,
    read_records,
)
from votelab._io.sheet import INDEX, Sheet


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
        How many members changed group, and what was done in reading the table.
    """

    table: pd.DataFrame
    report: pd.Series
    notes: list[str]
    _sources: dict[str, list[Any]] = field(default_factory=dict)  # of its member and vote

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
    vote: str | Sequence[str] | None = None,
    choice: str | None = None,
    keep: Sequence[str] = (),
    yes: Any = "yes",
    no: Any = "no",
    abstain: Any = (),
    absent: Any = (),
    non_attached: Any = (),
    abstention: str = "drop",
    switchers: str = "follow",
    min_voters: int = 2,
    encoding: str | None = None,
) -> Defections:
    """Mark each vote that went against the member's group.

    The group's line is its commonest choice on that vote, the member's own included. Absences,
    non-attached members, groups with a tie, and groups with only one member voting are left out,
    and counted. Names written as 100 and 100.0 are one. There is a warning for a group of one, a
    group with a name such as "NA", and a column of a matrix that is named unlike the other votes.

    Parameters
    ----------
    data
        A :ref:`table <tables>`. Either a matrix, with one row a member and one column
        a vote, or a long table, with one row for each member and vote.
    member, group
        The columns that name the member and the party group.
    vote, choice
        For a long table, the columns that name the vote and hold its code. ``vote`` may be a
        list, such as ``["congress", "chamber", "rollnumber"]``, which labels a vote "117-House-1".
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
    min_voters
        Leave out a group's votes on a roll call when fewer of it voted. Between two voters a yes
        and a no tie, so neither counts as a defection; 3 leaves them out.
    encoding
        A text file's encoding, if it is neither UTF-8 nor marked.

    Returns
    -------
    Defections
        Its ``table`` has one row for each vote that was kept, with ``defect`` as 1 or 0, and its
        ``report`` counts what was left out. Pass it to :func:`fit`.

    Examples
    --------
    >>> from votelab import datasets, rollcall
    >>> codes = {"yes": 1, "no": 6, "abstain": 7, "absent": [0, 9]}
    >>> votes = rollcall.defections(
    ...     datasets.senate_109(),
    ...     group="party",
    ...     keep="state",
    ...     non_attached="Indep",
    ...     **codes,
    ... )
    >>> votes.table.groupby("group")["defect"].mean().round(3).to_dict()
    {'D': 0.096, 'R': 0.107}
    """
    check_choice("abstention", abstention, ("drop", "defect", "choice"))
    check_choice("switchers", switchers, ("follow", "drop"))
    check_whole("min_voters", min_voters, 2)
    if (vote is None) != (choice is None):
        raise InputError("For a long table give both vote= and choice=. For a matrix give neither.")
    sheet = Sheet.of(data, encoding)
    if member not in sheet and member == "member":  # the names may be the unnamed row labels
        member = next((name for name in (INDEX, "") if name in sheet), member)
    key = [] if vote is None else column_list(sheet, "vote", vote)
    codes = [yes, no, abstain, absent]
    table, row, cast, columns = read_records(sheet, member, group, key, choice, keep, codes)
    present = cast != ABSENT
    twice = np.zeros(len(sheet), dtype=bool)
    twice[row[present][table.loc[present, ["member", "vote"]].duplicated().to_numpy()]] = True
    sheet.validate(
        ~twice,
        None,
        "this member already has a choice on the same vote. "
        + "If the votes' numbers start again, list in vote= every column that names one. "
        * bool(key)
        + "If the row is a repeat, keep one.",
    )
    labels = table["group"].dropna().unique().tolist()
    loose_keys = keys_of(non_attached)
    loose = [label for label in labels if label_key(label) in loose_keys]
    if len(loose) < len(loose_keys):
        raise InputError(f"non_attached names a group that is not among {labels}.")
    switched = table[present].groupby("member", observed=True)["group"].nunique(dropna=False) > 1
    rules = {
        "Absent": ~present,
        "Non-attached": (table["group"].isna() | table["group"].isin(loose)).to_numpy(),
        "Abstained": (cast == ABSTAIN) & (abstention == "drop"),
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
    voters, voting = tally.sum(axis=1)[cell], left.copy()
    apply("Only voter in the group", voters == 1)
    if min_voters > 2:
        apply(f"Under {min_voters} voters in the group", voters < min_voters)
    tied = ((lines == lines.max(axis=1, keepdims=True)).sum(axis=1) > 1)[cell]
    apply("Group tied", tied)
    apply("Changed group", table["member"].isin(switched.index[switched]) & (switchers == "drop"))
    if not left.any():
        raise InputError(f"No votes are left. The rules left out {report}. Check the codes.")
    table.insert(3, "defect", (cast != lines.argmax(axis=1)[cell]).astype(int))
    check_group_names(sheet.notes, [label for label in labels if label not in loose])
    judged = voting & (voters > 1) & ~tied
    check_group_sizes(sheet.notes, table, voting, judged, in_pair=left & (voters == 2))
    roles: dict[str, Any] = {"member": member, "group": group, "vote": key, "choice": choice}
    if not key:
        check_vote_names(sheet.notes, columns)
        roles["votes"] = columns
    notes = [f"Members who changed group: {switched.sum():,}.", *sheet.provenance(roles)]
    report["Kept"] = int(left.sum())
    sources = {"member": [member], "vote": key}
    return Defections(table[left].reset_index(drop=True), pd.Series(report), notes, sources)


def describe(data: TableSource, columns: str | Sequence[str]) -> pd.DataFrame:
    """Return columns' means, standard deviations, ranges and missing values, as in Appendix A.

    Parameters
    ----------
    data
        A :ref:`table <tables>`, such as the ``table`` of :class:`Defections`. Rows of totals are
        left out.
    columns
        One of its numeric columns, or a list of them.

    Returns
    -------
    DataFrame
        One row for each of those: its ``mean``, sample standard deviation ``std``, ``min`` and
        ``max``, and the number of values ``missing``.

    Examples
    --------
    >>> import pandas as pd
    >>> from votelab import rollcall
    >>> table = pd.DataFrame({"defect": [0, 1, 0], "age": [40, 60, None]})
    >>> rollcall.describe(table, ["defect", "age"]).round(2)
             mean    std   min   max  missing
    defect   0.33   0.58   0.0   1.0        0
    age     50.00  14.14  40.0  60.0        1
    """
    sheet, columns = Sheet.of(data), [columns] if isinstance(columns, str) else columns
    values = pd.DataFrame({name: read_numbers(sheet, [name])[:, 0] for name in columns})
    positive = values.loc[:, ~(values < 0).any()].to_numpy()
    values = values[sheet.leave_out_totals(positive)] if positive.size else values
    return values.agg(["mean", "std", "min", "max"]).T.assign(missing=values.isna().sum())
