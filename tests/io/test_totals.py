"""Totals are found by their sums, and coincidences are not taken for them."""

import io

import numpy as np
import pandas as pd
import pytest

from votelab import DataWarning, InputError, ballots, multiparty, read_table, rollcall

PARTIES = ["a", "b", "c"]


def precincts(n=120, size=500):
    votes = np.random.default_rng(0).integers(size // 5, size, (n, 3))
    return pd.DataFrame(votes, columns=PARTIES).assign(precinct=[f"P{i}" for i in range(n)])


def with_totals(table, cuts, name, above=False):
    parts = []
    for part in (table.iloc[a:b] for a, b in zip([0, *cuts], [*cuts, len(table)], strict=True)):
        total = pd.DataFrame([{**part[PARTIES].sum(), "precinct": name}])
        parts += [total, part] if above else [part, total]
    return pd.concat(parts, ignore_index=True)


@pytest.mark.parametrize("name", ["Total", "Megye", ""])
@pytest.mark.parametrize("above", [False, True])
@pytest.mark.parametrize("cuts", [[], [20, 40, 60, 80, 100], [1, 3, 50, 51, 119]])
@pytest.mark.parametrize("grand", [None, "top", "end"])
def test_totals_anywhere_change_nothing(name, above, cuts, grand):
    table = with_totals(precincts(), cuts, name, above)
    if grand and cuts:
        whole = with_totals(precincts(), [], "Ország").tail(1)
        table = pd.concat([whole, table] if grand == "top" else [table, whole])
    with pytest.warns(DataWarning, match="row of totals"):
        ratios = multiparty.log_ratios(io.StringIO(table.to_csv(index=False)), PARTIES)
    np.testing.assert_allclose(ratios, multiparty.log_ratios(precincts(), PARTIES))


@pytest.mark.parametrize("estimator", [multiparty.fit, multiparty.impute])
def test_the_summary_counts_the_rows(estimator):
    with pytest.warns(DataWarning, match=r"row 20|row 125"):
        result = estimator(with_totals(precincts(), [20, 40, 60, 80, 100], "Total"), PARTIES)
    assert result.summary().facts["Districts"] == "120"
    assert "Rows used: 120 of 126" in repr(result)


def test_one_subtotal_in_the_middle():
    table = precincts()
    table = pd.concat(
        [table[:50], with_totals(table[50:60], [], "x"), table[60:]], ignore_index=True
    )
    with pytest.warns(DataWarning, match="row of totals: row 60"):
        assert len(multiparty.log_ratios(table, PARTIES)) == 120


@pytest.mark.parametrize("order", ["at the end", "shuffled"])
def test_subtotals_away_from_their_precincts(order):
    table = precincts(60).assign(county=np.repeat(["north", "south", "east"], 20))
    sums = table.groupby("county", as_index=False)[PARTIES].sum().assign(precinct="Kreis")
    table = pd.concat([table, sums], ignore_index=True)
    table = table.sample(frac=1, random_state=0) if order == "shuffled" else table[PARTIES]
    with pytest.warns(DataWarning, match="each as a row of totals"):
        assert sorted(multiparty.log_ratios(table, PARTIES).index) == list(range(60))


def test_a_total_that_includes_postal_votes_is_questioned():
    table = with_totals(precincts(), [], "Land")
    table.loc[120, PARTIES] += 900
    with pytest.warns(DataWarning, match=r"near the sum of other rows: row 120 \('Land'\)"):
        multiparty.log_ratios(table, PARTIES)


def test_among_percentages_only_a_name_can_give_a_total_away():
    table = with_totals(precincts(), [20], "Kent total")
    table[PARTIES] = table[PARTIES].div(table[PARTIES].sum(axis=1) / 100, axis=0)
    with pytest.warns(DataWarning, match="named like totals: row 20"):
        multiparty.log_ratios(table, PARTIES)


def test_a_column_of_totals_is_no_party():
    with pytest.warns(DataWarning, match="'all' is the sum of the others"):
        multiparty.log_ratios(precincts().eval("all = a + b + c"), [*PARTIES, "all"])


@pytest.mark.parametrize("estimator", [multiparty.log_ratios, multiparty.fit, multiparty.impute])
@pytest.mark.parametrize("percent", [False, True])
def test_an_alliance_beside_its_members_is_no_party(estimator, percent):
    table = precincts()[PARTIES].eval("union = a + c")
    if percent:
        table = table.div(table[PARTIES].sum(axis=1) / 100, axis=0).round(1)
    with pytest.warns(DataWarning, match="'union' is the sum of 'a', 'c'"):
        estimator(table, list(table))


@pytest.mark.parametrize(
    ("n", "size", "unit"), [(50_000, 12, 1), (5000, 60, 1), (300, 12, 100), (8, 6, 1)]
)
@pytest.mark.parametrize("k", [2, 3])
def test_coincidences_among_small_or_round_counts_are_kept(n, size, unit, k):
    votes = precincts(n, size)[PARTIES[:k]] * unit
    assert len(multiparty.log_ratios(votes, PARTIES[:k])) == n


def test_a_total_is_named_by_its_own_word():
    table = with_totals(precincts(), [], "Land")
    table.insert(0, "country", "ISR")
    with pytest.warns(DataWarning, match=r"row 120 \('Land'\)"):
        multiparty.log_ratios(table, PARTIES)


def test_the_guess_can_be_overruled():
    table = read_table(with_totals(precincts(), [20], "Total"), totals=False)
    assert len(multiparty.log_ratios(table, PARTIES)) == 122


BALLOTS = "rank 1,rank 2,count\nAnn,Bo,31\nBo,Cy,17\nCy,,12\nBo,Ann,7\n"


@pytest.mark.parametrize(
    "text",
    [
        BALLOTS + "Kaikki,,67\n",
        BALLOTS.replace("count\n", "count\nAlle,Alle,67\n"),
        "Ann,Bo,count\n1,2,31\n2,1,17\n,1,12\n3,4,60\n",
    ],
)
def test_a_total_among_ballots_is_not_a_candidate(text):
    with pytest.raises(InputError, match="the count is the sum of other rows"):
        ballots.read(io.StringIO(text))


def test_a_total_with_no_marks_is_not_a_pile_of_blank_ballots():
    with pytest.warns(DataWarning, match="Left out as totals"):
        votes = ballots.read(io.StringIO(BALLOTS + ",,67\n"))
    assert (votes.n_voters, votes.report["ballots"].sum()) == (67, 0)


def test_a_ballot_that_half_the_voters_cast_is_kept():
    assert ballots.read(io.StringIO(BALLOTS + "Cy,Ann,67\n")).n_voters == 134


def test_totals_among_roll_calls():
    table = pd.DataFrame(
        {"member": list("abcd"), "group": "x", "v": [1, 1, 0, 1], "age": [41, 52, 37, 66]}
    )
    table.loc[4] = ["Kaikki", "x", 3, 196]
    with pytest.raises(InputError, match=r"row 4, column 'v'.*If the row is a total, remove it"):
        rollcall.defections(table, keep="age", yes=1, no=0)
    with pytest.warns(DataWarning, match="row of totals"):
        assert rollcall.describe(table, ["age"]).loc["age", "mean"] == 49
