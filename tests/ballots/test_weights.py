import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from votelab import InputError, ballots


def weighted(table, weights, **options):
    return ballots.read(table.assign(w=weights), weights="w", **options)


@pytest.fixture(scope="module")
def ranks(survey):
    return survey(900, 2).filter(like="rank")


def test_whole_weights_give_the_estimates_of_copies_whatever_their_scale(ranks):
    weights = np.arange(900) % 4 + 1
    copies = ballots.fit(ballots.read(ranks.assign(count=weights)), 2)
    small, large = (ballots.fit(weighted(ranks, scale * weights), 2) for scale in (0.01, 1e7))
    np.testing.assert_allclose(small.params, copies.params, atol=1e-4)
    np.testing.assert_allclose(small.bse, large.bse, rtol=1e-4)
    assert (small.ballots.n_voters, small.cov_type) == (900, "robust")
    assert small.loglik == pytest.approx(copies.loglik / weights.mean())
    assert small.mixture.loglik(small.ballots) == pytest.approx(small.loglik)
    assert (small.support_se > copies.support_se).all(axis=None)


def test_first_preferences_alone_give_the_errors_of_a_weighted_mean():
    rng = np.random.default_rng(0)
    first, weights = rng.choice(list("ABC"), 400), rng.lognormal(size=400)
    fit = ballots.fit(weighted(pd.DataFrame({"rank 1": first}), weights), model="plackett-luce")
    mean = np.average(first == "A", weights=weights)
    error = np.linalg.norm(weights * ((first == "A") - mean)) / weights.sum()
    assert fit.support.loc["A", 1] == pytest.approx(mean, rel=1e-4)
    assert fit.support_se.loc["A", 1] == pytest.approx(error, rel=1e-4)
    assert fit.ballots.first_preferences()["A"] / 400 == pytest.approx(mean)


@pytest.mark.slow
def test_robust_errors_cover_when_the_model_is_wrong(truth):
    """Two blocs fitted as one. The target is what that fit gives on a huge sample."""
    target = ballots.fit(truth.simulate(1_000_000, seed=999), model="plackett-luce").params
    samples = [truth.simulate(500, seed=seed) for seed in range(300)]
    fits = [ballots.fit(sample, model="plackett-luce", cov_type="robust") for sample in samples]
    limits = np.array([fit.conf_int() for fit in fits])
    coverage = ((limits[..., 0] <= target.values) & (target.values <= limits[..., 1])).mean(axis=0)
    np.testing.assert_allclose(coverage, 0.95, atol=3.5 * np.sqrt(0.95 * 0.05 / 300))
    usual = ballots.fit(samples[0], model="plackett-luce").bse
    assert (usual / fits[0].bse).min() < 0.8


@pytest.mark.slow
def test_weighted_intervals_cover_when_sampling_depends_on_the_vote(survey, truth):
    start, runs = ballots.Mixture(truth.support, truth.weights), 200
    ages = np.linspace(18, 90, 1001)
    share = sum(p * expit(-2.4 + 0.03 * ages + 0.8 * r).mean() for r, p in enumerate([0.6, 0.4]))
    true = {"weight[2]": share, "support[A, 1]": 0.55, "support[E, 2]": 0.5}
    true = pd.Series(true | {"coefficient[age, 2]": 0.03, "coefficient[rural, 2]": 0.8})
    covered = []
    for seed in range(runs):
        people = survey(3000, seed)
        chance = np.where(people["rank 1"] == "A", 0.2, 0.6) / (1 + people["rural"])
        asked = np.random.default_rng([1, seed]).random(3000) < chance
        votes = weighted(people[asked], 1 / chance[asked], covariates=["age", "rural"])
        fit = ballots.fit(votes, 2, "plackett-luce", formula="~ age + rural", start=start)
        lower, upper = fit.conf_int().loc[true.index].to_numpy().T
        covered.append((lower <= true) & (true <= upper))
    np.testing.assert_allclose(np.mean(covered, 0), 0.95, atol=3.5 * np.sqrt(0.95 * 0.05 / runs))
    ignored = ballots.fit(ballots.read(people[asked].iloc[:, :4]), 2, "plackett-luce", start=start)
    assert ignored.conf_int().loc["support[A, 1]", "upper"] < 0.55


@pytest.mark.slow
def test_the_sandwich_is_the_sum_of_each_respondents_squared_influence(survey):
    """Influence is measured by refitting, with one kind of respondent's weight nudged."""
    kinds = survey(4000, 3)[["rank 1", "rank 2", "rural"]].value_counts().reset_index()
    weights = np.where(kinds["rank 1"] == "E", 4.0, 1.0) * (1 + 2 * kinds["rural"].to_numpy())

    def fit(weights, start=None):
        votes = weighted(kinds, weights, covariates="rural")
        return ballots.fit(votes, 2, "plackett-luce", formula="~ rural", start=start, tol=1e-7)

    result, variance = fit(weights), 0
    for row, count in enumerate(kinds["count"]):
        nudge = 0.02 * (np.arange(len(kinds)) == row)
        up, down = (fit(weights * (1 + sign * nudge), result).params for sign in (1, -1))
        variance += ((up - down) / 0.04) ** 2 / count
    np.testing.assert_allclose(result.bse, np.sqrt(variance), rtol=0.003)


def test_checks_and_cross_validation_use_the_weights(ranks):
    votes = weighted(ranks, np.where(ranks["rank 1"] == "A", 3.0, 1.0))
    choice = ballots.compare(votes, 1, "plackett-luce", folds=10)
    gap = (choice.table["loglik"] - choice.table["cv_loglik"]).item()
    assert 0 < gap < 20
    observed = ballots.predictive_check(choice.best(), "first", draws=5)["observed"]
    np.testing.assert_allclose(observed, votes.first_preferences() / 900)
    assert "BIC takes it at face value" in str(choice)


def test_errors_that_would_be_wrong_are_refused(ranks):
    with pytest.raises(InputError, match="only robust errors"):
        ballots.fit(weighted(ranks, 1.5), cov_type="nonrobust")
    with pytest.raises(InputError, match="cov_type must be one of"):
        ballots.fit(ballots.read(ranks), cov_type="HC3")
