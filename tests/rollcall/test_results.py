import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, ndtr

from votelab import DataWarning, InputError, rollcall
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


def test_plots_of_several_panels_take_axes(sampled):
    figure, axes = plt.subplots(2, 3)
    assert plots.traces(sampled, ["a", "b"], axes=axes[:, 0]) is figure
    check = rollcall.predictive_check(sampled, draws=10)
    assert plots.predictive_check(check, axes=axes[:, 1:]) is figure
    assert all(ax.lines for ax in figure.axes)
    with pytest.raises(InputError, match="must hold 6 axes"):
        plots.traces(sampled, axes=axes[0])


def test_both_kinds_of_fit_follow_the_convention(data, sampled):
    laplace = rollcall.fit(*data, method="laplace")
    for fit in (laplace, sampled):
        statistics = fit._statistics()
        assert fit.nobs == statistics["N"] == len(data[0])
        assert (statistics["Members"], statistics["Votes"]) == (50, 40)
        assert statistics["variance[vote]"] == fit.variances["vote"]
        assert fit.cov_params().index.equals(fit.params.index)
        for table in fit.summary().tables.values():
            assert all(map(pd.api.types.is_numeric_dtype, table.dtypes))
    np.testing.assert_allclose(laplace.cov_params(), sampled.cov_params(), atol=0.005)
    np.testing.assert_allclose(laplace.pvalues, 2 * ndtr(-abs(laplace.params / laplace.bse)))
    assert laplace._statistics()["AIC"] == pytest.approx(2 * 6 - 2 * laplace.loglik)
    with pytest.raises(AttributeError, match=r"no pvalues.*conf_int"):
        _ = sampled.pvalues


@pytest.mark.filterwarnings("ignore:The inplace keyword")
@pytest.mark.parametrize(
    ("right", "method"), [("a + b + c", "laplace"), ("0 + c", "laplace"), ("center(c)", "mcmc")]
)
def test_a_fit_does_not_change_with_the_callers_table(data, right, method):
    table = data[0].astype({"defect": float})
    fit = rollcall.fit(table, f"defect ~ {right}", method=method, chains=2)

    def results(fit):
        check = rollcall.predictive_check(fit, by="side", draws=5)
        return [fit.latent_residuals(5), fit.predict(), fit.intercepts("vote"), check.table]

    before = results(fit)
    table.loc[:, ["defect", "c", "side"]] = 0
    table.sort_values("a", inplace=True)
    for later in (fit, pickle.loads(pickle.dumps(fit))):
        assert all(old.equals(new) for old, new in zip(before, results(later), strict=True))


def test_a_pickle_holds_little_and_nothing_from_unused_columns(senate):
    table = senate.assign(remark=[f"private {k}" for k in range(len(senate))])
    pickled = pickle.dumps(rollcall.fit(table, "defect ~ republican", method="laplace"))
    assert b"private" not in pickled
    assert len(pickled) < 50 * len(table)


def test_a_check_may_group_by_any_column_or_the_index(data):
    table = data[0].assign(
        word=np.where(data[0]["side"], "Left", "Right"), gap=data[0]["side"].where(lambda x: x > 0)
    )
    table["slip"] = table["word"].mask(table.index == 7, table["word"].str.upper())
    fit = rollcall.fit(table.set_index("side"), data[1], method="laplace")
    wanted = rollcall.predictive_check(fit, "side", 5).table
    assert rollcall.predictive_check(fit, "Word", 5).table.equals(wanted)
    with pytest.warns(DataWarning, match="were merged"):
        assert rollcall.predictive_check(fit, "slip", 5).table.equals(wanted)
    each_row = rollcall.predictive_check(fit, "c", 5).observed
    assert each_row["group-votes with none"] == pytest.approx(1 - each_row["defection rate"])
    for column, message in [("gap", "the cell is empty"), ("party", "no column 'party'")]:
        with pytest.raises(InputError, match=message):
            rollcall.predictive_check(fit, column)


@pytest.mark.slow
def test_workers_do_not_change_a_check(sampled):
    one, two = (rollcall.predictive_check(sampled, "side", 20, n_jobs=n) for n in (1, 2))
    assert one.replicated.equals(two.replicated)


def test_unused_columns_of_any_kind_do_not_disturb_a_fit(data):
    table, side = data[0], data[0]["side"]
    odd = {
        "lists": side.map(lambda x: [x]),
        "mixed": side.map({0: b"x", 1: 1.5}).mask(table.index == 3, "1.5"),
        "empty": None,
        "periods": pd.to_datetime(side, unit="D").dt.to_period("D"),
        "intervals": pd.cut(table["a"], 3),
        "sparse": pd.arrays.SparseArray(side),
        "nullable": side.astype("boolean").mask(table.index == 3),
    }
    twice = pd.concat([table.assign(**odd), side, side.rename(("a", 1))], axis=1)
    fits = [rollcall.fit(t, data[1], method="laplace") for t in (table, twice)]
    assert fits[0].params.equals(fits[1].params)
