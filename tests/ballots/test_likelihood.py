from dataclasses import replace
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import approx_fprime
from scipy.special import logsumexp, softmax
from scipy.stats import chisquare

from votelab import InputError, ballots
from votelab.ballots import Ballots, Mixture, _likelihood
from votelab.ballots._covariance import empirical_information
from votelab.ballots._likelihood import Voters


def joint_by_definition(orders, weights, support, dampening):
    """Equations 2 and 3, ballot by ballot: log(weight * probability) for each bloc."""
    joint = np.tile(np.log(weights), (len(orders), 1))
    for row, order in zip(joint, orders, strict=True):
        left = list(range(len(support)))
        for choice, power in zip(order[order >= 0], dampening, strict=False):
            row += np.log(support[choice] ** power / (support[left] ** power).sum(axis=0))
            left.remove(choice)
    return joint


def random_mixture(n, blocs, seed):
    rng = np.random.default_rng(seed)
    support = pd.DataFrame(rng.dirichlet(np.ones(n), blocs).T)
    return Mixture(support, rng.dirichlet(np.full(blocs, 5)), [1, *rng.random(n - 1)])


@pytest.mark.parametrize("n", [2, 3, 8, 9, 17, 70, 200])
def test_loglik_and_memberships_match_the_definition(n):
    mixture = random_mixture(n, 3, n)
    votes = mixture.simulate(40, dict.fromkeys([1, 2, n // 2, n - 1, n], 1))
    joint = joint_by_definition(
        votes.orders, mixture.weights.to_numpy(), mixture.support.to_numpy(), mixture.dampening
    )
    assert mixture.loglik(votes) == pytest.approx(
        votes.counts @ logsumexp(joint, axis=1), rel=1e-12
    )
    np.testing.assert_allclose(mixture.memberships(votes), softmax(joint, axis=1), atol=1e-10)


@pytest.mark.parametrize("n", [2, 5, 9, 20])
@pytest.mark.parametrize("subsets", [False, True])
@pytest.mark.parametrize("n_covariates", [0, 2])
def test_the_prefix_tree_gives_the_plain_likelihood(n, subsets, n_covariates):
    rng, mixture = np.random.default_rng(n), random_mixture(n, 3, n)
    votes = mixture.simulate(200, dict.fromkeys(range(1, n + 1), 1))
    voters = Voters.of(votes, subsets, rng.normal(size=(len(votes.counts), n_covariates)))
    voters = replace(voters, weights=rng.lognormal(size=len(voters)))
    params = replace(mixture._params, slopes=rng.normal(size=(n_covariates, 3)))
    fast, plain = _likelihood.Likelihood(voters), _likelihood.plain_loglik(voters, params)
    assert fast.e_step(params).loglik == pytest.approx(plain, rel=1e-12)
    assert voters.mass @ fast.posterior(params)[0] == pytest.approx(plain, rel=1e-12)


def test_gradient_and_information_match_numerical_scores():
    mixture = random_mixture(4, 3, 0)
    votes = mixture.simulate(300, {1: 1, 2: 1, 4: 2})
    params = mixture._params

    def logprob(x):
        support = softmax(x[3:15].reshape(3, 4).T, axis=0)
        return logsumexp(joint_by_definition(votes.orders, softmax(x[:3]), support, x[15:]), axis=1)

    point = np.concatenate([params.log_weights, params.log_support.T.ravel(), params.dampening])
    scores = approx_fprime(point, logprob, 1e-7)
    voters = Voters.of(votes)
    expected = _likelihood.Likelihood(voters).e_step(params)
    analytic = _likelihood.gradient(params, expected).vector()
    np.testing.assert_allclose(analytic, votes.counts @ scores, atol=1e-4)
    np.testing.assert_allclose(
        empirical_information(voters, params), scores.T * votes.counts @ scores, atol=1e-4
    )


def test_chunking_changes_nothing(votes, fitted, monkeypatch):
    errors = fitted.bse
    monkeypatch.setattr(_likelihood, "STEPS_PER_CHUNK", 50)
    monkeypatch.setattr("votelab.ballots._covariance._CELLS_AT_ONCE", 100)
    assert len(_likelihood.Likelihood(Voters.of(votes)).chunks) > 10
    again = ballots.fit(votes, 2, start=fitted)
    assert again.loglik == pytest.approx(fitted.loglik, abs=1e-6)
    np.testing.assert_allclose(again.bse, errors, rtol=1e-4)


@pytest.mark.parametrize("length", [1, 2, 4, 5])
def test_probabilities_sum_to_one_and_simulation_follows_them(truth, length):
    everything = Ballots.from_rankings(permutations("ABCDE", length))
    chances = np.exp(truth._posterior(everything)[0])
    assert chances.sum() == pytest.approx(1)
    drawn = truth.simulate(100_000, length)
    assert np.array_equal(drawn.orders, everything.orders)
    assert chisquare(drawn.counts, 100_000 * chances).pvalue > 0.001


def test_candidates_are_matched_by_name(truth, votes):
    shuffled = ballots.read(votes.to_frame(), candidates=list("DBEAC"))
    assert truth.loglik(shuffled) == pytest.approx(truth.loglik(votes), rel=1e-12)


def test_memberships_line_up_with_the_rows_read(truth):
    with pytest.warns(UserWarning, match="1 blank"):
        votes = Ballots.from_rankings([["E"], [], ["A"], ["E"]], candidates="ABCDE")
    first = truth.memberships(votes, per_row=True)[1]
    for_e, for_a = (
        0.65 * 0.04 / (0.65 * 0.04 + 0.35 * 0.5),
        0.65 * 0.55 / (0.65 * 0.55 + 0.35 * 0.04),
    )
    np.testing.assert_allclose(first, [for_e, np.nan, for_a, for_e])


def test_conditional_support(truth):
    np.testing.assert_allclose(truth.conditional_support(["A", "B"])[1], [0.5, 0.3, 0.2])
    roots = np.sqrt([0.5, 0.3, 0.2])
    np.testing.assert_allclose(
        truth.conditional_support(["A", "B"], dampened=True)[1], roots / roots.sum()
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Mixture({"A": 0.5, "B": 0.49}), "must sum to 1"),
        (lambda: Mixture({"A": 1.5, "B": -0.5}), "from 0 to 1"),
        (lambda: Mixture({"A": 0.5, "B": 0.5}, [0.5, 0.5]), "weights must have 1"),
        (lambda: Mixture({"A": 0.5, "B": 0.5}, None, [0.5, 0]), "must start with 1"),
        (lambda: Mixture({"A": 0.5, "B": 0.5}).simulate(5, 3), "lengths must run from 1 to 2"),
        (lambda: Mixture({"A": 0.5, "B": 0.5}).loglik(Ballots.from_rankings([["A", "Z"]])), "'Z'"),
    ],
)
def test_bad_mixtures(call, message):
    with pytest.raises(InputError, match=message):
        call()
