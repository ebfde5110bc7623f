import hashlib

import pandas as pd
import pytest

from votelab import InputError, datasets

PRINTED = datasets.published("kalandrakis_rueda_table_h1")
RULES = [(p, "estimated") for p in ("parlgov", "ppeg", "longer")] + [("ppeg", "none")]


@pytest.fixture(scope="module")
def systems(require):
    require("electoral_systems")
    return datasets.electoral_systems()


def election(data, country, date):
    rows = data[data["country"].eq(country) & data["election"].str.startswith(date)]
    return rows.set_index("party")


def test_spain_has_350_seats_in_each_of_13_elections():
    assert datasets.spain().groupby("year")["seats"].sum().to_list() == [350] * 13


def test_parlgov_rules(require):
    require("parlgov")
    data = datasets.parlgov()

    def result(country, year):
        rows = data[data["country"].eq(country) & data["election"].str.startswith(year)]
        return rows.set_index("party")

    assert result("Denmark", "2007")["seats"].sum() == 175
    assert result("Poland", "1993")["seats"].sum() == 456
    assert result("Portugal", "1979").loc["AD", ["percent", "seats"]].to_list() == [43.71, 128]
    assert result("France", "1986")["seats"].max() == 146 + 128 + 4
    assert result("Romania", "2000")["percent"].sum() < 90
    assert result("Iceland", "1959-06")["system"].iloc[0] == "ISL1"
    counts = data.groupby("system")["election"].nunique()
    printed = datasets.published("kalandrakis_rueda_table_h1")["n_elections"][counts.index]
    assert counts.index[counts != printed].to_list() == ["DEU6"]


def test_parlgov_is_as_released(require):
    require("parlgov")
    data = datasets.parlgov()
    digest = hashlib.sha256(data.to_csv(index=False, lineterminator="\n").encode()).hexdigest()
    assert digest == "a85ef1a3730a04321c9979d3e9492daf2c2b45f142fe1a83fb11e43d8e0c790d"
    assert list(data.attrs["rules"].values()) == [12, 127, 203, 104, 1]


def test_filling_the_gaps_leaves_parlgovs_systems_alone(systems):
    parlgov = datasets.parlgov()
    assert list(systems) == [*parlgov, "source"]
    kept = systems[systems["system"].isin(parlgov["system"].dropna())]
    assert set(kept["source"]) == {"ParlGov"}
    pd.testing.assert_frame_equal(
        kept.drop(columns="source").reset_index(drop=True),
        parlgov.dropna(subset="system").reset_index(drop=True),
    )


@pytest.mark.slow
@pytest.mark.parametrize(("prefer", "pool"), RULES)
def test_every_rule_gives_each_of_the_papers_elections_once(prefer, pool, systems):
    data = datasets.electoral_systems(prefer, pool)
    counts = data.groupby("system")["election"].nunique().reindex(PRINTED.index, fill_value=0)
    assert counts[counts != PRINTED["n_elections"]].to_dict() == {"DEU6": 2, "HRV1": 0}
    # The sources date some elections differently, and neither date may be counted twice.
    assert set(data["election"]) == set(systems["election"])
    dates = data.drop_duplicates(["country", "election"])
    apart = pd.to_datetime(dates["election"]).groupby(dates["country"]).diff()
    # Only Greece held two elections within two months, in 2012 and 2023.
    assert dates["election"][apart.dt.days < 60].to_list() == ["2012-06-17", "2023-06-25"]
    elections = data.groupby(["country", "election", "system"], dropna=False)
    assert elections["source"].nunique().max() == 1
    assert elections["percent"].sum().max() < 101
    assert (data.query("source == 'PPEG'")["percent"] > 0).all()


@pytest.mark.parametrize(
    ("system", "seats"),
    [
        ("BGR2", [209]),
        ("HRV2", [60]),
        ("HRV3", [28]),  # without 12 seats for the diaspora and 7 for minorities
        ("HRV4", [80]),
        ("ITA6", [475, 475]),
        ("LTU2", [70] * 4),
        ("MKD2", [85]),
        ("MKD3", [35]),
        ("MOL1", [104, 101, 101]),
        ("MON1", [81 - 3, 81 - 4]),  # the Albanian lists
        ("SER1", [250 - 8, 250 - 7]),  # the minorities' lists
        ("UKR1", [450 - 112]),  # unfilled seats
        ("UKR2", [225, 225]),
        ("UKR4", [450, 450]),
    ],
)
def test_seats_of_the_systems_from_ppeg(system, seats, systems):
    rows = systems[systems["system"].eq(system)]
    assert set(rows["source"]) == {"PPEG"}
    assert rows.groupby("election")["seats"].sum().to_list() == seats


def test_known_results_from_ppeg(systems):
    moldova = election(systems, "Moldova", "2001")
    assert moldova.loc["PCM", ["percent", "seats"]].to_list() == pytest.approx(
        [50.07, 71], abs=0.01
    )
    assert moldova["percent"].sum() < 90  # not rescaled
    assert election(systems, "Moldova", "2009-07")["system"].iloc[0] == "MOL3"
    assert election(systems, "Ukraine", "1994").loc["others", "seats"] == 168
    assert not systems["party"].str.contains("Against all|Spoilt|Independents/").any()
    # The House of Freedoms and the Olive Tree each stood as one in the districts.
    assert election(systems, "Italy", "2001").query("seats > 0")["seats"].to_list() == [282, 193]


def test_only_alliances_without_votes_of_their_own_are_pooled(require):
    require("ppeg")
    largest = {}
    for pool in ("estimated", "all", "none"):
        data = datasets.ppeg(pool=pool)
        cases = [("Portugal", "1980"), ("Italy", "2008")]
        largest[pool] = [election(data, *case)["seats"].max() for case in cases]
    # Portugal's Democratic Alliance had one list, which PPEG shares out without a flag.
    # Italy's allies each had their own.
    assert largest == {"estimated": [134, 276], "all": [134, 344], "none": [82, 276]}


def test_the_halves_of_a_mixed_election_add_up_to_the_whole(require):
    require("ppeg")
    tiers = ("list", "district", "all")
    seats = [election(datasets.ppeg(tier), "Hungary", "2010")["seats"].sum() for tier in tiers]
    assert seats == [210, 176, 386]


def test_longer_takes_the_source_with_more_parties(systems):
    def parties(prefer):
        rows = datasets.electoral_systems(prefer).query("party != 'others'")
        return rows.groupby(["country", "election"]).size()

    first, second = parties("parlgov"), parties("ppeg")
    assert (first > second).any()
    assert (first < second).any()
    assert parties("longer").equals(first.clip(lower=second))


def test_rows_that_were_not_chosen_are_counted(systems):
    offered = len(datasets.parlgov()) + sum(
        len(datasets.ppeg(t)) for t in ("all", "list", "district")
    )
    left_out = sum(n for rule, n in systems.attrs["rules"].items() if rule.endswith("not chosen"))
    assert len(systems) == offered - left_out


def test_an_unknown_rule_is_refused_before_any_download():
    with pytest.raises(InputError, match="longer"):
        datasets.electoral_systems("best")
    with pytest.raises(InputError, match="estimated"):
        datasets.electoral_systems(pool="some")
    with pytest.raises(InputError, match="district"):
        datasets.ppeg("upper")
