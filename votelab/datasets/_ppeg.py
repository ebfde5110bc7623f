"""National votes and seats from PPEG, cleaned as ParlGov's are."""

import pandas as pd

from votelab._core.errors import check_choice
from votelab.datasets._files import Download, downloads
from votelab.datasets._published import published

_PPEG = Download(
    "ppeg_parliaments.csv",
    "https://raw.githubusercontent.com/popu-list/popu-list.github.io/"
    "274add5671895c481402a3c80bb2a8cc03ad00ec/Data/ppeg_parl_2025v1.csv",
    "4d5c885710c024a6e3f4058d3d0a164145f756438af9fc07ae4d73fad58383cd",
)
KEYS = ["country", "election"]
POOLS = ("estimated", "all", "none")
# From these years, only a minority's list could win seats with less than this percentage.
_MINORITIES_BELOW = [
    ("Poland", "1993", "9999", 5),
    ("Montenegro", "2006", "9999", 3),
    ("Serbia", "2007", "2020", 5),
    ("Serbia", "2020", "9999", 3),
]


@downloads(_PPEG)
def ppeg(tier: str = "all", pool: str = "estimated") -> pd.DataFrame:
    """Return PPEG's lower-house elections from 1945 to 2025 in Kalandrakis and Rueda's countries.

    Downloaded on first use. ``attrs["rules"]`` counts the rows that each of these rules touched:

    1. Elections with no vote shares in the tier are dropped.
    2. Seats that Appendix K excludes are dropped where they can be told apart: minorities in
       Croatia, Montenegro, Poland, Serbia, Slovenia and, from 1992, Romania; lists of Italians
       abroad; and the 12 seats of Croats abroad in 1995. So are Ukraine's unfilled seats of 1994.
    3. Alliances are pooled as ``pool`` says.
    4. Independents, lumped parties and any other seats without a share become "others", with
       all the unlisted vote. If no vote is unlisted, these seats are dropped.

    Results are not corrected otherwise. PPEG gives Norway 188 seats in 2009, for example, where
    there were 169.

    Source: PPEG, the database Political Parties, Elections and Governments (WZB Berlin), version
    2025v1, from a third party's copy. Its terms were not verified.

    Parameters
    ----------
    tier
        "all" gives every election, and sets a mixed system's list votes against all its seats.
        "list" and "district" give one half of each mixed election, with its own votes and seats.
    pool
        Which alliances count as one party. PPEG often shares out a joint list's votes in
        proportion to its members' seats, which says nothing about how votes became seats.
        "estimated" pools those alliances; "all" and "none" are the two extremes.

    Returns
    -------
    DataFrame
        ``country``, ``election`` (its date), ``party``, ``percent`` and ``seats``. Percentages
        are never rescaled. Ukraine's are of a total that includes votes "against all".
    """
    check_choice("tier", tier, ("all", "list", "district"))
    check_choice("pool", pool, POOLS)
    rows = _read(tier)
    unpolled = rows.groupby(KEYS)["percent"].transform("sum") == 0
    rows = rows[~unpolled]
    special = _special_seats(rows)
    rows = rows[~special]
    # PPEG adds the diaspora's seats, all won by the HDZ, to those of Croatia's 28 districts.
    abroad = rows["id"].eq("HR1") & rows["election"].eq("1995-10-29") & (tier != "list")
    rows.loc[abroad, "seats"] -= 12

    pooled = rows["alliance"].notna() & (
        _inseparable(rows) if pool == "estimated" else pool == "all"
    )
    how = {"party": "+".join, "percent": "sum", "seats": "sum"}
    pools = rows[pooled].groupby([*KEYS, "alliance"], as_index=False).agg(how)
    rows = pd.concat([rows[~pooled], pools.assign(lump=False)], ignore_index=True)

    empty = rows["percent"].eq(0) & rows["seats"].eq(0)
    lumped = (rows["lump"] | rows["percent"].eq(0)) & ~empty
    parties = rows[~lumped & ~empty]
    others = rows[lumped].groupby(KEYS)[["seats"]].sum().assign(party="others")
    others["percent"] = (100 - parties.groupby(KEYS)["percent"].sum()).round(2)
    others = others[others["seats"] > 0]
    result = pd.concat([parties, others[others["percent"] > 0].reset_index()])
    result = result[[*KEYS, "party", "percent", "seats"]].astype({"seats": int})
    result = result.round({"percent": 4}).sort_values(
        [*KEYS, "percent"], ascending=[True, True, False], ignore_index=True
    )
    result.attrs["rules"] = {
        "in elections with no shares": int(unpolled.sum()),
        "excluded by Appendix K, or unfilled": int(special.sum() + abroad.sum()),
        "merged with their alliance": int(pooled.sum()),
        "with neither votes nor seats": int(empty.sum()),
        "lumped as others": int(lumped.sum()),
        "others dropped for want of votes": int((others["percent"] <= 0).sum()),
    }
    return result


