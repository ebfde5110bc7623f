"""Candidates for the House of Commons, and which of them were sitting members.

The source gives a member's id to every winner but to few losers, so flags made from ids would
partly record who won. We compare names instead, in the same way for winners and losers.
"""

import re
from collections import defaultdict
from difflib import get_close_matches
from functools import partial
from typing import Any

import pandas as pd

from votelab.datasets._files import Download

CANDIDATE_FILES = {
    name: Download(
        f"commons_{name}.csv",
        "https://raw.githubusercontent.com/tobiasnowacki/uk-careers/"
        f"277ee21208632e1b7d1d637533cdfc127b8b6fbe/data/eggers_spirling/{name}.csv",
        sha256,
    )
    for name, sha256 in [
        ("elections", "de21db98c105e145d3475e34c409b8fcbb9620751aad2808f41e8835dd5b2a2d"),
        ("election_returns", "d5b79498ce8561d0c096f9d6bc9abdcdb2cc2a36f31f92a91043fc19bbca0f2b"),
        ("mps", "719450e102c31feb1a64ca7e1b998802e50c0d9b95b4f0d857ab5c66f94268a7"),
    ]
}
# Each pattern must match a whole label. National Liberals stood as Conservatives.
_LABELS = {
    "con": r"C|Con|Conservative|C-Nat|.*Nat.* L(\.|ib.*)?( & C.*)?|C\. & L\.|L\. & C\.",
    "lab": r"[Ll]ab(\.|our)?(\W+Co-op.*)?",
    "lib": r"L\.?|LD|Liberal( Democrat)?|Social Democrat(ic)?|.*SDP.*Alliance",
}
_TITLES = r"\b(?:Mrs?|Ms|Miss|Dr|Sir|Dame|Lady|Lord|Hon|Rt|Rev|Prof)\b\.?"
REDRAWN = ["1974 Feb", "1983", "1997", "2010"]  # the first elections on new boundaries


def read_candidates() -> pd.DataFrame:
    """One row for each candidate from 1955 to 2010, by-elections included, in order of date."""
    contests, returns, members = (pd.read_csv(file.fetch()) for file in CANDIDATE_FILES.values())
    contests = contests.rename(columns={"constituency.id": "seat", "constituency.name": "place"})
    rows = contests[contests["date"] >= "1955-05-26"].merge(returns, on="election_id")
    rows = rows.sort_values("date", kind="stable", ignore_index=True)

    year = rows["date"].str[:4]
    election = rows["date"].map({"1974-02-28": "1974 Feb", "1974-10-10": "1974 Oct"}).fillna(year)
    rows["election"] = election.where(rows["by_election"] == 0)
    rows["label"], rows["party"] = rows["party"], "other"
    for party, pattern in _LABELS.items():
        rows.loc[rows["label"].str.fullmatch(pattern, na=False), "party"] = party
    # From 1992 the Liberals are a small party that stayed out of the Liberal Democrats.
    rows.loc[(rows["label"] == "Liberal") & (year >= "1992"), "party"] = "other"

    # General elections before 1974 print no names, so there the only name is the id's.
    known_as = rows["member_id"].map(members.set_index("member.id")["mp.name"])
    rows["surname"], rows["initials"] = _split(rows["name_on_return"].fillna(known_as))
    rows["known_surname"], rows["known_initials"] = _split(known_as.fillna(rows["name_on_return"]))
    return rows


def _split(names: pd.Series) -> tuple[pd.Series, pd.Series]:
    """Both "Sir JR Horam" and "Horam, J.R.*" give "horam" and "JR"."""
    names = names.str.replace(r"^([^,]+),(.*)", r"\2 \1", regex=True)
    names = names.str.replace(_TITLES, "", regex=True).str.replace(r"['*]|\(Earl.*", "", regex=True)
    names = names.str.replace(r"Ma?c[A-Z]", lambda match: match[0].capitalize(), regex=True)
    # Double surnames are spelt in several ways, so we keep the part from the last capital on.
    parts = names.str.strip().str.extract(r"(.*)([A-Z][^A-Z]*)$")
    return parts[1].str.lower(), parts[0].str.replace("[^A-Z]", "", regex=True)


def sitting_members(rows: pd.DataFrame, election: str) -> pd.DataFrame:
    """The last winner in each seat before the election, at a by-election if there was one."""
    earlier = rows[rows["date"] < rows.loc[rows["election"] == election, "date"].min()]
    last_general = earlier["election"].dropna().iloc[-1]
    since = earlier.loc[earlier["election"] == last_general, "date"].min()
    winners = earlier[(earlier["date"] >= since) & (earlier["winner"] == 1)]
    return winners.drop_duplicates("seat", keep="last")


def flag_candidates(rows: pd.DataFrame, election: str) -> pd.DataFrame:
    """The election's candidates, with the columns ``sitting`` and ``presumed``.

    Each sitting member is the candidate of that surname who fits best, if two clues of three fit.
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
        namesakes = [c for c in by_seat[member.seat] if _misspelt(c.surname, names)]
        elsewhere = by_surname[member.surname] + by_surname[member.known_surname]
        namesakes += [c for c in elsewhere if election in REDRAWN or _same_place(member, c)]
        best = max(namesakes, key=partial(_clues, member), default=None)
        if best is not None and _clues(member, best) >= 2:
            found.append(best.Index)
        else:
            seats_left.append((member.seat, member.party))

    # Before 1974 a loser without an id has no name, and some defeated members are among them.
    same_party = candidates.set_index(["seat", "party"]).index.isin(seats_left)
    presumed = same_party & candidates["surname"].isna()
    return candidates.assign(sitting=candidates.index.isin(found) | presumed, presumed=presumed)


def _misspelt(surname: str, names: tuple[str, str]) -> bool:
    """Whether it is one of the names, allowing for slips such as Perscott for Prescott."""
    return surname in names or bool(get_close_matches(surname, names, cutoff=0.75))


def _clues(member: Any, candidate: Any) -> float:
    """A point each for place, party and initials. The same seat, then initials, break ties."""
    mine, theirs = set(member.initials), set(candidate.initials)
    initials = mine <= theirs or theirs <= mine | set(member.known_initials)
    points = _same_place(member, candidate) + (candidate.party == member.party) + initials
    return points + 0.5 * (candidate.seat == member.seat) + 0.25 * (mine == theirs)


def _same_place(member: Any, candidate: Any) -> bool:
    """The same seat, or seats that share a name, as Leeds East and Leeds Central do."""
    common = {"North", "South", "East", "West", "Central", "Mid", "The", "St", "City", "Valley"}
    mine, theirs = (set(re.findall("[A-Z][a-z]+", each.place)) for each in (member, candidate))
    return candidate.seat == member.seat or bool(mine & theirs - common)
