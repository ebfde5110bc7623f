"""English seats with their sitting members and their previous results.

Votes come from ``_britain``, and candidates from a second source. That gives a member's id to every
winner but to few losers, so flags made from ids would partly record who won. We compare names
instead, in the same way for winners and losers.
"""

import re
from collections import defaultdict
from difflib import get_close_matches
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from votelab._core.errors import InputError, check_whole
from votelab.datasets._britain import (
    CANDIDACIES,
    PARTIES,
    britain,
    england_1955_1992,
    english_candidacies,
    lagged_log_ratios,
)
from votelab.datasets._files import FILES_OF, REGISTRY, downloads, fetch_all

_COMMONS = [REGISTRY[f"commons_{name}.csv"] for name in ("elections", "election_returns", "mps")]
# Each pattern must match a whole label. National Liberals stood as Conservatives.
_LABELS = {
    "con": r"C|Con|Conservative|C-Nat|.*Nat.* L(\.|ib.*)?( & C.*)?|C\. & L\.|L\. & C\.",
    "lab": r"[Ll]ab(\.|our)?(\W+Co-op.*)?",
    "lib": r"L\.?|LD|Liberal( Democrat)?|Social Democrat(ic)?|.*SDP.*Alliance",
}
_TITLES = r"\b(?:Mrs?|Ms|Miss|Dr|Sir|Dame|Lady|Lord|Hon|Rt|Rev|Prof)\b\.?"
REDRAWN = ["1974 Feb", "1983", "1997", "2010"]  # the first elections on new boundaries
_FLAGS = ["con_inc", "lab_inc", "lib_inc"]
_BEFORE = ["con_before", "lab_before", "lib_before"]


@downloads(*FILES_OF["england_1955_1992"], *_COMMONS)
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
    fetch_all(file for year, file in CANDIDACIES.items() if year <= until)
    votes, candidates = _votes(until), read_candidates()
    elections = {
        name: _add_flags(seats, candidates, name) for name, seats in votes.groupby("election")
    }
    tables, counts = [], {}
    for (_, previous), (name, seats) in pairwise(elections.items()):
        # The candidates' file puts some results of 2010 in the wrong seats, so its ids go unused.
        keys = ["words", "seat"] if name < "2010" else ["words"] if name == "2010" else ["code"]
        table = _add_lags(seats, previous, keys)
        linked = table["con_before"].notna()
        reason = "new name or boundaries" if name in REDRAWN else "no previous result"
        counts[name] = {
            "linked": int(linked.sum()),
            "new name or boundaries": 0,
            "no previous result": 0,
            "linked, but a party was absent": int((linked & table["con_lag"].isna()).sum()),
        } | {reason: int((~linked).sum())}
        tables.append(table)
    columns = ["election", "constituency", *PARTIES, *_FLAGS, "con_lag", "lab_lag", *_BEFORE]
    result = pd.concat(tables, ignore_index=True)[[*columns, "presumed"]]
    result = result.astype({"constituency": "string"})  # pandas 2 lets the sources' types differ
    result.attrs = {"seats": counts, "dropped": votes.attrs["dropped"]}
    return result


def _votes(until: int) -> pd.DataFrame:
    """Return the three parties' votes in every English seat, from 1955 on."""
    early = england_1955_1992()
    late = britain().query("country == 'England' and year <= @until")
    late = late.assign(election=late["year"].astype(str))
    empty = late[PARTIES].sum(axis=1) == 0  # the Speaker's seat
    table = pd.concat([early, late.loc[~empty, [*early, "code"]]], ignore_index=True)
    table = table[table["election"].str[:4].astype(int) <= until]
    table.attrs["dropped"] = dict(early.attrs["dropped"])
    table.attrs["dropped"]["empty"] += int(empty.sum())
    return table


