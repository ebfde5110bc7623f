"""Who held which office in the European Parliament's groups, and when."""

from functools import cache
from typing import Any

import pandas as pd

from votelab.datasets._files import FILES_OF, Download, downloads
from votelab.datasets._legislatures import _words, ep_members

_ROLES = Download(
    "ep_member_roles.rda",
    "https://raw.githubusercontent.com/expersso/meps/"
    "c9ffa08643154473498f3163bb1ac67d5b9daa40/data/meps.rda",
    "525b1a880aa003fb550dd060bc56c0290ea7e10d2f6d56346e0b017aeb6cc53c",
)
_COUNTRIES = {
    **{"Austria": "AUT", "Belgium": "BEL", "Denmark": "DNK", "Finland": "FIN", "France": "FRA"},
    **{"Germany": "DEU", "Greece": "GRC", "Ireland": "IRL", "Italy": "ITA", "Luxembourg": "LUX"},
    **{"Netherlands": "NLD", "Portugal": "PRT", "Spain": "ESP", "Sweden": "SWE"},
    "United Kingdom": "GBR",
}


@downloads(_ROLES, *FILES_OF["ep_members"])
def ep_roles(term: int = 2) -> pd.DataFrame:
    """Return every spell that a member spent in one role in one group.

    Downloaded on first use; the first call takes some seconds. The source numbers its members in
    its own way, so they are matched to those of :func:`ep_members` by country and name. Two members
    of term 2 and eight of term 5 share only one word of a name with their match, so those pairs are
    less sure. Anyone without a match has no rows, and ``attrs["unmatched"]`` lists their numbers.

    Source: the European Parliament, through the R package meps. Licence: MIT.

    Parameters
    ----------
    term
        2 is 1984 to 1989, and 5 is 1999 to 2004.

    Returns
    -------
    DataFrame
        ``member``, ``group_name``, ``role``, and the spell's first and last days, ``start`` and
        ``end``. The commonest roles are "Member", "Member of the Bureau", "Vice-Chair", "Chair"
        and "Treasurer". The non-attached have none.
    """
    members = ep_members(term)
    spells = _spells().query("term == @term")
    people = spells.drop_duplicates("person").set_index("person")
    numbers = _pair(members, people)
    table = spells.assign(member=spells["person"].map(numbers)).dropna(subset="member")
    table = table[["member", "group_name", "role", "start", "end"]].astype({"member": int})
    table = table.sort_values(["member", "start"], ignore_index=True)
    table.attrs["unmatched"] = sorted(set(members.index) - set(numbers.values()))
    return table


def _pair(members: pd.DataFrame, people: pd.DataFrame) -> dict[Any, Any]:
    """Each person's member: first by two shared words of the name, then among the rest by one."""
    numbers: dict[Any, Any] = {}
    for country, group in members.groupby("country"):
        free = people.loc[people["country"] == country, "name"].map(_words).to_dict()
        for least in (2, 1):
            for member, name in group["name"].drop(numbers.values(), errors="ignore").items():
                words = _words(name)
                # Most words in common, and then fewest words left over.
                scores = {k: (len(words & other), -len(other)) for k, other in free.items()}
                top = max(scores.values(), default=(0, 0))
                best = [person for person, score in scores.items() if score == top]
                if top[0] >= least and len(best) == 1:
                    numbers[best[0]] = member
                    del free[best[0]]
    return numbers


@cache
def _spells() -> pd.DataFrame:
    """Flatten the file, which nests a table of spells in each person's row for each term."""
    import rdata  # slow to import

    # Making a DataFrame of each of the 12,000 nested tables would double the time.
    columns = rdata.parser.parse_file(_ROLES.fetch()).object.value[0].value
    person, name, term, _, _, country, nested, _ = columns
    people = zip(*map(_values, (person, name, term, country)), nested.value, strict=True)
    table = pd.DataFrame(
        [
            (*who, *spell)
            for *who, spells in people
            for spell in zip(*map(_values, spells.value), strict=True)
        ],
        columns=["person", "name", "term", "country", "start", "end", "group_name", "role"],
    )
    days = {day: pd.to_datetime(table[day], unit="D") for day in ("start", "end")}
    return table.assign(**days, country=table["country"].map(_COUNTRIES))


def _values(vector: Any) -> list:
    """An R vector of numbers or of text, as a list."""
    if isinstance(vector.value, list):
        return [text.value.decode() if text.value else None for text in vector.value]
    return vector.value.tolist()
