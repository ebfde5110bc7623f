import numpy as np
import pytest
from scipy.special import expit, ndtr

from votelab import InputError, rollcall
from votelab.rollcall import plots

ROW = {"a": 0.5, "b": 0, "c": 1}


@pytest.fixture(scope="module")
def data(simulate_roll_calls):
    table, formula = simulate_roll_calls(50, 40)
    return table.assign(
        member=table["member"].map(r"$\x{}$".format), side=table["member"] % 2
    ), formula


@pytest.fixture(scope="module")
def sampled(data):
    return rollcall.fit(*data, chains=2, keep_latent=True)


@pytest.mark.slow
@pytest.mark.parametrize(("link", "inverse"), [("probit", ndtr), ("logit", expit)])
def test_probabilities_average_over_the_intercepts(data, link, inverse):
    fit = rollcall.fit(*data, method="laplace", link=link)
    eta, luck = fit.params @ [1, *ROW.values()], np.random.default_rng(0).normal(size=500_000)
    by_hand = inverse(eta + np.sqrt(fit.variances.sum()) * luck).mean()
    assert fit.predict(ROW)["mean"][0] == pytest.approx(by_hand, abs=0.005)
    assert fit.predict(ROW, average=False)["mean"][0] == pytest.approx(inverse(eta), abs=0.005)
    before, after = (data[0].assign(c=value) for value in (0, 1))
    change = (fit.predict(after)["mean"] - fit.predict(before)["mean"]).mean()
    assert fit.effect(before, after)["mean"] == pytest.approx(change)


@pytest.mark.slow
def test_intercepts_follow_their_members(data, sampled):
    truth = data[0].groupby("member")["u"].first()
    for fit in (sampled, rollcall.fit(*data, method="laplace")):
        table = fit.intercepts("member").loc[truth.index]
        assert truth.between(table["lower"], table["upper"]).mean() > 0.85
        assert truth.corr(table["mean"]) > 0.8
        shares = fit.variance_shares()["mean"]
        assert shares["vote"] == pytest.approx(
            fit.variances["vote"] / (1 + fit.variances.sum()), abs=0.01
        )
    exported = sampled.to_arviz().posterior["member_intercept"].sel(member=truth.index[3])
    assert float(exported.mean()) == pytest.approx(
        sampled.intercepts("member")["mean"][truth.index[3]], abs=1e-5
    )


def test_latent_residuals_are_the_mean_of_the_latent_draws_less_the_predictor(data, sampled):
    table = data[0]
    predictor = sampled.params.iloc[0] + table[list("abc")] @ sampled.params.iloc[1:]
    for factor in ("member", "vote"):
        predictor += table[factor].map(sampled.intercepts(factor)["mean"])
    np.testing.assert_allclose(
        sampled.latent_residuals(2000), sampled.latent.mean(axis=(0, 1)) - predictor, atol=0.15
    )


def test_the_predictive_check_passes_a_true_model_and_fails_a_false_one(sampled, senate):
    assert rollcall.predictive_check(sampled, by="side").table["p"].between(0.02, 0.98).all()
    check = rollcall.predictive_check(rollcall.fit(senate, method="laplace"), by="group", draws=50)
    assert check.table["p"]["group-votes with none"] == 0
    assert "none of 50" in str(check.summary())


@pytest.mark.slow
def test_sensitivity_sees_a_strong_prior_and_not_a_far_start(sampled):
    priors = {"strong": rollcall.Prior(variance={"c": 1e-4})}
    table = rollcall.sensitivity(sampled, priors, {"far": {"Intercept": 3, "variance[vote]": 20}})
    assert table["largest shift"]["strong"] > 5
    assert table["largest shift"]["far"] < 0.3
    with pytest.raises(InputError, match="the coefficients are"):
        rollcall.sensitivity(sampled, {"typo": rollcall.Prior(mean={"d": 1})})


def test_plots_draw_the_fits_numbers_and_awkward_names(sampled):
    effect = sampled.effect(ROW, ROW | {"c": 2})
    traces, caterpillar, effects = (
        plots.traces(sampled),
        plots.caterpillar(sampled),
        plots.effects({r"$\x$": effect}),
    )
    for drawn in (
        traces,
        caterpillar,
        effects,
        plots.predictive_check(rollcall.predictive_check(sampled)),
    ):
        drawn.figure.canvas.draw()
    np.testing.assert_array_equal(traces.axes[1].lines[0].get_ydata(), sampled.draws["a"][0])
    assert caterpillar.lines[0].get_ydata()[-1] == sampled.intercepts("member")["mean"].max()
    assert effects.lines[0].get_xdata()[0] == pytest.approx(100 * effect["mean"])
