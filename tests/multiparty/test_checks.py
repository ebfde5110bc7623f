"""Warnings about the assumption on absent parties. Here any other warning is an error."""

import numpy as np
import pandas as pd
import pytest

from votelab import DataWarning, datasets, multiparty

MAIN = ["con", "lab", "lib"]


def votes(centre, n=300, seed=0):
    rng = np.random.default_rng(seed)
    values = np.exp(np.log(centre) + 0.35 * rng.normal(size=(n, len(centre))))
    return pd.DataFrame(values, columns=list("abcd")[: len(centre)]), rng


@pytest.mark.slow
@pytest.mark.parametrize("year", [1997, 2010, 2017])
def test_a_regional_party_contradicts_the_default(year):
    table = datasets.britain(year).query("con > 0 and lab > 0 and lib > 0")
    with pytest.warns(DataWarning, match=r"contradict.*absence=\{'nat': 'ignorable'\}"):
        fit = multiparty.fit(table, [*MAIN, "nat"], points=32)
    assert "The data contradict" in repr(fit)
    multiparty.fit(table, [*MAIN, "nat"], absence={"nat": "ignorable"})


@pytest.mark.parametrize("absence", ["last", "weak"])
@pytest.mark.parametrize("share", [0.15, 0.5])
def test_a_strong_party_that_is_absent_by_chance_contradicts_it_too(absence, share):
    table, rng = votes([0.25, 0.45, 0.3])
    table.loc[rng.random(300) < share, "b"] = 0
    with pytest.warns(DataWarning, match=r"takes 'b' to be last"):
        multiparty.fit(table, list("abc"), absence=absence)


def test_a_fringe_party_does_not_hide_a_strong_one():
    table, rng = votes([0.33, 0.3, 0.35, 0.01], n=500)
    table.loc[:59, "c"] = table.loc[rng.random(500) < 0.6, "d"] = 0
    with pytest.warns(DataWarning, match=r"absence=\{'d': 'weak', 'c': 'ignorable'\}"):
        multiparty.fit(table, list("abcd"), absence={"d": "weak"})


@pytest.mark.parametrize("absence", ["last", "weak"])
def test_equal_parties_that_each_withdraw_when_last_get_no_warning(absence):
    table, rng = votes([1, 1, 1], n=600)
    gone = table.eq(table.min(axis=1), axis=0) & (rng.random((600, 1)) < 0.35)
    assert "contradict" not in repr(multiparty.fit(table * ~gone, list("abc"), absence=absence))


def test_a_small_regional_party_may_not_make_its_region_stand_for_the_country():
    table, _ = votes([0.55, 0.25, 0.17, 0.03])
    table.loc[100:, ["a", "d"]] *= [0.3, 0]
    with pytest.warns(DataWarning, match=r"gives 'a' about 5.% .* won only 2.%.*absence="):
        multiparty.fit(table, list("abcd"), points=32)


def test_a_fringe_party_may_not_discard_nearly_every_vote_in_silence():
    table, rng = votes([0.42, 0.38, 0.19, 0.01])
    table.loc[rng.random(300) < 0.9, "d"] = 0
    with pytest.warns(DataWarning, match=r"of the 300 districts are unused.*'d'.*absence="):
        multiparty.fit(table, list("abcd"), points=32)
    for word in ("weak", "ignorable"):
        assert "unused:" not in repr(multiparty.fit(table, list("abcd"), absence=word))


def test_a_party_that_withdraws_from_every_seat_where_it_is_last_is_no_contradiction():
    table, _ = votes([0.38, 0.34, 0.28])
    table.loc[table.idxmin(axis=1) == "c", "c"] = 0
    unused = (table["c"] == 0).sum()
    assert f"votes are unused: {unused}." in repr(multiparty.fit(table, list("abc")))


@pytest.mark.slow
@pytest.mark.parametrize("nu", [None, np.inf])
def test_the_papers_elections_get_no_warning(require, nu):
    require("england_1955_1992")
    for _, table in datasets.england_1955_1992().groupby("election"):
        assert "absence=" not in repr(multiparty.fit(table, MAIN, nu=nu))
