import choix
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import approx_fprime
from scipy.special import logsumexp, softmax

from votelab import DataWarning, InputError
from votelab.ballots import Ballots, Mixture, fit, predictive_check
from votelab.ballots._covariance import scores
from votelab.ballots._likelihood import Likelihood, Voters, gradient


def luce(rankings, counts=None, **options):
    return fit(Ballots.from_rankings(rankings, counts, **options), 1, "plackett-luce", subsets=True)


def test_a_chain_of_pairs_by_hand():
    result = luce(map(list, ["AB", "BA", "BC", "CB"]), [4, 1, 4, 1])
    np.testing.assert_allclose(result.support[1], np.array([16, 4, 1]) / 21, atol=1e-4)
    assert result.loglik == pytest.approx(8 * np.log(0.8) + 2 * np.log(0.2))
    assert result.mixture.loglik(result.ballots) == pytest.approx(result.loglik)


@pytest.mark.parametrize(("n", "sizes"), [(4, [2]), (7, [2, 3, 7]), (40, [5, 12])])
def test_agrees_with_choix(n, sizes):
    rng = np.random.default_rng(n)
    strength, rankings = rng.normal(size=n), []
    for _ in range(500):
        field = rng.choice(n, rng.choice(sizes), replace=False)
        rankings.append(field[np.argsort(-strength[field] - rng.gumbel(size=len(field)))].tolist())
    ours = luce(rankings, candidates=range(n))
    theirs = choix.ilsr_rankings(n, rankings, tol=1e-10)
    np.testing.assert_allclose(ours.support[1], softmax(theirs), atol=1e-5)
    assert ours.loglik == pytest.approx(choix.log_likelihood_rankings(rankings, theirs))


def test_a_benter_mixture_has_the_right_scores(truth):
    source = Mixture(truth.support, truth.weights, truth.dampening, subsets=True)
    votes, params = source.simulate(200, dict.fromkeys(range(1, 6), 1)), source._params

    def logprob(x):
        support = softmax(x[2:12].reshape(2, 5).T, axis=0)
        joint = np.tile(np.log(softmax(x[:2])), (len(votes.orders), 1))
        for row, order in zip(joint, votes.orders, strict=True):
            field = order[order >= 0]
            for t in range(len(field) - 1):
                powers = support[field[t:]] ** x[12 + t]
                row += np.log(powers[0] / powers.sum(axis=0))
        return logsumexp(joint, axis=1)

    voters = Voters.of(votes, subsets=True)
    numerical = approx_fprime(params.vector(), logprob, 1e-7)
    assert source.loglik(votes) == pytest.approx(votes.counts @ logprob(params.vector()))
    np.testing.assert_allclose(scores(voters, params), numerical, atol=1e-5)
    derivatives = gradient(params, Likelihood(voters).e_step(params)).vector()
    np.testing.assert_allclose(derivatives, votes.counts @ numerical, atol=1e-4)


def test_recovers_a_mixture_and_simulates_the_same_fields(truth):
    source = Mixture(truth.support, truth.weights, truth.dampening, subsets=True)
    result = fit(source.simulate(100_000, {3: 1, 4: 1, 5: 1}), 2, subsets=True)
    np.testing.assert_allclose(result.support, truth.support, atol=0.015)
    np.testing.assert_allclose(result.dampening, truth.dampening, atol=0.03)
    took_part = predictive_check(result, "ranked", draws=2)
    pd.testing.assert_series_equal(took_part["observed"], took_part["lower"], check_names=False)


@pytest.mark.parametrize(
    ("rankings", "candidates", "apart"),
    [(["AB", "BA", "CD", "DE", "EC"], None, "'A', 'B'"), (["AB", "BA"], "ABZ", "'Z'")],
)
def test_candidates_who_never_met_are_refused(rankings, candidates, apart):
    with pytest.raises(InputError, match=f"No ranking compares {apart} with"):
        luce(map(list, rankings), candidates=candidates)


@pytest.mark.parametrize(
    ("rankings", "message"),
    [
        (["AB", "BC", "CB"], "ever beats 'A', so"),
        (["AB", "BA", "BC"], "ever beats 'A', 'B', so"),
        (["AB", "BA", "A"], "Rankings of one candidate.*: 1"),
        (["ABCD", "DCBA", ["A", "B", {"C", "D"}]], "cut at a tie: 1"),
    ],
)
def test_warnings_reach_the_summary(rankings, message):
    with pytest.warns(DataWarning, match=message) as caught:
        result = luce(map(list, rankings))
    assert str(caught[0].message) in str(result)
