import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import approx_fprime
from scipy.special import expit, log_softmax, logit, logsumexp, softmax

from votelab import DataWarning, InputError, ballots, datasets

FORMULA, TRAITS = "~ age + rural", ["age", "rural"]
TRUE = {
    "coefficient[Intercept, 2]": -2.4,
    "coefficient[age, 2]": 0.03,
    "coefficient[rural, 2]": 0.8,
}
FOUR_MODELS = [(model, noise) for model in ("plackett-luce", "benter") for noise in (False, True)]


def experts(table, formula=FORMULA, blocs=2, model="plackett-luce", covariates=TRAITS, **options):
    votes = ballots.read(table, covariates=covariates)
    return ballots.fit(votes, blocs, model, formula=formula, **options)


@pytest.fixture(scope="module")
def table(survey):
    return survey(1500, 0)


@pytest.fixture(scope="module")
def result(table):
    return experts(table)


def joint_by_definition(table, coefficients, support, dampening):
    design = np.column_stack([np.ones(len(table)), table[TRAITS]])
    joint = log_softmax(design @ coefficients, axis=1)
    for row, ranking in zip(joint, table.filter(like="rank").to_numpy(), strict=True):
        left = list(range(5))
        for name, power in zip(ranking[~pd.isna(ranking)], dampening, strict=False):
            choice = "ABCDE".index(name)
            row += np.log(support[choice] ** power / (support[left] ** power).sum(axis=0))
            left.remove(choice)
    return joint


def test_likelihood_memberships_and_errors_match_the_definition(table):
    few = table.iloc[:300]
    fit = experts(few)

    def joint(x):
        coefficients = np.column_stack([np.zeros(3), x[:3]])
        support = softmax(np.vstack([np.zeros(2), x[3:].reshape(4, 2)]), axis=0)
        return joint_by_definition(few, coefficients, support, np.ones(4))

    ratios = np.log(fit.support.iloc[1:] / fit.support.iloc[0])
    point = np.append(fit.coefficients[2], ratios)
    assert fit.loglik == pytest.approx(logsumexp(joint(point), axis=1).sum(), abs=1e-8)
    np.testing.assert_allclose(fit.memberships(), softmax(joint(point), axis=1), atol=1e-10)
    scores = approx_fprime(point, lambda x: logsumexp(joint(x), axis=1), 1e-8)
    covariance = np.linalg.inv(scores.T @ scores)
    assert np.abs(scores.sum(axis=0) * np.sqrt(np.diag(covariance))).max() < 1e-2
    names = list(TRUE)
    np.testing.assert_allclose(fit.cov_params().loc[names, names], covariance[:3, :3], rtol=1e-3)

    voter = np.array([1, 70, 1])
    centre, error = voter @ point[:3], np.sqrt(voter @ covariance[:3, :3] @ voter)
    found = fit.predict({"age": 70, "rural": 1}).xs(2, axis=1, level="bloc").iloc[0]
    np.testing.assert_allclose(found, expit(centre + np.array([0, -1.96, 1.96]) * error), rtol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10))
def test_poll_reference_values_from_any_seed(poll, seed):
    people = datasets.irish_poll_1997(covariates=True)
    assert people.first_preferences().equals(poll.first_preferences())
    logliks = [
        ballots.fit(people, blocs, "plackett-luce", formula=formula, seed=seed).loglik
        for blocs, formula in [(1, None), (2, None), (2, "~ satisfied")]
    ]
    assert logliks == pytest.approx([-4255.05, -4227.45, -4217.68], abs=0.005)


@pytest.mark.slow
@pytest.mark.parametrize(("model", "noise"), FOUR_MODELS)
def test_recovers_each_of_the_four_models(survey, truth, model, noise):
    fit = experts(survey(15_000, 1, 0.4 * noise), FORMULA, 2 + noise, model, noise=noise, moves=0)
    true = pd.Series(TRUE)
    if noise:
        true["coefficient[Intercept, noise]"], true["coefficient[age, noise]"] = np.log(0.4), 0
    assert ((fit.params[true.index] - true) / fit.bse[true.index]).abs().max() < 3.5
    np.testing.assert_allclose(fit.support[[1, 2]], truth.support, atol=0.03)
    assert fit.n_params == (1 + noise) * 3 + 8 + 3 * (model == "benter")


@pytest.mark.slow
def test_intervals_cover(survey, truth):
    start, runs = ballots.Mixture(truth.support, truth.weights), 300
    ages = np.linspace(18, 90, 1001)
    share = sum(p * expit(-2.4 + 0.03 * ages + 0.8 * r).mean() for r, p in enumerate([0.6, 0.4]))
    true = np.array([*TRUE.values(), share, expit(-2.4 + 0.03 * 30 + 0.8)])
    covered = []
    for seed in range(runs):
        fit = experts(survey(1200, seed), start=start)
        predicted = fit.predict({"age": 30, "rural": 1}).xs(2, axis=1, level="bloc")
        limits = np.vstack([fit.conf_int().loc[[*TRUE, "weight[2]"]], predicted.iloc[:, 1:]])
        covered.append((limits[:, 0] <= true) & (true <= limits[:, 1]))
    # Three and a half Monte Carlo standard errors.
    np.testing.assert_allclose(np.mean(covered, 0), 0.95, atol=3.5 * np.sqrt(0.95 * 0.05 / runs))


