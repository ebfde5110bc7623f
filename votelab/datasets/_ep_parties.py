"""The national parties of the European Parliament's members, and their seats at home."""

import pandas as pd

from votelab.datasets._files import FILES_OF, downloads, embedded
from votelab.datasets._legislatures import ep_members, ep_votes
from votelab.datasets._seats import _VIEW


@downloads(_VIEW, *FILES_OF["ep_members"], *FILES_OF["ep_votes"])
def ep_national_parties(term: int = 2) -> pd.DataFrame:
    """Return each national party's seats in every lower house that sat during a term.

    Downloaded on first use. The links from the members' party codes to ParlGov's parties are
    model-labelled, and are in ``data/ep_party_links.csv``. A party that fought on a joint list,
    such as a member of the French UDF, has the whole list's seats. Independents have none, and
    nor has a party for which ParlGov lists none at that election.

    Source: ParlGov (Döring and Manow), development version of November 2023, whose releases are
    CC0; and as :func:`ep_members`.

    Parameters
    ----------
    term
        2 is 1984 to 1989, and 5 is 1999 to 2004.

    Returns
    -------
    DataFrame
        One row for each ``party``, coded as in :func:`ep_members`, and ``election``, a date. The
        other columns are ``country``, the date of the ``next_election``, and ``seat_percent``.
    """
    parties = ep_members(term)[["party", "country"]].drop_duplicates()
    dates, results = ep_votes(term)["date"], _results()
    houses = results[["country", "election"]].drop_duplicates().sort_values("election")
    houses["next_election"] = houses.groupby("country")["election"].shift(-1)
    sat = (houses["election"] <= dates.max()) & (houses["next_election"] > dates.min())
    table = parties.merge(houses[sat])

    links = pd.read_csv(embedded("ep_party_links.csv"), keep_default_na=False)
    linked = table.merge(links).sort_values("since")
    linked = linked[linked["since"] <= linked["election"].dt.year]
    linked = linked.drop_duplicates(["party", "election"], keep="last")
    lists = linked.assign(parlgov=linked["parlgov"].str.split()).explode("parlgov")
    seats = lists.merge(results, how="left").groupby(["party", "election"])["seat_percent"].sum()
    return table.join(seats, on=["party", "election"]).sort_values(
        ["party", "election"], ignore_index=True
    )


def _results() -> pd.DataFrame:
    view = pd.read_csv(_VIEW.fetch(), keep_default_na=False, na_values=[""])
    view = view[view["election_type"] == "parliament"]
    return pd.DataFrame(
        {
            "country": view["country_name_short"],
            "election": pd.to_datetime(view["election_date"]),
            "parlgov": view["party_name_short"],
            "seat_percent": 100 * view["seats"] / view["seats_total"],
        }
    )
