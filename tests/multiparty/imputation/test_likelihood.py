"""ECME, the conditional t and the constrained draws, against SciPy and brute force."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import approx_fprime, minimize

from votelab import multiparty
from votelab._io.sheet import Sheet
from votelab.multiparty._data import Districts, Parties
from votelab.multiparty._distribution import Parameters
from votelab.multiparty._imputation import _constraint as constraint
from votelab.multiparty._imputation._likelihood import ECME, IncompleteData, IncompleteRows
from votelab.multiparty._likelihood import Likelihood

TWO, FIVE = Parties(["a", "b"]), Parties(list("abcde"), "b")
SCATTER = 0.3 * (np.eye(4) + 1.5) * np.outer([1, 1, 2, 0.7], [1, 1, 2, 0.7])


def with_a_ratio(values):
    """The first column is the log-ratio of two parties."""
    return IncompleteData(
        np.insert(values, 1, 0 * values[:, 0], axis=1), np.ones((len(values), 1)), TWO
    )


def test_ecme_never_falls_and_agrees_with_direct_maximisation():
    rng = np.random.default_rng(0)
    values = stats.multivariate_t([1, 2], [[1, 0.6], [0.6, 2]], 4).rvs(150, rng)
    values[rng.random(values.shape) < 0.25] = np.nan
    ecme = ECME(with_a_ratio(values), np.ones(3), None, 0)
    mle = ecme.maximise(Parameters(np.zeros((1, 2)), np.eye(2), 8), 1000)
    assert np.diff(mle.trace).min() > -1e-9

    def loss(p):
        root = np.array([[p[2], 0], [p[3], p[4]]])
        scatter, both = root @ root.T, ~np.isnan(values).any(axis=1)
        single = stats.t.logpdf(values[~both], p[5], p[:2], np.sqrt(np.diag(scatter)))
        joint = stats.multivariate_t(p[:2], scatter, p[5]).logpdf(values[both])
        return -np.nansum(single) - joint.sum()

    direct = minimize(loss, [1, 2, 1, 0.5, 1, 4])
    assert mle.trace[-1] == pytest.approx(-direct.fun, abs=1e-5)
    assert [*mle.model.coefficients[0], mle.model.nu] == pytest.approx(
        direct.x[[0, 1, 5]], abs=5e-3
    )


def test_ecme_on_kept_ratios_reaches_the_maximum_of_fit(simulate):
    table, parties = simulate(4, 200)
    table[parties] *= np.random.default_rng(0).random((200, 4)) < [1, 0.8, 0.6, 0.7]
    options = {"absence": "ignorable", "reference": "p2"}
    ours = multiparty.impute(table, parties, "~ x", 2, method="bootstrap", **options)
    direct = multiparty.fit(table, parties, "~ x", **options)
    assert [ours.loglik, ours.nu] == pytest.approx([direct.loglik, direct.nu], abs=2e-3)


def test_the_slopes_behind_emis_are_those_of_its_likelihood():
    rng = np.random.default_rng(0)
    values = np.where(rng.random((30, 5)) < 0.3, np.nan, rng.normal(size=(30, 5)))
    data = IncompleteData(values, np.ones((30, 1)), FIVE)
    likelihood = Likelihood([IncompleteRows(data)], [data.predictors] * 4, None)
    point = likelihood.pack(rng.normal(size=4), SCATTER, 5)
    value, gradient = likelihood.value_and_gradient(point)
    assert value == pytest.approx(likelihood.value(point))
    np.testing.assert_allclose(gradient, approx_fprime(point, likelihood.value), atol=1e-4)


def test_the_conditional_t_is_that_of_a_thin_slice():
    scatter, rng = np.array([[1, 0.7], [0.7, 2]]), np.random.default_rng(0)
    joint = stats.multivariate_t([0, 1], scatter, 3).rvs(2_000_000, rng)
    data = with_a_ratio(np.array([[np.nan, 5]]))
    logs = data.conditional(Parameters(np.array([[0.0, 1]]), scatter, 3)).sample(
        20_000, rng, data.incomplete
    )
    sliced = joint[abs(joint[:, 1] - 5) < 0.05, 0]
    assert stats.ks_2samp((logs[0] @ data.contrast.T)[:, 0], sliced).pvalue > 0.01


@pytest.mark.parametrize("nu", [5, np.inf])
@pytest.mark.parametrize("seen", [False, True])
def test_the_gibbs_fallback_draws_what_rejection_would(nu, seen, monkeypatch):
    rng, votes = np.random.default_rng(0), np.array([0, 1, 1.2, 0, 0.9])
    stood, model = votes > 0, Parameters(np.array([[1.5, 0.3, 1.0, -0.2]]), SCATTER, nu)
    table = pd.DataFrame(np.tile(votes, (3000, 1)), columns=FIVE.names)
    districts = Districts(Sheet(table), FIVE)
    values = np.log(np.where(districts.stood & seen, districts.shares, np.nan))
    data = IncompleteData(values, np.ones((3000, 1)), FIVE)
    logs = data.conditional(model).sample(2_000_000, rng, np.array([0]))[0]
    kept = logs[logs[:, ~stood].max(axis=1) < logs[:, stood].min(axis=1)]
    assert 300 < len(kept) < len(logs) / 50

    monkeypatch.setattr(constraint, "_MOST_TRIES", 0)
    ours = constraint.Constraint(data, districts).draw([model], rng).logs[0]
    ours, kept = ((draws @ FIVE.contrast.T).round(9) for draws in (ours, kept))
    assert stats.ks_2samp(ours, kept).pvalue.min() > 0.002
