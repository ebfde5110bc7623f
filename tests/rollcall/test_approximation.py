"""Laplace's method checks itself."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

from votelab import ConvergenceWarning, rollcall
from votelab.rollcall._laplace import CorrectedLaplace, Laplace

POOR = "approximation is poor"
quiet = pytest.mark.filterwarnings(f"ignore:Laplace's {POOR}")


def sparse(seed, members=600, rows=4, intercept=-2.8, vote_sd=0.2):
    rng = np.random.default_rng(seed)
    member = np.repeat(np.arange(members), rows)
    vote = np.concatenate([rng.choice(30, rows, replace=False) for _ in range(members)])
    eta = intercept + rng.normal(0, 1, members)[member] + rng.normal(0, vote_sd, 30)[vote]
    defect = (rng.random(len(member)) < special.ndtr(eta)).astype(int)
    return pd.DataFrame({"member": member, "vote": vote, "defect": defect})


@pytest.mark.parametrize("link", ["probit", "logit"])
@pytest.mark.parametrize("seed", range(4))
def test_rare_events_with_few_rows_warn(seed, link):
    with pytest.warns(ConvergenceWarning, match=r"variance\[member\] too high.*method='mcmc'"):
        fit = rollcall.fit(sparse(seed), method="laplace", link=link)
    assert fit.variances["member"] > 5
    assert POOR in repr(fit)


@pytest.mark.parametrize(
    ("table", "columns", "message"),
    [
        (sparse(0), ("vote", "member"), r"variance\[vote\] too high"),
        (sparse(0, intercept=2.8), (), "too high"),
        (sparse(0, rows=30), (), "too high"),
        (sparse(0, members=3000, rows=2, intercept=0), (), "too low"),
    ],
    ids=["few rows a vote", "rare loyalty", "a full table", "common events"],
)
def test_its_siblings_warn(table, columns, message):
    with pytest.warns(ConvergenceWarning, match=message):
        rollcall.fit(table, "defect ~ 1", *columns, method="laplace")


def test_a_variance_that_the_other_factor_hides_is_found():
    """Members with few rows each make Laplace's method halve the variance among votes."""
    table = sparse(1, rows=8, vote_sd=0.7)
    with pytest.warns(ConvergenceWarning, match=r"variance\[vote\] too low"):
        fit = rollcall.fit(table, method="laplace")
    with warnings.catch_warnings(action="ignore"):
        sampled = rollcall.fit(table, chains=1, draws=300)
    assert np.median(sampled.draws["variance[vote]"]) > 1.4 * fit.variances["vote"]


@pytest.mark.slow
def test_the_sampler_that_it_points_to_gets_the_variance_right():
    fit = rollcall.fit(sparse(3), chains=2)
    assert fit.converged
    assert np.quantile(fit.draws["variance[member]"], 0.05) < 1 < fit.variances["member"] < 2


@pytest.mark.parametrize("size", [(12, 40), (25, 40), (60, 80), (200, 15)])
def test_sound_fits_stay_quiet(simulate_roll_calls, size):
    for seed in range(5):
        fit = rollcall.fit(*simulate_roll_calls(*size, seed=seed), method="laplace")
        assert fit.approximation_error.abs().max() < 0.7


@quiet
@pytest.mark.parametrize("seed", [0, 54, 214])
def test_the_search_does_not_stall_at_a_variance_of_zero(seed):
    table = sparse(seed, members=200, rows=5, intercept=-2.2, vote_sd=0.25)
    fit = rollcall.fit(table, method="laplace")
    laplace = Laplace(fit._observations.data, "probit")
    for omega in np.log([0.03, 0.1, 0.2]):  # for the votes, which have the fewer levels
        other = laplace.evaluate(np.array([fit.params.iloc[0], omega, fit._optimum.omega[1]]))
        assert other.loglik < fit.loglik + 1e-4


def exact_loglik(table, intercept, slope, omega, law):
    """With no variance among votes, the integral is one for each member."""
    grid = np.linspace(-7, 7, 201)
    eta = (intercept + slope * table["x"].to_numpy())[:, None] + np.exp(omega) * grid
    rows = law.logcdf((2 * table["defect"].to_numpy() - 1)[:, None] * eta)
    members = pd.DataFrame(rows).groupby(table["member"]).sum().to_numpy()
    return special.logsumexp(members + stats.norm.logpdf(grid), b=0.07, axis=1).sum()


@quiet
@pytest.mark.parametrize(("link", "law"), [("probit", stats.norm), ("logit", stats.logistic)])
def test_the_correction_recovers_the_exact_likelihood_and_its_gradient(link, law):
    table = sparse(1, members=300, intercept=-1).assign(x=lambda t: t["member"] % 3)
    data = rollcall.fit(table, "defect ~ x", method="laplace", link=link)._observations.data
    at = np.array([-1, 0.2, 0.3])
    corrected = CorrectedLaplace(data, link).evaluate(np.insert(at, 2, np.log(1e-5)))
    assert corrected.loglik == pytest.approx(exact_loglik(table, *at, law), abs=0.02)
    slopes = optimize.approx_fprime(at, lambda x: exact_loglik(table, *x, law), 1e-6)
    np.testing.assert_allclose(corrected.gradient[[0, 1, 3]], slopes, atol=0.15)