def _read(tier: str) -> pd.DataFrame:
    raw = pd.read_csv(_PPEG.fetch(), keep_default_na=False, na_values=["NA"], low_memory=False)
    raw["country"] = raw["cname_en"].replace({"North Macedonia": "F.Y.R.O. Macedonia"})
    countries = published("kalandrakis_rueda_table_h1")["country"]
    raw = raw[raw["country"].isin(countries) & (raw["edate"] > "1945")]
    # PPEG gives a second tier, the districts, only for mixed systems. The first is then the lists.
    if tier != "all":
        raw = raw[raw["mmm"].eq("yes")]
    suffix = "_2ndtier" if tier == "district" else ""
    added = raw["seats_2ndtier"].fillna(0) if tier == "all" else 0
    return pd.DataFrame(
        {
            "country": raw["country"],
            "election": raw["edate"],
            "id": raw["party_id"],
            "party": raw["pinitials"].fillna(raw["pname_en"]),
            "percent": 100 * raw[f"v_share{suffix}"].fillna(0),
            "seats": raw[f"seats{suffix}"] + added,
            "estimate": raw[f"estimate{suffix}"].eq("yes"),
            "alliance": raw["alliance_id"],
            # The 880s are an alliance's minor members; the 990s independents, "others" and such.
            "lump": raw["party_id"].str.fullmatch(r"[A-Z]+(88|99)\d"),
        }
    )


def _inseparable(rows: pd.DataFrame) -> pd.Series:
    """Mark the members of each alliance in which some member has no vote of its own."""
    keys = [rows[name] for name in [*KEYS, "alliance"]]
    # Not every estimate is flagged (Portugal, 1980). Equal votes a seat give the rest away.
    price = (rows["percent"] / rows["seats"]).where(rows["seats"] > 0).groupby(keys)
    shared = price.transform("count").gt(1) & price.transform("std").lt(
        1e-3 * price.transform("max")
    )
    voteless = rows["percent"].eq(0) & (rows["seats"] > 0)
    return shared | (rows["estimate"] | voteless).groupby(keys).transform("sum").gt(0)


def _special_seats(rows: pd.DataFrame) -> pd.Series:
    country, election, party = rows["country"], rows["election"], rows["party"]
    listed = rows.groupby([*KEYS, rows["alliance"].fillna(rows["id"])])["percent"].transform("sum")
    special = party.eq("Minorities") & ~(country.eq("Romania") & (election < "1992"))
    for name, first, last, threshold in _MINORITIES_BELOW:
        period = country.eq(name) & election.between(first, last)
        special |= period & (rows["seats"] > 0) & (listed < threshold)
    return (
        special
        | (country.eq("Croatia") & party.isin(["SDSS", "SNS"]) & (election > "2000"))
        | (election.eq("2000-01-03") & rows["id"].eq("HR998"))  # independents for the minorities
        | (country.eq("Italy") & party.isin(["AIiSA", "InM-T", "MAIE", "USEI"]))
        | (country.eq("Poland") & party.eq("MN"))
        | (party.eq("Spoilt votes") & (rows["seats"] > 0))  # where PPEG files unfilled seats
    )