def test_em_reaches_the_same_maximum(table, result):
    em = experts(table, method="em", tol=1e-7)
    assert em.trace.diff().min() > -1e-8
    np.testing.assert_allclose(em.params, result.params, atol=1e-3)


def test_units_origins_and_row_order_change_nothing(table, result):
    other = experts(table.assign(age=1e6 * (table["age"] + 2000)).iloc[::-1])
    assert other.loglik == pytest.approx(result.loglik, abs=1e-6)
    for values in ("params", "bse"):
        ours, theirs = (getattr(fit, values)["coefficient[age, 2]"] for fit in (result, other))
        assert 1e6 * theirs == pytest.approx(ours, rel=1e-3)
    np.testing.assert_allclose(other.predict().sort_index(), result.predict(), atol=1e-4)


def test_counts_are_copies_of_a_row(table):
    counts = np.arange(400) % 3 + 1
    few = table.iloc[:400]
    counted, copied = experts(few.assign(count=counts)), experts(few.loc[few.index.repeat(counts)])
    np.testing.assert_allclose(counted.params, copied.params, atol=1e-4)
    np.testing.assert_allclose(counted.bse, copied.bse, rtol=1e-3)


def test_an_intercept_alone_is_the_plain_mixture(table):
    plain, constant = experts(table, None), experts(table, "~ 1")
    np.testing.assert_allclose(constant.bse[plain.bse.index], plain.bse, rtol=1e-6)
    assert constant.coefficients.loc["Intercept", 2] == pytest.approx(logit(plain.weights[2]))
    assert plain.coefficients is None


def test_weights_are_the_average_prediction_and_the_average_membership(result):
    np.testing.assert_allclose(result.predict()["estimate"].mean(), result.weights)
    np.testing.assert_allclose(result.memberships().mean(), result.weights, atol=1e-5)


def test_a_fit_restarts_from_its_own_coefficients(table, result):
    assert experts(table, start=result).trace[0] == pytest.approx(result.loglik, abs=1e-8)


@pytest.mark.parametrize("formula", [None, FORMULA])
@pytest.mark.parametrize("index", [np.arange(200)[::-1], [f"r{i // 2}" for i in range(200)]])
def test_memberships_keep_the_users_index(table, formula, index):
    mine = table.iloc[:200].set_axis(index)
    mine.iloc[5, :4] = None
    with pytest.warns(DataWarning, match="1 blank"):
        votes = ballots.read(mine if formula else mine.iloc[:, :4], covariates=formula and TRAITS)
    found = ballots.fit(votes, 2, "plackett-luce", formula=formula).memberships(per_row=True)
    assert found.index.equals(mine.index)
    assert np.flatnonzero(found[1].isna()).tolist() == [5]
    first = mine["rank 1"].to_numpy()
    assert abs(found[1][first == "A"].mean() - found[1][first == "E"].mean()) > 0.7


def test_simulated_voters_keep_their_covariates_and_the_link(result):
    again = ballots.fit(result.simulate(30_000), 2, "plackett-luce", formula=FORMULA, start=result)
    assert ((again.params - result.params) / again.bse).abs().max() < 3.5
    assert result.simulate().covariates.equals(result.ballots.covariates)
    assert ballots.predictive_check(result, draws=30)["z"].abs().max() < 4


def test_comparison_finds_the_covariates(result):
    tables = [
        ballots.compare(result.ballots, [1, 2], "plackett-luce", formula=formula, folds=3).table
        for formula in (None, FORMULA)
    ]
    gain = (tables[1] - tables[0].drop(columns="converged"))[["n_params", "bic", "cv_loglik"]]
    np.testing.assert_allclose(gain.iloc[0].astype(float), 0, atol=1e-4)
    assert gain["n_params"].iloc[1] == 2
    assert (gain.iloc[1] > 0).all()


def test_a_category_that_is_all_in_one_bloc_warns(table):
    loyal = (table["rank 1"] == "A") & (table["rank 2"] == "B") & (table.index < 100)
    with pytest.warns(DataWarning, match=r"do not settle 'coefficient\[club, 2\]'"):
        fit = experts(
            table.assign(club=loyal.astype(int)), "~ age + club", covariates=[*TRAITS, "club"]
        )
    assert list(fit.boundary.index) == ["coefficient[club, 2]"]
    assert fit.predict({"age": 40, "club": [0, 1]})["lower", 2].isna().to_list() == [False, True]


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {"formula": "~ income"}, "'income' is not among the covariates"),
        ({}, {"formula": "~ 0 + age"}, "must keep its intercept"),
        ({}, {"formula": "bloc ~ age"}, "only a right side"),
        ({}, {"blocs": 1}, "blocs must be at least 2"),
        ({"rural": 1}, {}, "'rural' is constant"),
        ({"age": lambda t: t["age"].mask(t.index == 7)}, {}, "row 7, column 'age'.* missing"),
    ],
)
def test_bad_formulas_name_the_cause(table, change, options, message):
    with pytest.raises(InputError, match=message):
        experts(table.assign(**change), **options)