def _add_flags(seats: pd.DataFrame, candidates: pd.DataFrame, election: str) -> pd.DataFrame:
    """Add one election's incumbency flags, and each ``seat``'s id in the candidates' file."""
    seats = seats.assign(words=seats["constituency"].map(_name_key), presumed=False)
    if election >= "2010":
        return seats.join(english_candidacies(int(election))[_FLAGS], on="code")
    seats = seats.join(_match_contests(seats, candidates[candidates["election"] == election]))
    if election == "1955":  # it only supplies the lags of 1959
        return seats
    sitting = flag_candidates(candidates, election).query("sitting")
    sitting = sitting.merge(seats[["election_id", *PARTIES]], on="election_id")
    for party in PARTIES:
        # Where the sources disagree on a candidate's party, the count of votes settles it.
        sitting.loc[sitting["votes"] == sitting[party], "party"] = party
    for party in PARTIES:
        held = sitting.loc[(sitting["party"] == party) & (sitting[party] > 0), "election_id"]
        seats[f"{party}_inc"] = seats["election_id"].isin(held).astype(int)
    seats["presumed"] = seats["election_id"].isin(sitting.query("presumed")["election_id"])
    return seats


def _match_contests(seats: pd.DataFrame, candidates: pd.DataFrame) -> pd.DataFrame:
    """Find each seat in the other source. Both have slips, in names and in counts.

    A contest scores one for each identical count of votes, and one and a half for the same name.
    """
    mine = seats.assign(row=seats.index)
    contests = candidates.drop_duplicates("election_id")
    same_name = mine.merge(contests.assign(words=contests["place"].map(_name_key)), on="words")
    counts = mine.melt("row", PARTIES, value_name="votes").query("votes > 0")
    same_count = counts.merge(candidates, on="votes")
    matches = pd.concat([same_name.assign(score=1.5), same_count.assign(score=1.0)])
    scores = matches.groupby(["row", "election_id", "seat"], as_index=False)["score"].sum()
    best = scores.sort_values("score", kind="stable").drop_duplicates("row", keep="last")
    return best.set_index("row")[["election_id", "seat"]]


def _name_key(name: str) -> str:
    """Return a key that is the same for "Harrow, West" and "West Harrow"."""
    words = re.findall("[a-z]+", name.lower())
    return " ".join(sorted(word for word in words if word not in ("and", "the", "of")))


