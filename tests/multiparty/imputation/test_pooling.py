"""Quantities of interest when a covariate was imputed."""

import numpy as np
import pandas as pd
import pytest

from votelab import DataWarning, InputError, multiparty

PARTIES = list("abc")


@pytest.fixture(scope="module")
def case():
    rng = np.random.default_rng(0)
    x, z = rng.normal(size=(2, 400))
    scores = np.column_stack([0.5 + 0.3 * x, 0.3 - 0.3 * x + 0.2 * z, np.zeros(400)])
    whole = pd.DataFrame(np.exp(scores + 0.4 * rng.normal(size=(400, 3))), columns=PARTIES)
    whole = whole.assign(x=x, z=z)
    table = whole.assign(x=whole["x"].mask(rng.random(400) < 0.5))
    imputations = multiparty.impute(table, PARTIES, "~ x + z", m=40)
    return whole, table, imputations, imputations.fit()


def test_expected_shares_average_over_the_imputations(case):
    *_, imputations, fit = case
    each = [fit.expected(table) for table in imputations.datasets]
    np.testing.assert_allclose(fit.expected(), np.mean(each, axis=0))


def test_intervals_allow_for_not_knowing_the_covariate(case):
    whole, table, _, fit = case
    gap, target = table["x"].isna().to_numpy(), fit.expected(whole)["a"].to_numpy()
    simulated = fit.simulate_expected(draws=400)
    lower, upper = np.quantile(simulated.draws[..., 0], [0.025, 0.975], axis=0)
    assert np.mean(((lower < target) & (target < upper))[gap]) > 0.85
    assert simulated.se["a"][gap].mean() > 4 * simulated.se["a"][~gap].mean()
    np.testing.assert_allclose(fit.predict(draws=2000).mean, fit.expected(), atol=0.015)


@pytest.mark.slow
def test_new_rows_with_the_same_gaps_use_them_too(case):
    _, table, imputations, fit = case
    pd.testing.assert_frame_equal(fit.expected(table), fit.expected())
    each = [fit.expected(t.assign(z=t["z"] + 1)) - fit.expected(t) for t in imputations.datasets]
    for before in (None, table):
        effect = fit.effect(before, table.assign(z=table["z"] + 1), draws=400)
        np.testing.assert_allclose(effect.mean.iloc[0], np.mean(each, axis=(0, 1)), atol=1e-3)


def test_a_shift_of_the_covariate_shifts_its_imputations_and_nothing_else_is_guessed(case):
    _, table, imputations, fit = case
    each = [fit.expected(t.assign(x=2 * t["x"] + 1)) for t in imputations.datasets]
    np.testing.assert_allclose(fit.expected(table.assign(x=2 * table["x"] + 1)), np.mean(each, 0))
    for new in (table.assign(x=table["x"] ** 2), table.head(20), table.sort_values("z")):
        with pytest.raises(InputError, match="every fitted row"):
            fit.expected(new)


def test_a_covariate_that_the_imputation_lacked_warns(case):
    imputations = multiparty.impute(case[1], PARTIES, "~ x", m=2)
    with pytest.warns(DataWarning, match=r"lacked \['z'\]"):
        assert "biased towards zero" in repr(imputations.fit("~ x + z"))


@pytest.mark.parametrize("method", ["augment", "emis"])
def test_a_rare_indicator_does_not_collapse_the_joint_model(case, method):
    table = case[0].assign(d=1.0 * (case[0]["z"] > 1.2))
    joint = multiparty.impute(table, PARTIES, "~ d", m=2, joint=True, method=method).fit()
    assert "is normal" in repr(joint)
    direct = multiparty.fit(table, PARTIES, "~ d")
    np.testing.assert_allclose(joint.params, direct.params.iloc[:4], atol=1e-3)
    with pytest.raises(InputError, match="Omit nu="):
        multiparty.impute(table, PARTIES, "~ d", joint=True, nu=3, ridge=1)


def test_a_covariate_that_is_never_seen_in_some_category_is_refused(case):
    table = case[1].assign(region=np.where(case[1]["x"].isna(), "north", "south"))
    with pytest.raises(InputError, match="rows where 'x' is known"):
        multiparty.impute(table, PARTIES, "~ x + region")
