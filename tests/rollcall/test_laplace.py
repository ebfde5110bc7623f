import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import approx_fprime, minimize

from votelab import ConvergenceWarning, InputError, rollcall
from votelab.rollcall._laplace import Laplace


def test_the_senate_logit_agrees_with_lme4(senate):
    """lme4 1.1-31, from benchmarks/rollcall.py."""
    fit = rollcall.fit(senate, "defect ~ republican", method="laplace", link="logit")
    assert fit.loglik == pytest.approx(-17092.329, abs=0.02)
    np.testing.assert_allclose(
        [*fit.params, *fit.bse], [-3.10196, 0.14713, 0.11195, 0.12283], rtol=0.01
    )
    np.testing.assert_allclose(fit.variances, [0.35015, 2.36862], rtol=0.01)


def test_the_senate_probit_agrees_with_glmmtmb(senate):
    """glmmTMB 1.1.5, from benchmarks/rollcall.py. For a probit lme4 uses another curvature."""
    fit = rollcall.fit(senate, "defect ~ republican", method="laplace")
    assert fit.loglik == pytest.approx(-16_987.4263, abs=1e-4)
    np.testing.assert_allclose(fit.params, [-1.71021, 0.06633], atol=1e-4)
    np.testing.assert_allclose(fit.variances, [0.11060, 0.61991], atol=1e-4)
    np.testing.assert_allclose(fit.bse, [0.060998, 0.068888], atol=1e-4)


@pytest.mark.parametrize(("link", "law"), [("probit", stats.norm), ("logit", stats.logistic)])
def test_value_and_derivatives_agree_with_dense_numerical_ones(simulate_roll_calls, link, law):
    table, formula = simulate_roll_calls(12, 9)
    fit = rollcall.fit(table, formula, method="laplace", link=link)
    z = pd.get_dummies(table[["member", "vote"]].astype(str)).to_numpy(float)
    sign, variances = 2 * table["defect"].to_numpy() - 1, fit.variances.to_numpy().repeat([12, 9])
    fixed = (fit.params.iloc[0] + table[list("abc")] @ fit.params.iloc[1:]).to_numpy()
    mode = minimize(
        lambda u: -law.logcdf(sign * (fixed + z @ u)).sum() + u @ (u / variances) / 2, np.zeros(21)
    )
    t = sign * (fixed + z @ mode.x)
    weight = -(law.logcdf(t + 1e-4) - 2 * law.logcdf(t) + law.logcdf(t - 1e-4)) / 1e-8
    determinant = np.linalg.slogdet(np.eye(21) + variances[:, None] * (z.T * weight @ z))[1]
    assert fit.loglik == pytest.approx(-mode.fun - determinant / 2, abs=1e-4)

    laplace = Laplace(fit._observations.data, link)
    point = np.append(fit.params, fit._optimum.omega) + 0.2
    values = [
        [laplace.evaluate(point + h * step).loglik for h in (1e-3, -1e-3)] for step in np.eye(6)
    ]
    np.testing.assert_allclose(
        laplace.evaluate(point).gradient, np.dot(values, [500, -500]), atol=5e-3
    )


def test_the_size_of_a_batch_does_not_matter(simulate_roll_calls, monkeypatch):
    whole = rollcall.fit(*simulate_roll_calls(), method="laplace")
    for rows in (1, 100):  # fewer than a vote has, and several votes
        monkeypatch.setattr("votelab.rollcall._data._ROWS_AT_ONCE", rows)
        np.testing.assert_allclose(
            rollcall.fit(*simulate_roll_calls(), method="laplace").bse, whole.bse
        )


def test_standard_errors_agree_with_the_full_numerical_hessian(simulate_roll_calls):
    fit = rollcall.fit(*simulate_roll_calls(60, 80), method="laplace")
    laplace = Laplace(fit._observations.data, "probit")
    hessian = approx_fprime(
        np.append(fit.params, fit._optimum.omega), lambda p: laplace.evaluate(p).gradient, 1e-3
    )
    np.testing.assert_allclose(fit.bse, np.sqrt(np.diag(np.linalg.inv(-hessian)))[:4], rtol=0.02)


