"""Votes and seats, checked and arranged for the likelihood."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from votelab._core.arrays import Floats, Ints
from votelab._core.errors import InputError
from votelab._tables.sheet import Sheet

_ROUNDING = 1.0  # points by which published percentages may overshoot 100
_TOTALS = re.compile(r"(grand )?totals?\b|(sum|gesamt|valid votes)$")
_OTHERS = re.compile(r"(all )?others?( parties| lists| candidates)?")
MAX_PARTIES = 5_000
MAX_SEATS = 1_000_000
MAX_CELLS = 500_000
Rows = dict[str, np.ndarray]


@dataclass(frozen=True)
class Elections:
    """Elections by parties, largest party first, padded on the right with zeros."""

    names: list[Any]
    parties: list[list[Any]]
    percent: Floats
    seats: Ints
    ceiling: Floats  # the vote of the "others" where they won seats (Appendix K), else infinite
    notes: list[str]

    def take(self, rows: Sequence[int]) -> "Elections":
        return replace(
            self,
            names=[self.names[t] for t in rows],
            parties=[self.parties[t] for t in rows],
            percent=self.percent[rows],
            seats=self.seats[rows],
            ceiling=self.ceiling[rows],
        )

    def position(self, name: object) -> int:
        if name not in self.names:
            raise InputError(f"There is no election {name!r}. The elections are {self.names}.")
        return self.names.index(name)

    def long(self, **values: np.ndarray) -> pd.DataFrame:
        """One row a party and election, with its percentage and any further arrays."""
        listed = self.percent > 0
        return pd.DataFrame(
            {
                "election": [self.names[t] for t in np.nonzero(listed)[0]],
                "party": [party for parties in self.parties for party in parties],
                "percent": self.percent[listed],
                **{name: array[listed] for name, array in values.items()},
            }
        )

    def check_identified(self) -> None:
        winners = np.where(self.seats > 0, self.percent, np.nan)
        if not (np.nanmax(winners, axis=1) > np.nanmin(winners, axis=1)).any():
            raise InputError(
                f"beta cannot be estimated from the elections {self.names}: in none of them did "
                "two parties of different sizes win seats. Add more elections."
            )


@dataclass(frozen=True)
class Columns:
    election: str | None
    party: str | None
    seats: str
    votes: str | None
    percent: str | None
    total_votes: str | None
    total_seats: str | None
    others: str | Sequence[str] | None


def read_rows(sheet: Sheet, columns: Columns) -> Rows:
    """Check each row alone, and return the columns under fixed names."""
    if (columns.votes is None) == (columns.percent is None):
        raise InputError("Name one column of votes: votes= for counts, or percent= for 0 to 100.")
    if columns.percent and columns.total_votes:
        raise InputError("total_votes= goes with votes=. Percentages already have a total of 100.")
    rows: Rows = {"position": np.arange(len(sheet)), "election": np.ones(len(sheet), dtype=int)}
    if columns.election is not None:
        rows["election"] = sheet.labels(columns.election).to_numpy(dtype=object)
    party = columns.party or ("party" if sheet.has("party") else None)
    rows["party"] = sheet.labels(party, merge=False).to_numpy(object) if party else rows["position"]
    named = [str(name).casefold() for name in rows["party"]]
    sheet.refuse([bool(_TOTALS.match(n)) for n in named], party, "remove this row of totals.")
    rows["other"] = _find_others(sheet, party, named, columns.others)
    wanted = {
        "votes": columns.votes or columns.percent,
        "seats": columns.seats,
        "total_votes": columns.total_votes,
        "total_seats": columns.total_seats,
    }
    for key, name in wanted.items():
        if name is not None:
            counts = name != columns.percent
            rows[key] = values = sheet.numbers([name], whole=counts)[:, 0]
            sheet.refuse(np.isnan(values), name, "the cell is empty. Write 0 if there were none.")
            sheet.refuse(values < 0, name, "the value is negative. Correct it.")
            if counts:
                remedy = "Give percentages as percent=." if "votes" in key else "Give whole seats."
                sheet.refuse(values % 1 != 0, name, f"the count is fractional. {remedy}")
    sheet.refuse(rows["seats"] > MAX_SEATS, columns.seats, f"the limit is {MAX_SEATS:,} seats.")
    sheet.refuse(
        (rows["seats"] > 0) & (rows["votes"] == 0),
        None,
        "seats without votes. Add them to the list that carried the votes, or remove the row.",
    )
    return rows


def _find_others(sheet: Sheet, party: str | None, named: list[str], others: Any) -> np.ndarray:
    if others is not None:
        labels = [others] if np.ndim(others) == 0 else list(others)
        found = np.isin(named, [str(label).casefold() for label in labels])
        if labels and (party is None or not found.any()):
            raise InputError(f"No party is called {labels}. Check others=, and party= too.")
        return found
    if party is None:
        for name, column in sheet.frame.select_dtypes(exclude="number").items():
            lumped = [bool(_OTHERS.fullmatch(str(cell).casefold())) for cell in column]
            sheet.refuse(lumped, name, "if this column names the parties, pass it as party=.")
    spoilt = [bool(re.fullmatch(r"(blank|invalid|spoilt|null) (votes|ballots)", n)) for n in named]
    sheet.refuse(spoilt, party, "this is not a party. Remove the row, or name it in others=.")
    return np.array([bool(_OTHERS.fullmatch(name)) for name in named])


def groups(rows: Rows, labels: np.ndarray) -> Iterator[tuple[Any, Rows]]:
    codes, names = pd.factorize(labels)
    members = np.split(np.argsort(codes, kind="stable"), np.bincount(codes).cumsum()[:-1])
    for name, chosen in zip(names.tolist(), members, strict=True):
        yield name, {key: values[chosen] for key, values in rows.items()}


def arrange(sheet: Sheet, rows: Rows, in_percent: bool) -> Elections:
    """Check each election as a whole, and set its "others" aside."""
    names, parties, shares, won, ceilings = [], [], [], [], []
    for name, group in groups(rows, rows["election"]):
        place, votes, seats = f"{sheet.source}, election {name!r}", group["votes"], group["seats"]
        listed = np.flatnonzero(~group["other"] & (votes > 0))
        if len(twice := listed[pd.Index(group["party"][listed]).duplicated()]):
            raise InputError(
                f"{sheet.where(group['position'][twice[0]])}: {group['party'][twice[0]]!r} appears "
                f"twice in election {name!r}. Add its rows together, or rename one."
            )
        if not seats[listed].any():
            raise InputError(f"{place}: no listed party won a seat. Remove the election.")
        if len(listed) > MAX_PARTIES:
            raise InputError(f"{place}: the limit is {MAX_PARTIES:,} parties.")
        if in_percent:
            check_percentages(votes.sum(), len(votes), place)
        total = 100 if in_percent else _total(group, "votes", place)
        other_votes = max(total - votes[listed].sum(), votes[group["other"]].sum())
        other_seats = _total(group, "seats", place) - seats[listed].sum()
        if other_seats and other_votes < 1e-9:
            raise InputError(
                f"{place}: {other_seats:.0f} seats are unlisted, but no votes are. Add an "
                "'others' row with their votes, or lower the total of seats."
            )
        listed = listed[np.argsort(-votes[listed], kind="stable")]
        names.append(name)
        parties.append(group["party"][listed].tolist())
        shares.append(votes[listed] * (100 / total))
        won.append(seats[listed])
        ceilings.append(100 * other_votes / total if other_seats else np.inf)
    width = max(map(len, parties))
    if width * len(names) > MAX_CELLS:
        raise InputError(f"{sheet.source}: elections times parties may not exceed {MAX_CELLS:,}.")
    filled = np.arange(width) < np.array([len(each) for each in parties])[:, None]
    percent, seats = np.zeros(filled.shape), np.zeros(filled.shape, dtype=np.int64)
    percent[filled], seats[filled] = np.concatenate(shares), np.concatenate(won)
    counts = {
        "Rows with no votes, left out": (~rows["other"] & (rows["votes"] == 0)).sum(),
        "Rows of other parties, not modelled as parties": rows["other"].sum(),
        "Elections where other parties won seats, so that their vote bounds the threshold": (
            np.isfinite(ceilings).sum()
        ),
    }
    notes = [*sheet.notes, *(f"{what}: {n}." for what, n in counts.items() if n)]
    return Elections(names, parties, percent, seats, np.array(ceilings), notes)


def check_percentages(total: float, count: int, place: str) -> None:
    if total <= 1.05:
        raise InputError(
            f"{place}: the percentages add up to {total:.3g}, so they look like fractions. "
            "Multiply them by 100."
        )
    if total > 100 + max(_ROUNDING, min(0.5 * count, 3)):
        raise InputError(
            f"{place}: the percentages add up to {total:,.1f}. They must be from 0 to 100, and "
            "from one election."
        )


def _total(group: Rows, key: str, place: str) -> float:
    if f"total_{key}" not in group:
        return group[key].sum()
    stated = np.unique(group[f"total_{key}"])
    if len(stated) > 1 or stated[0] < group[key].sum():
        raise InputError(
            f"{place}: total_{key} must be the same in every row, and at least the "
            f"{group[key].sum():,.0f} listed; got {stated.tolist()}."
        )
    return stated[0]
