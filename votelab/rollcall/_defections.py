"""From recorded votes to defections, as in the chapter "Who defects? A crossed probit".

A group's line on a vote is its commonest choice, and any other choice is a defection.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from votelab._core.errors import InputError, as_list, check_choice, check_whole
from votelab._core.notes import Notes, some
from votelab._core.results import Summarised, Summary
from votelab._io.files import TableSource
from votelab._io.rollcalls import ABSENT, ABSTAIN, find_non_attached, read_amounts, read_records
from votelab._io.sheet import Sheet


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
        tables = {"What each rule left out": self.report.to_frame("rows")}
        return Summary("Defections from the group", facts, tables, list(self.notes))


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
        Group labels that are not groups. An empty label is one too. One that is not in the table
        gets a note, or a warning if it looks like a misspelling.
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
    codes = [yes, no, abstain, absent]
    table, cast, roles = read_records(sheet, member, group, vote, choice, keep, codes)
    no_group = find_non_attached(sheet, group, table["group"], non_attached)

    # Each rule marks the rows that it leaves out. The first three do not help to set the line.
    present = cast != ABSENT
    abstained = (cast == ABSTAIN) & (abstention == "drop")
    rules = {"Absent": ~present, "Non-attached": no_group, "Abstained": abstained}
    voting = present & ~no_group & ~abstained

    # A cell is one group on one vote. Its tally counts each of the four kinds of code.
    cells = table.groupby(["vote", "group"], dropna=False, sort=False, observed=True)
    cell = cells.ngroup().to_numpy()
    tally = np.bincount((4 * cell + cast)[voting], minlength=4 * cell.max() + 4).reshape(-1, 4)
    lines = tally[:, : 3 if abstention == "choice" else 2]
    table.insert(3, "defect", (cast != lines.argmax(axis=1)[cell]).astype(int))

    voters = tally.sum(axis=1)[cell]
    tied = ((lines == lines.max(axis=1, keepdims=True)).sum(axis=1) > 1)[cell]
    switched = table[present].groupby("member", observed=True)["group"].nunique(dropna=False) > 1
    dropped_members = switched.index[switched] if switchers == "drop" else []
    rules["Only voter in the group"] = voters == 1
    if min_voters > 2:
        rules[f"Under {min_voters} voters in the group"] = voters < min_voters
    rules["Group tied"] = tied
    rules["Changed group"] = table["member"].isin(dropped_members).to_numpy()

    kept, report = np.ones(len(table), dtype=bool), {}
    for name, dropped in rules.items():
        report[name] = int((kept & dropped).sum())
        kept &= ~dropped
    if not kept.any():
        raise InputError(f"No votes are left. The rules left out {report}. Check the codes.")
    report["Kept"] = int(kept.sum())

    has_line = voting & (voters > 1) & ~tied
    _note_small_groups(sheet.notes, table, voting, has_line, in_pair=kept & (voters == 2))
    notes = [f"Members who changed group: {switched.sum():,}.", *sheet.provenance(roles)]
    sources = {"member": [roles["member"]], "vote": roles["vote"]}
    return Defections(table[kept].reset_index(drop=True), pd.Series(report), notes, sources)


def _note_small_groups(
    notes: Notes, table: pd.DataFrame, voting: np.ndarray, has_line: np.ndarray, in_pair: np.ndarray
) -> None:
    """Name the groups that are too small to have a line, or that look too loyal.

    The masks mark the rows that voted, those with a line to follow, and those kept from two voters.
    """
    pairs = table.loc[voting, ["group", "member"]].drop_duplicates()
    for group, member in pairs.drop_duplicates("group", keep=False).itertuples(index=False):
        notes.warn(
            f"Only one member of the group {group!r} ever voted, {member!r}, and those votes were "
            "left out. If the name is a slip, correct it. If it is no group, list it in "
            "non_attached=.",
            kind="groups of one",
        )
    several = pairs.loc[pairs.duplicated("group"), "group"].drop_duplicates()
    if lost := several[~several.isin(table.loc[has_line, "group"].unique())].tolist():
        notes.add(f"Groups left out, since they always tied or had only one voter: {some(lost)}.")
    if in_pair.any():
        groups = table.loc[in_pair, "group"].value_counts()
        notes.add(
            f"Rows where only two of a group voted: {in_pair.sum():,}, in "
            f"{some(groups.index[groups > 0].tolist())}. A yes and a no then tie, so neither "
            "counts as a defection, and such small groups look too loyal. The rows were kept; "
            "min_voters=3 leaves them out."
        )


def describe(
    data: TableSource, columns: str | Sequence[str], *, encoding: str | None = None
) -> pd.DataFrame:
    """Return columns' means, standard deviations, ranges and missing values, as in Appendix A.

    Parameters
    ----------
    data
        A :ref:`table <tables>`, such as the ``table`` of :class:`Defections`. Rows of totals are
        left out.
    columns
        One of its numeric columns, or a list of them.
    encoding
        A text file's encoding, if it is neither UTF-8 nor marked.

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
    values = read_amounts(Sheet.of(data, encoding), as_list(columns))
    return values.agg(["mean", "std", "min", "max"]).T.assign(missing=values.isna().sum())
