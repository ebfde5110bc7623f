from itertools import product

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad

from votelab import multiparty
from votelab.multiparty._data import Parties
from votelab.multiparty._likelihood import Censored
from votelab.multiparty._orthants import Integration, Simulator, bivariate


@pytest.mark.parametrize("nu", [3.5, np.inf])
@pytest.mark.parametrize("n_parties", [2, 3, 4, 5])
def test_every_censored_term_agrees_with_brute_force(n_parties, nu):
    rng, size = np.random.default_rng(n_parties), n_parties - 1
    mean, root = rng.normal(0, 0.4, size), rng.normal(size=(size, size + 2))
    scatter = root @ root.T / size
    draws = stats.multivariate_t(mean, scatter, nu).rvs(400_000, rng).reshape(-1, size)
    logs = np.pad(draws, ((0, 0), (0, 1)))
    patterns = np.array(list(product([True, False], repeat=n_parties))[1:-1])
    counted = np.array([(logs[:, ~s].max(1) < logs[:, s].min(1)).mean() for s in patterns])
    means = np.tile(mean, (len(patterns), 1))
    parties = Parties(list("edcba")[:n_parties])
    how = Integration(means, scatter, 2048, rng)
    block = Censored(np.arange(len(means)), patterns, ~patterns, parties.embedding, how)
    ours = np.exp(block.terms(means, scatter, nu).loglik)
    assert (abs(ours - counted) < 4.5 * np.sqrt(ours * (1 - ours) / len(draws))).all()


def test_the_simulator_does_not_underflow():
    simulator, limits = Simulator(1, 3, 16, np.random.default_rng(0)), np.full((1, 3), -30.0)
    log_p, by_limits, _, _ = simulator(limits, np.eye(3)[None], np.inf)
    assert log_p[0] == pytest.approx(3 * stats.norm.logcdf(-30))
    np.testing.assert_allclose(by_limits, stats.norm.pdf(30) / stats.norm.cdf(-30))


@pytest.mark.parametrize("nu", [2.1, 8, 300])
@pytest.mark.parametrize(
    ("h", "k", "rho"),
    [
        (0.3, -0.3001, 0.2),
        (-6, -5, 0.9),
        (-4, -3, -0.6),
        (5, -7, 0.5),
        (2, 2, -0.99),
        (0, 0, 0.999),
    ],
)
def test_quadrature_has_small_relative_error_even_in_the_tails(h, k, rho, nu):
    def integrand(x):
        scale = np.sqrt((1 - rho**2) * (nu + x * x) / (nu + 1))
        return stats.t.pdf(x, nu) * stats.t.cdf((k - rho * x) / scale, nu + 1)

    exact = quad(integrand, -np.inf, h, epsabs=0, epsrel=1e-10, limit=300)[0]
    ours = bivariate(np.array([[h, k]], float), np.array([[[1, rho], [rho, 1]]]), nu)[0]
    assert ours[0] == pytest.approx(np.log(exact), abs=1e-6)


@pytest.mark.parametrize("nu", [None, np.inf])
@pytest.mark.parametrize("n_parties", [2, 3, 5])
def test_derivatives_agree_with_differences_of_the_likelihood(simulate, n_parties, nu):
    fit = multiparty.fit(*simulate(n_parties, 60, 0.4), "~ x", nu=nu, points=32)
    likelihood, rng = fit._likelihood, np.random.default_rng(0)
    point = fit._mode.point + rng.normal(0, 0.05, len(fit.params))
    steps = 1e-5 * np.eye(len(point))
    slopes = (likelihood.values(point + steps) - likelihood.values(point - steps)) / 2e-5
    np.testing.assert_allclose(likelihood.value_and_gradient(point)[1], slopes, atol=1e-5)
    for v in 1e-3 * rng.normal(size=(4, len(point))):
        bend = likelihood.values(point + np.outer([1, 0, -1], v)) @ [1, -2, 1]
        assert v @ likelihood.hessian(point) @ v == pytest.approx(bend, rel=2e-3)
