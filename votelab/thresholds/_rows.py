"""Reading a table of votes and seats row by row: its numbers, its totals and its names."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from votelab._core.arrays import Ints
from votelab._core.errors import InputError
from votelab._tables.columns import check_separators, read_numbers
from votelab._tables.labels import read_labels
from votelab._tables.numbers import is_word, without_footnotes
from votelab._tables.options import some
from votelab._tables.sheet import KEEP_TOTALS, Sheet

MAX_SEATS = 1_000_000
MOST_PERCENT = 103  # what rounded percentages can add up to
Rows = dict[str, np.ndarray]
Names = str | Sequence[str] | None

_TOTAL = re.compile(
    r"((grand |sub-?)?totals?( (of|all|valid|votes|seats|cast))*|gesamt|valid votes):?"
)
_LUMP = (
    r"((all )?others?( parties| lists| candidates)?|(the )?rest"
    r"|sonstige|übrige|autres|otros|outros|altri|overige|övriga)"
)
_OTHERS = re.compile(rf"{_LUMP}( ?([/&+,(]|and ).*)?|independents? ?([/&+,]|and) ?{_LUMP}")
_SPOILT = re.compile(r"(blank|invalid|spoilt|null) (votes|ballots)")
_NO_PARTY = re.compile(r"(invalid|blank|spoil(t|ed)|rejected|registered|electorate|turnout)\b")
_NAMES_HEADING = re.compile(r"part[iye]|list|name|nom", re.IGNORECASE)


@dataclass(frozen=True)
class Columns:
    election: str | None
    party: str | None
    seats: str
    votes: str | None
    percent: str | None
    total_votes: str | None
    total_seats: str | None
    others: Names
    exempt: Names
    system: str | None = None


def read_rows(sheet: Sheet, columns: Columns) -> tuple[Rows, dict[str, Any]]:
    """The columns under fixed names, with each row checked; and the column in each role."""
    if (columns.votes is None) == (columns.percent is None):
        raise InputError("Name one column of votes: votes= for counts, or percent= for 0 to 100.")
    if columns.percent and columns.total_votes:
        raise InputError("total_votes= goes with votes=. Percentages already have a total of 100.")
    rows = _numbers(sheet, columns)
    rows["group"] = _elections(sheet, columns)
    if (
        columns.votes
        or np.bincount(rows["group"], np.nan_to_num(rows["votes"])).max() > MOST_PERCENT
    ):
        # A total of votes may have a blank, a dash or a zero for its seats.
        values = np.column_stack([rows["votes"], np.where(rows["seats"], rows["seats"], np.nan)])
        stay = sheet.leave_out_totals(values, rows["group"], majorities=True)
        rows = {key: values[stay] for key, values in rows.items()}
    rows["position"] = np.arange(len(sheet))
    for key, name in (("election", columns.election), ("system", columns.system)):
        rows[key] = (
            np.ones(len(sheet), int) if name is None else read_labels(sheet, name).to_numpy(object)
        )
    party = columns.party or ("party" if sheet.has("party") else None)
    guess = None if party else _guess_party(sheet, columns, rows["group"])
    rows["party"] = rows["position"]
    if party or guess is not None:
        names = read_labels(sheet, party or guess, required=bool(party), merge=False)
        rows["party"] = np.where(names.isna(), rows["position"], names.to_numpy(object))
    _classify(sheet, columns, party or guess, rows)
    _check_numbers(sheet, columns, rows)
    roles = {"system": columns.system, "election": columns.election, "party": party}
    roles["party (a guess)"] = guess
    counts = ("votes", "percent", "seats", "total_votes", "total_seats")
    return rows, roles | {role: getattr(columns, role) for role in counts}


def _numbers(sheet: Sheet, columns: Columns) -> Rows:
    votes = {"votes": columns.votes or columns.percent, "total_votes": columns.total_votes}
    seats = {"seats": columns.seats, "total_seats": columns.total_seats}
    rows: Rows = {}
    for wanted in (votes, seats):
        given = {key: name for key, name in wanted.items() if name is not None}
        values = read_numbers(
            sheet,
            list(given.values()),
            "count" if wanted is seats else "votes" if columns.votes else "percent",
        )
        rows |= dict(zip(given, values.T, strict=True))
    return rows


def _elections(sheet: Sheet, columns: Columns) -> Ints:
    """A number for each election of each system. A total's cells may still be empty."""
    codes = np.zeros(len(sheet), dtype=int)
    for name in (columns.system, columns.election):
        if name is not None:
            own = pd.factorize(read_labels(sheet, name, required=False))[0] + 1
            codes = pd.factorize(codes * (own.max() + 1) + own)[0]
    return codes


