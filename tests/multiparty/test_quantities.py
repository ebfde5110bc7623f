"""Quantities among the parties that stand, and the seats that they win."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import softmax

from votelab import DataWarning, InputError, datasets, multiparty

PARTIES = ["con", "lab", "lib", "nat"]


@pytest.fixture(scope="module")
def britain():
    return datasets.britain(2017).query("con > 0 and lab > 0 and lib > 0")


@pytest.fixture(scope="module")
def fit(britain):
    return multiparty.fit(britain, PARTIES, absence={"nat": "ignorable"})


@pytest.mark.slow
@pytest.mark.parametrize("ballot", [(1, 1, 1, 0), (0, 1, 1, 1), (1, 0, 0, 1), (0, 0, 1, 0)])
def test_they_agree_with_plain_simulation(fit, ballot):
    draws = stats.multivariate_t(fit.coefficients.iloc[0], fit.scatter, fit.nu).rvs(200_000, 0)
    shares = softmax(np.pad(draws, ((0, 0), (0, 1))), axis=1) * ballot
    shares /= shares.sum(axis=1, keepdims=True)
    new, wins = dict(zip(PARTIES, ballot, strict=True)), np.eye(4)[shares.argmax(axis=1)]
    mean = shares.mean(axis=0)
    np.testing.assert_allclose(fit.expected(new, as_contested=True).iloc[0], mean, atol=2e-3)
    for simulate in (fit.predict, fit.simulate_expected):
        result = simulate(new, 2000, as_contested=True)
        np.testing.assert_allclose(result.mean.iloc[0], mean, atol=0.015)
        assert ((result.draws > 0) == ballot).all()
    chances = fit.win_probability(new, 10_000, as_contested=True).iloc[0]
    np.testing.assert_allclose(chances, wins.mean(axis=0), atol=0.02)


def test_who_stands_is_read_from_votes_flags_gaps_or_a_file(fit, britain):
    rows = britain[PARTIES].iloc[::60]
    expected = fit.expected(as_contested=True).loc[rows.index]
    file = io.StringIO(rows.where(rows > 0).to_csv(index=False))
    for new in (rows, rows > 0, rows.where(rows > 0), rows[PARTIES[::-1]], file):
        np.testing.assert_allclose(fit.expected(new, as_contested=True), expected)


def test_an_effect_can_be_that_of_a_withdrawal(fit):
    before, after = dict.fromkeys(PARTIES, 1), dict.fromkeys(PARTIES, 1) | {"nat": 0}
    change = fit.expected(after, as_contested=True) - fit.expected(before)
    effect = fit.effect(before, after, as_contested=True)
    np.testing.assert_allclose(effect.mean, change, atol=0.005)


def test_imputed_fits_offer_them_too(simulate):
    table, parties = simulate(3, 100, 0.3)
    pooled = multiparty.impute(table, parties, "~ x", m=2).fit()
    assert ((pooled.expected(as_contested=True) > 0) == (table[parties] > 0)).all(axis=None)
    assert (pooled.seats(draws=20).draws.sum(axis=1) == 100).all()


def test_seats_add_up_the_chances_and_go_only_to_parties_that_stand(fit, britain):
    seats = fit.seats(draws=500)
    chances = fit.win_probability(draws=500, as_contested=True)
    np.testing.assert_allclose(seats.table()["mean"], chances.sum())
    assert (seats.draws.sum(axis=1) == len(britain)).all()
    assert seats.draws["nat"].max() <= (britain["nat"] > 0).sum()
    assert seats.table().loc["con", "majority"] == (seats.draws["con"] >= 315).mean()
    assert fit.seats(draws=50, as_contested=False).draws["nat"].min() > 99
    assert "Districts: 629" in repr(seats)


@pytest.mark.parametrize("absence", ["last", "weak"])
def test_a_party_that_withdraws_where_it_is_last_keeps_its_seats(absence):
    noise = np.random.default_rng(1).normal(0, 0.5, (600, 3))
    table = pd.DataFrame(np.exp(noise) * [0.4, 0.35, 0.25], columns=list("abc"))
    table.loc[table.idxmin(axis=1) == "c", "c"] = 0
    fit = multiparty.fit(table, list("abc"), absence=absence)
    seats = fit.seats(draws=400)
    assert seats.won.to_dict() == table.idxmax(axis=1).value_counts().to_dict()
    assert seats.won.between(seats.table()["lower"], seats.table()["upper"]).all()
    with pytest.warns(DataWarning, match=f"gives 'c' about .* won {seats.won['c']}"):
        fit.seats(draws=400, as_contested=True)


@pytest.mark.slow
def test_seats_far_from_those_won_are_flagged(require):
    require("england_1955_1992")
    fit = multiparty.fit(datasets.england_1955_1992().query("election == '1966'"), PARTIES[:3])
    with pytest.warns(DataWarning, match="Add covariates"):
        assert "but it won" in repr(fit.seats(draws=200))


@pytest.mark.slow
def test_intervals_for_seats_cover_a_fresh_election(simulate):
    covered = []
    for seed in range(60):
        (table, parties), (fresh, _) = (
            simulate(3, 100, seed=seed),
            simulate(3, 200, seed=seed + 100),
        )
        limits = multiparty.fit(table, parties, "~ x").seats(fresh, 300).table(0.2).loc["p0"]
        won = (fresh[parties].idxmax(axis=1) == "p0").sum()
        covered.append(limits["lower"] <= won <= limits["upper"])
    assert np.mean(covered) == pytest.approx(0.83, abs=3 * np.sqrt(0.16 / 60))


@pytest.mark.parametrize(
    ("new", "message"),
    [
        ({"con": 1, "lab": 1}, r"lack \['lib', 'nat'\]"),
        (dict.fromkeys(PARTIES, 0), "none of"),
        (dict.fromkeys(PARTIES, -1), "negative"),
        (pd.DataFrame("maybe", [0], PARTIES), "maybe"),
    ],
)
def test_an_unclear_ballot_is_refused(fit, new, message):
    with pytest.raises(InputError, match=message):
        fit.expected(new, as_contested=True)


def test_the_switch_must_be_one(fit):
    with pytest.raises(InputError, match="as_contested must be True or False"):
        fit.expected(as_contested="no")