def test_a_formula_needs_covariates(votes, fitted):
    with pytest.raises(InputError, match="covariates= in ballots"):
        ballots.fit(votes, 2, formula="~ age")
    with pytest.raises(InputError, match="no formula"):
        fitted.predict({"age": 3})


def test_plot_draws_the_predictions(table):
    labelled = table.assign(rural=table["rural"].map({0: "$town$", 1: "<farm>"}))
    fit = experts(labelled)
    line = ballots.plots.bloc_shares(fit, "age", {"rural": "<farm>"}).lines[1]
    expected = fit.predict({"age": line.get_xdata(), "rural": "<farm>"})
    np.testing.assert_allclose(line.get_ydata(), expected["estimate", 2])
    ax = ballots.plots.bloc_shares(fit, "rural")
    assert [label.get_text() for label in ax.get_xticklabels()] == [r"\$town\$", "<farm>"]
    with pytest.raises(InputError, match="covariate must be one of"):
        ballots.plots.bloc_shares(fit, "income")


def test_a_files_predictions_memberships_and_covariates_line_up(table, tmp_path):
    mine, path = table.iloc[:300].copy(), tmp_path / "poll.csv"
    mine.iloc[5, :4] = None
    mine.to_csv(path, index=False)
    with pytest.warns(DataWarning, match="1 blank"):
        fit = experts(path)
    pd.testing.assert_frame_equal(fit.ballots.covariates, mine[TRAITS].drop(5), check_dtype=False)
    assert fit.predict().index.equals(fit.memberships(per_row=True).dropna().index)


def test_a_missing_covariate_is_named_by_its_row_in_the_file(table, tmp_path):
    table.assign(age=table["age"].mask(table.index == 7)).to_csv(tmp_path / "poll.csv", index=False)
    with pytest.raises(InputError, match="row 9, column 'age'"):
        experts(tmp_path / "poll.csv")


def test_a_small_coefficient_keeps_its_digits_in_the_summary(table):
    fit = experts(table.assign(age=1e4 * table["age"]))
    assert f"{fit.params['coefficient[age, 2]']:.2e} " in str(fit.summary())


@pytest.mark.filterwarnings("ignore:.*kept apart")
@pytest.mark.parametrize("levels", [("v2", "v2.0"), ("C", "c"), ("A", "A*")])
def test_levels_that_look_alike_stay_apart(table, levels):
    named = table.assign(rural=table["rural"].map(dict(enumerate(levels))))
    ours, numbered = experts(named, "~ rural"), experts(table, "~ rural")
    assert list(ours.coefficients.index) == ["Intercept", f"rural[T.{levels[1]}]"]
    expected = numbered.predict({"rural": [0, 1]})
    assert abs(expected["estimate", 2].diff().iloc[1]) > 0.1
    np.testing.assert_allclose(ours.predict({"rural": list(levels)}), expected, atol=1e-6)
    for row, level in enumerate(levels):
        np.testing.assert_allclose(ours.predict({"rural": level}), expected.loc[[row]], atol=1e-6)
    for new in (None, named):
        np.testing.assert_allclose(ours.predict(new), numbered.predict(), atol=1e-6)


@pytest.mark.filterwarnings("ignore:The inplace keyword")
def test_a_fit_keeps_nothing_of_the_callers_frame(table):
    mine = table.iloc[:300].assign(remark="never used")
    votes = ballots.read(mine, columns=list(mine)[:4], covariates=TRAITS)
    fit = ballots.fit(votes, 2, "plackett-luce", formula=FORMULA)
    assert b"never used" not in pickle.dumps(fit)
    before = fit.predict(), fit.memberships(per_row=True), fit.simulate().to_frame()
    mine.loc[:, "age"] = mine["age"] + 100
    mine.sort_values("age", inplace=True)
    after = fit.predict(), fit.memberships(per_row=True), fit.simulate().to_frame()
    for earlier, later in zip(before, after, strict=True):
        pd.testing.assert_frame_equal(earlier, later)


def test_predictions_for_a_file_in_another_encoding(table, tmp_path):
    fit = experts(table.assign(rural=table["rural"].map({0: "Łódź", 1: "wieś"})), "~ rural")
    new = pd.DataFrame({"rural": ["wieś", "Łódź"], "age": 40})
    new.to_csv(tmp_path / "new.csv", index=False, encoding="cp1250")
    found = fit.predict(tmp_path / "new.csv", encoding="cp1250")
    np.testing.assert_allclose(found, fit.predict(new))