def _check_numbers(sheet: Sheet, columns: Columns, rows: Rows) -> None:
    for key in ("votes", "seats", "total_votes", "total_seats"):
        if key in rows:
            name, values = getattr(columns, key) or columns.percent, rows[key]
            empty = "the cell is empty. Remove a row that is no party. Write 0 if there were none."
            sheet.refuse(np.isnan(values), name, empty)
            sheet.refuse(values < 0, name, "the value is negative. Correct it.")
            if "seats" in key:
                sheet.refuse(values % 1 != 0, name, "the count is fractional. Give whole seats.")
                sheet.refuse(values > MAX_SEATS, name, f"the limit is {MAX_SEATS:,} seats.")
    if columns.votes:
        votes, totals = rows["votes"], np.bincount(rows["group"], rows["votes"])[rows["group"]]
        sheet.refuse(totals > 1e15, columns.votes, "no election has so many votes. Correct it.")
        sheet.refuse(
            (votes % 1 != 0) & (totals <= MOST_PERCENT),
            columns.votes,
            "the count is fractional, and its election adds up to so few that these look like "
            "shares. Give percentages as percent=, and counts in single votes.",
        )
        check_separators(sheet, votes[:, None], [columns.votes])
    sheet.refuse(
        (rows["seats"] > 0) & (rows["votes"] == 0) & ~rows["exempt"],
        None,
        "seats without votes. Add them to the list that carried the votes, or remove the row.",
    )


def _guess_party(sheet: Sheet, columns: Columns, group: Ints) -> str | None:
    """The spare column that best tells the rows of an election apart."""
    taken = {
        sheet.position(name)
        for key, name in vars(columns).items()
        if name is not None and key not in ("others", "exempt")
    }
    n_elections, headings, found = len(np.unique(group)), sheet.headings, []
    for position, name in enumerate(headings[:200]):
        if position not in taken and headings.count(name) == 1:
            column, headed = sheet.at(position), bool(_NAMES_HEADING.search(name))
            words = column.iloc[:50].map(is_word).astype(bool).mean() >= 0.5
            if words or headed:
                size = len(pd.unique(group * len(group) + pd.factorize(column.astype(str))[0]))
                if size > n_elections and (size >= min(len(group) / 2, 4 * n_elections)):
                    found.append(((words, headed, size, -position), name))
    return max(found)[1] if found else None


def _classify(sheet: Sheet, columns: Columns, party: str | None, rows: Rows) -> None:
    """Mark the rows of others and of exempt parties, and question names that are no party's."""
    codes, names = pd.factorize(rows["party"])
    keys = [str(name).casefold() for name in names] if party is not None else [""] * len(names)
    bare = [without_footnotes(key) for key in keys]

    def matching(test: Any) -> np.ndarray:
        return np.array([bool(test(name)) for name in bare])[codes]

    for key, argument in (("other", "others"), ("exempt", "exempt")):
        given = getattr(columns, argument)
        given = [] if given is None else [given] if np.ndim(given) == 0 else list(given)
        wanted = {str(name).strip().casefold(): name for name in given}
        rows[key] = np.array([a in wanted or b in wanted for a, b in zip(keys, bare, strict=True)])[
            codes
        ]
        if unknown := [wanted[name] for name in wanted if name not in {*keys, *bare}]:
            message = f"No party is called {some(unknown)}. Check {argument}=, and party= too."
            if not rows[key].any():
                raise InputError(message)
            sheet.log.add(message, doubt=True)
    sheet.refuse(rows["other"] & rows["exempt"], party, "name it in others= or exempt=, not both.")
    if sheet.options.totals:
        remedy = f"remove this row of totals. If it is a party, {KEEP_TOTALS}"
        sheet.refuse(matching(_TOTAL.fullmatch) & ~rows["other"], party, remedy)
    lumps = matching(_OTHERS.fullmatch) & ~rows["exempt"]
    if columns.others is None:
        rows["other"] = lumps
        remedy = "Remove the row, or name it in others= if the threshold is a share of all ballots."
        sheet.refuse(matching(_SPOILT.fullmatch), party, f"this is not a party. {remedy}")
    elif rows["other"].any() and len(missed := np.flatnonzero(lumps & ~rows["other"])):
        called = sheet.describe(missed.tolist())
        note = f"Modelled as a party, since others= does not name it: {called}."
        sheet.log.add(f"{note} List every row that lumps parties together.", doubt=True)
    if len(
        odd := np.flatnonzero(matching(_NO_PARTY.match) & (rows["seats"] == 0) & ~rows["other"])
    ):
        note = f"Modelled as a party, despite its name: {sheet.describe(odd.tolist())}."
        sheet.log.add(f"{note} Remove a row that is no party.", doubt=True)
    if party is None and columns.others is None:
        for name, column in sheet.frame.select_dtypes(exclude="number").items():
            lumped = column.astype(str).str.casefold().str.fullmatch(_LUMP, na=False)
            sheet.refuse(lumped, name, "if this column names the parties, pass it as party=.")