@pytest.mark.slow
def test_intervals_cover(simulate_roll_calls):
    truth = np.array([-1, 0.3, -0.2, 0.4])
    limits = [
        rollcall.fit(*simulate_roll_calls(50, 60, seed=s), method="laplace").conf_int()
        for s in range(100)
    ]
    covered = [(x["lower"] < truth) & (truth < x["upper"]) for x in limits]
    assert np.mean(covered) == pytest.approx(0.95, abs=0.035)


@pytest.mark.parametrize("size", [(25, 40), (30, 30)])
def test_row_order_units_and_the_factors_names_do_not_matter(simulate_roll_calls, size):
    table, formula = simulate_roll_calls(*size)
    fit = rollcall.fit(table, formula, method="laplace")
    changed = table[::-1].assign(c=table["c"] * 1000 + 2e4, defect=table["defect"] == 0)
    other = rollcall.fit(changed, formula, "vote", "member", "laplace")
    assert other.loglik == pytest.approx(fit.loglik, abs=1e-5)
    assert -1000 * other.params["c"] == pytest.approx(fit.params["c"], abs=1e-3)
    np.testing.assert_allclose(other.variances[::-1], fit.variances, rtol=5e-3)
    np.testing.assert_allclose(
        -other.intercepts("vote")["mean"].sort_index(),
        fit.intercepts("member")["mean"].sort_index(),
        atol=2e-3,
    )


def test_a_variance_of_zero_is_reported(simulate_roll_calls):
    table, formula = simulate_roll_calls()
    # Twins who always disagree leave nothing for a member's intercept to explain.
    twins = pd.concat([table, table.assign(defect=1 - table["defect"])])
    fit = rollcall.fit(twins, formula, method="laplace")
    assert fit.converged
    assert fit.variances.max() < 1e-4
    assert "near zero" in repr(fit)
    assert fit.predict({"a": 0, "b": 0, "c": 0})["mean"][0] == pytest.approx(0.5, abs=0.01)


def test_an_unfinished_fit_warns(senate):
    with pytest.warns(ConvergenceWarning):
        assert not rollcall.fit(senate, method="laplace", max_iter=1).converged


@pytest.mark.parametrize("method", ["laplace", "mcmc", "gibbs"])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.assign(defect=t["defect"].mask(t.index == 3, 2)), "row 3.*must be 0 or 1"),
        (lambda t: t.assign(defect=t["defect"].mask(t.index == 3)), "row 3.*outcome is missing"),
        (
            lambda t: t.assign(a=t["a"].mask(t.index == 3)),
            "row 3, column 'a': the value is missing",
        ),
        (lambda t: t.assign(member=t["member"].mask(t.index == 3)), "row 3, column 'member'"),
        (lambda t: t.assign(c=t["a"] - t["b"]), "'c' is constant, or collinear"),
        (lambda t: t.assign(c=(t["c"] > 1) * (1 - t["defect"])), "Separation: 'c'"),
        (lambda t: t.assign(c=t["defect"] - 0.5 + t["a"]), "Separation"),
        (lambda t: t.assign(defect=0), "always 0"),
        (lambda t: t.assign(vote=1), "several votes"),
    ],
)
def test_bad_input(simulate_roll_calls, method, change, message):
    table, formula = simulate_roll_calls()
    with pytest.raises(InputError, match=message):
        rollcall.fit(change(table), formula, method=method)


@pytest.mark.filterwarnings("ignore:Laplace's approximation is poor")
def test_rare_defections_on_very_different_votes_have_standard_errors(simulate_roll_calls):
    for seed in range(3):
        fit = rollcall.fit(
            *simulate_roll_calls(60, 80, (-3, 0, 0, 0), (0.1, 2.25), seed), method="laplace"
        )
        assert fit.converged
        assert 0.1 < fit.bse["Intercept"] < 1
