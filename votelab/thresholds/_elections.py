"""Votes and seats, checked and arranged for the likelihood."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from votelab._core.arrays import Floats, Ints
from votelab._core.errors import InputError
from votelab._tables.numbers import MISSING_WORDS
from votelab._tables.options import some
from votelab._tables.sheet import Sheet
from votelab.thresholds._rows import Rows

_ROUNDING = 1.0  # points by which published percentages may overshoot 100
_ERROR = re.compile(r"#[A-Z].*[!?]|\?+")  # what a spreadsheet leaves, such as #DIV/0!
_MOST_COMPARED = 1_000
MAX_PARTIES = 5_000
MAX_CELLS = 500_000


@dataclass(frozen=True)
class Elections:
    """Elections by parties, largest party first, padded on the right with zeros."""

    names: list[Any]
    parties: list[list[Any]]
    rows: list[list[Any]]  # each party's label in the user's table
    percent: Floats
    seats: Ints
    ceiling: Floats  # the vote of the "others" where they won seats (Appendix K), else infinite
    notes: list[str]

    def take(self, rows: Sequence[int]) -> "Elections":
        return replace(
            self,
            names=[self.names[t] for t in rows],
            parties=[self.parties[t] for t in rows],
            rows=[self.rows[t] for t in rows],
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


def groups(rows: Rows, labels: np.ndarray) -> Iterator[tuple[Any, Rows]]:
    codes, names = pd.factorize(labels)
    members = np.split(np.argsort(codes, kind="stable"), np.bincount(codes).cumsum()[:-1])
    for name, chosen in zip(names.tolist(), members, strict=True):
        yield name, {key: values[chosen] for key, values in rows.items()}


def arrange(sheet: Sheet, rows: Rows, roles: dict[str, Any]) -> Elections:
    """Check each election as a whole, and set its "others" aside."""
    names, parties, places, shares, won, ceilings = [], [], [], [], [], []
    in_percent, labels = roles["percent"] is not None, sheet.frame.index.to_numpy(object)
    _question_labels(sheet, rows, roles["election"])
    for name, group in groups(rows, rows["election"]):
        place, votes, seats = f"{sheet.source}, election {name!r}", group["votes"], group["seats"]
        listed = np.flatnonzero(~group["other"] & ~group["exempt"] & (votes > 0))
        _check_repeats(sheet, name, group["party"][listed], group["position"][listed], roles)
        if not seats[listed].any():
            raise InputError(
                f"{place}: no listed party won a seat. Correct its label, or remove it."
            )
        if len(listed) > MAX_PARTIES:
            raise InputError(f"{place}: the limit is {MAX_PARTIES:,} parties.")
        if in_percent:
            largest = labels[group["position"][votes.argmax()]]
            check_percentages(votes.sum(), len(votes), f"{place}, whose largest is row {largest}")
        total = 100 if in_percent else _total(group, "votes", place)
        named = ~group["other"]  # an exempt party's seats say nothing about the threshold
        other_votes = max(
            total - votes[listed].sum() - votes[group["exempt"]].sum(), votes[group["other"]].sum()
        )
        other_seats = _total(group, "seats", place) - seats[named].sum()
        if other_seats and other_votes < 1e-9:
            raise InputError(
                f"{place}: {other_seats:.0f} seats are unlisted, but no votes are. Add an "
                "'others' row with their votes, or lower the total of seats."
            )
        listed = listed[np.argsort(-votes[listed], kind="stable")]
        names.append(name)
        parties.append(group["party"][listed].tolist())
        places.append(labels[group["position"][listed]].tolist())
        shares.append(votes[listed] * (100 / total))
        won.append(seats[listed])
        ceilings.append(100 * other_votes / total if other_seats else np.inf)
    width = max(map(len, parties))
    if width * len(names) > MAX_CELLS:
        raise InputError(f"{sheet.source}: elections times parties may not exceed {MAX_CELLS:,}.")
    filled = np.arange(width) < np.array([len(each) for each in parties])[:, None]
    percent, seats = np.zeros(filled.shape), np.zeros(filled.shape, dtype=np.int64)
    percent[filled], seats[filled] = np.concatenate(shares), np.concatenate(won)
    aside = rows["other"] | rows["exempt"]
    counts = {
        "Rows with no votes, left out": (~aside & (rows["votes"] == 0)).sum(),
        "Elections where other parties won seats, so that their vote bounds the threshold": (
            np.isfinite(ceilings).sum()
        ),
    }
    notes = sheet.account(roles, used=int(filled.sum()))
    for key, what in (("other", "other parties"), ("exempt", "exempt parties")):
        if rows[key].any():
            called = some(pd.unique(rows["party"][rows[key]]).tolist())
            notes.append(f"Rows of {what}, not modelled as parties: {rows[key].sum()} ({called}).")
    notes += [f"{what}: {n}." for what, n in counts.items() if n]
    return Elections(names, parties, places, percent, seats, np.array(ceilings), notes)


def _question_labels(sheet: Sheet, rows: Rows, column: str | None) -> None:
    """A mistyped year makes an election of its own, and takes a party from the real one."""
    codes, names = pd.factorize(rows["election"])
    no_name = [str(x).casefold() in MISSING_WORDS or bool(_ERROR.fullmatch(str(x))) for x in names]
    faults = {
        "has only one row": np.bincount(codes) == 1,
        "is no election's name": np.array(no_name),
    }
    if len(names) < _MOST_COMPARED and rows["party"].dtype == object:
        lists = [set(group["party"]) for _, group in groups(rows, codes)]
        most, times = min(3, max(map(len, lists)) // 2), Counter(rows["party"].tolist())
        # Its parties stood at other elections, if there are others, but are missing from one.
        known = [len(lists) == 2 or all(times[party] > 1 for party in own) for own in lists]
        short = [1 < len(own) <= most and not all(own & other for other in lists) for own in lists]
        faults["has only a few rows, of parties that another election lacks"] = np.logical_and(
            known, short
        )
    for fault, found in faults.items() if column is not None else ():
        if len(odd := names[found].tolist()):
            place = sheet.where(rows["position"][found[codes].argmax()], column)
            more = f" So it is with {some(odd[1:])}." * (len(odd) > 1)
            note = f"{place}: election {odd[0]!r} {fault}.{more} Correct a mistyped label."
            sheet.log.add(note, doubt=True)


def _check_repeats(
    sheet: Sheet, election: Any, parties: np.ndarray, positions: Ints, roles: dict[str, Any]
) -> None:
    if len(set(parties.tolist())) == len(parties):
        return
    names = pd.Index(parties)
    first, repeated = int(names.duplicated().argmax()), names[names.duplicated()].nunique()
    message = (
        f"{sheet.where(positions[first])}: {names.tolist()[first]!r} appears twice in "
        f"election {election!r}. If those are two elections, give each its own label. Otherwise "
        "add its rows together, or rename one."
    )
    # A guessed column might hold families of parties, unless the whole list comes round again.
    again = 3 * repeated >= 2 * names.nunique() and (repeated > 4 or 2 < repeated <= first)
    if roles["party"] is not None or again:
        raise InputError(message)
    guess = f"If {roles['party (a guess)']!r} does not name the parties, pass the right party=."
    if not any(note.endswith(guess) for note in sheet.log.notes):
        sheet.log.add(f"{message} {guess}", doubt=True)


def check_percentages(total: float, count: int, place: str) -> None:
    if total <= 1.05:
        raise InputError(
            f"{place}: the percentages add up to {total:.3g}, so they look like fractions. "
            "Multiply them by 100."
        )
    if total > 100 + max(_ROUNDING, min(0.5 * count, 3)):
        raise InputError(
            f"{place}: the percentages add up to {total:,.1f}. They must be from 0 to 100, and "
            "from one election, with no totals among them."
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
