"""Roll calls."""

import re
import unicodedata

import pandas as pd

from votelab._core.errors import InputError
from votelab.datasets._files import Download, downloads, embedded

_ROLL_CALLS = Download(
    "ep2_roll_calls.txt",
    "https://raw.githubusercontent.com/beattie1-oss/DataViz_2026/"
    "2ade29b2b68371a1e2e9792dd693a71b5572d89d/"
    "problemSets/PS01/my_answers/rcv_ep2.txt",
    "915d21b807bd0880b66c626873802244a704de43968dd807635c3917f019e61b",
)
_VOTES = Download(
    "ep_vote_info.xls",
    "https://raw.githubusercontent.com/qiliu816-boop/DataViz_2026/"
    "76d20c64356afedb3439ce190a92d7034179044c/"
    "problemSets/PS01/my_answers/vote_info_Jun2010.xls",
    "842823950683bd8ba8554f79b54636ddcf5562dc1ef83dba27ad28fee3bcc7d7",
)
_MEMBERS = Download(
    "ep_member_info.xls",
    "https://raw.githubusercontent.com/beattie1-oss/DataViz_2026/"
    "2ade29b2b68371a1e2e9792dd693a71b5572d89d/"
    "problemSets/PS01/my_answers/mep_info_26Jul11.xls",
    "687cc77c77385d1009cb8647d6a26031f2fb80caf8dcc02fd0aff8722977d4d2",
)
_BIOGRAPHIES = Download(
    "ep_member_biographies.csv",
    "https://raw.githubusercontent.com/matija13795/parliament-votes/"
    "d1cc508f6ae1907121233ad4ed918c47b129694a/"
    "meps.csv",
    "ae503bef54b4ec7cf4513f13694b9e8d5c349de04af924f5dbda7d71fbb90242",
)
_COUNTRIES = {
    **{"A": "AUT", "B": "BEL", "D": "DEU", "K": "DNK", "E": "ESP", "F": "FRA", "O": "FIN"},
    **{"G": "GRC", "I": "ITA", "R": "IRL", "L": "LUX", "N": "NLD", "P": "PRT", "S": "SWE"},
    "U": "GBR",
}


def senate_109() -> pd.DataFrame:
    """Return the 645 roll calls of the 109th US Senate, 2005 to 2006. Embedded.

    Source: Voteview, through the R package pscl 1.5.5. Licence: GPL-2.

    Returns
    -------
    DataFrame
        One row a senator: ``member``, ``state``, ``party`` (D, R or Indep), then one column a vote,
        named by session and number. 1 is yea, 6 nay, 7 present, 9 absent and 0 not in the Senate.
        The President's announced positions are left out.
    """
    return pd.read_csv(embedded("senate_109.csv"))


@downloads(_ROLL_CALLS)
def ep_roll_calls() -> pd.DataFrame:
    """Return the 2,135 roll calls of the European Parliament of 1984 to 1989.

    Downloaded on first use.

    Source: Hix, Noury and Roland, from a third party's copy whose terms were not verified.

    Returns
    -------
    DataFrame
        One row a member: ``member``, ``group`` (N is non-attached), then one column a vote,
        numbered from 1. 1 is yes, 2 no and 3 abstain; 0, 4 and 5 mean that no vote was cast. Each
        member has one group for the whole term.
    """
    table = pd.read_csv(_ROLL_CALLS.fetch(), encoding="latin-1")
    table = table.drop(columns=["MEPNAME", "MS", "NP"]).rename(
        columns={"MEPID": "member", "EPG": "group"}
    )
    return table.rename(columns=lambda name: int(name[1:]) if name[0] == "V" else name)