def _add_lags(seats: pd.DataFrame, previous: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Add the votes of each seat's predecessor, found by the first of the keys that matches."""
    before = pd.DataFrame(np.nan, seats.index, PARTIES)
    for key in keys:
        votes = previous.drop_duplicates(key, keep=False).set_index(key)[PARTIES]
        before = before.fillna(seats[[key]].join(votes, on=key))
    lags = lagged_log_ratios(before[(before > 0).all(axis=1)])
    return seats.join([before.add_suffix("_before"), lags])


# Candidates for the House of Commons, and which of them were sitting members


def read_candidates() -> pd.DataFrame:
    """Return every candidate from 1955 to 2010, by-elections included, in order of date."""
    contests, returns, members = (pd.read_csv(file.fetch()) for file in _COMMONS)
    contests = contests.rename(columns={"constituency.id": "seat", "constituency.name": "place"})
    rows = contests[contests["date"] >= "1955-05-26"].merge(returns, on="election_id")
    rows = rows.sort_values("date", kind="stable", ignore_index=True)

    year = rows["date"].str[:4]
    election = rows["date"].map({"1974-02-28": "1974 Feb", "1974-10-10": "1974 Oct"}).fillna(year)
    rows["election"] = election.where(rows["by_election"] == 0)
    rows["label"], rows["party"] = rows["party"], "other"
    for party, pattern in _LABELS.items():
        rows.loc[rows["label"].str.fullmatch(pattern, na=False), "party"] = party

    # General elections before 1974 print no names, so there the only name is the id's.
    known_as = rows["member_id"].map(members.set_index("member.id")["mp.name"])
    rows["surname"], rows["initials"] = _split_names(rows["name_on_return"].fillna(known_as))
    rows["known_surname"], rows["known_initials"] = _split_names(
        known_as.fillna(rows["name_on_return"])
    )
    return rows


def _split_names(names: pd.Series) -> tuple[pd.Series, pd.Series]:
    """Return surnames and initials: "horam" and "JR" for "Sir JR Horam" or "Horam, J.R.*"."""
    names = names.str.replace(r"^([^,]+),(.*)", r"\2 \1", regex=True)
    names = names.str.replace(_TITLES, "", regex=True).str.replace(r"['*]|\(Earl.*", "", regex=True)
    names = names.str.replace(r"Ma?c[A-Z]", lambda match: match[0].capitalize(), regex=True)
    # Double surnames are spelt in several ways, so we keep the part from the last capital on.
    parts = names.str.strip().str.extract(r"(.*)([A-Z][^A-Z]*)$")
    return parts[1].str.lower(), parts[0].str.replace("[^A-Z]", "", regex=True)


def sitting_members(rows: pd.DataFrame, election: str) -> pd.DataFrame:
    """Return the last winner in each seat before the election, by-elections included."""
    earlier = rows[rows["date"] < rows.loc[rows["election"] == election, "date"].min()]
    last_general = earlier["election"].dropna().iloc[-1]
    since = earlier.loc[earlier["election"] == last_general, "date"].min()
    winners = earlier[(earlier["date"] >= since) & (earlier["winner"] == 1)]
    return winners.drop_duplicates("seat", keep="last")


def flag_candidates(rows: pd.DataFrame, election: str) -> pd.DataFrame:
    """Return the election's candidates, with the columns ``sitting`` and ``presumed``.

    Each sitting member is the candidate of that surname who fits best, if two of place, party
    and initials agree.
    """
    members = sitting_members(rows, election)
    candidates = rows[rows["election"] == election].drop(columns="winner")
    by_seat, by_surname = defaultdict(list), defaultdict(list)
    for candidate in candidates.dropna(subset="surname").itertuples():
        by_seat[candidate.seat].append(candidate)
        by_surname[candidate.surname].append(candidate)

    found, seats_left = [], []
    for member in members.itertuples():
        names = (member.surname, member.known_surname)
        namesakes = [c for c in by_seat[member.seat] if _is_namesake(c.surname, names)]
        elsewhere = by_surname[member.surname] + by_surname[member.known_surname]
        namesakes += [c for c in elsewhere if election in REDRAWN or _same_place(member, c)]
        best = max(namesakes, key=partial(_match_score, member), default=None)
        if best is not None and _match_score(member, best) >= 2:
            found.append(best.Index)
        else:
            seats_left.append((member.seat, member.party))

    # Before 1974 a loser without an id has no name, and some defeated members are among them.
    same_party = candidates.set_index(["seat", "party"]).index.isin(seats_left)
    presumed = same_party & candidates["surname"].isna()
    return candidates.assign(sitting=candidates.index.isin(found) | presumed, presumed=presumed)


def _is_namesake(surname: str, names: tuple[str, str]) -> bool:
    """Return whether it is one of the names, allowing for slips such as Perscott for Prescott."""
    return surname in names or bool(get_close_matches(surname, names, cutoff=0.75))


def _match_score(member: Any, candidate: Any) -> float:
    """Score a point each for place, party and initials. The seat, then initials, break ties."""
    mine, theirs = set(member.initials), set(candidate.initials)
    initials = mine <= theirs or theirs <= mine | set(member.known_initials)
    points = _same_place(member, candidate) + (candidate.party == member.party) + initials
    return points + 0.5 * (candidate.seat == member.seat) + 0.25 * (mine == theirs)


def _same_place(member: Any, candidate: Any) -> bool:
    """Return whether the seats are one, or share a name as Leeds East and Leeds Central do."""
    common = {"North", "South", "East", "West", "Central", "Mid", "The", "St", "City", "Valley"}
    mine, theirs = (set(re.findall("[A-Z][a-z]+", each.place)) for each in (member, candidate))
    return candidate.seat == member.seat or bool(mine & theirs - common)
