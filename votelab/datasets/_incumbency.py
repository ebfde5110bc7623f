"""English seats with their sitting members and their previous results."""

import re
from itertools import pairwise

import numpy as np
import pandas as pd

from votelab._core.errors import InputError, check_whole
from votelab.datasets._britain import _CANDIDACIES, britain, england_1955_1992, english_candidacies
from votelab.datasets._commons import CANDIDATE_FILES, REDRAWN, flag_candidates, read_candidates
from votelab.datasets._files import FILES_OF, downloads, fetch_all

_MAIN = ["con", "lab", "lib"]
_FLAGS = ["con_inc", "lab_inc", "lib_inc"]
_BEFORE = ["con_before", "lab_before", "lib_before"]


@downloads(*FILES_OF["england_1955_1992"], *CANDIDATE_FILES.values())
def england_incumbency(until: int = 1992) -> pd.DataFrame:
    """Return votes, incumbency and lags in English seats, at each election from 1959.

    **Flags.** A sitting member counts for the party that they stand for. Up to 2005 they are found
    by name, never by who won: in their own seat or town, or anywhere after a change of boundaries.
    From 2010 the flags are Parliament's own. Before 1974 many losers have no name in the source.
    Such a candidate of the sitting member's party is presumed to be that member.

    **Lags.** Boundaries changed for February 1974, 1983, 1997 and 2010. A seat's predecessor is
    then the old seat of the same name in either source, if there is one, though its area may
    differ.

    Downloaded on first use.

    Parameters
    ----------
    until
        The last year, up to 2019. The default gives Katz and King's ten elections. No later
        election is missing. The votes of 1955 serve only as lags.

    Returns
    -------
    DataFrame
        One row for each ``election`` and ``constituency``. ``con``, ``lab`` and ``lib`` are votes,
        and zero means no candidate. ``con_inc``, ``lab_inc`` and ``lib_inc`` are 1 if the party's
        candidate is a sitting member, and ``presumed`` is True where that is a presumption.
        ``con_before``, ``lab_before`` and ``lib_before`` are the predecessor's votes. ``con_lag``
        and ``lab_lag`` are their log-ratios to the Liberal vote; both are missing if there is no
        predecessor, or if any of the three parties was absent from it.

        ``attrs["seats"]`` counts, for each election, the seats that are ``linked`` to a predecessor
        and those that are not, by reason. ``attrs["dropped"]`` counts the sources' rows, from 1955
        on, that were repeated or had no votes for the three parties.

    Notes
    -----
    Sources: votes as in :func:`england_1955_1992`, :func:`britain` and :func:`england_2015_2019`.
    Candidates up to 2005: Eggers and Spirling (2014), from a third party's copy that states no
    licence.
    """
    check_whole("until", until, 1959)
    if until > 2019:
        raise InputError(f"until must be 2019 or earlier, where the sources end; got {until}.")
    fetch_all(file for year, file in _CANDIDACIES.items() if year <= until)
    votes, candidates = _votes(until), read_candidates()
    elections = {
        name: _flagged(seats, candidates, name) for name, seats in votes.groupby("election")
    }
    tables, counts = [], {}
    for (_, previous), (name, seats) in pairwise(elections.items()):
        # The candidates' file puts some results of 2010 in the wrong seats, so its ids go unused.
        keys = ["words", "seat"] if name < "2010" else ["words"] if name == "2010" else ["code"]
        table = _lagged(seats, previous, keys)
        linked = table["con_before"].notna()
        reason = "new name or boundaries" if name in REDRAWN else "no previous result"
        counts[name] = {
            "linked": int(linked.sum()),
            "new name or boundaries": 0,
            "no previous result": 0,
            "linked, but a party was absent": int((linked & table["con_lag"].isna()).sum()),
        } | {reason: int((~linked).sum())}
        tables.append(table)
    columns = ["election", "constituency", *_MAIN, *_FLAGS, "con_lag", "lab_lag", *_BEFORE]
    result = pd.concat(tables, ignore_index=True)[[*columns, "presumed"]]
    result = result.astype({"constituency": "string"})  # pandas 2 lets the sources' types differ
    result.attrs = {"seats": counts, "dropped": votes.attrs["dropped"]}
    return result


def _votes(until: int) -> pd.DataFrame:
    early = england_1955_1992()
    late = britain().query("country == 'England' and year <= @until")
    late = late.assign(election=late["year"].astype(str))
    empty = late[_MAIN].sum(axis=1) == 0  # the Speaker's seat
    table = pd.concat([early, late.loc[~empty, [*early, "code"]]], ignore_index=True)
    table = table[table["election"].str[:4].astype(int) <= until]
    table.attrs["dropped"] = dict(early.attrs["dropped"])
    table.attrs["dropped"]["empty"] += int(empty.sum())
    return table


def _flagged(seats: pd.DataFrame, candidates: pd.DataFrame, election: str) -> pd.DataFrame:
    """One election's seats, with the flags and the candidates' file's id of each ``seat``."""
    seats = seats.assign(words=seats["constituency"].map(_words), presumed=False)
    if election >= "2010":
        return seats.join(english_candidacies(int(election))[_FLAGS], on="code")
    seats = seats.join(_contests(seats, candidates[candidates["election"] == election]))
    if election == "1955":  # it only supplies the lags of 1959
        return seats
    sitting = flag_candidates(candidates, election).query("sitting")
    sitting = sitting.merge(seats[["election_id", *_MAIN]], on="election_id")
    for party in _MAIN:
        # Where the sources disagree on a candidate's party, the count of votes settles it.
        sitting.loc[sitting["votes"] == sitting[party], "party"] = party
    for party in _MAIN:
        held = sitting.loc[(sitting["party"] == party) & (sitting[party] > 0), "election_id"]
        seats[f"{party}_inc"] = seats["election_id"].isin(held).astype(int)
    seats["presumed"] = seats["election_id"].isin(sitting.query("presumed")["election_id"])
    return seats


def _contests(seats: pd.DataFrame, candidates: pd.DataFrame) -> pd.DataFrame:
    """Find each seat in the other source. Both have slips, in names and in counts.

    A contest scores one for each identical count of votes, and one and a half for the same name.
    """
    mine = seats.assign(row=seats.index)
    contests = candidates.drop_duplicates("election_id")
    same_name = mine.merge(contests.assign(words=contests["place"].map(_words)), on="words")
    counts = mine.melt("row", _MAIN, value_name="votes").query("votes > 0")
    same_count = counts.merge(candidates, on="votes")
    clues = pd.concat([same_name.assign(score=1.5), same_count.assign(score=1.0)])
    scores = clues.groupby(["row", "election_id", "seat"], as_index=False)["score"].sum()
    best = scores.sort_values("score", kind="stable").drop_duplicates("row", keep="last")
    return best.set_index("row")[["election_id", "seat"]]


def _words(name: str) -> str:
    """The same for "Harrow, West" and "West Harrow"."""
    words = re.findall("[a-z]+", name.lower())
    return " ".join(sorted(word for word in words if word not in ("and", "the", "of")))


def _lagged(seats: pd.DataFrame, previous: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Add the votes of each seat's predecessor, found by the first of the keys that matches."""
    before = pd.DataFrame(np.nan, seats.index, _MAIN)
    for key in keys:
        votes = previous.drop_duplicates(key, keep=False).set_index(key)[_MAIN]
        before = before.fillna(seats[[key]].join(votes, on=key))
    logs = np.log(before[(before > 0).all(axis=1)])
    lags = logs[["con", "lab"]].sub(logs["lib"], axis=0)
    return seats.join([before.add_suffix("_before"), lags.add_suffix("_lag")])