@downloads(_VOTES)
def ep_votes(term: int = 2) -> pd.DataFrame:
    """Return the date, sponsor and majority rule of each roll call in the European Parliament.

    The source's descriptions and policy areas are left out, since many are in the wrong rows.
    Downloaded on first use.

    Source: as :func:`ep_roll_calls`.

    Parameters
    ----------
    term
        2 is 1984 to 1989, and 5 is 1999 to 2004.

    Returns
    -------
    DataFrame
        One row a roll call, indexed by its number, ``vote``. The columns are ``date``, ``sponsor``
        (the source's free text) and ``absolute_majority``: 1 if one was needed, 0 if not, and
        missing if the source does not say.
    """
    table = _sheet(_VOTES, term)
    names = {"Date": "date", "RCV Sponsor": "sponsor", "Rule(SM=0, AM=1)": "absolute_majority"}
    return (
        table.set_index(table.columns[2])
        .rename_axis("vote")
        .rename(columns=names)[list(names.values())]
    )


@downloads(_MEMBERS, _BIOGRAPHIES)
def ep_members(term: int = 2) -> pd.DataFrame:
    """Return the members of the European Parliament in one term. Downloaded on first use.

    Source: as :func:`ep_roll_calls`, and biographies from the parliament-votes project, which
    states no licence.

    Parameters
    ----------
    term
        2 is 1984 to 1989, and 5 is 1999 to 2004.

    Returns
    -------
    DataFrame
        One row a member, indexed by number, with ``name``, ``country`` and ``group``.
        ``left_right`` and ``integration`` are the two NOMINATE scores, which were estimated from
        the roll calls themselves. ``born`` (a date) and ``female`` (1 or 0) come from a second
        source, matched on country and name; they are missing where no one person matches best.
        ``party`` is the source's code for the national party, one for the whole term.
    """
    names = {"MEP id": "member", "Name": "name", "Member State": "country", "EP Group": "group"}
    names |= {"NOM-D1": "left_right", "NOM-D2": "integration", "National Party": "party"}
    table = (
        _sheet(_MEMBERS, term).rename(columns=names)[list(names.values())].dropna(subset="member")
    )
    table = table.set_index("member").assign(country=lambda t: t["country"].map(_COUNTRIES))
    for score in ("left_right", "integration"):
        table[score] = pd.to_numeric(table[score], errors="coerce")
    people = pd.read_csv(_BIOGRAPHIES.fetch(), parse_dates=["date_of_birth"]).fillna(
        {"first_name": ""}
    )
    people = people[people["date_of_birth"].dt.year < {2: 1970, 5: 1985}[term]]
    candidates: dict[str, list] = {}
    for p in people.itertuples():
        entry = (
            _words(p.last_name),
            _words(p.first_name),
            (p.date_of_birth, float(p.gender == "FEMALE")),
        )
        candidates.setdefault(p.country_of_representation, []).append(entry)
    found = [_match(_words(m.name), candidates[m.country]) for m in table.itertuples()]
    party = table.pop("party")
    return table.join(pd.DataFrame(found, table.index, ["born", "female"])).assign(party=party)


def _sheet(download: Download, term: int) -> pd.DataFrame:
    if term not in (2, 5):
        raise InputError(f"term must be 2 (1984 to 1989) or 5 (1999 to 2004); got {term!r}.")
    return pd.read_excel(download.fetch(), f"EP{term}", engine="calamine")


def _words(name: str) -> set[str]:
    plain = unicodedata.normalize("NFKD", name.casefold()).encode("ascii", "ignore").decode()
    # German and Danish names appear both with accents and spelt out.
    return set(re.findall(r"[a-z]{2,}", re.sub(r"([aou])e", r"\1", plain))) - {
        "de",
        "van",
        "von",
        "der",
    }


def _match(words: set[str], people: list) -> tuple:
    """The one person who shares most words, among those who share a surname and a first name."""
    shared = [
        (len(words & (last | first)), facts)
        for last, first, facts in people
        if words & last and words & first
    ]
    best = {facts for count, facts in shared if count == max(count for count, _ in shared)}
    return best.pop() if len(best) == 1 else (pd.NaT, float("nan"))
