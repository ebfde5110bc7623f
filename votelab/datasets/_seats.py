"""National votes and seats: Spain's own returns, and ParlGov."""

import numpy as np
import pandas as pd

from votelab.datasets._files import Download, downloads, embedded
from votelab.datasets._published import published

_PARLGOV = (
    "https://raw.githubusercontent.com/hdigital/parlgov/0ba28261cf93decd70199d44ebcfea4b77b2d8db/"
    "static/data/parlgov-development_csv-utf-8/"
)
_VIEW = Download(
    "parlgov_view_election.csv",
    _PARLGOV + "view_election.csv",
    "4b318c36b1cbe8de74af4a3ca77295f86dd420bbba74b5d24099923fee99ac64",
)
_RESULTS = Download(
    "parlgov_election_result.csv",
    _PARLGOV + "election_result.csv",
    "cfdf17967312ed637466fc2d12621211e32758b668611484ac27724be924e565",
)


def spain() -> pd.DataFrame:
    """Return every list's national votes and seats in Spain's Congress, 1977 to 2016. Embedded.

    Source: provincial returns, as shipped with interregnum 0.4.1. Licence: LGPL-3 or later.

    Returns
    -------
    DataFrame
        One row for each ``year`` and ``party``, with its numbers of ``votes`` and ``seats``. Blank
        and spoilt ballots are left out.
    """
    return pd.read_csv(embedded("spain_1977_2016.csv"))


@downloads(_VIEW, _RESULTS)
def parlgov() -> pd.DataFrame:
    """Return lower-house elections from 1945 to 2023 in Kalandrakis and Rueda's countries.

    Downloaded on first use. ``attrs["rules"]`` counts the rows that each of these rules touched:

    1. Elections with no vote shares are dropped.
    2. Seats that Appendix K excludes are dropped: the Faroes and Greenland, Italians and Croats
       abroad, and minorities in Croatia, Poland, Slovenia and, from 1992, Romania.
    3. An alliance member with no share gives its seats to the list that carried the votes. Where
       no one list did, or a joint list has votes but no recorded seats, the alliance is pooled.
    4. Independents, lumped parties and any other seats without a share become "others", with
       all the unlisted vote. If no vote is unlisted, these seats are dropped.

    Source: ParlGov (Döring and Manow), development version of November 2023. Releases are CC0.

    Returns
    -------
    DataFrame
        One row a party in an election. The columns are ``country``, ``election`` (its date),
        ``party``, ``percent`` of the vote, ``seats`` and ``system``: the label in the paper's Table
        H.1, if the election falls in an unpartitioned system. Most parties under 1% are missing, so
        the percentages do not reach 100.
    """
    view = pd.read_csv(_VIEW.fetch(), keep_default_na=False, na_values=[""])
    table = published("kalandrakis_rueda_table_h1")
    view = view[view["election_type"].eq("parliament") & (view["election_date"] > "1945")]
    view = view[view["country_name"].isin(table["country"])]
    links = pd.read_csv(_RESULTS.fetch(), usecols=["id", "election_id", "party_id", "alliance_id"])
    rows = view.merge(links, on=["election_id", "party_id"], validate="one_to_one").set_index("id")
    names = {"country_name": "country", "election_date": "election", "party_name_short": "party"}
    rows = rows.rename(columns={**names, "vote_share": "percent"})
    rows["unrecorded"] = rows["seats"].isna()
    rows = rows.fillna({"percent": 0, "seats": 0})
    unpolled = rows.groupby("election_id")["percent"].transform("sum") == 0
    special = _special_seats(rows) & ~unpolled
    rows = rows[~unpolled & ~special]

    allied = (rows["percent"] == 0) & rows["alliance_id"].isin(rows.index[rows["percent"] > 0])
    rows["seats"] = rows["seats"].add(
        rows[allied].groupby("alliance_id")["seats"].sum(), fill_value=0
    )
    rows.loc[rows.index.isin(rows["alliance_id"][allied]), "unrecorded"] = False
    rows = rows[~allied]
    inseparable = rows["unrecorded"] | (rows["percent"].eq(0) & (rows["seats"] > 0))
    pooled = rows["alliance_id"].isin(rows["alliance_id"][inseparable].dropna())
    how = {"country": "first", "election": "first", "party": "+".join}
    pools = rows[pooled].groupby("alliance_id").agg({**how, "percent": "sum", "seats": "sum"})
    rows = pd.concat([rows[~pooled], pools], ignore_index=True)

    lumped = rows["party"].isin(["none", "etc"]) | (rows["percent"] == 0)
    lumped |= rows["party"].eq("one-seat") & (rows["seats"] > 1)
    keys = ["country", "election"]
    others = rows[lumped].groupby(keys)[["seats"]].sum().assign(party="others")
    others["percent"] = (100 - rows[~lumped].groupby(keys)["percent"].sum()).round(2)
    others = others[others["seats"] > 0]
    result = pd.concat([rows[~lumped], others[others["percent"] > 0].reset_index()])
    result = result[[*keys, "party", "percent", "seats"]].astype({"seats": int})
    result = result.sort_values(
        [*keys, "percent"], ascending=[True, True, False], ignore_index=True
    )
    result["system"] = label_systems(result, table[table["partition"].isna()])
    result.attrs["rules"] = {
        "in elections with no shares": int(unpolled.sum()),
        "excluded by Appendix K": int(special.sum()),
        "merged with their alliance": int(allied.sum() + pooled.sum()),
        "lumped as others": int(lumped.sum()),
        "others dropped for want of votes": int((others["percent"] <= 0).sum()),
    }
    return result


def _special_seats(rows: pd.DataFrame) -> pd.Series:
    country, party, later = rows["country"], rows["party"], rows["election"] > "1992"
    # Since 1993 only minority lists can win Polish seats with less than 5% of the vote.
    exempt = later & (rows["seats"] > 0) & rows["percent"].between(0, 5, inclusive="neither")
    reserved = party.isin(["ethnic", "abroad"])
    return (
        (country.eq("Denmark") & rows["percent"].eq(0))
        | (country.eq("Italy") & party.isin(["AIE", "USEI"]))
        | (country.eq("Croatia") & (reserved | _unlisted_alliance(rows)))
        | (country.eq("Poland") & (party.eq("MN") | exempt))
        | (country.eq("Slovenia") & party.isin(["Ita", "Mad"]))
        | (country.eq("Romania") & party.eq("etnice") & later)
    )


def _unlisted_alliance(rows: pd.DataFrame) -> pd.Series:
    """ParlGov files Croatia's minority members under an alliance that has no votes."""
    polled = rows.index[rows["percent"] > 0]
    return rows["percent"].eq(0) & rows["alliance_id"].notna() & ~rows["alliance_id"].isin(polled)


def label_systems(rows: pd.DataFrame, table: pd.DataFrame) -> pd.Series:
    """Read spans such as "1946-1956, 6/1959". A dated month outranks a span of years."""
    labels = pd.Series(np.nan, rows.index, dtype="str")
    year, month = (rows["election"].str[part].astype(int) for part in (slice(4), slice(5, 7)))
    for system, span in table["dates"].str.split(", ").explode().items():
        if "/" in span:
            inside = month.eq(int(span.split("/")[0])) & year.eq(int(span[-4:]))
        else:
            inside = year.between(int(span[:4]), int(span[-4:])) & labels.isna()
        labels[inside & rows["country"].eq(table["country"][system])] = system
    return labels
