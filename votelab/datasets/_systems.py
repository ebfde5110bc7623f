"""Kalandrakis and Rueda's electoral systems, put together from ParlGov and PPEG."""

from collections import Counter

import pandas as pd

from votelab._core.errors import check_choice
from votelab.datasets._files import FILES_OF, downloads
from votelab.datasets._ppeg import KEYS, POOLS, ppeg
from votelab.datasets._published import published
from votelab.datasets._seats import label_systems, parlgov

_HALVES = {"a": "district", "b": "list"}  # the footnotes of Table H.1
_SAME_ELECTION = pd.Timedelta(days=35)  # the sources may date different rounds


@downloads(*FILES_OF["parlgov"], *FILES_OF["ppeg"])
def electoral_systems(prefer: str = "parlgov", pool: str = "estimated") -> pd.DataFrame:
    """Return :func:`parlgov`, with its gaps filled from :func:`ppeg`.

    The rule: each election comes whole from one source, which is ParlGov if it has the election
    and PPEG if not. Where the paper fits the halves of a mixed system apart, ParlGov cannot, so
    PPEG's halves replace the election. Every system in Table H.1 then has data but HRV1, for
    which neither source has votes. Downloaded on first use.

    Parameters
    ----------
    prefer
        Which source gives an election that both have: "parlgov", "ppeg", or "longer" for the one
        that lists more parties (ParlGov in a tie). The last two are for checking that a result
        does not depend on the rule.
    pool
        Which of PPEG's alliances count as one party. PPEG often shares out a joint list's votes in
        proportion to its members' seats, which says nothing about how votes became seats.
        "estimated" pools those alliances; "all" and "none" are the two extremes.

    Returns
    -------
    DataFrame
        One row a party in an election. The columns are ``country``, ``election`` (its date),
        ``party``, ``percent`` of the vote, ``seats``, ``system`` (the label in the paper's Table
        H.1, if any) and ``source``: "ParlGov" or "PPEG". An election has ParlGov's date if it has
        one. Two halves share a date and differ in ``system``, so group by that too.
        ``attrs["rules"]`` counts the rows that each source's rules touched, and those that were
        then left out for the other source or for the halves.
    """
    check_choice("prefer", prefer, ("parlgov", "ppeg", "longer"))
    check_choice("pool", pool, POOLS)
    table = published("kalandrakis_rueda_table_h1")
    first = parlgov()
    rules = Counter({f"ParlGov: {rule}": n for rule, n in first.attrs["rules"].items()})
    parts = {"ParlGov": first.assign(source="ParlGov")}
    for mark, tier in {"": "all", **_HALVES}.items():
        rows = ppeg(tier, pool)
        name = "PPEG" if tier == "all" else f"PPEG, {tier} halves"
        rules.update({f"{name}: {rule}": n for rule, n in rows.attrs["rules"].items()})
        rows["election"] = _redate(rows, first)
        rows["system"] = label_systems(rows, table[table["partition"].fillna("").eq(mark)])
        parts[name] = rows.assign(source="PPEG")
    rows = pd.concat(parts, names=["part", None]).reset_index("part").reset_index(drop=True)

    elections = [rows[key] for key in KEYS]
    half = ~rows["part"].isin(["ParlGov", "PPEG"])
    wanted = half & rows["system"].notna()
    halved = wanted.groupby(elections).transform("any")
    named = ~half & rows["party"].ne("others")
    n_parlgov, n_ppeg = (
        (named & rows["part"].eq(name)).groupby(elections).transform("sum")
        for name in ("ParlGov", "PPEG")
    )
    from_ppeg = {"parlgov": n_parlgov == 0, "ppeg": n_ppeg > 0, "longer": n_ppeg > n_parlgov}
    chosen = ~half & (rows["part"].eq("PPEG") == from_ppeg[prefer])
    kept = wanted | (chosen & ~halved)
    rules.update(rows["part"][~kept] + ": not chosen")

    result = rows[kept].drop(columns="part")
    result = result.sort_values([*KEYS, "system"], kind="stable", ignore_index=True)
    result.attrs["rules"] = dict(sorted(rules.items()))
    return result


def _redate(rows: pd.DataFrame, reference: pd.DataFrame) -> pd.Series:
    """Give each election the date of the nearest in ``reference``, if that is the same one."""
    left, right = (
        frame[KEYS].assign(day=pd.to_datetime(frame["election"])).sort_values("day")
        for frame in (rows, reference)
    )
    matched = pd.merge_asof(
        left, right, on="day", by="country", direction="nearest", tolerance=_SAME_ELECTION
    )
    return matched["election_y"].fillna(matched["election_x"]).set_axis(left.index)
