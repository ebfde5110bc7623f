import numpy as np
import pytest
from scipy.stats import multinomial, norm

from votelab import thresholds
from votelab.thresholds import System


@pytest.mark.parametrize("truth", [System(3.5, 1, 1.2), System(-5, 1, 1.2)])
def test_posterior_draws_agree_with_weighted_draws_from_the_prior(votes, truth):
    table = truth.simulate(votes, 120, seed=3)
    fit = thresholds.fit(table, percent="percent")
    rng, n = np.random.default_rng(0), 300_000
    sigma = 1 / np.sqrt(rng.gamma(1, 1, n))
    theta, beta = rng.normal(0, 10 * sigma), rng.uniform(0.5, 2.2, n)
    v, s = table["percent"].to_numpy(), table["seats"].to_numpy()
    weight = np.zeros(n)
    for k in range(np.flatnonzero(s)[-1] + 1, len(v) + 1):
        power = v[:k] ** beta[:, None]
        inside = norm.cdf(v[k - 1], theta, sigma) - norm.cdf(np.append(v, -np.inf)[k], theta, sigma)
        weight += inside * multinomial.pmf(s[:k], 120, power / power.sum(axis=1, keepdims=True))
    draws = thresholds.sample_posterior(fit, 40_000)
    for name, values in {"theta": theta, "sigma": sigma, "beta": beta}.items():
        for level in (0.05, 0.5, 0.95):
            below = np.average(values < draws[name].quantile(level), weights=weight)
            assert below == pytest.approx(level, abs=0.015)
    deviance = -2 * np.average(np.log(weight[weight > 0]), weights=weight[weight > 0])
    criteria = thresholds.information_criteria(fit)
    assert criteria["dic"]["threshold"] == pytest.approx(2 * deviance + 2 * fit.loglik, abs=0.15)
    assert criteria["effective parameters"]["no threshold"] == pytest.approx(1, abs=0.03)


def test_predictive_p_value_tells_a_wrong_model_from_a_right_one(votes):
    fit = thresholds.fit(System(6, 0.3, 1).simulate(votes, 500, 3), percent="percent")
    assert thresholds.predictive_pvalue(fit.restricted, 1000) < 0.01
    assert thresholds.predictive_pvalue(fit, 1000) > 0.05


def test_the_predictive_p_value_does_not_depend_on_the_workers(fit):
    one, two = (thresholds.predictive_pvalue(fit, 9000, seed=1, n_jobs=n) for n in (1, 2))
    assert one == two
